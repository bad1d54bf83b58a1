"""Any table as people save it, with cells that can say where they came from."""

import os
import re
import sys
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.data import cells, formats, limits
from qscm_circuits.data.layout import Grid, name_key, without_blank_rows
from qscm_circuits.data.options import ReadOptions, flag
from qscm_circuits.errors import InputError, suggest
from qscm_circuits.files import PathLike


class PolarsFrame(Protocol):
    """A polars DataFrame or LazyFrame, described so that polars need not be installed."""

    def lazy(self) -> Any: ...


TableSource: TypeAlias = PathLike | pd.DataFrame | PolarsFrame | bytes | IO[bytes] | IO[str]

_Source = TypeVar("_Source")
_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__")


class CellTable:
    """Named columns whose cells are converted on request, so that ``007`` can still be an id.

    Methods take a column's name in any case or padding, and a row's position from 0.
    """

    def __init__(self, grid: Grid, source: str, decimal: str | None = None) -> None:
        self.source = source
        self._grid = grid
        self._columns = _by_name(grid, source)
        self._stated_decimal = decimal

    def __len__(self) -> int:
        return len(self._grid.rows)

    def __contains__(self, name: str) -> bool:
        return self.find(name) is not None

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._columns)

    @cached_property
    def decimal(self) -> str:
        return self._stated_decimal or cells.detect_decimal(self._grid.columns, default=self._grid.decimal)

    def find(self, name: str) -> str | None:
        """The table's own spelling of a column's name, if it has the column."""
        if name in self._columns:
            return name
        found = [column for column in self._columns if name_key(column) == name_key(name)]
        if len(found) > 1:
            raise InputError(
                f"{self.source}: both {found[0]!r} and {found[1]!r} could be the column {name!r}. Rename one."
            )
        return found[0] if found else None

    def require(self, name: str) -> str:
        if (found := self.find(name)) is None:
            raise InputError(f"{self.source} has no column {name!r}. {suggest(name, self.columns)}")
        return found

    def row_name(self, row: int) -> str:
        """A row as the user sees it, such as ``line 12``."""
        return f"{self._grid.row_word} {self._grid.rows[row]}"

    def cell(self, row: int, name: str) -> str:
        """A cell's text for a message: quoted, and shortened if long."""
        text = cells.show(self.raw(name)[int(row)].as_py())
        return repr(text if len(text) <= 40 else text[:40] + "…") if text else "an empty cell"

    def error(self, rows: Bools, name: str, problem: str, remedy: str) -> InputError:
        """The error for the first of these rows: where, what its cell holds, how many more, what to do."""
        row, others = int(rows.argmax()), int(rows.sum()) - 1
        more = f" ({others:,} more {'row' if others == 1 else 'rows'} like it)" if others else ""
        where = f"{self.source}, {self.row_name(row)}, column {self.require(name)!r}"
        return InputError(f"{where}: {self.cell(row, name)} {problem}{more}. {remedy}")

    def numbers(
        self, name: str, *, missing: Collection[str] = (), flags: bool = False, remedy: str = ""
    ) -> Floats:
        """A column as float64, with NaN where it is empty or says NA or a ``missing`` word.

        With ``flags``, true and false may stand among the numbers. ``remedy`` ends the error's message.
        """
        numbers, unreadable = self._parse(name, missing, flags)
        if not unreadable.any():
            return numbers
        text = cells.show(self.raw(name)[int(unreadable.argmax())].as_py())
        if re.fullmatch(r"[+-]?[0-9]*[.,][0-9.,]*[0-9]", text):
            problem = f"is in doubt, since the table's decimal mark seems to be {self.decimal!r}"
            remedy = f"Use one mark throughout, or state it with {flag('decimal')}."
            raise self.error(unreadable, name, problem, remedy)
        advice = "Write a plain number, or delete the row if it holds units, totals or a second header."
        raise self.error(unreadable, name, "is not a number", f"{advice} {remedy}".strip())

    def finite(self, name: str, *, flags: bool = False) -> Floats:
        """A column that needs a finite number in every row."""
        numbers = self.numbers(name, flags=flags)
        self.require_finite(name, numbers)
        return numbers

    def require_finite(self, name: str, numbers: Floats) -> None:
        if (absent := ~np.isfinite(numbers)).any():
            problem = "stands where a finite number is needed"
            raise self.error(absent, name, problem, "Fill it in, or delete the row.")

    def distinct(self, name: str) -> tuple[Ints, list[str]]:
        """Each row's position in a list of the column's values, as trimmed text."""
        return cells.distinct(self.raw(name))

    def text(self, name: str) -> cells.Entries:
        """A column as trimmed strings, empty where the cell is."""
        codes, texts = self.distinct(name)
        return np.array(texts, dtype=object)[codes]

    def ids(self, name: str) -> cells.Entries:
        """A column of ids: int64 if all are written as plain integers, and otherwise strings."""
        codes, texts = self.distinct(name)
        if (integers := cells.integers(texts)) is not None and self._is_exact(name):
            return integers[codes]
        texts = cells.evenly_spaced(texts)
        # Among names, NA may be one. Among numbers it is a hole.
        named = [text for text in texts if text.lower() not in cells.MISSING_WORDS]
        holes = cells.MISSING_WORDS if cells.integers(named) is not None else {""}
        if (absent := np.array([text.lower() in holes for text in texts])[codes]).any():
            raise self.error(absent, name, "is not an id", "Give every row its id, or delete the row.")
        if not self._is_exact(name):
            raise InputError(
                f"{self.source}, column {self.require(name)!r}: the ids are stored as floating-point numbers "
                "too long to keep all their digits. Store them as text."
            )
        return np.array(texts, dtype=object)[codes]

    def values(self, name: str) -> cells.Entries:
        """A column of unknown meaning: numbers if it all reads as such, and otherwise strings or None."""
        if not cells.is_text(self.raw(name)):
            return np.array(self.raw(name).to_numpy())
        numbers, unreadable = self._parse(name, (), True)
        whole = not unreadable.any() and (numbers == np.floor(numbers))[~np.isnan(numbers)].all()
        if not unreadable.any() and not whole:
            return numbers
        codes, texts = self.distinct(name)
        if whole and not any(re.match(r"0[0-9]|[0-9]{20}", text) for text in texts):
            integers = None if any("." in text for text in texts) else cells.integers(texts)
            return numbers if integers is None else integers[codes]
        return np.array([text or None for text in texts], dtype=object)[codes]

    def raw(self, name: str) -> cells.Cells:
        return self._columns[self.require(name)]

    def take(self, rows: Ints, columns: Mapping[str, cells.Cells]) -> "CellTable":
        """A table of other columns, whose rows are named in messages as these rows are."""
        grid = self._grid._replace(
            names=list(columns), columns=list(columns.values()), rows=self._grid.rows[rows]
        )
        taken = CellTable(grid, self.source, self._stated_decimal)
        taken.decimal = self.decimal
        return taken

    def value_labels(self, name: str) -> dict[str, str]:
        """What a Stata file shows for each of a column's numbers, if it has labels."""
        return {} if self._grid.value_labels is None else self._grid.value_labels(self.require(name))

    def with_text(self, name: str, text: cells.Entries) -> "CellTable":
        """The table with other text in one column."""
        columns = self._columns | {self.require(name): cells.from_objects(pd.Series(text))}
        return self.take(np.arange(len(self)), columns)

    def part(self, rows: Ints, name: str) -> "CellTable":
        """Some rows of one column."""
        return self.take(rows, {self.require(name): self.raw(name).take(rows)})

    def _parse(self, name: str, missing: Collection[str], flags: bool) -> tuple[Floats, Bools]:
        words = {word.lower() for word in missing}
        stated = self._stated_decimal is not None
        return cells.to_numbers(self.raw(name), self.decimal, stated=stated, missing=words, flags=flags)

    def _is_exact(self, name: str) -> bool:
        return self.raw(name).type != "double" or not (np.abs(self.numbers(name)) >= 2.0**53).any()


