"""From a table's cells to a panel's rows: each column checked, and the rows in order."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.data import long_form
from qscm_circuits.data.actions import read_actions, unknown_actions, with_labels
from qscm_circuits.data.cells import Entries
from qscm_circuits.data.columns import read_column, read_model_column
from qscm_circuits.data.counts import listed_one_by_one, read_counts
from qscm_circuits.data.groups import Groups
from qscm_circuits.data.layout import spare_name
from qscm_circuits.data.names import find_column, locate
from qscm_circuits.data.options import ReadOptions
from qscm_circuits.data.order import Order, order_rows
from qscm_circuits.data.people import people_from_ids, person_column
from qscm_circuits.data.schema import Column, Schema
from qscm_circuits.data.tables import CellTable
from qscm_circuits.errors import DataWarning, InputError

_KEYS = ("driver", "t", "action")


def build_frame(
    table: CellTable,
    schema: Schema,
    options: ReadOptions,
    renames: Mapping[str, str],
    *,
    require_action: bool,
    trusted: Collection[str] = (),
    person: str | None = None,
) -> pd.DataFrame:
    """A panel's rows, with the people under the name ``person``. ``trusted`` columns hold no sentinels."""
    for named in filter(None, (schema.action, schema.alternative)):
        if (found := find_column(table, named, renames)) is not None:
            table = with_labels(table, found, schema, options.action_codes)
    if schema.alternative is not None:
        if find_column(table, schema.alternative, renames) or not long_form.is_pivoted(table, schema):
            table = long_form.pivot(table, schema, options, renames)
            trusted = [*trusted, *(column.name for column in schema.columns if column.alternative)]
        long_form.require_offered(table, schema)
    located = _locate(table, schema, options, renames, require_action)

    values: dict[str, Any] = {}
    if schema.action in located:
        values["action"] = _actions(table, located[schema.action], schema, options)
    for column in schema.columns:
        read = read_model_column if column.alternative is None else long_form.read_at_alternative
        numbers = read(table, located[column.name], column, options.missing, trusted=column.name in trusted)
        if column.name not in _KEYS:
            values[column.name] = (
                numbers.astype(np.int64) if column.binary and not column.may_be_missing else numbers
            )
    order = order_rows(table, located.get(schema.driver or ""), located.get(schema.time or ""), options)

    person = person or person_column(schema)
    used = {table.find("simulated")}
    used |= {
        located[name]
        for name in (*schema.keys.values(), *values, schema.weight, schema.count)
        if name in located
    }
    stated = find_column(
        table, person if schema.person in (None, schema.driver) else str(schema.person), renames
    )
    if stated in used and not (schema.person or person in renames):
        stated = None
    is_guess = schema.person is None and person not in renames
    people = _people(table, stated, located.get(schema.driver or ""), order, is_guess=is_guess)
    if people is not None:
        values[person] = people
        used.add(stated)
    if people is None and (schema.weight in located or schema.count in located):
        people = people_from_ids(_in_table_order(order.drivers, order))
    if people is not None and schema.count is not None and schema.count in located:
        values[schema.count] = read_counts(table, located[schema.count], people)
    if people is not None and schema.weight is not None and schema.weight in located:
        values[schema.weight] = _weights(
            table, located[schema.weight], people, options, schema.weight in trusted
        )

    frame = {"driver": order.drivers, "t": order.t} | {
        name: values.pop(name)[order.rows] for name in list(values)
    }
    extras = {name: table.values(name)[order.rows] for name in table.columns if name not in used}
    for name, extra in (*extras.items(), *order.replaced.items()):
        is_repeat = name in frame and pd.Series(extra).astype(object).equals(
            pd.Series(frame[name]).astype(object)
        )
        if not is_repeat and not (name == "action" and pd.isna(extra).all()):
            frame[spare_name(name, {*frame, "action", person})] = extra
    rows = pd.DataFrame(frame, copy=False)
    return listed_one_by_one(rows, schema, person) if schema.count in located else rows


def _locate(
    table: CellTable, schema: Schema, options: ReadOptions, renames: Mapping[str, str], require_action: bool
) -> dict[str, str]:
    """The table's column for each of the schema's names."""
    for name in (*(column.name for column in schema.columns), schema.weight, schema.count):
        if name in _KEYS and (schema.keys.get(name) != name or name in (schema.weight, schema.count)):
            raise InputError(
                f"A panel keeps the name {name!r} for its own key. Give that column another name."
            )
    names = [name for role, name in schema.roles.items() if role != "alternative"]
    action = find_column(table, schema.action, renames)
    if not require_action and (
        action is None or unknown_actions(table, action, schema, options.action_codes).all()
    ):
        names.remove(schema.action)
    for size in filter(None, (schema.weight, schema.count)):
        if not require_action and find_column(table, size, renames) is None:
            names.remove(size)  # a prediction for each row needs none
    # A long table's column that is the same for all alternatives was kept once.
    once = {
        column.name: column.source
        for column in schema.columns
        if column.source is not None and column.name not in table and column.source in table
    }
    return locate(table, [*names, *(column.name for column in schema.columns)], once | dict(renames))


def _actions(table: CellTable, name: str, schema: Schema, options: ReadOptions) -> Any:
    """The actions' codes, as pandas' nullable integers if some are empty."""
    empty = unknown_actions(table, name, schema, options.action_codes)
    if not empty.any():
        return read_actions(table, name, schema, options.action_codes)
    if empty.all():
        raise table.error(empty, name, "stands where an action is needed", "No row has one. Fill them in.")
    codes = np.zeros(len(table), dtype=np.int64)
    codes[~empty] = read_actions(table.part(np.flatnonzero(~empty), name), name, schema, options.action_codes)
    return pd.arrays.IntegerArray(codes, empty)


def _people(
    table: CellTable, name: str | None, driver: str | None, order: Order, *, is_guess: bool
) -> Entries | None:
    """Each row's person: from the column ``name``, or else from the ids where gaps have split them."""
    if name is not None and name != driver:
        try:
            people = table.ids(name)
            remedy = "An episode is one person's. Correct it, or give each episode an id of its own."
            Groups(_in_table_order(order.drivers, order)).require_constant(
                table, name, people, "episode", remedy
            )
        except InputError as error:
            if not is_guess:
                raise
            ignored = "So this column is not taken to say whose the episodes are. Rename it if it does not."
            warnings.warn(f"{error} {ignored}", DataWarning, stacklevel=4)
            return _people(table, None, driver, order, is_guess=True)
        return people
    return people_from_ids(table.ids(driver)) if driver is not None and "driver" in order.replaced else None


def _weights(table: CellTable, name: str, people: Entries, options: ReadOptions, trusted: bool) -> Floats:
    remedy = "A sampling weight must be above 0."
    weights = read_column(table, name, Column(name, lower=0), options.missing, trusted=trusted, remedy=remedy)
    if (zero := weights == 0).any():
        raise table.error(zero, name, "is no sampling weight", "To leave a person out, delete their rows.")
    Groups(people).require_constant(table, name, weights, "person", "Give all of a person's rows one weight.")
    return weights


def _in_table_order(values: Entries, order: Order) -> Entries:
    restored = np.empty_like(values)
    restored[order.rows] = values
    return restored
