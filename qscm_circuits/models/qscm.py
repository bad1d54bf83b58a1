"""Q-SCM: the model whose class membership is a qubit."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.backends import EngineLike, circuit_engine
from qscm_circuits.errors import InputError
from qscm_circuits.models.mixture import Mixture
from qscm_circuits.models.model import Model, PanelLike, Params, SpecLike
from qscm_circuits.models.quantum import Quantum
from qscm_circuits.models.stepper import Stepper
from qscm_circuits.models.verification import Verification, verify
from qscm_circuits.spec.gates import DECISION_NAMES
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

    def __init__(self, spec: SpecLike = None) -> None:
        super().__init__("qscm", spec)
        if not self.spec.cues:
            raise InputError(
                "Q-SCM needs at least one cue, and this specification has none. Add [[cues]], "
                "or use only classical models."
            )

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
        drive = self._quantum(self._whole(panel, "numpy", actions=False)).drive(self._values(params))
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

        likelihood = self._likelihood(panel, engine)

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
        circuits, fast = self._backend(circuit_engine(engine)), [self._backend(one) for one in against]
        design = self._design(panel, actions="action" in panel.columns)
        return verify(
            panel,
            design,
            self._values(design.arbitrary_values() | PUBLISHED if params is None else params),
            circuits,
            fast,
        )

    def stepper(self, params: Params = PUBLISHED, **covariates: float) -> Stepper:
        """One driver's state, to advance sample by sample inside a simulator."""
        return Stepper(self.spec, self._layer, self._values(params), covariates)

    @staticmethod
    def _quantum(part: Mixture) -> Quantum:
        assert isinstance(part.membership, Quantum)
        return part.membership

    def _latent_columns(self, part: Mixture, values: Mapping[str, float]) -> dict[str, Any]:
        quantum = self._quantum(part)
        states, decisions = quantum.evolve(values)
        alpha, beta = quantum.packing.unpack(states.T)
        controls = zip(
            self.spec.cues, np.take(DECISION_NAMES, quantum.packing.unpack(decisions)), strict=True
        )
        return {
            "alpha_re": alpha.real,
            "alpha_im": alpha.imag,
            "beta_re": beta.real,
            "beta_im": beta.imag,
            "p_defensive": np.minimum(beta.real**2 + beta.imag**2, 1),
            **{f"control_{cue.name}": names for cue, names in controls if cue.axis == "x"},
        }
