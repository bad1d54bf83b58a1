"""From any table to a checked panel."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, Literal

import numpy as np
import pandas as pd

from qscm_circuits.data.actions import read_actions
from qscm_circuits.data.columns import is_simulated, read_column
from qscm_circuits.data.layout import name_key
from qscm_circuits.data.limits import local_path
from qscm_circuits.data.options import ReadOptions, flag, pairs
from qscm_circuits.data.order import order_rows
from qscm_circuits.data.panel import Panel, with_table_keys
from qscm_circuits.data.provenance import read_provenance
from qscm_circuits.data.schema import PAPER_SCHEMA, Schema
from qscm_circuits.data.tables import CellTable, TableSource, read_table
from qscm_circuits.errors import InputError, suggest


def read_panel(
    source: TableSource | Panel,
    schema: Schema = PAPER_SCHEMA,
    *,
    require_action: bool = False,
    options: ReadOptions | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | Sequence[str] | None = None,
    action_codes: Mapping[Any, str | int] | Sequence[str | int] | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    gaps: Literal["refuse", "split", "join"] | None = None,
    time_step: float | None = None,
) -> Panel:
    """Read and check a panel: CSV, TSV, gzip, zip, Parquet, Excel, a DataFrame, or another panel.

    Rows are sorted by driver and time. Anything wrong or ambiguous raises :class:`InputError`,
    which names the place and the remedy. Actions are needed only with ``require_action``, or to fit.
    The other keywords are the fields of :class:`ReadOptions`, and override those in ``options``.

    >>> from qscm_circuits.data.schema import Column
    >>> frame = pd.DataFrame({"Car": ["007", "7"], "t": 0, "action": [0, 2], "gap": [4.5, -1]})
    >>> schema = Schema((Column("gap", lower=0, may_be_missing=True),))
    >>> read_panel(frame, schema, columns={"driver": "car"}, action_codes=[0, 1, 2], missing=-1).to_frame()
      driver  t  action  gap
    0    007  0       1  4.5
    1      7  0       3  NaN
    """
    keywords: dict[str, Any] = {
        "encoding": encoding,
        "sheet": sheet,
        "decimal": decimal,
        "columns": columns,
        "action_codes": action_codes,
        "missing": missing,
        "gaps": gaps,
        "time_step": time_step,
    }
    if not isinstance(schema, Schema):
        raise InputError(f"The second argument must be a Schema, not {schema!r}. Give options by keyword.")
    given = {name: value for name, value in keywords.items() if value is not None}
    options = replace(options or ReadOptions(), **given)
    if isinstance(source, Panel):
        return _reread(source, schema, options, require_action)

    renames = _renames(schema, options)
    table = read_table(
        source,
        expect=[*_needed(schema), *renames.values()],
        encoding=options.encoding,
        sheet=options.sheet,
        decimal=options.decimal,
    )
    if isinstance(source, pd.DataFrame) and table.columns[:2] == ("driver", "t"):
        # A panel's own frame, whose keys no longer have the schema's names.
        renames = {
            name: key for key, name in schema.keys.items() if name not in table and key in table
        } | renames
    frame = _build(table, schema, options, _locate(table, schema, renames, require_action))
    panel = Panel(frame, schema, source=table.source, simulated=is_simulated(table))
    if isinstance(source, str | os.PathLike):
        panel.provenance.update(read_provenance(panel, local_path(source)))
    return panel


def _reread(panel: Panel, schema: Schema, options: ReadOptions, require_action: bool) -> Panel:
    """Check a panel against another schema. Its times and actions are already settled."""
    if schema == panel.schema and ("action" in panel.columns or not require_action):
        return panel
    old = panel.schema
    others = {name_key(name) for name in panel.columns} - {"driver", "t", "action"}
    if schema.driver != old.driver and (schema.driver is None or name_key(schema.driver) in others):
        # The rows are grouped by another column, or not at all, so start again from the table's own keys.
        frame, keyed, action = with_table_keys(panel), schema, old.action
    else:
        frame, keyed, action = panel.to_frame(), replace(schema, driver="driver", time="t"), "action"
    table = read_table(frame, name=panel.source)
    renames = {name: theirs for name, theirs in _renames(schema, options).items() if theirs in table}
    codes: tuple[str, ...] = ()
    if action in table and (schema.action == old.action or name_key(schema.action) not in others):
        renames[schema.action] = action
        if dict(old.alternatives).keys() == dict(schema.alternatives).keys():
            codes = tuple(f"{code}={name}" for name, code in old.alternatives)
    options = ReadOptions(missing=options.missing, action_codes=codes, gaps="join")
    located = _locate(table, keyed, renames, require_action)
    checked = _build(table, keyed, options, located, trusted=[column.name for column in old.columns])
    return Panel(checked, schema, source=panel.source, simulated=panel.simulated, provenance=panel.provenance)


def _needed(schema: Schema) -> list[str]:
    return list(dict.fromkeys([*schema.keys.values(), *(column.name for column in schema.columns)]))


def _renames(schema: Schema, options: ReadOptions) -> dict[str, str]:
    """The table's name for each column that the user renamed, under the schema's name."""
    needed, renames = _needed(schema), {}
    for name, theirs in pairs(options.columns, "columns", "NAME=YOURS, such as driver=vehicle_id").items():
        ours = name if name in needed else schema.keys.get(name)
        if ours is None:
            hint = f"The order is {theirs}={name}." if theirs in needed else suggest(name, needed)
            raise InputError(f"{flag('columns')}: the panel has no column {name!r}. {hint}")
        renames[ours] = theirs
    return renames


def _locate(
    table: CellTable, schema: Schema, renames: dict[str, str], require_action: bool
) -> dict[str, str]:
    """The table's column for each of the schema's names."""
    found = {
        name: table.require(renames[name]) if name in renames else table.find(name)
        for name in _needed(schema)
    }
    action = found[schema.action]
    if not require_action and (action is None or np.isin(table.distinct(action)[1], ["", "NA"]).all()):
        del found[schema.action]
    located = {name: column for name, column in found.items() if column is not None}
    if absent := [name for name in found if name not in located]:
        raise _missing_columns(
            table, absent, [name for name in table.columns if name not in located.values()]
        )
    return located


def _missing_columns(table: CellTable, absent: list[str], spare: list[str]) -> InputError:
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


def _build(
    table: CellTable,
    schema: Schema,
    options: ReadOptions,
    located: dict[str, str],
    trusted: Sequence[str] = (),
) -> pd.DataFrame:
    values: dict[str, Any] = {}
    if schema.action in located:
        values["action"] = read_actions(table, located[schema.action], schema, options.action_codes)
    for column in schema.columns:
        name = column.name
        if name in ("driver", "t", "action") and schema.keys.get(name) != name:
            raise InputError(
                f"A panel keeps the name {name!r} for its own key. Give that column another name."
            )
        numbers = read_column(table, located[name], column, options.missing, trusted=name in trusted)
        if name not in ("driver", "t", "action"):
            values[name] = (
                numbers.astype(np.int64) if column.binary and not column.may_be_missing else numbers
            )
    order = order_rows(table, located.get(schema.driver or ""), located.get(schema.time or ""), options)
    frame = {"driver": order.drivers, "t": order.t} | {
        name: values.pop(name)[order.rows] for name in list(values)
    }

    label = table.find("simulated")
    extras = {
        name: table.values(name)[order.rows]
        for name in table.columns
        if name not in (*located.values(), label)
    }
    for name, extra in (*extras.items(), *order.replaced.items()):
        if (name in frame and np.array_equal(extra, frame[name])) or (
            name == "action" and pd.isna(extra).all()
        ):
            continue
        while name in frame or name == "action":
            name += "_original"
        frame[name] = extra
    return pd.DataFrame(frame, copy=False)
