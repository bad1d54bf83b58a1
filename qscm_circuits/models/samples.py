"""One sample's values, given by keyword, checked as a panel's cells are."""

import math

import numpy as np

from qscm_circuits.checks import number
from qscm_circuits.data.cells import show
from qscm_circuits.data.levels import is_no_level
from qscm_circuits.data.schema import Column
from qscm_circuits.errors import InputError


def checked_cell(column: Column, value: float | str | None) -> float | str:
    if column.categorical:
        if not is_no_level(value, column):
            return show(value)
        if not column.may_be_missing:
            raise InputError(f"{column.name} needs a category, not {value!r}.")
        return math.nan
    if column.may_be_missing and (value is None or value != value or value == math.inf):
        return math.nan
    checked = number(float(value) if isinstance(value, bool | np.bool_) else value, column.name)
    if not column.lower <= checked <= column.upper or (column.binary and checked not in (0, 1)):
        allowed = "0 or 1" if column.binary else f"from {column.lower:g} to {column.upper:g}"
        advice = column.if_negative * (checked < column.lower)
        raise InputError(f"{column.name} must be {allowed}, not {checked:g}. {advice}".strip())
    return checked
