"""The open model: Q-SCM's ideas on a density matrix."""

from typing import TYPE_CHECKING

import numpy as np

from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.choice import NO_ACTION, require_no_skip
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.memberships.open import FilteredOpen, Open
from qscm_circuits.likelihood.params import Params
from qscm_circuits.likelihood.settings import SpecLike
from qscm_circuits.models.quantum import QuantumModel, one_driver
from qscm_circuits.models.results.caveats import warn_of_other_features
from qscm_circuits.models.stepper import OpenStepper

if TYPE_CHECKING:
    from qscm_circuits.circuits import OpenEpisode


class OpenQSCM(QuantumModel):
    """This project's own model, not the paper's: cues turn a density matrix, which also jumps and dephases.

    Without rotations it is the ``markov`` model, or ``markov-filtered``. See ``docs/open-model.md``.

    Parameters
    ----------
    spec
        A :class:`Spec` or its TOML file, with two to four states. By default, the paper's cues and utilities.
    filtered
        Whether each action is a measurement, which changes the state.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> qc.OpenQSCM(filtered=True)
    <Open Q-SCM, filtered: 24 parameters>
    >>> qc.OpenQSCM().parameter_names[9:15]
    ('slope_dist', 'slope_cttc', 'slope_dev', 'drift_x', 'drift_z', 'coherence')
    """

    membership: Open

    def __init__(self, spec: SpecLike = None, filtered: bool = False) -> None:
        if not isinstance(filtered, bool):
            raise InputError(f"filtered must be True or False, not {filtered!r}.")
        super().__init__(FilteredOpen if filtered else Open, spec)

    def episode(self, panel: PanelLike, params: Params, *, driver: object = None) -> "OpenEpisode":
        """One driver's circuits, to trace, draw, sample or export. ``driver`` defaults to the first id."""
        return self.episodes(one_driver(self.read_panel(panel), driver), params)[0]

    def episodes(self, panel: PanelLike, params: Params) -> list["OpenEpisode"]:
        """Every driver's circuits."""
        from qscm_circuits.circuits import OpenEpisode

        layer = self.evaluator.layer
        values = self.evaluator.one_persons(params)
        filtered = self.membership.filters
        panel = self.read_panel(panel) if filtered else self.evaluator.read_to_predict(panel)
        warn_of_other_features(params, panel, stacklevel=2)
        drive = self.membership.drive(self.evaluator.whole(panel, "numpy", actions=False).block, values, None)
        lag_effects = np.zeros((layer.lags * filtered, *[len(layer.alternatives)] * 2))
        if filtered:  # The circuit's own answers are then the earlier actions.
            require_no_skip(panel)
            past = np.full((layer.lags, len(panel)), NO_ACTION)
            for name, (lag, earlier, present) in layer.lag_terms.items():
                lag_effects[lag - 1, earlier, present] = values[name]
        else:
            past = layer.past(panel)
        unpack, choices = drive.packing.unpack, layer.by_state(layer.utilities(panel, values), past, values)
        angles, transitions, choices = (
            np.moveaxis(one, -1, 0) for one in (unpack(drive.angles), unpack(drive.transitions), choices)
        )
        taken = layer.actions(panel).tolist() if "action" in panel.columns else [NO_ACTION] * len(panel)
        actions, t = [None if action == NO_ACTION else action for action in taken], panel["t"].tolist()
        starts, rows = drive.start.T[np.argsort(drive.packing.drivers)], panel.first_rows
        return [
            OpenEpisode(
                states=self.spec.states,
                alternatives=tuple(one.name for one in self.spec.alternatives),
                turns=drive.turns,
                angles=angles[own],
                start=start,
                transitions=transitions[own],
                coherence=values["coherence"],
                choices=choices[own],
                lag_effects=lag_effects,
                actions=actions[own],
                filtered=filtered,
                t=t[own],
                driver=driver,
                simulated=panel.simulated,
            )
            for driver, start, own in zip(
                panel.drivers, starts, map(slice, rows, rows + panel.lengths), strict=True
            )
        ]

    def stepper(self, params: Params, **covariates: float) -> OpenStepper:
        """One driver's state, to advance sample by sample inside a simulator.

        ``covariates`` are this driver's values of the specification's ``initial_covariates``, by keyword.
        """
        return OpenStepper(
            self.membership, self.evaluator.layer, self.evaluator.one_persons(params), covariates
        )
