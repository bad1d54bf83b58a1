"""Telling a table's format from its content, and the formats whose cells already have types."""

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
from qscm_circuits.data.workbook import read_workbook
from qscm_circuits.errors import InputError

_GZIP, _ZIP, _PARQUET = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06"), b"PAR1"
_TABLE_ENDINGS = (".csv", ".tsv", ".gz", ".parquet", ".xlsx")
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"%PDF": "a PDF",
}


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
    if raw.startswith(_ZIP) and not _is_workbook(raw, source):
        raw = _only_table(raw, source)
    if raw.startswith(_GZIP):
        raw = limits.gunzip(raw, source)
    if raw.startswith(_ZIP) and _is_workbook(raw, source):
        return read_workbook(raw, source, sheet=sheet, expect=expect, names=names)
    if raw.startswith((_GZIP, *_ZIP)):
        raise InputError(f"{source} is an archive inside an archive. Unpack it first.")
    for signature, kind in _UNSUPPORTED.items():
        if raw.startswith(signature):
            raise InputError(f"{source} is {kind}, which cannot be read. Save it as CSV, Parquet or .xlsx.")
    if sheet is not None:
        raise InputError(
            f"{source} is not an Excel workbook, so it has no sheets. Leave out {flag('sheet')}."
        )
    if raw.startswith(_PARQUET) and b"\0" in raw:
        return _read_parquet(raw, source)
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
        sizes = {member.filename: member.file_size for member in limits.archive_members(archive, source)}
    if "mimetype" in sizes:
        raise InputError(f"{source} is an OpenDocument file, which cannot be read. Save it as CSV or .xlsx.")
    if "[Content_Types].xml" not in sizes:
        return False
    limits.require_bytes(source, sum(sizes.values()), limit=limits.MAX_WORKBOOK_BYTES)
    return True


def _only_table(raw: bytes, source: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = limits.archive_members(archive, source)
        tables = [member for member in members if member.filename.lower().endswith(_TABLE_ENDINGS)] or members
        if len(tables) != 1:
            found = ", ".join(Path(member.filename).name for member in tables[:5]) or "nothing"
            raise InputError(f"{source} must hold one table, but holds {found}. Unpack it and choose one.")
        return limits.read_member(archive, tables[0], source)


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
