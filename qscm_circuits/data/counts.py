"""Counts of identical people. A panel lists each of them, so that nothing after it needs to know."""

from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.data.cells import Entries
from qscm_circuits.data.columns import read_column
from qscm_circuits.data.groups import Groups
from qscm_circuits.data.limits import MAX_CELLS, MAX_ROWS
from qscm_circuits.data.order import id_ranks
from qscm_circuits.data.schema import Column, Schema
from qscm_circuits.data.tables import CellTable
from qscm_circuits.errors import InputError


def read_counts(table: CellTable, name: str, people: Entries) -> Floats:
    remedy = "A count is a whole number of people. For sampling weights, use weight under [data]."
    counts = read_column(table, name, Column(name, lower=0), trusted=True, remedy=remedy)
    if (broken := counts != np.floor(counts)).any():
        raise table.error(broken, name, "is not a whole number", remedy)
    Groups(people).require_constant(table, name, counts, "person", "Give all of a person's rows one count.")
    if not counts.any():
        raise table.error(counts == 0, name, "counts nobody", "Give at least one person a count above 0.")
    if counts.sum() > (most := min(MAX_ROWS, MAX_CELLS // len(table.columns))):
        raise InputError(
            f"{table.source}: the counts in {name!r} stand for {counts.sum():,.0f} rows, and the limit is "
            f"{most:,}. If they scale a sample up to a population, use weight under [data] instead."
        )
    return counts


def listed_one_by_one(frame: pd.DataFrame, schema: Schema, person: str) -> pd.DataFrame:
    """Person 7 with a count of 3 becomes 7, 7~2 and 7~3, each with a count of 1."""
    counts = frame[str(schema.count)].to_numpy(np.int64)
    rows = np.repeat(np.arange(len(frame)), counts)
    copies = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    listed = frame.iloc[rows].assign(**{str(schema.count): 1})
    if copies.any():
        keys = [key for key in ("driver", person) if key in frame]
        taken, mark = [str(name) for key in keys for name in frame[key].unique()], "~"
        while any(mark in name for name in taken):
            mark += "~"
        listed = listed.assign(**{key: _copied(listed[key], copies, mark) for key in keys})
    if schema.driver is None:
        return listed.assign(driver=np.arange(1, len(listed) + 1))
    return listed.iloc[np.argsort(id_ranks(listed["driver"].to_numpy()), kind="stable")]


def _copied(ids: "pd.Series[Any]", copies: Ints, mark: str) -> Entries:
    """The mark goes before any #, so that 7~2#2 continues 7~2."""
    pairs, names = Groups(ids.to_numpy(), copies), []
    for own, copy in zip(ids.iloc[pairs.first_rows], copies[pairs.first_rows], strict=True):
        stem, sign, part = str(own).partition("#")
        names.append(f"{stem}{mark}{copy + 1}{sign}{part}" if copy else str(own))
    return np.array(names, dtype=object)[pairs.of_row]
