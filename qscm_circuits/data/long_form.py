"""Long tables, which have a row for each alternative of each choice."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pyarrow as pa

from qscm_circuits.arrays import Bools, Ints
from qscm_circuits.data.actions import action_key, action_meanings, read_actions, unknown_actions
from qscm_circuits.data.cells import Cells, Entries, from_objects
from qscm_circuits.data.columns import read_column, read_model_column, read_times
from qscm_circuits.data.groups import Groups
from qscm_circuits.data.names import find_column, locate, needed_names
from qscm_circuits.data.options import ReadOptions
from qscm_circuits.data.schema import HAS_ROW, Column, Schema, long_column
from qscm_circuits.data.tables import CellTable
from qscm_circuits.errors import InputError

_NO_ROW = -1
_TELL_APART = "The driver and time columns under [data] must tell every choice from the others."


def is_pivoted(table: CellTable, schema: Schema) -> bool:
    """Whether this is a long table's panel, which already has one row per choice."""
    return all(long_column(HAS_ROW, name) in table for name, _ in schema.alternatives)


def pivot(table: CellTable, schema: Schema, options: ReadOptions, renames: Mapping[str, str]) -> CellTable:
    """One row per choice. A column that varies within choices becomes one column for each alternative."""
    action = find_column(table, schema.action, renames)
    # Whoever needs these asks for them later.
    absent = [
        name
        for name in (schema.action, schema.weight, schema.count)
        if name and not find_column(table, name, renames)
    ]
    located = locate(table, [name for name in needed_names(schema) if name not in absent], renames)
    marker = located[str(schema.alternative)]
    if not (keys := _choice_keys(table, schema, located)):
        raise InputError(
            f"{table.source} is long, so its rows must say which choice they are of. {_TELL_APART}"
        )
    choices = Groups(*keys)
    codes = read_actions(table, marker, schema, options.action_codes, noun="alternative")
    rows = _rows_by_alternative(table, marker, choices, codes, schema)

    wide: dict[str, Cells] = {}
    if action is not None:
        chosen = _chosen_rows(table, action, choices, codes, schema, options)
        wide[action] = _take(table.raw(marker), chosen)
    wide |= {long_column(HAS_ROW, name): _cells((at != _NO_ROW) * 1) for name, at in rows.items()}
    shared = {located[column.name] for column in schema.columns if column.alternative is None}
    shared |= {located[name] for name in (schema.person, schema.weight, schema.count) if name in located}
    our_names = {theirs: ours for ours, theirs in located.items()}
    for name in (name for name in table.columns if name not in (marker, action)):
        values = table.values(name)
        if name in shared:
            remedy = "Only the alternatives' attributes may differ between the rows of a choice. Correct it."
            choices.require_constant(table, name, values, "choice", remedy)
        if choices.differing(values).any():
            ours = our_names.get(name, name)
            wide |= {long_column(ours, each): _take(table.raw(name), at) for each, at in rows.items()}
        else:
            wide[name] = table.raw(name).take(choices.first_rows)
    # Checked here, where a message can name the alternative's own row.
    for wanted in schema.columns:
        if wanted.alternative is not None and wanted.source is not None:
            at = rows[wanted.alternative]
            wide[wanted.name] = _cells(_read_rows(table, located[wanted.source], wanted, at, options.missing))
    return table.take(choices.first_rows, wide)


def read_at_alternative(
    table: CellTable, name: str, column: Column, missing: tuple[str, ...], *, trusted: bool
) -> Entries:
    """One alternative's column of a pivoted table: NaN, or 0 for availability, where it had no row."""
    has_row = long_column(HAS_ROW, str(column.alternative))
    present = table.finite(has_row) == 1
    if not (column.may_be_missing or column.marks_availability):
        _require_rows(table, present, str(column.alternative))
    at = np.where(present, np.arange(len(table)), _NO_ROW)
    values = _read_rows(table, name, column, at, missing, trusted=trusted)
    return np.nan_to_num(values) if column.marks_availability else values


def require_offered(table: CellTable, schema: Schema) -> None:
    """Without an availability column, a model would take an alternative that has no row to be on offer."""
    marked = {column.alternative for column in schema.columns if column.marks_availability}
    for name in (name for name, _ in schema.alternatives if name not in marked):
        _require_rows(table, table.finite(long_column(HAS_ROW, name)) == 1, name)


def long_form_advice(
    table: CellTable, schema: Schema, renames: Mapping[str, str], options: ReadOptions, *, failed: bool
) -> str | None:
    """What to say if a table that was taken for wide looks long. ``failed``: reading it as wide did."""
    if schema.alternative is not None or not (failed or schema.driver is None or schema.time is None):
        return None
    with suppress(InputError):
        if (marker := _likely_marker(table, schema, renames, options, failed)) is not None:
            return (
                f"{table.source} {'is' if failed else 'seems to be'} in long form: the column {marker!r} "
                f'gives each choice a row for each alternative. Add alternative = "{marker}" under [data] '
                "in the specification, and name the attributes by the table's own columns."
            )
    return None


