"""From any table to a checked panel."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from qscm_circuits.data.build import build_frame
from qscm_circuits.data.columns import is_simulated
from qscm_circuits.data.layout import name_key
from qscm_circuits.data.limits import local_path
from qscm_circuits.data.long_form import long_form_advice
from qscm_circuits.data.names import needed_names, read_renames
from qscm_circuits.data.options import ReadOptions, flag
from qscm_circuits.data.panel import Panel, table_names, with_table_keys
from qscm_circuits.data.people import STATES_PEOPLE, person_column
from qscm_circuits.data.provenance import read_record
from qscm_circuits.data.schema import PAPER_SCHEMA, Schema
from qscm_circuits.data.tables import CellTable, TableSource, polars_to_pandas, read_table
from qscm_circuits.errors import DataWarning, InputError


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
    """Read and check a panel. Anything wrong or ambiguous raises :class:`InputError`, with the remedy.

    Parameters
    ----------
    source
        A file (CSV, TSV, Excel, Parquet, Feather or Stata, packed in gzip or zip or not),
        a pandas or polars frame, or another panel.
    schema
        The columns to check, and the table's names for the keys. By default the paper's.
    require_action
        Refuse a table with no actions. Some may be empty.
    options
        How to settle what the table leaves open.
    encoding, sheet, decimal
        The text encoding, Excel sheet and decimal mark. These and the arguments below override ``options``.
    columns
        The table's own names for columns, as in ``{"driver": "Car"}``.
    action_codes
        Its codes in the alternatives' order, as in ``[0, 1, 2]``. Or its words, as in
        ``{"brake": "decelerate"}``, beside which the standard names still count.
    missing
        A value, or a list of them, that stands for a missing cue. ``"none"`` says that every number is real.
    gaps
        Where ``t`` skips samples: ``"refuse"``, ``"split"`` into episodes, or ``"join"`` across the gap.
    time_step
        How far ``t`` advances from one sample to the next, if not by 1. For dates, in seconds.

    Returns
    -------
    Panel
        One row per choice, sorted by driver and time.

    Examples
    --------
    >>> import pandas as pd
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.data.schema import Column
    >>> from qscm_circuits.data.schema import Schema
    >>> frame = pd.DataFrame({"Car": ["007", "7"], "t": 0, "action": [0, 2], "gap": [4.5, -1]})
    >>> schema = Schema((Column("gap", lower=0, may_be_missing=True),))
    >>> qc.read_panel(frame, schema, columns={"driver": "car"}, action_codes=[0, 1, 2], missing=-1).to_frame()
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

    source, renames = polars_to_pandas(source), read_renames(schema, options)
    table = read_table(
        source,
        expect=[*needed_names(schema), *renames.values()],
        encoding=options.encoding,
        sheet=options.sheet,
        decimal=options.decimal,
    )
    if isinstance(source, pd.DataFrame) and table.columns[:2] == ("driver", "t"):
        renames = _own_keys(table, schema) | renames
    try:
        frame = build_frame(table, schema, options, renames, require_action=require_action)
    except InputError as error:
        if (advice := long_form_advice(table, schema, renames, options, failed=True)) is None:
            raise
        raise InputError(advice) from error
    if (advice := long_form_advice(table, schema, renames, options, failed=False)) is not None:
        warnings.warn(advice, DataWarning, stacklevel=2)

    panel = Panel(frame, schema, source=table.source, simulated=is_simulated(table))
    record = read_record(panel, local_path(source)) if isinstance(source, str | os.PathLike) else None
    panel.provenance.update(record["provenance"] if record else {})
    if (
        person_column(schema) != "person"
        or "person" in renames
        or STATES_PEOPLE in getattr(source, "attrs", ())
    ):
        return panel
    if record:
        return panel if "n_people" in record else panel.grouped_by_ids()
    if "person" in table and panel.grouped_by_ids() is not panel:
        _announce_people(panel, table.require("person"))
    return panel


def _own_keys(table: CellTable, schema: Schema) -> dict[str, str]:
    """Where a panel's own frame holds the keys, which no longer have the schema's names."""
    is_rekeyed = schema.driver is None or schema.driver not in table
    return {
        name: key
        for key, name in table_names(schema).items()
        if key in table and (name not in table or (name == "driver" and is_rekeyed))
    }


def _announce_people(panel: Panel, column: str) -> None:
    """Nobody asked for this grouping, and version 0.1 gave other errors for the same table."""
    use, ignore = (
        flag("columns", f"person={name}", {"person": name}) for name in (column, panel.schema.driver)
    )
    warnings.warn(
        f"{panel.source}: the column {column!r} makes its {panel.n_drivers:,} episodes those of "
        f"{panel.n_people:,} people. Standard errors, bootstrap samples and folds go by person; version 0.1 "
        f'ignored this column. To confirm, add person = "{column}" under [data], or give {use}. '
        f"To ignore it, give {ignore}.",
        DataWarning,
        stacklevel=3,
    )


def _reread(panel: Panel, schema: Schema, options: ReadOptions, require_action: bool) -> Panel:
    """Check a panel against another schema. Its times, actions and people are already settled."""
    old = panel.schema
    others = {name_key(name) for name in (*panel.columns, old.person or "")} - {"driver", "t", "action"}
    keeps_action = schema.action == old.action or name_key(schema.action) not in others
    is_complete = "action" in panel.columns and (old.count is None or old.count in panel.columns)
    if schema == old and (is_complete or not require_action):
        return panel
    if schema.driver != old.driver and (schema.driver is None or name_key(schema.driver) in others):
        # The rows are grouped by another column, or not at all, so start again from the table's own keys.
        frame, keyed, action = with_table_keys(panel), schema, old.action
    else:
        frame, action = panel.to_frame(), "action"
        keyed = replace(schema, driver="driver", time="t", person=_own_people(panel, schema))
    table = read_table(frame, name=panel.source)
    renames = {name: theirs for name, theirs in read_renames(schema, options).items() if theirs in table}
    codes: tuple[str, ...] = ()
    if action in table and keeps_action:
        renames[schema.action] = action
        if dict(old.alternatives).keys() == dict(schema.alternatives).keys():
            codes = tuple(f"{code}={name}" for name, code in old.alternatives)
    checked = build_frame(
        table,
        keyed,
        ReadOptions(missing=options.missing, action_codes=codes, gaps="join"),
        renames,
        require_action=require_action,
        trusted=[old.weight or "", *(column.name for column in old.columns)],
        person=person_column(schema),
    )
    new = Panel(checked, schema, source=panel.source, simulated=panel.simulated, provenance=panel.provenance)
    is_newly_read = keyed.person is None and person_column(old) != "person" == person_column(schema)
    if is_newly_read and "person" in table and new.grouped_by_ids() is not new:
        _announce_people(new, table.require("person"))
    return new


def _own_people(panel: Panel, schema: Schema) -> str | None:
    """The column of the panel's frame that says whose the episodes are, under this schema."""
    old = panel.schema
    stored = person_column(old) if person_column(old) in panel.columns else None
    if schema.person in (None, old.person):
        return stored
    if schema.person in (old.driver, schema.driver):
        return "driver"
    # A panel whose episodes are all different people's has no such column to show it.
    return stored if schema.person == "person" and "person" not in panel.columns else schema.person
