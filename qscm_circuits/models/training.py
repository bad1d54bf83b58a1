"""A model's cost, and its bounds, for the optimisers of autograd, JAX and PyTorch."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pennylane import math

from qscm_circuits.arrays import Floats
from qscm_circuits.circuits.interfaces import Tensor, as_tensor, interface_of, is_complex, with_pullback
from qscm_circuits.circuits.labels import by_name
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.angles import gradient_at_angles, value_at_angles
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.memberships.qubit import Qubit
from qscm_circuits.likelihood.panel_likelihood import PanelLikelihood
from qscm_circuits.spec.landscape import Values

INSIDE = 1e-4
"""A value on a bound has no free number, so it starts this share of its range inside."""


class Cost:
    """Minus the mean log-likelihood per row. The engine differentiates it, whichever interface asks."""

    def __init__(self, evaluator: Evaluator, likelihood: PanelLikelihood) -> None:
        self._evaluator, self._likelihood = evaluator, likelihood
        self._is_free = ~np.isin(likelihood.names, list(evaluator.spec.fixed))
        self._latest: tuple[Sequence[Floats], Sequence[Floats]] = (), ()

    def __call__(self, x: Tensor, angles: Tensor = None) -> Tensor:
        names = self._likelihood.names
        given = [by_name(x, "the parameters", names), *([] if angles is None else [self._in_order(angles)])]
        inputs = [_real(one, interface_of(*given)) for one in given]
        if tuple(inputs[0].shape) != (len(names),):
            raise InputError(f"The cost takes one array with these entries: {', '.join(names)}.")
        if angles is not None:
            shape = self._likelihood.n_rows, len(self._evaluator.spec.cues)
            if tuple(inputs[1].shape) != shape:
                raise InputError(
                    f"angles needs a row for each of the panel's, and a column for each cue: the shape "
                    f"{shape}, as model.angles gives, and not {tuple(inputs[1].shape)}."
                )
        pullbacks = tuple(partial(self._pull_back, place) for place in range(len(inputs)))
        return with_pullback(self._value, pullbacks, *inputs, scalar=True)

    def _in_order(self, angles: Any) -> Tensor:
        if not isinstance(self._evaluator.membership, Qubit):
            raise InputError("angles stand in for Q-SCM's response curves, and the open model has none.")
        if isinstance(angles, pd.DataFrame) and set(angles.index) == set(range(len(angles))):
            angles = angles.sort_index()
        return by_name(angles, "angles", self._evaluator.spec.gates.names)

    def _checked(self, x: Floats, angles: Floats | None) -> Floats:
        """The values that ``log_likelihood`` would take: it refuses the same, and holds the same fixed."""
        values = dict(zip(self._likelihood.names, x.tolist(), strict=True))
        if angles is not None:
            cues = self._evaluator.spec.cues
            values |= {name: 1.0 for cue in cues for name in cue.parameter_names}  # unused, so never refused
            for row, cue in np.argwhere(~np.isfinite(angles))[:1] if not np.isfinite(angles).all() else ():
                where = f"The angle of {cues[cue].name} in row {row}"
                raise InputError(f"{where} is {angles[row, cue]}. An absent cue has the angle 0.")
        return np.array(list(self._evaluator.values(values).values()))

    def _value(self, x: Floats, angles: Floats | None = None) -> np.float64:
        likelihood, x = self._likelihood, self._checked(x, angles)
        total = likelihood.value(x) if angles is None else value_at_angles(likelihood, x, angles)
        return np.float64(-total / likelihood.n_rows)

    def _pull_back(self, place: int, *arrays: Floats) -> Floats:
        *inputs, cotangent = arrays
        seen, gradients = self._latest  # one pass gives both, and each is asked for by itself
        if len(seen) != len(inputs) or not all(map(np.array_equal, seen, inputs)):
            gradients = self._gradients(*inputs)
            self._latest = [one.copy() for one in inputs], gradients
        return gradients[place] * (-cotangent / self._likelihood.n_rows)

    def _gradients(self, x: Floats, angles: Floats | None = None) -> Sequence[Floats]:
        x = self._checked(x, angles)
        if angles is None:
            return [self._likelihood.gradient(x)[1] * self._is_free]
        by_parameter, by_angle = gradient_at_angles(self._likelihood, x, angles)
        return by_parameter * self._is_free, by_angle


def _real(value: Tensor, interface: str) -> Tensor:
    try:
        if not is_complex(tensor := as_tensor(value, interface)):
            return tensor
    except (TypeError, ValueError):
        pass
    raise InputError("The parameters and the angles must be arrays of real numbers.")


def bounded(evaluator: Evaluator, free: Tensor) -> Tensor:
    names = list(evaluator.parameters)
    free = by_name(free, "the free numbers", names)
    if tuple((free := _real(free, interface := interface_of(free))).shape) != (len(names),):
        raise InputError(f"Give one free number for each of: {', '.join(names)}.")
    return as_tensor([squeeze(free[place]) for place, (squeeze, _) in enumerate(_maps(evaluator))], interface)


def unbounded(evaluator: Evaluator, values: Values) -> Floats:
    for name, parameter in evaluator.parameters.items():
        parameter.require_in_bounds(values[name], "The value")
    return np.array([free(value) for (_, free), value in zip(_maps(evaluator), values.values(), strict=True)])


Map = tuple[Callable[[Tensor], Tensor], Callable[[float], float]]
"""From a free number to a parameter, and back."""


def _maps(evaluator: Evaluator) -> list[Map]:
    fixed = evaluator.spec.fixed
    return [
        _between(fixed[name], fixed[name]) if name in fixed else _between(one.lower, one.upper, one.log_scale)
        for name, one in evaluator.parameters.items()
    ]


def _between(lower: float, upper: float, in_logs: bool = False) -> Map:
    """The logistic curve between two bounds, softplus from one, and a straight line from none."""
    if lower == upper:
        return (lambda z: lower + 0 * z), (lambda x: 0.0)
    if np.isinf(lower) and np.isinf(upper):
        return (lambda z: z), (lambda x: x)
    if np.isinf(upper - lower):
        edge, sign = (lower, 1) if np.isinf(upper) else (upper, -1)
        return (
            lambda z: edge + sign * math.logaddexp(0 * z, z),
            lambda x: (gap := max(abs(x - edge), INSIDE)) + float(np.log(-np.expm1(-gap))),
        )
    low, high = np.log([lower, upper]).tolist() if in_logs else (lower, upper)

    def squeeze(z: Tensor) -> Tensor:
        x = low + (high - low) * (1 + math.tanh(z / 2)) / 2
        return math.clip(math.exp(x) if in_logs else x, lower, upper)  # against rounding

    def free(x: float) -> float:
        share = np.clip(((np.log(x) if in_logs else x) - low) / (high - low), INSIDE, 1 - INSIDE)
        return float(np.log(share / (1 - share)))

    return squeeze, free
