"""Excel workbooks, streamed by openpyxl (which refuses XML entities, through defusedxml)."""

import io
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import pandas as pd

from qscm_circuits.data import limits
from qscm_circuits.data.cells import from_objects, show
from qscm_circuits.data.layout import HEAD_ROWS, Grid, find_header, require_header
from qscm_circuits.data.options import flag
from qscm_circuits.errors import InputError, suggest
from qscm_circuits.progress import track

_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}[1-9][0-9]*:[A-Z]{1,3}[1-9][0-9]*)["']\s*/?>""")


class _Merged(NamedTuple):
    """A merged range, as the ends of slices."""

    top: int
    bottom: int
    left: int
    right: int


def read_workbook(
    raw: bytes, source: str, *, sheet: str | None, expect: Collection[str], names: Sequence[str] | None
) -> Grid:
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            title, rows, merged = _read_sheet(raw, source, sheet, expect)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML libraries raise
        raise InputError(
            f"{source} is not a readable Excel workbook. Open it and save it again, as .xlsx or CSV."
        ) from error
    _fill_down(rows, merged)
    row_word, start = f"sheet {title!r}, row", 0
    if names is None:
        head = _as_text(rows[:HEAD_ROWS]) or [[]]
        start = find_header(head, expect).position + 1
        require_header(source, row_word, head[:start], range(1, start + 1))
        names = head[start - 1]
    _fill_across(rows, start, merged, len(names))
    # A workbook stores repeated text once, but a column spells it out.
    limits.require_bytes(source, sum(len(value) for row in rows for value in row if isinstance(value, str)))
    columns = list(zip_longest(names, *rows[start:]))
    return Grid(
        [show(column[0]) for column in columns],
        [from_objects(column[1:]) for column in columns],
        pd.RangeIndex(start + 1, max(len(rows), start) + 1),
        row_word,
    )


def _read_sheet(
    raw: bytes, source: str, sheet: str | None, expect: Collection[str]
) -> tuple[str, list[Any], list[_Merged]]:
    from openpyxl import load_workbook
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import range_boundaries

    # A streamed sheet does not tell its merged ranges, so they are looked up in its XML.
    reader = ExcelReader(io.BytesIO(raw), read_only=True, keep_links=False)
    reader.read()
    with closing(reader.wb) as book:
        title = _choose_sheet(book, source, sheet, expect)
        rows = [list(row) for row in track(_rows(book[title], source), f"Reading {source}")]
        path = next(link.target for entry, link in reader.parser.find_sheets() if entry.name == title)
        ranges = [range_boundaries(found.decode()) for found in _MERGED.findall(reader.archive.read(path))]
    merged = [_Merged(top - 1, bottom, left - 1, right) for left, top, right, bottom in ranges]
    if any(_is_formula(value) for row in rows for value in row):
        with closing(
            load_workbook(io.BytesIO(raw), read_only=True, keep_links=False, data_only=True)
        ) as book:
            _put_results(rows, book[title], source)
    return title, rows, merged


def _fill_down(rows: list[Any], merged: list[_Merged]) -> None:
    """Give a merged range's value to each of its rows. A blank row only makes the one above it taller."""
    for top, bottom, left, _ in merged:
        if top < len(rows) and left < len(rows[top]):
            for row in filter(None, rows[top + 1 : bottom]):
                _fill(row, left, rows[top][left])


def _fill_across(rows: list[Any], start: int, merged: list[_Merged], width: int) -> None:
    """And to each of its columns, though only under the header, where ``start`` is the first row."""
    for top, bottom, left, right in merged:
        for row in (row for row in rows[max(top, start) : bottom] if left < len(row)):
            for column in range(left + 1, min(right, width)):
                _fill(row, column, row[left])


def _fill(row: list[Any], column: int, value: object) -> None:
    row += [None] * (column + 1 - len(row))
    if row[column] is None:
        row[column] = value


def _rows(sheet: Any, source: str, *, values_only: bool = True) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs declare a smaller range than they write
    width = 0
    for count, row in enumerate(sheet.iter_rows(values_only=values_only)):
        end = len(row)
        while values_only and end and row[end - 1] is None:
            end -= 1
        width = max(width, end if values_only else 0)
        limits.require_shape(source, count, width)
        yield row[:end]


def _choose_sheet(book: Any, source: str, wanted: str | None, expect: Collection[str]) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        for title in titles:
            if title.strip().casefold() == wanted.strip().casefold():
                return title
        raise InputError(f"{source} has no sheet {wanted!r}. {suggest(wanted, titles)}")
    matches = {}
    for sheet in book.worksheets:
        head = _as_text(list(islice(_rows(sheet, source), HEAD_ROWS)))
        if sheet.sheet_state == "visible" and sum(map(any, head)) > 1:
            matches[sheet.title] = find_header(head, expect).matches
    best = [title for title, count in matches.items() if count == max(matches.values())]
    if len(best) > 1:
        raise InputError(
            f"{source} has several sheets that could be the table: {', '.join(map(repr, best))}. "
            f"Choose one with {flag('sheet')}."
        )
    return (best or titles)[0]


def _as_text(rows: list[Any]) -> list[list[str]]:
    return [[show(value) for value in row] for row in rows]


def _is_formula(value: object) -> bool:
    return value.startswith("=") if isinstance(value, str) else type(value).__name__.endswith("Formula")


def _put_results(rows: list[Any], sheet: Any, source: str) -> None:
    """Replace formulas by their saved results. One without a result would pass for an empty cell."""
    for row, results in zip(rows, _rows(sheet, source, values_only=False), strict=True):
        for position, (value, result) in enumerate(zip(row, results, strict=False)):
            if _is_formula(value):
                if result.value is None and result.data_type == "n":
                    raise InputError(
                        f"{source}, sheet {sheet.title!r}, cell {result.coordinate}: a formula with no saved "
                        "result. Open the workbook in a spreadsheet program and save it again."
                    )
                row[position] = result.value
