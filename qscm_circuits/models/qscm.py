"""Q-SCM: the model whose class membership is a qubit."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.memberships.qubit import Qubit
from qscm_circuits.likelihood.params import Params
from qscm_circuits.likelihood.settings import SpecLike
from qscm_circuits.models.quantum import QuantumModel, one_driver
from qscm_circuits.models.results.caveats import warn_of_other_features
from qscm_circuits.models.stepper import Stepper
from qscm_circuits.spec.paper import PUBLISHED

if TYPE_CHECKING:
    from qscm_circuits.circuits import Episode


class QSCM(QuantumModel):
    """The Quantum-Sequential Choice Model: a latent class logit whose class probability is one qubit's.

    :class:`Model` explains the ``panel``, ``params`` and ``engine`` that its methods take.

    Parameters
    ----------
    spec
        A :class:`Spec` or its TOML file. By default, the paper's.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> panel = qc.simulate(drivers=20, seed=1)
    >>> on_circuits = qc.QSCM().log_likelihood(panel, qc.PUBLISHED, engine="default.qubit")
    >>> abs(on_circuits - qc.QSCM().log_likelihood(panel, qc.PUBLISHED, engine="numpy")) < 1e-10
    True
    """

    membership: Qubit

    def __init__(self, spec: SpecLike = None) -> None:
        super().__init__(Qubit, spec)

    def angles(self, panel: PanelLike, params: Params = PUBLISHED) -> pd.DataFrame:
        """How far each cue turns the qubit, in radians: the panel's rows by the cues, in their order."""
        panel = self.read_panel(panel)
        angles = self.membership.angles(
            self.evaluator.design(panel, actions=False).strengths, self.evaluator.one_persons(params)
        )
        cues = pd.Index(self.spec.gates.names, name="cue" + " (simulated)" * panel.simulated)
        return pd.DataFrame(angles.T, columns=cues)

    def episode(self, panel: PanelLike, params: Params = PUBLISHED, *, driver: object = None) -> "Episode":
        """One driver's circuits, to trace, draw, sample or export. ``driver`` defaults to the first id."""
        return self.episodes(one_driver(self.read_panel(panel), driver), params)[0]

    def episodes(self, panel: PanelLike, params: Params = PUBLISHED) -> list["Episode"]:
        """Every driver's circuits."""
        from qscm_circuits.circuits import Episode

        if not self.spec.carry_forward:
            raise InputError(
                "Without carry_forward a driver's samples are not one circuit. Use states() instead."
            )
        panel = self.read_panel(panel)
        warn_of_other_features(params, panel, stacklevel=2)
        block = self.evaluator.whole(panel, "numpy", actions=False).block
        drive = self.membership.drive(block, values := self.evaluator.one_persons(params))
        angles, t = drive.packing.unpack(drive.angles).T, panel["t"].tolist()
        theta_0 = drive.theta_0[np.argsort(drive.packing.drivers)]
        return [
            Episode(
                angles=angles[first : first + length],
                theta_0=initial,
                relaxation=values["relaxation"],
                gates=drive.gates,
                t=t[first : first + length],
                driver=driver,
                simulated=panel.simulated,
            )
            for driver, first, length, initial in zip(
                panel.drivers, panel.first_rows, panel.lengths, theta_0, strict=True
            )
        ]

    def stepper(self, params: Params = PUBLISHED, **covariates: float) -> Stepper:
        """One driver's state, to advance sample by sample inside a simulator.

        ``covariates`` are this driver's values of the specification's ``initial_covariates``, by keyword.
        """
        return Stepper(self.membership, self.evaluator.layer, self.evaluator.one_persons(params), covariates)
