"""A quick look at a table's first rows, to recognise it without reading it all."""

import re
import zipfile
from contextlib import closing
from typing import IO

import pandas as pd
import pyarrow.parquet

from qscm_circuits.data import limits
from qscm_circuits.data.encoding import marked_encoding
from qscm_circuits.data.formats import feather_table
from qscm_circuits.data.sniff import Format, is_workbook, sniff
from qscm_circuits.errors import InputError

HEAD_BYTES, HEAD_LINES = 2**16, 30


def head_rows(stream: IO[bytes], source: str, *, encoding: str | None = None) -> list[list[str]]:
    """The first rows, split roughly, of a file that is already unpacked. Empty if it is no table.

    A workbook gives those of every sheet, and a format with named columns gives one row of names.

    >>> import io
    >>> head_rows(io.BytesIO("id;x\\n7;1,5".encode("utf-16")), "site.csv")[0]
    ['id', 'x']
    """
    head = stream.read(HEAD_BYTES)
    format = sniff(head)
    try:
        if format is Format.TEXT:
            return _text_rows(head, encoding)
        stream.seek(0)
        return _typed_rows(stream, format, source)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl and pandas let through whatever a damaged file causes
        raise InputError(f"{source} is damaged or incomplete. Copy or save it again.") from error


def _text_rows(head: bytes, encoding: str | None) -> list[list[str]]:
    try:
        text = head.decode(encoding or marked_encoding(head) or "utf-8", errors="replace")
    except LookupError:  # an unknown encoding, which reading the whole file reports
        text = head.decode(errors="replace")
    lines = text.lstrip("\ufeff").splitlines()[:HEAD_LINES]
    return [re.split(r"[,;\t|]" if re.search(r"[,;\t|]", line) else " +", line.strip()) for line in lines]


def _typed_rows(stream: IO[bytes], format: Format, source: str) -> list[list[str]]:
    if format is Format.PARQUET:
        return [pyarrow.parquet.read_schema(stream).names]
    if format is Format.FEATHER:
        return [feather_table(limits.read_stream(stream, source)).column_names]
    if format is Format.STATA:
        with pd.read_stata(stream, iterator=True) as reader:
            return [list(reader.variable_labels())]
    if format is not Format.ZIP:
        return []
    with zipfile.ZipFile(stream) as archive:
        if not is_workbook(archive, source):
            return []
    from openpyxl import load_workbook

    with closing(load_workbook(stream, read_only=True, keep_links=False)) as book:
        heads = [sheet.iter_rows(max_row=HEAD_LINES, values_only=True) for sheet in book.worksheets]
        return [[str(cell) for cell in row if cell is not None] for head in heads for row in head]
