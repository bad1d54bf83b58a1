"""Handing a file to its format's reader, and the formats whose cells already have types."""

import io
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.feather
import pyarrow.parquet as pq

from qscm_circuits.data import limits
from qscm_circuits.data.cells import from_arrow, from_objects, show
from qscm_circuits.data.delimited import read_delimited
from qscm_circuits.data.layout import Grid
from qscm_circuits.data.options import flag
from qscm_circuits.data.sniff import Format, is_workbook, require_readable, sniff
from qscm_circuits.data.workbook import read_workbook
from qscm_circuits.errors import InputError

_TABLE_ENDINGS = (".csv", ".tsv", ".gz", ".parquet", ".xlsx", ".dta", ".feather")
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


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
    if format in _TYPED_READERS:
        try:
            return _TYPED_READERS[format](raw, source)
        except InputError:
            raise
        except Exception as error:  # Arrow and pandas let through whatever a damaged file causes
            raise InputError(
                f"{source} is a damaged or incomplete {format.name.title()} file. Copy or write it again."
            ) from error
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


def feather_table(raw: bytes) -> Any:
    """A Feather file as an Arrow table of plain types: Arrow cannot restore the one that ``pd.cut`` makes."""
    plain = raw.replace(b"ARROW:extension:name", b"ARROW:extension:none")
    return pyarrow.feather.read_table(pa.BufferReader(plain), use_threads=False)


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


def _read_stata(raw: bytes, source: str) -> Grid:
    """Labelled columns keep their numbers. Only a column of actions is asked for its labels."""
    frame = pd.read_stata(io.BytesIO(raw), convert_categoricals=False)

    def value_labels(name: str) -> dict[str, str]:
        try:
            shown = pd.read_stata(io.BytesIO(raw), columns=[name])[name]
        except Exception as error:
            raise InputError(
                f"{source}, column {name!r}: its value labels repeat, or are damaged. "
                f"Remove them in Stata with `label values {name} .`"
            ) from error
        pairs = pd.DataFrame({"number": frame[name], "shown": shown}).drop_duplicates().to_numpy(dtype=object)
        return {show(number): show(label) for number, label in pairs if isinstance(label, str)}

    rows = pd.RangeIndex(1, len(frame) + 1)
    return read_frame(frame, source)._replace(rows=rows, row_word="row", value_labels=value_labels)


def _read_feather(raw: bytes, source: str) -> Grid:
    return _from_arrow_table(feather_table(raw), source)


def _read_parquet(raw: bytes, source: str) -> Grid:
    metadata = pq.read_metadata(pa.BufferReader(raw))
    limits.require_shape(source, metadata.num_rows, metadata.num_columns)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    limits.require_bytes(source, sum(group.total_byte_size for group in groups))
    texts = [column.path for column in metadata.schema if column.physical_type == "BYTE_ARRAY"]
    file = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=texts)
    return _from_arrow_table(file.read(use_threads=False), source)


def _from_arrow_table(table: Any, source: str) -> Grid:
    limits.require_shape(source, *table.shape)
    table.validate(full=True)
    # Repeated text is stored once, so measure it before spelling it out.
    limits.require_bytes(source, sum(_full_size(chunk) for column in table for chunk in column.chunks))
    columns = [from_arrow(column) for column in table.columns]
    return Grid(table.column_names, columns, pd.RangeIndex(1, table.num_rows + 1), "row")


def _full_size(array: Any) -> int:
    if pa.types.is_dictionary(array.type) and array.type.value_type in _TEXT_TYPES:
        return int(pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0)
    return int(array.nbytes)


_TYPED_READERS = {Format.PARQUET: _read_parquet, Format.FEATHER: _read_feather, Format.STATA: _read_stata}
