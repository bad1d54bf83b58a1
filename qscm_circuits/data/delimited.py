"""CSV and its relatives: the encoding, the separator and the header, then one pass of Arrow's parser."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from qscm_circuits.arrays import Ints
from qscm_circuits.data import limits
from qscm_circuits.data.cells import FORMULA_START, Cells
from qscm_circuits.data.layout import HEAD_ROWS, Grid, find_header, require_header, usual_width
from qscm_circuits.data.options import flag
from qscm_circuits.errors import DataWarning, InputError

_SEPARATORS = "\t;|, "
"""In order of preference, since the later ones also occur inside cells."""
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HEAD_BYTES = 2**20
_NO_DATA = re.compile(r"[\s\x1a\-=_*+|,;]*|\s*#([\s#].*|[^,;|\t]*)")
"""A blank line, a rule or a comment."""


class _Head(NamedTuple):
    """The first rows, as one separator splits them."""

    separator: str
    rows: list[list[str]]
    ends: list[int]
    """The line on which each row ends."""
    header: int
    merit: tuple[int, int]


def read_delimited(
    raw: bytes, source: str, *, encoding: str | None, expect: Collection[str], names: Sequence[str] | None
) -> Grid:
    raw = _as_utf8(raw, source, encoding)
    if re.search(rb"\S", raw) is None:
        raise InputError(f"{source} is empty. It needs a header row and at least one row of data.")
    n_lines = raw.count(b"\n") or raw.count(b"\r")
    limits.require_shape(source, n_lines - 1)
    lines = raw[:_HEAD_BYTES].splitlines(keepends=True)[:HEAD_ROWS]
    text = b"".join(lines).decode(errors="ignore")
    if re.match(r'\s*(<[?!a-zA-Z][^\n]*>|\[?\s*\{\s*")', text):
        raise InputError(f"{source} holds XML, HTML or JSON, not a table. Save it as CSV, Parquet or Excel.")
    head = _find_head(text, expect)
    separator = head.separator
    if names is None:
        require_header(source, "line", head.rows[: head.header + 1], head.ends)
        header, skipped = _full_header(head), head.ends[head.header]
    else:
        header, skipped = list(names), 0
    limits.require_shape(source, n_lines - 1, len(header))

    body = pa.py_buffer(raw)[sum(map(len, lines[:skipped])) :]
    if separator == " ":
        body = _single_spaced(body)
    elif f'{separator} "' in text and f'{separator}"' not in text:
        body = pa.py_buffer(body.to_pybytes().replace(f'{separator} "'.encode(), f'{separator}"'.encode()))
    columns, numbers = _parse(body, source, separator, len(header), skipped + 1, quoted=b'"' in raw)
    if b"'" in raw:
        escaped = f"^'({FORMULA_START})"
        header = [re.sub(escaped, r"\1", name) for name in header]
        columns = [pc.replace_substring_regex(cells, escaped, r"\1", max_replacements=1) for cells in columns]
    return Grid(header, columns, pd.Index(numbers), "line", "," if separator == ";" else ".")


def _as_utf8(raw: bytes, source: str, encoding: str | None) -> bytes:
    encoding = encoding or _marked_encoding(raw)
    if encoding is not None:
        raw = _transcode(raw, source, encoding)
    if b"\0" in raw:
        line = raw.count(b"\n", 0, raw.index(b"\0")) + 1
        raise InputError(
            f"{source}, line {line}: a zero byte, so the file is damaged or is not a table. "
            "Save it again as CSV, Parquet or Excel (.xlsx)."
        )
    if encoding is None and not raw.isascii():
        try:
            raw.decode()
        except UnicodeDecodeError:
            raw = _transcode(raw, source, "windows-1252")
            warnings.warn(
                f"{source} is not UTF-8, so it was read as Windows-1252. "
                f"If its ids or names look wrong, give {flag('encoding')}.",
                DataWarning,
                stacklevel=2,
            )
    return raw.removeprefix(codecs.BOM_UTF8)


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:400:2], raw[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and not low.count(0):
            return encoding
    return None


def _transcode(raw: bytes, source: str, encoding: str) -> bytes:
    try:
        return raw.decode(encoding).encode()
    except LookupError as error:
        raise InputError(f"Unknown encoding {encoding!r}. Give a name such as utf-8 or cp1250.") from error
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{source}, line {line}: not {encoding} text. Save the file as UTF-8, or give {flag('encoding')}."
        ) from error


def _find_head(text: str, expect: Collection[str]) -> _Head:
    present = [separator for separator in _SEPARATORS if separator in text] or [","]
    heads = [_split_head(text, separator, expect) for separator in present]
    best = max(heads, key=lambda head: head.merit)
    if best.separator == " " and best.merit[1]:
        # Spaces pad other separators too. Those win if they find as many names.
        rivals = [
            head for head in heads if head.merit[0] == best.merit[0] and 2 * head.merit[1] > best.merit[1]
        ]
        return rivals[0]
    return best


def _split_head(text: str, separator: str, expect: Collection[str]) -> _Head:
    lines = io.StringIO(text, newline="")
    # Cut at the csv module's limit on a field. Only the header is used in full.
    shortened = ((line.strip() if separator == " " else line)[:100_000] for line in lines)
    reader = csv.reader(shortened, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in islice(reader, HEAD_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:  # a quote that never closes, which the full parse reports
        rows.append([])
        ends.append(reader.line_num)
    position, matches = find_header(rows, expect)
    width = len(rows[position])
    alike = sum(abs(len(row) - width) <= 1 and len(row) > 1 for row in rows[position:]) if width > 1 else 0
    return _Head(separator, rows, ends, position, (matches, alike))


def _full_header(head: _Head) -> list[str]:
    """The header, with a blank name for each column that the rows have and it lacks."""
    header = head.rows[head.header]
    below = [row for row in head.rows[head.header + 1 :] if len(row) > 1]
    width = usual_width(below) if below else len(header)
    below = [row for row in below if len(row) == width]
    if width < len(header):
        return header if any(map(str.strip, header[width:])) else header[:width]
    labels = [row[0] for row in below]
    if width == len(header) + 1 and len(labels) > 1 and labels == [str(n + 1) for n in range(len(labels))]:
        if any(row[-1].strip() for row in below):
            return ["", *header]  # R's row names
    if not any(cell.strip() for row in below for cell in row[len(header) :]):
        return header + [""] * (width - len(header))
    return header


def _single_spaced(body: Any) -> Any:
    text = re.sub(rb"  +", b" ", body.to_pybytes())
    for padded, bare in ((b"\n ", b"\n"), (b" \n", b"\n"), (b" \r", b"\r")):
        text = text.replace(padded, bare)
    return pa.py_buffer(text.strip(b" "))


def _parse(
    body: Any, source: str, separator: str, width: int, first_line: int, *, quoted: bool
) -> tuple[list[Cells], Ints]:
    """Every cell as text, and the line on which each row starts."""
    names = [str(position) for position in range(width)]
    if not body.size:
        return [pa.chunked_array([], pa.large_string())] * width, np.arange(0)
    ignored: list[int] = []
    ragged: list[Any] = []

    def on_ragged(row: Any) -> str:
        if _NO_DATA.fullmatch(row.text):
            ignored.append(row.number - 1)
        elif not ragged:
            ragged.append(row)
        return "skip"

    try:
        columns = pyarrow.csv.read_csv(
            body,
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**22),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                invalid_row_handler=on_ragged,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()),
                strings_can_be_null=True,
                null_values=[""],
                check_utf8=False,
            ),
        ).columns
    except pa.ArrowInvalid as error:
        raise InputError(
            f'{source} has a row of several megabytes. Look for a quote (") that is never closed.'
        ) from error

    n_rows = len(columns[0])
    records = np.delete(np.arange(n_rows + len(ignored) + 1), [] if ragged else ignored)[:n_rows]
    breaks = _line_breaks(columns) if quoted else np.zeros(n_rows, dtype=np.int64)
    if ragged:
        row = ragged[0]
        above = row.number - 1 - sum(number < row.number for number in ignored)
        raise InputError(
            f"{source}, line {first_line + row.number - 1 + breaks[:above].sum()}: {row.actual_columns} cells "
            f"where the header has {width}. Look for a missing or extra {separator!r}, an unclosed quote, "
            "or a file cut short; delete the line if it is not data."
        )
    lines = first_line + records + np.cumsum(breaks) - breaks
    _refuse_swallowed_rows(columns, lines, breaks, source, separator)
    return columns, lines


def _line_breaks(columns: list[Cells]) -> Ints:
    """The number of line breaks inside each row's quoted cells."""
    counts = np.zeros(len(columns[0]), dtype=np.int64)
    for cells in columns:
        counts += pc.count_substring(cells, "\n").fill_null(0).to_numpy()
    return counts


def _refuse_swallowed_rows(
    columns: list[Cells], lines: Ints, breaks: Ints, source: str, separator: str
) -> None:
    """A stray quote turns the rows after it into one cell, which must not pass for a note."""
    spanning = np.flatnonzero(breaks)
    for cells in columns if len(spanning) else ():
        counts = pc.count_substring(cells.take(spanning), separator).fill_null(0).to_numpy()
        inside = pc.count_substring(cells.take(spanning), "\n").fill_null(0).to_numpy()
        swallowed = (inside > 0) & (counts >= (len(columns) - 1) * np.maximum(inside - 1, 1))
        if swallowed.any():
            raise InputError(
                f'{source}, line {lines[spanning[swallowed][0]]}: a quote (") opens a cell that takes in '
                "the following rows. Close it or remove it."
            )
