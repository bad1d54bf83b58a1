"""What the models that run on circuits have in common."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.backends import FAST_ENGINES, EngineLike, require_circuits, require_gradients
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.memberships.registry import memberships
from qscm_circuits.likelihood.params import Params
from qscm_circuits.models.model import Model
from qscm_circuits.models.predictor import one_person
from qscm_circuits.models.verification.engines import Verification, verify, with_draws
from qscm_circuits.spec.paper import PUBLISHED


class QuantumModel(Model):
    """A model whose every step also runs as gates on a PennyLane device."""

    def cost(self, panel: PanelLike, *, engine: EngineLike = "default.qubit") -> Callable[..., Any]:
        """Minus the mean log-likelihood per row, as a function that autograd, JAX and PyTorch can minimise.

        Parameters
        ----------
        panel
            A :class:`Panel`, DataFrame or file, with actions.
        engine
            What computes the cost and its gradient: a PennyLane device, ``"numpy"`` or ``"compiled"``.

        Returns
        -------
        callable
            ``cost(x, angles=None)``. ``x`` has every parameter, in the order of ``parameter_names``; one that
            the specification fixes keeps its value, and has no gradient. For Q-SCM, ``angles`` replaces the
            response curves, in the shape that :meth:`QSCM.angles` gives. It has first derivatives only.

        Examples
        --------
        >>> import pennylane as qml
        >>> import qscm_circuits as qc
        >>> model = qc.QSCM()
        >>> cost = model.cost(qc.simulate(drivers=5))
        >>> def loss(free):
        ...     return cost(model.bounded(free))
        >>> free = qml.numpy.array(model.unbounded(qc.PUBLISHED))
        >>> bool(loss(qml.GradientDescentOptimizer(0.01).step(loss, free)) < loss(free))
        True
        """
        from qscm_circuits.models.training import Cost

        require_gradients((likelihood := self.evaluator.likelihood(panel, engine)).backend)
        return Cost(self.evaluator, likelihood)

    def bounded(self, free: Any) -> Any:
        """The parameters for :meth:`cost`, from as many free numbers, in autograd, JAX or PyTorch.

        It maps each one smoothly into its ``bounds``, so that an optimiser needs no clipping.
        """
        from qscm_circuits.models.training import Bounds

        return Bounds(self.evaluator).bounded(free)

    def unbounded(self, params: Params = PUBLISHED) -> Floats:
        """The free numbers that :meth:`bounded` turns into these values. One on a bound moves just inside."""
        from qscm_circuits.models.training import Bounds

        return Bounds(self.evaluator).unbounded(self.evaluator.values(params))

    def verify(
        self,
        panel: PanelLike,
        params: Params | None = None,
        *,
        engine: EngineLike = "default.qubit",
        against: EngineLike | Iterable[EngineLike] = FAST_ENGINES,
    ) -> Verification:
        """Check the fast engines against circuits: states, decisions, choices, likelihood and gradient.

        To check code of your own, use :func:`verify`.

        Parameters
        ----------
        panel
            The drivers to check. Without actions, there is no likelihood to compare.
        params
            By default the published estimates, with arbitrary values for any parameter that they lack.
        engine
            The PennyLane device, or profile, that runs the circuits.
        against
            The engine, or the engines, to check.

        Returns
        -------
        Verification
            It is true if they all agree, and prints as a table.
        """
        engines = (
            [against] if isinstance(against, str) or not isinstance(against, Iterable) else list(against)
        )
        if not engines:
            raise InputError("against names no engine, so nothing would be checked. Give numpy or compiled.")
        circuits, *fast = map(self.evaluator.backend, [engine, *engines])
        require_circuits(circuits)
        panel = self.read_panel(panel)
        if params is None:
            design = self.evaluator.design(panel, actions=bool(panel.action_known.any()))
            rng = np.random.default_rng(0)
            parameters = design.scaled(tuple(self.evaluator.parameters.values()))
            params = {one.name: rng.uniform(*one.typical) for one in parameters} | PUBLISHED
        plain, median = one_person(self, params)
        found = verify(plain.evaluator, panel, median, circuits, fast)
        return with_draws(found, self.evaluator, panel, self.evaluator.values(params), circuits, fast)


def one_driver(panel: Panel, driver: object) -> Panel:
    return panel.head(1) if driver is None else panel.select(driver)


def require_quantum(model: Model, why: str) -> None:
    if not model.membership.quantum:
        names = [name for name, kind in memberships().items() if kind.quantum]
        raise InputError(f"{why}, and the {model.name} model has no circuits. Use one of {', '.join(names)}.")
