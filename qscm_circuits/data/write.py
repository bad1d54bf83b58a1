"""Writing panels and result tables: atomically, at full precision, and with text that stays text."""

import gzip
import json
import math
import re
from collections.abc import Callable
from functools import partial
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.data.cells import FORMULA_START
from qscm_circuits.data.limits import local_path
from qscm_circuits.data.panel import Panel, with_table_keys
from qscm_circuits.data.provenance import record_path, write_provenance
from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike, replacing
from qscm_circuits.progress import track
from qscm_circuits.swap import together
from qscm_circuits.threads import thread_map

_EXCEL_ROWS = 1_048_576
_EXCEL_TEXT_LENGTH = 32_767
_CHUNK_ROWS = 10_000
_FORMULA = re.compile(rf"(?!-[0-9]+(\.[0-9]+)?\Z){FORMULA_START}")


def write_panel(panel: Panel, path: PathLike) -> None:
    """Save a panel so that :func:`read_panel`, with the same schema, gives it back.

    Any record of how the panel was made goes beside it, in ``<name>.provenance.json``.

    Parameters
    ----------
    panel
        The :class:`Panel` to save.
    path
        Its ending chooses the format: .csv, .tsv, .csv.gz, .tsv.gz, .parquet or .xlsx.

    Examples
    --------
    >>> import tempfile
    >>> import qscm_circuits as qc
    >>> panel = qc.simulate(drivers=3)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     qc.write_panel(panel, f"{folder}/panel.csv")
    ...     qc.read_panel(f"{folder}/panel.csv").digest == panel.digest
    True
    """
    if not isinstance(panel, Panel):
        raise InputError(f"Cannot write {type(panel).__name__} as a panel. Make one with read_panel first.")
    try:
        json.dumps(panel.provenance, allow_nan=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot write {path}: its provenance must hold only JSON values ({error})."
        ) from error
    _writer_for(path)  # refuse an unknown ending before any folder is made
    table = local_path(path)
    with together(table.parent, [table.name, record_path(table).name]) as staged:
        write_table(with_table_keys(panel), staged / table.name)
        write_provenance(panel, staged / table.name)


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Save a table as .csv, .tsv, .csv.gz, .tsv.gz, .parquet or .xlsx. Only a named index is written."""
    write = _writer_for(path)
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    with replacing(local_path(path)) as temporary:
        try:
            write(frame, temporary)
        except InputError as error:
            raise InputError(f"Cannot write {path}: {error}") from error


def _writer_for(path: PathLike) -> Callable[[pd.DataFrame, Path], None]:
    """The writer for a path's ending."""
    writers: dict[str, Callable[[pd.DataFrame, Path], None]] = {
        ".csv": partial(_write_text, separator=","),
        ".tsv": partial(_write_text, separator="\t"),
        ".csv.gz": partial(_write_text, separator=",", packed=True),
        ".tsv.gz": partial(_write_text, separator="\t", packed=True),
        ".parquet": _write_parquet,
        ".xlsx": _write_workbook,
    }
    for ending, writer in writers.items():
        if Path(path).name.lower().endswith(ending):
            return writer
    raise InputError(f"Cannot tell which format to write to {path}. End its name in {', '.join(writers)}.")


def _escape(value: Any) -> Any:
    return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value


