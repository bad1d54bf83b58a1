"""One driver's state, advanced a sample at a time."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qscm_circuits.data.schema import Column
from qscm_circuits.engines.qubit import amplitudes
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.models.choice import ChoiceLayer
from qscm_circuits.models.membership import Values
from qscm_circuits.models.quantum import initial_angles
from qscm_circuits.spec.frozen import number
from qscm_circuits.spec.gates import DECISION_NAMES
from qscm_circuits.spec.specification import Spec


class Step(NamedTuple):
    alpha: complex
    beta: complex
    p_defensive: float
    decisions: dict[str, str]
    """By state-changing cue."""
    probabilities: dict[str, float] | None
    """By alternative. None when only the cues were given."""


class Stepper:
    """Holds the state between samples. Make one for each driver with :meth:`QSCM.stepper`.

    >>> import qscm_circuits as qc
    >>> driver = qc.QSCM().stepper(qc.PUBLISHED)
    >>> [round(driver.step(mdist=gap, cttc=None, dev=0.2).p_defensive, 2) for gap in (1.0, 1.0, None, None)]
    [0.2, 0.43, 0.16, 0.06]
    """

    def __init__(
        self, spec: Spec, layer: ChoiceLayer, values: Values, covariates: Mapping[str, float]
    ) -> None:
        if covariates.keys() != set(spec.initial_covariates):
            raise InputError(
                f"Give this driver's covariates by keyword, and no others: {list(spec.initial_covariates)}."
            )
        self._spec, self._layer, self._values = spec, layer, values
        self._columns = {column.name: column for column in spec.schema.columns}
        given = np.array([number(covariates[name], name) for name in spec.initial_covariates]).reshape(-1, 1)
        self._baseline = amplitudes.half_angle(initial_angles(spec, values, given))
        self.reset()

    def reset(self) -> None:
        """Begin a new episode."""
        self._state: amplitudes.State = self._baseline[0].astype(complex), self._baseline[1].astype(complex)
        self._last_cues: dict[str, float] | None = None

    def step(self, **row: float | None) -> Step:
        """Process one sample, given by column. None means no such vehicle.

        The cues' columns are needed. With the utilities' columns too, the step has choice probabilities.
        """
        for name in row:
            require_known("column", name, self._columns)
        numbers = {name: _checked(self._columns[name], value) for name, value in row.items()}
        cue_columns = {cue.column for cue in self._spec.cues}
        with_choices = bool(numbers.keys() - cue_columns) or self._layer.columns <= cue_columns
        if missing := (cue_columns | (self._layer.columns if with_choices else set())) - numbers.keys():
            raise InputError(f"This step lacks {', '.join(sorted(missing))}. Give each by keyword.")

        state, decisions = self._apply_cues(numbers)
        (alpha, beta), _ = amplitudes.relax(state, self._baseline, self._values["relaxation"])
        p_defensive = float(amplitudes.squared(beta)[0])
        probabilities = self._layer.one_row(numbers, self._values, p_defensive) if with_choices else None
        self._last_cues = numbers
        if self._spec.carry_forward:
            self._state = alpha, beta
        return Step(complex(alpha[0]), complex(beta[0]), p_defensive, decisions, probabilities)

    def _apply_cues(self, numbers: dict[str, float]) -> tuple[amplitudes.State, dict[str, str]]:
        state, decisions = self._state, {}
        for cue in self._spec.cues:
            recent = np.array([(self._last_cues or numbers)[cue.column], numbers[cue.column]])
            s = cue.strengths(recent, first_rows=np.array([0]))[1:]
            theta = cue.curve().angle(s, *[self._values[name] for name in cue.parameter_names])
            cos, sin = amplitudes.half_angle(theta)
            if cue.axis == "z":
                state = amplitudes.rz(state, cos, sin)
            else:
                decision = amplitudes.decide(state, theta, cos, sin, self._spec.control)
                state = amplitudes.controlled_rx(state, cos, sin, decision)
                decisions[cue.name] = DECISION_NAMES[decision[0]]
        return state, decisions


def _checked(column: Column, value: float | None) -> float:
    if column.may_be_missing and (value is None or value != value or value == math.inf):
        return math.nan
    checked = number(float(value) if isinstance(value, bool | np.bool_) else value, column.name)
    if not column.lower <= checked <= column.upper or (column.binary and checked not in (0, 1)):
        allowed = "0 or 1" if column.binary else f"from {column.lower:g} to {column.upper:g}"
        raise InputError(f"{column.name} must be {allowed}, not {checked:g}.")
    return checked
