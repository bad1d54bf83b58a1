"""From cells to numbers and labels. A column of cells is an Arrow array of text, int64 or float64."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qscm_circuits.arrays import Bools, Floats, Ints

Cells: TypeAlias = Any
Entries: TypeAlias = np.ndarray[Any, Any]
"""Numbers, or strings as objects."""

MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", ".", "-", "–", "—"})
FLAG_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
FORMULA_START = r"'*[=+\-@\t\r]"
"""Text that a spreadsheet would run. Leading apostrophes count, so that escaping can be undone."""

_PLAIN = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)")
_DECIMAL_OR_THOUSANDS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,18})(\.0+)?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_SPACES = re.compile(r"[^\S\r\n]+")
_UNSEEN = dict.fromkeys(map(ord, "\u00ad\u200c\u200d\u2060\u202a\u202b\u202c\u202d\u202e"))
_SAMPLE_ROWS = 300


def clean(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_large_string(cells.type))


def is_ambiguous(text: str) -> bool:
    """Whether the mark in a number such as 1,234 could be either decimal or thousands."""
    return re.match(_DECIMAL_OR_THOUSANDS, text) is not None


def parse_number(text: str, decimal: str = ".", *, stated: bool = False) -> float | None:
    """The number in a cell, NaN if it is missing, or None if it cannot be read safely.

    ``stated`` says that the user chose the decimal mark, which settles numbers such as 1,234.

    >>> [parse_number(text, ",") for text in ("1.234,5", "−0,5", "NA", "1.234")]
    [1234.5, -0.5, nan, None]
    """
    text = unicodedata.normalize("NFKC", clean(text)).lower().replace("−", "-").replace("∞", "inf")
    if text in MISSING_WORDS:
        return math.nan
    other = "," if decimal == "." else "."
    if is_ambiguous(text) and other in text and not stated:
        return None
    if re.fullmatch(rf"[+-]?[1-9][0-9]{{0,2}}([{other} '’][0-9]{{3}})+([{decimal}][0-9]*)?", text):
        text = re.sub(f"[{other} '’]", "", text)
    text = text.replace(decimal, ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def to_numbers(
    cells: Cells, decimal: str, *, stated: bool, missing: Collection[str] = (), flags: bool = False
) -> tuple[Floats, Bools]:
    """The numbers in a column, and which cells could not be read. ``missing`` holds lower-case words."""
    if (numbers := _plain_numbers(cells, decimal)) is not None:
        return numbers, np.zeros(len(cells), dtype=bool)
    codes, texts = distinct(cells)
    words = [text.lower() for text in texts]
    parsed = [math.nan if word in missing else parse_number(word, decimal, stated=stated) for word in words]
    if flags or all(number is None or math.isnan(number) for number in parsed):
        parsed = [FLAG_WORDS.get(word, number) for word, number in zip(words, parsed, strict=True)]
    unreadable = np.array([number is None for number in parsed], dtype=bool)
    return np.array(parsed, dtype=np.float64)[codes], unreadable[codes]


def _plain_numbers(cells: Cells, decimal: str) -> Floats | None:
    """Convert a whole column at once, correctly rounded, unless some cell needs a closer look."""
    if is_text(cells) and decimal == ",":
        if pc.any(pc.match_substring_regex(cells, r"[0-9]\.|\.[0-9]")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    numbers = _cast(cells, pa.float64())
    if numbers is None:
        cells = pc.utf8_trim_whitespace(cells)
        absent = pc.is_in(pc.ascii_lower(cells), pa.array(sorted(MISSING_WORDS), cells.type))
        numbers = _cast(pc.if_else(absent, None, cells), pa.float64())
    return None if numbers is None else np.array(numbers.to_numpy(zero_copy_only=False))


def _cast(cells: Cells, kind: Any) -> Cells | None:
    try:
        # Arrow converts everything before it reports a failure, and each failure is slow.
        cells[:_SAMPLE_ROWS].cast(kind, safe=False)
        return cells.cast(kind, safe=False)
    except pa.ArrowInvalid:
        return None


def distinct(cells: Cells) -> tuple[Ints, list[str]]:
    """Each cell's position in a list of the column's different values, as trimmed text."""
    values = pc.unique(cells)
    codes = pc.index_in(cells, values).to_numpy(zero_copy_only=False)
    return codes, [show(value) for value in values.to_pylist()]


def evenly_spaced(ids: list[str]) -> list[str]:
    """The ids, with one spelling for those that differ only in the kind or number of their spaces.

    >>> evenly_spaced(["car\\xa01", "car 1", "car  1", "car1"])
    ['car 1', 'car 1', 'car 1', 'car1']
    """
    plain = [_SPACES.sub(" ", name.translate(_UNSEEN)).strip() for name in ids]
    if plain == ids:
        return ids
    spellings = Counter(plain)
    return [even if spellings[even] > 1 else name for name, even in zip(ids, plain, strict=True)]


def integers(texts: list[str]) -> Entries | None:
    """The texts as int64, if every one is a plain integer: 007 is not."""
    if not all(map(_INTEGER.fullmatch, texts)):
        return None
    try:
        return np.array([int(text.partition(".")[0]) for text in texts], dtype=np.int64)
    except OverflowError:
        return None


def show(value: object) -> str:
    """A cell's value as the user would type it."""
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    return "" if value is None else clean(str(value))


