"""A model's cost, and its bounds, for the optimisers of autograd, JAX and PyTorch."""

import threading
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pennylane import math

from qscm_circuits.arrays import Floats
from qscm_circuits.circuits.interfaces import (
    Tensor,
    as_tensor,
    interface_of,
    is_complex,
    is_differentiated,
    with_pullback,
)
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
        self._latest = threading.local()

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
        value = self._value_and_keep_gradients if is_differentiated(inputs) else self._value
        return with_pullback(value, pullbacks, *inputs, scalar=True)

    def _in_order(self, angles: Any) -> Tensor:
        if not isinstance(self._evaluator.membership, Qubit):
            raise InputError("angles stand in for Q-SCM's response curves, and the open model has none.")
        if isinstance(angles, pd.DataFrame) and set(angles.index) == set(range(len(angles))):
            angles = angles.sort_index()
        return by_name(angles, "angles", self._evaluator.spec.gates.names)

    def _checked(self, x: Floats, angles: Floats | None = None) -> Floats:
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

    def _value_and_keep_gradients(self, *inputs: Floats) -> np.float64:
        """One pass gives all three, but each interface asks for them one at a time."""
        likelihood, x = self._likelihood, self._checked(*inputs)
        total, by_parameter, *by_angle = (
            gradient_at_angles(likelihood, x, inputs[1]) if inputs[1:] else likelihood.gradient(x)
        )
        self._latest.pair = [one.copy() for one in inputs], [by_parameter * self._is_free, *by_angle]
        return np.float64(-total / likelihood.n_rows)

    def _pull_back(self, place: int, *arrays: Floats) -> Floats:
        *inputs, cotangent = arrays
        seen, _ = getattr(self._latest, "pair", ((), ()))
        if len(seen) != len(inputs) or not all(map(np.array_equal, seen, inputs)):
            self._value_and_keep_gradients(*inputs)
        return np.asarray(self._latest.pair[1][place] * (-cotangent / self._likelihood.n_rows))


def _real(value: Tensor, interface: str) -> Tensor:
    try:
        if not is_complex(tensor := as_tensor(value, interface)):
            return tensor
    except (TypeError, ValueError):
        pass
    raise InputError("The parameters and the angles must be arrays of real numbers.")


class Bounds:
    """Between free numbers and parameters: a logistic curve inside two bounds, and softplus from one."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._parameters, fixed = evaluator.parameters, evaluator.spec.fixed
        ends = [
            [fixed[n]] * 2 if n in fixed else [one.lower, one.upper] for n, one in self._parameters.items()
        ]
        self._lower, self._upper = np.array(ends, float).T
        has_lower, has_upper = np.isfinite(ends).T
        self._between, self._is_open = has_lower & has_upper, ~has_lower & ~has_upper
        self._direction = 1.0 * has_lower - has_upper
        """In which a parameter with one bound leaves it."""
        self._in_logs = self._between & [one.log_scale for one in self._parameters.values()]
        self._origin = self._warped(np.select([has_lower, has_upper], [self._lower, self._upper]))
        self._width = np.where(self._between, self._warped(self._upper) - self._origin, 0)

    def _warped(self, x: Floats) -> Floats:
        return np.asarray(np.log(x, out=x.copy(), where=self._in_logs))

    def bounded(self, free: Tensor) -> Tensor:
        z = by_name(free, "the free numbers", list(self._parameters))
        if tuple((z := _real(z, interface := interface_of(z))).shape) != self._origin.shape:
            raise InputError(f"Give one free number for each of: {', '.join(self._parameters)}.")
        constants = [self._origin, self._width, self._direction, self._is_open, self._in_logs]
        origin, width, direction, is_open, in_logs = as_tensor(np.array(constants), interface)
        x = origin + width * (1 + math.tanh(z / 2)) / 2 + direction * math.logaddexp(0 * z, z) + is_open * z
        x = in_logs * math.exp(in_logs * x) + (1 - in_logs) * x
        lower, upper = as_tensor(np.array([self._lower, self._upper]), interface)
        return math.where(x < lower, lower, math.where(x > upper, upper, x))  # against rounding

    def unbounded(self, values: Values) -> Floats:
        for name, parameter in self._parameters.items():
            parameter.require_in_bounds(values[name], "The value")
        offset = self._warped(np.array(list(values.values()))) - self._origin
        share = np.clip(offset / np.where(self._width > 0, self._width, 1), INSIDE, 1 - INSIDE)
        gap = np.maximum(np.abs(offset), INSIDE)
        inverses = [np.log(share / (1 - share)), offset]
        return np.select([self._between, self._is_open], inverses, gap + np.log(-np.expm1(-gap)))