def _write_text(frame: pd.DataFrame, path: Path, *, separator: str, packed: bool = False) -> None:
    """pandas would write the same, but takes five times as long over the numbers."""
    import pyarrow as pa
    import pyarrow.compute as pc

    names = [_escape(name) for name in frame.columns]
    coded = {i: _distinct(column) for i, (_, column) in enumerate(frame.items()) if not _is_plain(column)}
    # A spreadsheet set to another separator would start a new cell, and so a formula, at these.
    texts = [value for values in [names, *(values for _, values in coded.values())] for value in values]
    quote = any(isinstance(text, str) and re.search(r"[;,\t\r]", text) for text in texts)

    def cell(value: Any) -> str:
        text = str(value)
        needed = not isinstance(value, Number | np.bool_) if quote else '"' in text or "\n" in text
        return '"' + text.replace('"', '""') + '"' if needed else text

    cells = {i: (codes, pa.array(map(cell, values), pa.string())) for i, (codes, values) in coded.items()}
    empty = '""' if quote or len(names) == 1 else ""  # an empty line would be skipped
    columns = [cells.get(i) or frame.iloc[:, i].to_numpy() for i in range(len(names))]

    def as_text(rows: slice, column: Any) -> Any:
        if isinstance(column, np.ndarray):
            return _numbers_as_text(column[rows])
        codes, values = column
        return values.take(pa.array(codes[rows], mask=codes[rows] < 0))

    with path.open("wb") as file, gzip.GzipFile("", "wb", 6, file, mtime=0) if packed else file as stream:
        stream.write(f"{separator.join(map(cell, names))}\n".encode())
        for start in track(range(0, len(frame) if names else 0, _CHUNK_ROWS), "Writing the table"):
            texts = thread_map(partial(as_text, slice(start, start + _CHUNK_ROWS)), columns)
            lines = pc.binary_join_element_wise(
                *texts, separator, null_handling="replace", null_replacement=empty
            )
            stream.write(("\n".join(line or empty for line in lines.to_pylist()) + "\n").encode())


def _is_plain(column: "pd.Series[Any]") -> bool:
    return isinstance(column.dtype, np.dtype) and (column.dtype.kind in "iu" or column.dtype == float)


def _distinct(column: "pd.Series[Any]") -> tuple[Any, list[Any]]:
    """Each row's position among the column's values, or -1 if it has none; and those values, made safe."""
    if column.dtype == object:  # where 1 and True would count as one value
        return np.where(column.isna(), -1, np.arange(len(column))), list(map(_escape, column))
    codes, values = column.factorize()
    return codes, list(map(_escape, values.astype(str) if column.dtype.kind in "mM" else np.asarray(values)))


def _numbers_as_text(numbers: Any) -> Any:
    """The shortest text that reads back exactly. A whole float keeps its point, and so stays a float."""
    import pyarrow as pa
    import pyarrow.compute as pc

    text = pa.array(numbers, from_pandas=True).cast(pa.string())
    if numbers.dtype.kind != "f":
        return text
    whole = pc.utf8_is_digit(pc.utf8_ltrim(text, "-"))
    return pc.if_else(whole, pc.binary_join_element_wise(text, ".0", ""), text)


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    import pyarrow as pa

    try:
        frame.rename(columns=str).to_parquet(path, index=False)
    except (pa.ArrowException, ValueError) as error:
        raise InputError(f"Parquet cannot hold this table ({error}). Write it as .csv.") from error


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) >= _EXCEL_ROWS:
        raise InputError(f"a sheet holds at most {_EXCEL_ROWS:,} rows. Write it as .csv or .parquet.")
    header = [str(name) for name in frame.columns]
    for text in (
        *header,
        *(value for _, column in frame.items() if column.dtype.kind in "OU" for value in column),
    ):
        if isinstance(text, str) and (ILLEGAL_CHARACTERS_RE.search(text) or len(text) > _EXCEL_TEXT_LENGTH):
            raise InputError(f"Excel cannot hold the text {text[:40]!r}. Write it as .csv or .parquet.")
    path.touch()  # fail here, before openpyxl has temporary files of its own
    book = Workbook(write_only=True)
    sheet = book.create_sheet("table")
    sheet.freeze_panes = "A2"
    cell = _cell_maker(sheet)
    sheet.append([cell(name) for name in header])
    for row in track(frame.itertuples(index=False, name=None), "Writing the workbook", len(frame)):
        sheet.append([cell(value) for value in row])
    book.save(path)


def _cell_maker(sheet: Any) -> Callable[[Any], Any]:
    from openpyxl.cell import WriteOnlyCell

    def cell(value: Any) -> Any:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return None
        if pd.api.types.is_bool(value):
            return bool(value)
        if pd.api.types.is_integer(value) and abs(int(value)) < 10**15:  # Excel keeps 15 digits
            return int(value)
        # Left alone, openpyxl would round a float to 16 digits and take =1+1 for a formula.
        is_number = pd.api.types.is_float(value) and math.isfinite(value)
        typed = WriteOnlyCell(sheet, repr(float(value)) if is_number else str(value))
        typed.data_type = "n" if is_number else "s"
        if not is_number and _FORMULA.match(str(value)):
            typed.quotePrefix = True  # so that editing the cell does not run it either
        return typed

    return cell
