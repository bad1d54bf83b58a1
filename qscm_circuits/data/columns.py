"""The checks on a column's numbers and times. Panels and trajectories both read theirs here."""

import json
import re
import warnings

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.data.cells import MISSING_WORDS, Entries, parse_number, show
from qscm_circuits.data.levels import read_levels
from qscm_circuits.data.options import flag
from qscm_circuits.data.schema import Column
from qscm_circuits.data.tables import CellTable
from qscm_circuits.errors import DataWarning, InputError

_DATE = r"\d{4}(-\d\d?(-\d|$)|/\d\d?/\d)"
_DURATION = r"(\d+ days?,? )?\d+:\d\d:\d\d(\.\d+)?$"
_LOCAL_DATE = r"(\d\d?([./-])\d\d?\2|\d\d?[ -][A-Za-z]{3,9}[ -]|[A-Za-z]{3,9} \d\d?, )(\d\d|\d{4})( |$)"
_NINES = np.array(
    [float("9" * digits + tail) for digits in range(2, 11) for tail in ("", ".9", ".99", ".999")]
)
_NINES = np.union1d(_NINES, _NINES[_NINES < 1e6].astype(np.float32))  # as single precision rounds them, too


def read_column(
    table: CellTable,
    name: str,
    column: Column,
    missing: tuple[str, ...] | None = None,
    *,
    trusted: bool = False,
    remedy: str = "Correct it, or delete the row.",
) -> Floats:
    """The table's column ``name``, checked against ``column``: numbers, in range, and no code such as 9999.

    Parameters
    ----------
    table, name
        Where the cells are.
    column
        What they may hold. Where it may be missing, an empty or infinite cell gives NaN.
    missing
        The user's ``--missing`` values. None if the command has no such option: then no message
        recommends it, and a likely code is a warning, since the user could not overrule an error.
    trusted
        Do not look for codes: the column has been searched before, or is a clock or a count.
    remedy
        What to do about a number that is out of range.

    Examples
    --------
    >>> from qscm_circuits.data.tables import read_table
    >>> table = read_table(b"id,length\\n1,4.5\\n2,450", name="cars.csv")
    >>> read_column(table, "length", Column("length", 0, 100), remedy="Give it in metres.")
    Traceback (most recent call last):
    qscm_circuits.errors.InputError: cars.csv, line 3, column 'length': '450' is above the greatest
    possible value, 100. Give it in metres.
    """
    if column.in_utility_of:
        _require_no_words(table, name, column, missing or ())
    parsed = (parse_number(word, "," if "," in word else ".") for word in missing or ())
    sentinels = [number for number in parsed if number is not None]
    has_option = missing is not None
    if column.may_be_missing:
        hint = f"If it means that the cue is absent, give it to {flag('missing')}." if has_option else ""
        values = table.numbers(name, missing=missing or (), flags=column.binary, remedy=hint)
        # Compare in single precision too, since a stored 999.9 may have been rounded to it.
        with np.errstate(over="ignore"):
            rounded = np.array(sentinels, dtype=np.float32)
        values[np.isin(values, [*sentinels, *rounded, np.inf])] = np.nan
    else:
        values = table.finite(name, flags=column.binary)
    _require_range(table, name, column, values, None if has_option and column.may_be_missing else remedy)
    if not trusted and not column.binary and "none" not in map(str.lower, missing or ()):
        _question_sentinel(table, name, column, values, sentinels if has_option else None)
    return values


def read_model_column(
    table: CellTable, name: str, column: Column, missing: tuple[str, ...], *, trusted: bool
) -> Entries:
    """A panel's column: numbers, or categories."""
    read = read_levels if column.categorical else read_column
    return read(table, name, column, missing, trusted=trusted)


def holds_clock(table: CellTable, name: str) -> bool:
    """Whether a column holds ISO 8601 dates, times of day or durations, and not plain numbers."""
    return _looks_like(table, name, _DATE) or _looks_like(table, name, _DURATION)


def read_seconds(table: CellTable, name: str) -> Floats:
    """A column of seconds, of times of day or durations, or of ISO 8601 times. NaN where it is empty.

    Dates count from the first whole second. Those that state their zone are compared in UTC.

    >>> from qscm_circuits.data.tables import read_table
    >>> read_seconds(read_table(b"id,t\\n1,2024-02-28 23:59:59.5\\n1,2024-02-29"), "t").tolist()
    [0.5, 1.0]
    """
    if _looks_like(table, name, _LOCAL_DATE):
        rows = np.array([re.match(_LOCAL_DATE, text) is not None for text in table.text(name)])
        remedy = "Write the year first, as in 2024-03-01 or 2024-03-01 12:00:00."
        raise table.error(rows, name, "is a date in a local style, which could be misread", remedy)
    if not holds_clock(table, name):
        return table.numbers(name)
    codes, texts = table.distinct(name)
    given = np.array([text.lower() not in MISSING_WORDS for text in texts])
    if _looks_like(table, name, _DATE):
        dates = pd.to_datetime(_only(texts, _DATE), format="ISO8601", utc=True, errors="coerce")
        zoned = np.array([re.search(r"[T ]\d.*[Z+-]", text) is not None for text in texts])
        if zoned.any() and (bare := dates.notna() & ~zoned).any():
            remedy = "Give the zone of every time, or of none."
            raise table.error(bare[codes], name, "has no time zone, though other rows have one", remedy)
        elapsed = dates - dates.min().floor("s")
    else:
        elapsed = pd.to_timedelta(_only(texts, _DURATION), errors="coerce")
    if (unreadable := given & elapsed.isna()).any():
        remedy = "Write seconds, or a time like 2023-09-24 12:00:00.05, in the same way in every row."
        raise table.error(unreadable[codes], name, "is not a time", remedy)
    return np.array(elapsed.total_seconds())[codes]