def read_table(
    source: TableSource,
    *,
    name: str | None = None,
    expect: Collection[str] = (),
    names: Sequence[str] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> CellTable:
    """Read a table in any format that :func:`read_panel` takes, whatever the file is called.

    Parameters
    ----------
    source
        A path, a pandas or polars frame, an open file, or a file's bytes.
    name
        What messages call the table; by default the file's name.
    expect
        Names that the header is likely to hold. They tell it from a title, and choose the sheet.
    names
        The columns of a text file or sheet that has no header.
    encoding, sheet, decimal
        As in :class:`ReadOptions`; detected by default.

    Examples
    --------
    >>> table = read_table(b"Site 4\\n\\nID;X\\n007;1,5\\n7;NA\\n", name="site.csv")
    >>> table.ids("id").tolist(), table.numbers("x").tolist(), table.row_name(1)
    (['007', '7'], [1.5, nan], 'line 5')
    """
    ReadOptions(encoding=encoding, sheet=sheet, decimal=decimal)  # refuses a bad value
    if isinstance(source := polars_to_pandas(source), pd.DataFrame):
        name = name or "DataFrame"
        grid = formats.read_frame(source, name)
    else:
        name, raw = _load(source, name)
        if isinstance(raw, str):
            raw, encoding = raw.encode(errors="replace"), "utf-8"
        grid = formats.read_bytes(raw, name, encoding=encoding, sheet=sheet, expect=expect, names=names)
    table = CellTable(without_blank_rows(grid), name, decimal)
    if not table.columns:
        raise InputError(f"{name} is empty. It needs a header row and at least one row of data.")
    if not len(table):
        raise InputError(f"{name} has a header but no rows of data. Check that it was saved in full.")
    return table


def polars_to_pandas(source: _Source) -> _Source | pd.DataFrame:
    """A polars frame as a pandas one. Anything else is returned as it is."""
    polars = sys.modules.get("polars")
    if polars is None or not isinstance(source, polars.DataFrame | polars.LazyFrame):
        return source
    try:
        frame = source.lazy().collect()
    except (polars.exceptions.PolarsError, OSError) as error:
        raise InputError(f"polars cannot compute this frame: {str(error).partition(chr(10))[0]}") from error
    columns = {}
    for column in frame:
        try:
            columns[column.name] = column.to_pandas()
        except (pa.ArrowException, ValueError):  # a type that only polars has
            columns[column.name] = pd.Series(column.to_list(), dtype=object)
    return pd.DataFrame(columns)


def _load(source: object, name: str | None) -> tuple[str, bytes | str]:
    if isinstance(source, str | os.PathLike):
        return name or Path(source).name, limits.read_file(source)
    if isinstance(source, bytes):
        return name or "table", source
    if not hasattr(source, "read"):
        raise InputError(
            f"Cannot read a table from {type(source).__name__}. "
            "Give a path or a pandas DataFrame, or a polars one."
        )
    stream: Any = source
    name = name or Path(str(getattr(stream, "name", "table"))).name
    try:
        is_text = isinstance(stream.read(0), str)
        return name, stream.read(limits.MAX_BYTES + 1) if is_text else limits.read_stream(stream, name)
    except InputError:
        raise
    except (OSError, EOFError, ValueError) as error:
        raise InputError(
            f"Cannot read {name} ({error}). Give its path, or open it with mode 'rb'."
        ) from error


def _by_name(grid: Grid, source: str) -> dict[str, cells.Cells]:
    """The columns, without an unnamed index and empty unnamed ones."""
    columns: dict[str, cells.Cells] = {}
    for position, (name, column) in enumerate(zip(map(cells.clean, grid.names), grid.columns, strict=True)):
        if _UNNAMED.fullmatch(name):
            if position == 0 or name or not any(cells.distinct(column)[1]):
                continue
            name = f"column {position + 1}"
        if name in columns and not columns[name].equals(column):
            raise InputError(f"{source} has two different columns called {name!r}. Rename or delete one.")
        columns[name] = column
    return columns
