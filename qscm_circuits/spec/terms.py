"""What a coefficient multiplies: a number, a column, a category, a logarithm, or a product of those.

A term is plain data, in the shape that a TOML file gives it. Nothing in it is ever run.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from qscm_circuits.checks import number, text
from qscm_circuits.data.schema import long_column
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.spec.frozen import FrozenDict

Simple: TypeAlias = str | float | Mapping[str, Any]
Term: TypeAlias = Simple | Sequence[Simple]


class Factor(NamedTuple):
    """One column's part in a term."""

    column: str
    level: str | float | None = None
    """If given, the factor is 1 where the column has this value, and 0 elsewhere."""
    log: bool = False


def checked_term(term: object, where: str) -> Term:
    """A frozen copy. A product is flat, and has at least two parts."""
    if isinstance(term, str):
        return text(term, where)
    if isinstance(term, Mapping):
        return _checked_table(term, where)
    if not isinstance(term, list | tuple):
        return number(term, where)
    parts = tuple(part for one in term for part in _parts(checked_term(one, where)))
    if not parts:
        raise InputError(f'{where} is an empty product. List its terms, as in ["cost", "low_income"].')
    return parts[0] if len(parts) == 1 else parts


def _checked_table(term: Mapping[str, Any], where: str) -> Simple:
    for key in term:
        require_known(f"key in {where}:", key, ("column", "is", "apply"))
    if "column" not in term or len(term) != 2:
        raise InputError(
            f'{where} needs a column, and either is or apply: {{ column = "sky", is = "wet" }} or '
            '{ column = "time", apply = "log" }.'
        )
    column = text(term["column"], f"The column of {where}")
    if "apply" in term:
        require_known(f"function in {where}:", term["apply"], ("log",))
        return FrozenDict(column=column, apply=term["apply"])
    if isinstance(level := term["is"], list | tuple | Mapping):
        raise InputError(f"{where}: is takes one word or number. Give each level a coefficient of its own.")
    if not isinstance(level, bool):
        level = (text if isinstance(level, str) else number)(level, f"The level in {where}")
    return FrozenDict({"column": column, "is": level})


def _parts(term: Term) -> Sequence[Simple]:
    return [term] if isinstance(term, str | int | float | Mapping) else term


def factors(term: Term) -> list[Factor]:
    """The term is their product, times its :func:`constant`."""
    return [
        Factor(part) if isinstance(part, str) else Factor(part["column"], part.get("is"), "apply" in part)
        for part in _parts(term)
        if isinstance(part, str | Mapping)
    ]


def constant(term: Term) -> float:
    return math.prod(part for part in _parts(term) if isinstance(part, int | float))


def at_alternative(term: Term, alternative: str) -> Term:
    """A long table's term, with its columns named as the panel names them."""

    def renamed(part: Simple) -> Simple:
        if isinstance(part, Mapping):
            return {**part, "column": long_column(part["column"], alternative)}
        return long_column(part, alternative) if isinstance(part, str) else part

    first, *others = map(renamed, _parts(term))
    return (first, *others) if others else first
