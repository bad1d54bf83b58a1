"""One driver's state, advanced a sample at a time."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qscm_circuits.checks import number
from qscm_circuits.data.schema import Column
from qscm_circuits.engines.qubit import amplitudes
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.models.choice import NO_ACTION, ChoiceLayer, mixed
from qscm_circuits.models.memberships.base import Values
from qscm_circuits.models.memberships.qubit import Qubit
from qscm_circuits.spec.gates import DECISION_NAMES


class Step(NamedTuple):
    """A driver's state after one sample.

    Attributes
    ----------
    alpha, beta
        The amplitudes of the neutral and the defensive state.
    p_defensive
        The squared modulus of ``beta``.
    decisions
        For each cue that can change P(defensive), what control did with its gate.
    probabilities
        Each alternative's. None when only the cues were given.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> qc.QSCM().stepper().step(mdist=1.0, cttc=None, dev=0.2).decisions
    {'dist': 'accepted', 'cttc': 'accepted'}
    """

    alpha: complex
    beta: complex
    p_defensive: float
    decisions: dict[str, str]
    probabilities: dict[str, float] | None


class Stepper:
    """Holds the state between samples. Make one for each driver with :meth:`QSCM.stepper`.

    >>> import qscm_circuits as qc
    >>> driver = qc.QSCM().stepper(qc.PUBLISHED)
    >>> [round(driver.step(mdist=gap, cttc=None, dev=0.2).p_defensive, 2) for gap in (1.0, 1.0, None, None)]
    [0.2, 0.43, 0.16, 0.06]
    """

    def __init__(
        self, qubit: Qubit, layer: ChoiceLayer, values: Values, covariates: Mapping[str, float]
    ) -> None:
        spec = qubit.spec
        if covariates.keys() != set(spec.initial_covariates):
            raise InputError(
                f"Give this driver's covariates by keyword, and no others: {list(spec.initial_covariates)}."
            )
        self._spec, self._layer, self._values = spec, layer, values
        self._columns = {column.name: column for column in spec.schema.columns}
        given = np.array([number(covariates[name], name) for name in spec.initial_covariates]).reshape(-1, 1)
        self._baseline = amplitudes.half_angle(qubit.initial_angles(given, values))
        self.reset()

    def reset(self) -> None:
        """Begin a new episode."""
        self._state: amplitudes.State = self._baseline[0].astype(complex), self._baseline[1].astype(complex)
        self._last_cues: dict[str, float] | None = None
        self._past: list[int | None] = [NO_ACTION] * self._layer.lags
        """The latest action first. None where a step's action was not observed."""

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
        probabilities = self._probabilities(numbers, p_defensive) if with_choices else None
        self._last_cues, self._past = numbers, [None, *self._past][: self._layer.lags]
        if self._spec.carry_forward:
            self._state = alpha, beta
        return Step(complex(alpha[0]), complex(beta[0]), p_defensive, decisions, probabilities)

    def observe(self, action: str | int) -> None:
        """Say which action the driver took at the last step, by name or code. Lagged actions need this."""
        alternatives = self._spec.alternatives
        positions = {key: j for j, one in enumerate(alternatives) for key in (one.code, one.name)}
        if action not in positions:
            require_known("action", action, [one.name for one in alternatives])
        if self._last_cues is None:
            raise InputError("No step has been taken yet, so there is no action to observe. Call step first.")
        self._past[:1] = [positions[action]][: self._layer.lags]

    def _probabilities(self, numbers: dict[str, float], p_defensive: float) -> dict[str, float]:
        if None in self._past:
            raise InputError("This model has lagged actions. After each step, call observe(action).")
        utilities = self._layer.one_rows_utilities(numbers, self._values)
        by_state = self._layer.by_state(utilities, np.array(self._past, int)[:, None], self._values)
        chances = mixed(by_state, np.array([[max(1 - p_defensive, 0)], [p_defensive]]))[:, 0].tolist()
        return {one.name: chance for one, chance in zip(self._spec.alternatives, chances, strict=True)}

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
