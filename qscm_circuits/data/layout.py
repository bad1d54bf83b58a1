"""Finding the table in a grid of cells: its header, and the rows that only decorate it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from qscm_circuits.data.cells import Cells, clean, is_text, parse_number
from qscm_circuits.errors import InputError

HEAD_ROWS = 100
"""The header is looked for in this many rows."""
DECORATION = r"^[\s\x{a0}\x{1a}\-=_*]*$"
"""A cell of a blank or ruled row."""


class Grid(NamedTuple):
    """What the reader of one format returns."""

    names: list[str]
    columns: list[Cells]
    rows: "pd.Index[Any]"
    """What the user calls each row: its line, its number or its index label."""
    row_word: str
    decimal: str = "."
    """The mark to assume when no number settles it."""
    value_labels: Callable[[str], dict[str, str]] | None = None
    """From a column's name to the label of each of its numbers, in a format that has labels."""


class Header(NamedTuple):
    position: int
    matches: int
    """How many of the expected names it holds."""


def name_key(name: str) -> str:
    """What is left of a name once case, padding and word separators are set aside.

    >>> name_key(" Track ID") == name_key("track_id") == name_key("trackId")
    True
    """
    return re.sub(r"[\s_\-]+", "", unicodedata.normalize("NFKC", clean(name)).casefold())


def spare_name(name: str, taken: Collection[str]) -> str:
    """The name under which a column is kept when the panel needs its own for something else."""
    while name in taken:
        name += "_original"
    return name


def find_header(rows: Sequence[Sequence[str]], expect: Collection[str]) -> Header:
    """The first row with the most expected names or, failing that, the most words."""
    wanted = {name_key(name) for name in expect}
    width = usual_width(rows)

    def score(row: Sequence[str]) -> tuple[int, int]:
        words = {name_key(cell) for cell in row if _is_word(cell)} - {""}
        return len(words & wanted), min(len(words), width) if len(row) <= 2 * width else 0

    scores = [score(row) for row in rows]
    best = scores.index(max(scores))
    return Header(best, scores[best][0])


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    widths = Counter(len(row) for row in reversed(rows) if len(row) > 1)
    return widths.most_common(1)[0][0] if widths else 1


def first_data_row(rows: Sequence[Sequence[str]], width: int) -> int | None:
    """The first of these rows that is more like data than like a title: as wide, and mostly numbers."""
    for position, row in enumerate(rows):
        numbers = sum(any(map(str.isdigit, cell)) and not _is_word(cell) for cell in row)
        if len(row) >= width and 2 * numbers > width:
            return position
    return None


def require_header(source: str, row_word: str, rows: Sequence[Sequence[str]], numbers: Sequence[int]) -> None:
    """Refuse data in or above the header, which is the last of ``rows``: it would be lost with the title."""
    position = first_data_row(rows, len(rows[-1]))
    if position is not None and (position < len(rows) - 1 or not any(map(_is_word, rows[-1]))):
        raise InputError(
            f"{source}, {row_word} {numbers[position]}: data comes before any header. "
            "Put the column names in a row above all the data."
        )


def _is_word(cell: str) -> bool:
    return parse_number(cell.replace(",", ".")) is None


def without_blank_rows(grid: Grid) -> Grid:
    blank = np.ones(len(grid.rows), dtype=bool)
    for cells in grid.columns:
        empty = (
            pc.match_substring_regex(cells, DECORATION) if is_text(cells) else cells.is_null(nan_is_null=True)
        )
        blank &= empty.fill_null(True).to_numpy(zero_copy_only=False)
        if not blank.any():
            return grid
    return grid._replace(columns=[cells.filter(~blank) for cells in grid.columns], rows=grid.rows[~blank])
