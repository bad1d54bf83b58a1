"""Small checks and containers for values that must not change once made."""

from typing import Any, NoReturn, TypeVar

from qscm_circuits.checks import text
from qscm_circuits.errors import InputError

K = TypeVar("K")
V = TypeVar("V")


class FrozenDict(dict[K, V]):
    """A dict that refuses changes. Unlike a mapping proxy, it can be sent to workers and written as JSON."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("This mapping is read-only. Make a changed copy with `mapping | {name: value}`.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def names(values: object, where: str) -> tuple[str, ...]:
    if not isinstance(values, list | tuple):
        raise InputError(f'{where} must be a list of names, such as ["a", "b"], not {values!r}.')
    require_distinct([text(value, where) for value in values], where)
    return tuple(values)


def require_distinct(values: list[Any], where: str) -> None:
    for value in values:
        if values.count(value) > 1:
            raise InputError(f"{where}: {value!r} appears twice. Give each its own.")
