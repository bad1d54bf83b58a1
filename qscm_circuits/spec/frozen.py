"""Small checks and containers for values that must not change once made."""

import math
from numbers import Real
from typing import Any, NoReturn, TypeVar

from qscm_circuits.errors import InputError

K = TypeVar("K")
V = TypeVar("V")

_NUMBERS = (float, Real)  # float first, since the abstract check is slow


class FrozenDict(dict[K, V]):
    """A dict that refuses changes. Unlike a mapping proxy, it can be sent to workers and written as JSON."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("This mapping is read-only. Make a changed copy with `mapping | {name: value}`.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def number(value: object, where: str, *, finite: bool = True) -> float:
    """``value`` as a float, or an error that says where it stands."""
    if isinstance(value, bool) or not isinstance(value, _NUMBERS) or math.isnan(value):
        raise InputError(f"{where} must be a number, not {value!r}.")
    if finite and math.isinf(value):
        raise InputError(f"{where} must be a finite number, not {value!r}.")
    return float(value)


def text(value: object, where: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{where} must be a name in quotes, not {value!r}.")
    return value


def names(values: object, where: str) -> tuple[str, ...]:
    if not isinstance(values, list | tuple):
        raise InputError(f'{where} must be a list of names, such as ["a", "b"], not {values!r}.')
    require_distinct([text(value, where) for value in values], where)
    return tuple(values)


def require_distinct(values: list[Any], where: str) -> None:
    for value in values:
        if values.count(value) > 1:
            raise InputError(f"{where}: {value!r} appears twice. Give each its own.")
