"""Finding the schema's columns among a table's, and saying what to do about those that it lacks."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from qscm_circuits.data.options import ReadOptions, flag, pairs
from qscm_circuits.data.people import person_column
from qscm_circuits.data.schema import Schema
from qscm_circuits.data.tables import CellTable
from qscm_circuits.errors import InputError, suggest

_OPERATOR = re.compile(r"[*/+^<>=&|~×÷²]|\w\(|^\s*[-−(]|\s[-−]|[-−]\s|\w:\w")
_UNIT = re.compile(r"\s\(.*\)$|\s*\[.*\]$")


def needed_names(schema: Schema) -> list[str]:
    """The columns that the user's table must have."""
    columns = (column.source if column.alternative else column.name for column in schema.columns)
    return list(dict.fromkeys([*schema.roles.values(), *filter(None, columns)]))


def read_renames(schema: Schema, options: ReadOptions) -> dict[str, str]:
    """The table's name for each column that the user renamed, under the schema's name."""
    needed, renames = needed_names(schema), {}
    roles = {"person": person_column(schema)} | schema.roles
    for name, theirs in pairs(options.columns, "columns", "NAME=YOURS, such as driver=vehicle_id").items():
        ours = name if name in needed else roles.get(name)
        if ours is None:
            hint = f"The order is {theirs}={name}." if theirs in needed else suggest(name, needed)
            raise InputError(f"{flag('columns')}: the panel has no column {name!r}. {hint}")
        renames[ours] = theirs
    return renames


def find_column(table: CellTable, name: str, renames: Mapping[str, str]) -> str | None:
    """The table's column for one of the schema's names, if it has one."""
    if name in renames:
        return table.require(renames[name])
    found = table.find(name)
    # Names are compared without their dashes, but -cost is not cost.
    is_other = found is not None and _is_formula(name) and not _OPERATOR.search(found) and "-" in name
    return None if is_other else found


def locate(table: CellTable, names: Iterable[str], renames: Mapping[str, str]) -> dict[str, str]:
    """The table's column for each of these names, all of which it must have."""
    found = {name: find_column(table, name, renames) for name in names}
    located = {name: column for name, column in found.items() if column is not None}
    if absent := [name for name in found if name not in located]:
        raise _missing_columns(
            table, absent, [name for name in table.columns if name not in located.values()]
        )
    return located


def _is_formula(name: str) -> bool:
    return _OPERATOR.search(_UNIT.sub("", name)) is not None


def _is_difference(table: CellTable, name: str) -> bool:
    """Whether a name such as a-b is made of the table's columns and numbers."""
    parts = name.split("-")
    return len(parts) > 1 and all(part in table.columns or re.fullmatch(r"[0-9.]+", part) for part in parts)


def _missing_columns(table: CellTable, absent: list[str], spare: list[str]) -> InputError:
    formulas = [name for name in absent if _is_formula(name) or _is_difference(table, name)]
    if formulas:
        alike = get_close_matches(formulas[0], filter(_is_formula, spare), n=1)
        return InputError(
            f"{table.source} has no column {formulas[0]!r}. Formulas are not read: add a column to the table "
            "that holds the result, and name that column in the specification."
            + (f" Or did you mean the column {alike[0]!r}?" if alike else "")
        )
    name = absent[0]
    lowered = {column.lower(): column for column in spare}
    with_unit = [
        column for column in lowered if column.replace("[", "(").split("(")[0].strip() == name.lower()
    ]
    nearest = [lowered[column] for column in with_unit or get_close_matches(name.lower(), lowered, n=1)]
    theirs = nearest[0] if nearest else "YOURS"
    typed = f"{name}={theirs}" if theirs.isidentifier() else f'"{name}={theirs}"'
    listed = ", ".join(column[:40] for column in table.columns[:20]) + (
        ", …" if len(table.columns) > 20 else ""
    )
    return InputError(
        f"{table.source} has no column{'s' if absent[1:] else ''} {', '.join(map(repr, absent))}. "
        + (f"Did you mean {theirs!r}? " if nearest else f"Its columns are: {listed}. ")
        + f"Add what is missing, or give your own name for it with {flag('columns', typed, {name: theirs})}."
    )
