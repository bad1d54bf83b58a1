"""CSV and its relatives: the separator and the header, then one pass of Arrow's parser."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Collection, Sequence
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
from qscm_circuits.data.encoding import as_utf8
from qscm_circuits.data.layout import HEAD_ROWS, Grid, find_header, require_header, usual_width
from qscm_circuits.errors import DataWarning, InputError

_SEPARATORS = "\t;|, "
"""In order of preference, since the later ones also occur inside cells."""
_HEAD_BYTES = 2**20
_NO_DATA = re.compile(r"[\s\x1a\-=_*+`|,;]*|\s*#([\s#].*|[^,;|\t]*)")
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
    raw = as_utf8(raw, source, encoding)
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
        header, skipped = _full_header(head, lines, source), head.ends[head.header]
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


def _full_header(head: _Head, lines: list[bytes], source: str) -> list[str]:
    """The header, with a blank name for each column that the rows have and it lacks."""
    header = head.rows[head.header]
    below = [row for row in head.rows[head.header + 1 :] if len(row) > 1]
    width = usual_width(below) if below else len(header)
    below = [row for row in below if len(row) == width]
    if width < len(header):
        return header if any(map(str.strip, header[width:])) else header[:width]
    # R's write.table begins each row with its name, gives that column none, and by default quotes all names.
    row_names = [row[0] for row in below]
    may_be_named = width == len(header) + 1 and len(set(row_names)) == len(below)
    above, first = [*lines[head.ends[head.header] - 1 :], b""][:2]
    is_quoted = may_be_named and above.rstrip().endswith(b'"') and first.startswith(b'"')
    if not any(cell.strip() for row in below for cell in row[len(header) :]):
        # A separator that ends each row, unless a quoted number among bare ones gives R away.
        is_from_r = is_quoted and re.match(rb'"[0-9]+"(.*[,;\t|])?-?[0-9.]+[,;\t|]', first)
        return ["", *header] if is_from_r else header + [""] * (width - len(header))
    if is_quoted:
        return ["", *header]
    if not may_be_named or len(below) < 2:
        return header
    if row_names != [str(count + 1) for count in range(len(below))]:
        warnings.warn(
            f"{source}: the header is one name short, so the first column is taken for R's row names and "
            "left out. If it is data, or to silence this, give every column a name.",
            DataWarning,
            stacklevel=2,
        )
    return ["", *header]


def _single_spaced(body: Any) -> Any:
    text = re.sub(rb"  +", b" ", body.to_pybytes())
    for padded, bare in ((b"\n ", b"\n"), (b" \n", b"\n"), (b" \r", b"\r")):
        text = text.replace(padded, bare)
    return pa.py_buffer(text.strip(b" "))


def _parse(
    body: Any, source: str, separator: str, width: int, first_line: int, *, quoted: bool
) -> tuple[list[Cells], Ints]:
    """Every cell as text, and the line on which each row starts."""
    ignored: list[int] = []
    ragged: list[Any] = []

    def on_ragged(row: Any) -> str:
        if not ragged and _NO_DATA.fullmatch(row.text):
            ignored.append(row.number - 1)
        elif not ragged:
            ragged.append(row)
        # With quotes, only the rows above can tell which line this one is on.
        return "error" if ragged and not quoted else "skip"

    columns = [pa.chunked_array([], pa.large_string())] * width
    try:
        if body.size:
            columns = _split_cells(body, separator, width, on_ragged, quoted=quoted)
    except pa.ArrowInvalid as error:
        if not ragged:
            remedy = 'Look for a quote (") that is never closed.'
            raise InputError(f"{source} has a row of several megabytes. {remedy}") from error

    breaks = _line_breaks(columns) if quoted else np.zeros(len(columns[0]), dtype=np.int64)
    if ragged:
        row = ragged[0]
        line = first_line + row.number - 1 + breaks[: row.number - 1 - len(ignored)].sum()
        raise InputError(
            f"{source}, line {line}: the header has {width} cells, but this line has {row.actual_columns}. "
            f"Look for a missing or extra {separator!r}, an unclosed quote or a file cut short; "
            "delete the line if it is not data."
        )
    records = np.delete(np.arange(len(breaks) + len(ignored)), ignored)
    lines = first_line + records + np.cumsum(breaks) - breaks
    _refuse_swallowed_rows(columns, lines, breaks, source, separator)
    return columns, lines


def _split_cells(
    body: Any, separator: str, width: int, on_ragged: Callable[[Any], str], *, quoted: bool
) -> list[Cells]:
    names = [str(position) for position in range(width)]
    table = pyarrow.csv.read_csv(
        body,
        # Only on one thread does Arrow number the rows that it cannot split.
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
    )
    return list(table.columns)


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