def detect_decimal(columns: Iterable[Cells], *, default: str = ".") -> str:
    """The decimal mark that most of the telling cells use. ``default`` decides when all are like 1,234."""
    samples = [
        cells[start : start + _SAMPLE_ROWS]
        for cells in columns
        if is_text(cells)
        for start in {0, len(cells) // 2, max(len(cells) - _SAMPLE_ROWS, 0)}
    ]
    sample = pa.chunked_array([chunk for part in samples for chunk in part.chunks], pa.large_string())
    sample = pc.utf8_trim_whitespace(sample)
    commas = sample.filter(pc.match_substring_regex(sample, r"^[+\-−]?[0-9. ]*,[0-9]+([eE][+-]?[0-9]+)?$"))
    if not len(commas):
        return "."
    points = sample.filter(pc.match_substring_regex(sample, r"^[+\-−]?[0-9, ]*\.[0-9]+([eE][+-]?[0-9]+)?$"))
    for_comma, for_point = (
        len(
            found.filter(pc.invert(pc.match_substring_regex(found, r"^[+-]?[1-9][0-9]{0,2}([.,][0-9]{3})+$")))
        )
        for found in (commas, points)
    )
    return default if for_comma == for_point else "," if for_comma > for_point else "."


def from_arrow(column: Any) -> Cells:
    """Cells from an Arrow column of any type. What is not a number becomes text."""
    kind = column.type
    with suppress(pa.ArrowException):
        if pa.types.is_dictionary(kind):
            return from_arrow(column.cast(kind.value_type))
        if pa.types.is_floating(kind) or pa.types.is_null(kind):
            return column.cast(pa.float64())
        whole = pa.types.is_integer(kind) or pa.types.is_boolean(kind)
        if not pa.types.is_duration(kind):  # whose unit would be lost
            return column.cast(pa.int64() if whole else pa.large_string())
    return _as_text(column.to_pylist())


def from_objects(values: "Sequence[Any] | pd.Series[Any]") -> Cells:
    """Cells from a DataFrame's or a worksheet's column, whose values may be of mixed types."""
    kinds = getattr(getattr(values, "dtype", None), "categories", values)
    if pd.api.types.infer_dtype(kinds) in ("mixed", "mixed-integer", "interval"):
        return _as_text(values)  # Arrow would turn a true or a date among numbers into a number
    try:
        column = pa.array(values, from_pandas=True)
        return from_arrow(column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column]))
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        return _as_text(values)


def _as_text(values: Iterable[Any]) -> Cells:
    def text(value: Any) -> str:
        shown = (
            ""
            if value is pd.NA or value is pd.NaT
            else show(value).encode(errors="backslashreplace").decode()
        )
        # A fourth decimal keeps a stored 1.234 from being taken for thousands.
        return shown + "0" if isinstance(value, float) and is_ambiguous(shown) else shown

    return pa.chunked_array([[text(value) for value in values]], pa.large_string())
