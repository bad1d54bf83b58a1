"""Checking the value of an option or setting. ``where`` names it, and begins the error's message.

``qscm --help`` loads this module, so it imports neither NumPy nor pandas.
"""

import math
from numbers import Integral, Real

from qscm_circuits.errors import InputError

_NUMBERS = (float, Real)  # float first, since the abstract check is slow

COUNTS = {
    "starts": (2, 100_000),
    "bootstrap": (2, 100_000),
    "replicates": (1, 100_000),
    "drivers": (1, 2_000_000),
    "jobs": (1, 4096),
    "points": (2, 1_000_000),
    "folds": (2, None),
    "seed": (0, None),
}
"""The least and the most of each. The most is far above real use, so that only a slip meets it."""


def number(value: object, where: str, *, finite: bool = True) -> float:
    """``value`` as a float. True, false and NaN are not numbers.

    >>> number(2, "The scale"), number(math.inf, "The bound", finite=False)
    (2.0, inf)
    """
    converted = _as_float(value)
    if math.isnan(converted):
        raise InputError(f"{where} must be a number, not {value!r}.")
    if finite and math.isinf(converted):
        raise InputError(f"{where} must be a finite number, not {value!r}.")
    return converted


def positive(value: object, where: str) -> float:
    """A finite number above 0."""
    if not 0 < (converted := _as_float(value)) < math.inf:
        raise InputError(f"{where} must be a positive number, not {value!r}.")
    return converted


def not_negative(value: object, where: str) -> float:
    """A finite number, 0 or more."""
    if (converted := number(value, where)) < 0:
        raise InputError(f"{where} must be 0 or more, not {value}.")
    return converted


def fraction(value: object, where: str, *, zero: bool = True, one: bool = True) -> float:
    """A number from 0 to 1. ``zero`` and ``one`` say whether each end is allowed.

    >>> fraction(95, "The level", zero=False, one=False)
    Traceback (most recent call last):
    qscm_circuits.errors.InputError: The level must be above 0 and below 1, not 95.
    """
    converted = number(value, where)
    if not (0 < converted < 1 or (zero and converted == 0) or (one and converted == 1)):
        allowed = f"{'at least' if zero else 'above'} 0 and {'at most' if one else 'below'} 1"
        raise InputError(f"{where} must be {allowed}, not {value}.")
    return converted


def whole(value: object, where: str, *, least: int, most: int | None = None) -> int:
    """An integer from ``least`` to ``most``. A float is refused, even 2.0."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        converted = int(value)
        if least <= converted and (most is None or converted <= most):
            return converted
    allowed = f", {least} or more" if most is None else f" from {least} to {most:,}"
    raise InputError(f"{where} must be a whole number{allowed}, not {value!r}.")


def count(value: object, kind: str, where: str | None = None) -> int:
    """An integer within the limits for its ``kind``, or else 1 or more.

    >>> count(10**9, "starts")
    Traceback (most recent call last):
    qscm_circuits.errors.InputError: The number of starts must be a whole number from 2 to 100,000, not ...
    """
    least, most = COUNTS.get(kind, (1, None))
    return whole(value, where or f"The number of {kind}", least=least, most=most)


def text(value: object, where: str) -> str:
    """A name: a string that is not blank."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{where} must be a name in quotes, not {value!r}.")
    return value


def _as_float(value: object) -> float:
    """NaN for anything that is not a number."""
    if isinstance(value, bool) or not isinstance(value, _NUMBERS):
        return math.nan
    try:
        return float(value)
    except OverflowError:  # an integer of more than 308 digits
        return -math.inf if value < 0 else math.inf
