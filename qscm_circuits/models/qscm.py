"""Q-SCM: the model whose class membership is a qubit."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.backends import EngineLike, circuit_engine
from qscm_circuits.errors import InputError
from qscm_circuits.models.evaluator import PanelLike
from qscm_circuits.models.memberships.qubit import Qubit
from qscm_circuits.models.model import Model
from qscm_circuits.models.params import Params
from qscm_circuits.models.settings import SpecLike
from qscm_circuits.models.stepper import Stepper
from qscm_circuits.models.verification import Verification, verify
from qscm_circuits.spec.paper import PUBLISHED

if TYPE_CHECKING:
    from qscm_circuits.circuits import Episode


class QSCM(Model):
    """The Quantum-Sequential Choice Model.

    ``spec`` is a :class:`Spec` or its TOML file; by default, the paper's.

    >>> import qscm_circuits as qc
    >>> panel = qc.simulate(drivers=20, seed=1)
    >>> on_circuits = QSCM().log_likelihood(panel, qc.PUBLISHED, engine="default.qubit")
    >>> abs(on_circuits - QSCM().log_likelihood(panel, qc.PUBLISHED, engine="numpy")) < 1e-10
    True
    """

    membership: Qubit

    def __init__(self, spec: SpecLike = None) -> None:
        super().__init__(Qubit, spec)

    def episode(self, panel: PanelLike, params: Params = PUBLISHED, *, driver: object = None) -> "Episode":
        """One driver's circuits, to trace, draw, sample or export. By default the first driver's."""
        panel = self.read_panel(panel)
        return self.episodes(panel.head(1) if driver is None else panel.select(driver), params)[0]

    def episodes(self, panel: PanelLike, params: Params = PUBLISHED) -> list["Episode"]:
        """Every driver's circuits."""
        from qscm_circuits.circuits import Episode

        if not self.spec.carry_forward:
            raise InputError(
                "Without carry_forward a driver's samples are not one circuit. Use states() instead."
            )
        panel = self.read_panel(panel)
        block = self.evaluator.whole(panel, "numpy", actions=False).block
        drive = self.membership.drive(block, self.evaluator.values(params))
        angles, t = drive.packing.unpack(drive.angles).T, panel["t"].tolist()
        theta_0 = drive.theta_0[np.argsort(drive.packing.drivers)]
        return [
            Episode(
                angles=angles[first : first + length],
                theta_0=initial,
                relaxation=drive.relaxation,
                gates=drive.gates,
                t=t[first : first + length],
                driver=driver,
                simulated=panel.simulated,
            )
            for driver, first, length, initial in zip(
                panel.drivers, panel.first_rows, panel.lengths, theta_0, strict=True
            )
        ]

    def cost(self, panel: PanelLike, *, engine: EngineLike = "default.qubit") -> Callable[[Any], Any]:
        """Minus the mean log-likelihood per row, as an autograd function of an array of all the parameters.

        The array follows ``parameter_names``. Clip it to ``bounds`` after each step.

        >>> import pennylane as qml
        >>> import qscm_circuits as qc
        >>> cost = QSCM().cost(qc.simulate(drivers=5))
        >>> x = qml.numpy.array([qc.PUBLISHED[name] for name in QSCM().parameter_names])
        >>> bool(cost(qml.GradientDescentOptimizer(0.01).step(cost, x)) < cost(x))
        True
        """
        from autograd.extend import defvjp, primitive

        likelihood = self.evaluator.likelihood(panel, engine)

        def vector(x: Any) -> Floats:
            if np.shape(x) != (len(likelihood.names),):
                raise InputError(
                    f"The cost takes one array with these entries: {', '.join(likelihood.names)}."
                )
            return np.array(x, float)

        def gradient(x: Any) -> Floats:
            return -likelihood.gradient(vector(x))[1] / likelihood.n_rows

        cost: Callable[[Any], Any] = primitive(
            lambda x: np.float64(-likelihood.value(vector(x)) / likelihood.n_rows)
        )
        defvjp(cost, lambda _, x: lambda cotangent: cotangent * gradient(x))
        return cost

    def verify(
        self,
        panel: PanelLike,
        params: Params | None = None,
        *,
        engine: EngineLike = "default.qubit",
        against: tuple[EngineLike, ...] = ("numpy", "compiled"),
    ) -> Verification:
        """Check the fast engines against circuits: states, decisions, likelihood and gradient.

        By default it uses the published estimates, with arbitrary values for any parameter that they lack.
        """
        panel = self.read_panel(panel)
        design = self.evaluator.design(panel, actions=bool(panel.action_known.any()))
        if params is None:
            rng, parameters = (
                np.random.default_rng(0),
                design.scaled(tuple(self.evaluator.parameters.values())),
            )
            params = {one.name: rng.uniform(*one.typical) for one in parameters} | PUBLISHED
        circuits, *fast = map(self.evaluator.backend, [circuit_engine(engine), *against])
        return verify(panel, design, self.evaluator.values(params), circuits, fast)

    def stepper(self, params: Params = PUBLISHED, **covariates: float) -> Stepper:
        """One driver's state, to advance sample by sample inside a simulator."""
        return Stepper(self.membership, self.evaluator.layer, self.evaluator.values(params), covariates)
