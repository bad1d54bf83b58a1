"""What the models that run on circuits have in common."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.backends import FAST_ENGINES, EngineLike, require_circuits
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.memberships.registry import memberships
from qscm_circuits.likelihood.params import Params
from qscm_circuits.models.model import Model
from qscm_circuits.models.verification.engines import Verification, verify
from qscm_circuits.spec.paper import PUBLISHED


class QuantumModel(Model):
    """A model whose every step also runs as gates on a PennyLane device."""

    def cost(self, panel: PanelLike, *, engine: EngineLike = "default.qubit") -> Callable[[Any], Any]:
        """Minus the mean log-likelihood per row, as an autograd function of an array of all the parameters.

        The array follows ``parameter_names``. Clip it to ``bounds`` after each step. A parameter that the
        specification fixes keeps its value, whatever the array holds, and has no gradient.

        >>> import pennylane as qml
        >>> import qscm_circuits as qc
        >>> cost = qc.QSCM().cost(qc.simulate(drivers=5))
        >>> x = qml.numpy.array([qc.PUBLISHED[name] for name in qc.QSCM().parameter_names])
        >>> bool(cost(qml.GradientDescentOptimizer(0.01).step(cost, x)) < cost(x))
        True
        """
        from autograd.extend import defvjp, primitive

        likelihood = self.evaluator.likelihood(panel, engine)
        is_free = ~np.isin(likelihood.names, list(self.spec.fixed))

        def vector(x: Any) -> Floats:
            if isinstance(x, Mapping | pd.Series) and list(x.keys()) != list(range(len(x))):
                return self._vector(x)
            if np.shape(x) != (len(likelihood.names),):
                raise InputError(
                    f"The cost takes one array with these entries: {', '.join(likelihood.names)}."
                )
            return self._vector(dict(zip(likelihood.names, np.array(x, float).tolist(), strict=True)))

        def gradient(x: Any) -> Floats:
            return -likelihood.gradient(vector(x))[1] * is_free / likelihood.n_rows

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
            rng, parameters = (
                np.random.default_rng(0),
                design.scaled(tuple(self.evaluator.parameters.values())),
            )
            params = {one.name: rng.uniform(*one.typical) for one in parameters} | PUBLISHED
        return verify(self.evaluator, panel, self.evaluator.values(params), circuits, fast)


def one_driver(panel: Panel, driver: object) -> Panel:
    return panel.head(1) if driver is None else panel.select(driver)


def require_quantum(model: Model, why: str) -> None:
    if not model.membership.quantum:
        names = [name for name, kind in memberships().items() if kind.quantum]
        raise InputError(f"{why}, and the {model.name} model has no circuits. Use one of {', '.join(names)}.")
