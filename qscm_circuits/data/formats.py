"""Handing a file to its format's reader, and the formats whose cells already have types."""

import io
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from qscm_circuits.data import limits
from qscm_circuits.data.cells import from_arrow, from_objects
from qscm_circuits.data.delimited import read_delimited
from qscm_circuits.data.layout import Grid
from qscm_circuits.data.options import flag
from qscm_circuits.data.sniff import Format, is_workbook, require_readable, sniff
from qscm_circuits.data.workbook import read_workbook
from qscm_circuits.errors import InputError

_TABLE_ENDINGS = (".csv", ".tsv", ".gz", ".parquet", ".xlsx", ".dta", ".feather")


def read_bytes(
    raw: bytes,
    source: str,
    *,
    encoding: str | None,
    sheet: str | None,
    expect: Collection[str],
    names: Sequence[str] | None,
) -> Grid:
    limits.require_bytes(source, len(raw))
    if sniff(raw) is Format.ZIP and not _is_workbook(raw, source):
        raw = _only_table(raw, source)
    if sniff(raw) is Format.GZIP:
        raw = limits.gunzip(raw, source)
    format = sniff(raw)
    if format is Format.ZIP and _is_workbook(raw, source):
        return read_workbook(raw, source, sheet=sheet, expect=expect, names=names)
    if format in (Format.GZIP, Format.ZIP):
        raise InputError(f"{source} is an archive inside an archive. Unpack it first.")
    require_readable(raw, source)
    if sheet is not None:
        raise InputError(
            f"{source} is not an Excel workbook, so it has no sheets. Leave out {flag('sheet')}."
        )
    if format is Format.PARQUET:
        return _read_parquet(raw, source)
    if format in (Format.FEATHER, Format.STATA):
        return _read_through_pandas(raw, source, format)
    return read_delimited(raw, source, encoding=encoding, expect=expect, names=names)


def read_frame(frame: pd.DataFrame, source: str) -> Grid:
    """A DataFrame's columns, and the named levels of its index."""
    limits.require_shape(source, *frame.shape)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [from_objects(column) for _, column in frame.items()]
    for level, name in enumerate(frame.index.names):
        if name is not None and str(name) not in names:
            names.append(str(name))
            columns.append(from_objects(pd.Series(frame.index.get_level_values(level))))
    if frame.index.is_unique and frame.index.nlevels == 1:
        return Grid(names, columns, frame.index, "index")
    return Grid(names, columns, pd.RangeIndex(len(frame)), "position")


def _is_workbook(raw: bytes, source: str) -> bool:
    with limits.unpacking(source), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return is_workbook(archive, source)


def _only_table(raw: bytes, source: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = limits.archive_members(archive, source)
        tables = [member for member in members if member.filename.lower().endswith(_TABLE_ENDINGS)] or members
        if len(tables) != 1:
            found = ", ".join(Path(member.filename).name for member in tables[:5]) or "nothing"
            raise InputError(f"{source} must hold one table, but holds {found}. Unpack it and choose one.")
        return limits.read_member(archive, tables[0], source)


def _read_through_pandas(raw: bytes, source: str, format: Format) -> Grid:
    file = io.BytesIO(raw)
    try:
        frame = (
            pd.read_feather(file)
            if format is Format.FEATHER
            else pd.read_stata(file, convert_categoricals=False)
        )
    except Exception as error:  # pandas lets through whatever a damaged file causes
        raise InputError(
            f"{source} is a damaged or incomplete {format.name.title()} file. Copy or write it again."
        ) from error
    return read_frame(frame, source)._replace(rows=pd.RangeIndex(1, len(frame) + 1), row_word="row")


def _read_parquet(raw: bytes, source: str) -> Grid:
    try:
        metadata = pq.read_metadata(pa.BufferReader(raw))
        limits.require_shape(source, metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        limits.require_bytes(source, sum(group.total_byte_size for group in groups))
        # Repeated text is stored once, so measure it before spelling it out.
        texts = [column.path for column in metadata.schema if column.physical_type == "BYTE_ARRAY"]
        table = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=texts).read(use_threads=False)
        table.validate(full=True)
        limits.require_bytes(source, sum(_full_size(chunk) for column in table for chunk in column.chunks))
        names, columns = table.column_names, [from_arrow(column) for column in table.columns]
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"{source} is a damaged or incomplete Parquet file. Copy or write it again."
        ) from error
    return Grid(names, columns, pd.RangeIndex(1, table.num_rows + 1), "row")


def _full_size(array: Any) -> int:
    if pa.types.is_dictionary(array.type) and not pa.types.is_primitive(array.type.value_type):
        return int(pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0)
    return int(array.nbytes)