def read_times(table: CellTable, name: str) -> Floats:
    """As :func:`read_seconds`, for a column that needs a number or a time in every row."""
    times = read_seconds(table, name)
    table.require_finite(name, times)
    return times


def _looks_like(table: CellTable, name: str, pattern: str) -> bool:
    ends = (0, len(table) // 2, len(table) - 1)
    return any(re.match(pattern, show(table.raw(name)[row].as_py())) for row in ends)


def _only(texts: list[str], pattern: str) -> list[str]:
    """Blank what does not fit, since pandas would take a bare number for a year or for nanoseconds."""
    fits = re.compile(pattern).match
    return [text if fits(text) else "" for text in texts]


def is_simulated(table: CellTable) -> bool:
    """Whether the table has a column ``simulated`` that is true in any row."""
    if "simulated" not in table:
        return False
    remedy = "This column marks simulated rows with true or false; rename it if it means something else."
    return bool(np.nan_to_num(table.numbers("simulated", flags=True, remedy=remedy)).any())


def _require_no_words(table: CellTable, name: str, column: Column, missing: tuple[str, ...]) -> None:
    """A stray word among numbers is a slip, and has another message."""
    try:
        table.numbers(name, missing=missing, flags=column.binary)
    except InputError:
        rows, texts = table.distinct(name)
        given = np.array([text.lower() not in MISSING_WORDS and text not in missing for text in texts])[rows]
        words = given & np.array([any(map(str.isalpha, text)) for text in texts])[rows]
        words &= np.array([parse_number(text, table.decimal) is None for text in texts])[rows]
        if 2 * words.sum() > given.sum():
            shown = column.in_utility_of, column.source or column.name, texts[rows[words.argmax()]][:40]
            owner, source, level = (json.dumps(one, ensure_ascii=False) for one in shown)
            owner = owner[1:-1] if re.fullmatch(r'"[A-Za-z0-9_-]+"', owner) else owner
            remedy = (
                "For a column of categories, give each level but one a coefficient, with a term such as "
                f"{{ {owner} = {{ column = {source}, is = {level} }} }}."
            )
            raise table.error(words, name, "is not a number", remedy) from None


def _require_range(table: CellTable, name: str, column: Column, values: Floats, remedy: str | None) -> None:
    """With no ``remedy``, the message offers ``--missing``."""
    if column.binary:
        outside, problem = (values != 0) & (values != 1) & ~np.isnan(values), "is neither 0 nor 1"
    elif (outside := (values < column.lower) | (values == -np.inf)).any():
        problem = (
            "is negative" if column.lower == 0 else f"is below the least possible value, {column.lower:g}"
        )
    else:
        outside, problem = values > column.upper, f"is above the greatest possible value, {column.upper:g}"
    if not outside.any():
        return
    if remedy is None:
        option = flag("missing", _plain(values[outside.argmax()]))
        remedy = f"Correct it or, if it means that the cue is absent, leave the cell empty or give {option}."
    if column.if_negative and -np.inf < values[outside.argmax()] < column.lower:
        remedy = f"{column.if_negative} Otherwise: {remedy[0].lower()}{remedy[1:]}"
    raise table.error(outside, name, problem, remedy)


def _question_sentinel(
    table: CellTable, name: str, column: Column, values: Floats, stated: list[float] | None
) -> None:
    if (sentinel := _likely_sentinel(values)) is None:
        return
    problem = "looks like a code for a missing value"
    real = flag("missing", "none")
    if stated is None:
        remedy = "It is used as a number. If it is such a code, leave the cell empty."
    elif column.may_be_missing:
        remedy = f"If it is, give {flag('missing', _plain(sentinel))}; if it is a measurement, give {real}."
        raise table.error(values == sentinel, name, problem, remedy)
    elif sentinel in stated:
        problem = "stands for a missing value, which this column cannot have"
        raise table.error(values == sentinel, name, problem, "Fill it in, or delete the row.")
    else:
        remedy = f"This column cannot be missing, so it is used as a number. To confirm that, give {real}."
    warnings.warn(str(table.error(values == sentinel, name, problem, remedy)), DataWarning, stacklevel=2)


def _likely_sentinel(values: Floats) -> float | None:
    """A number made of nines that stands far from the other values, or on which they heap up."""
    sizes = np.abs(values[~np.isnan(values)])
    large = sizes[sizes >= _NINES[0]]
    if not (_NINES.take(_NINES.searchsorted(large), mode="clip") == large).any():
        return None
    large, counts = np.unique(large, return_counts=True)
    is_nines = np.isin(large, _NINES)
    others = sizes[~np.isin(sizes, large[is_nines])]
    for size, count in zip(large[is_nines], counts[is_nines], strict=True):
        apart = size > 2 * others.max(initial=0)
        heaped = size > others.max(initial=0) or count > 3 * counts[~is_nines].max(initial=1)
        if (size >= 999 and (apart or (count > 1 and heaped))) or (apart and count > 1):
            return float(size if (values == size).any() else -size)
    return None


def _plain(number: float) -> float | int:
    return int(number) if show(float(number)).lstrip("-").isdigit() else float(number)