def _likely_marker(
    table: CellTable, schema: Schema, renames: Mapping[str, str], options: ReadOptions, failed: bool
) -> str | None:
    found = {name: find_column(table, name, renames) for name in schema.keys.values()}
    located = {name: column for name, column in found.items() if column is not None}
    flags = _flags(table, located[schema.action]) if schema.action in located else None
    is_keyed = failed and schema.time in located and schema.driver in located
    if flags is None and not is_keyed:
        return None
    meanings = action_meanings(schema, options.action_codes)
    for name in (name for name in table.columns if name not in located.values()):
        codes, texts = table.distinct(name)
        if not 1 < len(texts) <= len(meanings) or any(action_key(text) not in meanings for text in texts):
            continue
        # Without keys, take a choice to begin wherever the first alternative comes round again.
        keys = _choice_keys(table, schema, located) if is_keyed else [np.cumsum(codes == codes[0])]
        choices = Groups(*keys)
        if len(table) < 1.5 * len(choices) or len(Groups(*keys, codes)) < 0.9 * len(table):
            continue
        if is_keyed:
            return name
        one_chosen = choices.total(np.asarray(flags)) == 1
        if one_chosen.mean() > 0.9 if failed else one_chosen.all() and len(choices) >= 20:
            return name
    return None


def _choice_keys(table: CellTable, schema: Schema, located: Mapping[str, str]) -> list[Entries]:
    owner = schema.driver or (schema.time and schema.person)
    keys = [table.ids(located[owner])] if owner else []
    return keys + ([read_times(table, located[schema.time])] if schema.time else [])


def _rows_by_alternative(
    table: CellTable, marker: str, choices: Groups, codes: Ints, schema: Schema
) -> dict[str, Ints]:
    """For each alternative, its row in each choice."""
    pairs = Groups(choices.of_row, codes)
    first = pairs.first_rows[pairs.of_row]
    if (again := first != np.arange(len(table))).any():
        problem = f"is in this choice already, at {table.row_name(first[again.argmax()])}"
        raise table.error(again, marker, problem, f"Keep one row for each alternative. {_TELL_APART}")
    rows = {name: np.full(len(choices), _NO_ROW) for name, _ in schema.alternatives}
    for name, code in schema.alternatives:
        rows[name][choices.of_row[codes == code]] = np.flatnonzero(codes == code)
    return rows


def _chosen_rows(
    table: CellTable, action: str, choices: Groups, codes: Ints, schema: Schema, options: ReadOptions
) -> Ints:
    """Each choice's chosen row, whether the action column flags it or repeats its alternative's code."""
    given = options.action_codes
    empty = unknown_actions(table, action, schema, given)
    choices.require_constant(table, action, empty, "choice", "Fill in every row of the choice, or none.")
    rows, known = np.flatnonzero(~empty), ~empty[choices.first_rows]
    chosen, is_chosen = np.full(len(choices), _NO_ROW), np.zeros(len(table), dtype=bool)
    if not len(rows):
        return chosen
    part, values = table.part(rows, action), table.values(action)
    varies = choices.total(choices.differing(values)) > 0
    several = known & (choices.total(np.ones(len(table))) > 1)
    flags = _flags(part, action)
    zero_is_no_code = flags is not None and not flags.all() and 0.0 not in action_meanings(schema, given)
    if zero_is_no_code or 2 * varies.sum() > several.sum() or (flags is not None and not several.any()):
        remedy = "Flag the chosen row with 1 and the others with 0, or give every row the chosen code."
        is_chosen[rows] = read_column(part, action, Column(action, binary=True), remedy=remedy) == 1
        none = "begins a choice in which no row is chosen", f"Flag one row with 1. {_TELL_APART}"
    else:
        repeated = np.zeros(len(table), dtype=np.int64)
        repeated[rows] = read_actions(part, action, schema, given)
        choices.require_constant(table, action, repeated, "choice", "Give every row the chosen code.")
        is_chosen[rows] = (repeated == codes)[rows]
        none = "is chosen, but the choice has no row for it", "Add that row, or correct the action."
    flagged = np.flatnonzero(is_chosen)[::-1]
    chosen[choices.of_row[flagged]] = flagged
    if (second := is_chosen & (chosen[choices.of_row] != np.arange(len(table)))).any():
        first = table.row_name(chosen[choices.of_row[second.argmax()]])
        raise table.error(second, action, f"flags a second chosen row, after {first}", "Flag only one.")
    if (lacking := known & (chosen == _NO_ROW)).any():
        raise table.error(np.isin(np.arange(len(table)), choices.first_rows[lacking]), action, *none)
    return chosen


def _flags(table: CellTable, name: str) -> Bools | None:
    """A column of 0 and 1, true and false or yes and no. None for any other."""
    codes, texts = table.distinct(name)
    keys = [action_key(text, table.decimal) for text in texts]
    return np.array([key == 1 for key in keys])[codes] if set(keys) <= {0, 1} else None


def _read_rows(
    table: CellTable, name: str, column: Column, at: Ints, missing: tuple[str, ...], *, trusted: bool = False
) -> Entries:
    values, present = np.full(len(at), None if column.categorical else np.nan), at != _NO_ROW
    if present.any():
        values[present] = read_model_column(
            table.part(at[present], name), name, column, missing, trusted=trusted
        )
    return values


def _require_rows(table: CellTable, present: Bools, alternative: str) -> None:
    if not present.all():
        raise InputError(
            f"{table.source}, {table.row_name(int(present.argmin()))}: this choice has no row for "
            f"{alternative!r}. Add the row, or give that alternative an availability column."
        )


def _take(cells: Cells, at: Ints) -> Cells:
    return cells.take(pa.array(at, mask=at == _NO_ROW))


def _cells(values: Entries) -> Cells:
    return from_objects(values.tolist()) if values.dtype == object else pa.chunked_array([values])
