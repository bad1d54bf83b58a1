"""The fast way through a large, clean CSV file: only the wanted columns, parsed straight to their types."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from qscm_circuits.data import limits
from qscm_circuits.data.layout import Grid, name_key
from qscm_circuits.data.tables import CellTable

_TYPES = {float: pa.float64(), int: pa.int64(), str: pa.large_string(), datetime: pa.timestamp("ns", "UTC")}


def read_clean_csv(
    opener: Callable[[], Any], head: bytes, name: str, columns: Mapping[str, type]
) -> CellTable | None:
    """These columns, or None if the file needs more care."""
    header = head.partition(b"\n")[0].decode(errors="replace").removesuffix("\r").split(",")
    wanted = {name_key(column): _TYPES[kind] for column, kind in columns.items()}
    found = [column for column in header if name_key(column) in wanted]
    if not found or sorted(map(name_key, found)) != sorted(wanted):
        return None
    conversion = pyarrow.csv.ConvertOptions(
        column_types={column: wanted[name_key(column)] for column in found},
        include_columns=found,
        null_values=[""],
        strings_can_be_null=True,
    )
    try:
        with opener() as stream:
            # Blank lines are kept, as rows of nulls, so that they cannot shift the line numbers in messages.
            parsed = pyarrow.csv.read_csv(
                stream, None, pyarrow.csv.ParseOptions(ignore_empty_lines=False), conversion
            )
    except (pa.ArrowException, OSError):
        return None
    limits.require_shape(name, parsed.num_rows)
    if not parsed.num_rows or all(column.null_count for column in parsed.columns):
        return None
    return CellTable(Grid(found, parsed.columns, pd.RangeIndex(2, parsed.num_rows + 2), "line"), name)
