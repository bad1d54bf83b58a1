"""A panel's actions and numeric columns, checked against the schema."""

import math
import warnings

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.data.cells import FLAG_WORDS, parse_number, show
from qscm_circuits.data.layout import name_key
from qscm_circuits.data.options import flag, pairs
from qscm_circuits.data.schema import Column, Schema
from qscm_circuits.data.tables import Table
from qscm_circuits.errors import DataWarning, InputError, suggest

_NINES = np.array(
    [float("9" * digits + tail) for digits in range(2, 11) for tail in ("", ".9", ".99", ".999")]
)


def read_actions(table: Table, name: str, schema: Schema, given: tuple[str, ...]) -> Ints:
    """The schema's code for each row's action."""
    meanings = _action_meanings(schema, given)
    rows, texts = table.distinct(name)
    keys = [_action_key(text, table.decimal) for text in texts]
    unknown = np.array([key not in meanings for key in keys])[rows]
    if not unknown.any():
        return np.array([meanings[key] for key in keys], dtype=np.int64)[rows]

    names = [alternative for alternative, _ in schema.alternatives]
    if not texts[rows[unknown.argmax()]]:
        raise table.error(unknown, name, "stands where an action is needed", "Fill it in, or delete the row.")
    if given:
        remedy = f"Correct it, or list it in {flag('action_codes')}, now {','.join(given)}."
        raise table.error(unknown, name, "is an unknown action", remedy)
    known = ", ".join(f"{code} ({alternative})" for alternative, code in schema.alternatives)
    remedy = f"Use {known}, or give the table's own codes with {flag('action_codes')}."
    found = sorted({int(key) for key in keys if isinstance(key, float) and key.is_integer()})
    if set(keys) == set(found) and set(found) <= set(range(len(names))):
        found = list(range(len(names)))  # a small table may lack one of the actions
    if set(keys) <= set(found) and len(found) == len(names):
        option = flag("action_codes", ",".join(map(str, found)), found)
        remedy = (
            f"The actions are coded {', '.join(map(str, found))}, not {known}. "
            f"If they mean {', '.join(names)} in that order, give {option}."
        )
    raise table.error(unknown, name, "is an unknown action", remedy)


def _action_key(text: str, decimal: str = ".") -> float | str:
    number = parse_number(text, decimal)
    if number is None or math.isnan(number):
        return FLAG_WORDS.get(text.lower(), name_key(text) or text)
    return number


def _action_meanings(schema: Schema, given: tuple[str, ...]) -> dict[float | str, int]:
    by_name = {_action_key(name): code for name, code in schema.alternatives}
    standard = by_name | {float(code): code for _, code in schema.alternatives}
    if not given:
        return standard
    names = [name for name, _ in schema.alternatives]
    if any("=" in word for word in given):
        stated = pairs(given, "action_codes", "CODE=NAME")
    elif len({_action_key(word) for word in given}) == len(given) == len(names):
        stated = dict(zip(given, names, strict=True))
    else:
        raise InputError(
            f"{flag('action_codes')} needs {len(names)} different codes, for {', '.join(names)} in that "
            f"order, not {','.join(given)}."
        )
    for meaning in stated.values():
        if _action_key(meaning) not in standard:
            raise InputError(f"{flag('action_codes')}: unknown action {meaning!r}. {suggest(meaning, names)}")
    # The schema's numbers no longer count: beside 0, 1 and 2, a 3 is a mistake.
    words = {key: code for key, code in by_name.items() if isinstance(key, str)}
    return words | {_action_key(code): standard[_action_key(meaning)] for code, meaning in stated.items()}


def read_column(
    table: Table, name: str, column: Column, missing: tuple[str, ...], *, trusted: bool
) -> Floats:
    """One of the schema's columns. A ``trusted`` one has already been searched for sentinels."""
    parsed = (parse_number(word, "," if "," in word else ".") for word in missing)
    sentinels = [number for number in parsed if number is not None]
    if column.may_be_missing:
        remedy = f"If it means that the cue is absent, give it to {flag('missing')}."
        values = table.numbers(name, missing=missing, flags=column.binary, remedy=remedy)
        # Compare in single precision too, since a stored 999.9 may have been rounded to it.
        with np.errstate(over="ignore"):
            rounded = np.array(sentinels, dtype=np.float32)
        values[np.isin(values, sentinels) | np.isin(values, rounded) | (values == np.inf)] = np.nan
    else:
        values = table.finite(name, flags=column.binary)
    _require_range(table, name, column, values)
    if not trusted and not column.binary and "none" not in map(str.lower, missing):
        _question_sentinel(table, name, column, values, sentinels)
    return values


def _require_range(table: Table, name: str, column: Column, values: Floats) -> None:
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
    remedy = "Correct it, or delete the row."
    if column.may_be_missing:
        option = flag("missing", _plain(values[outside.argmax()]))
        remedy = f"Correct it or, if it means that the cue is absent, leave the cell empty or give {option}."
    raise table.error(outside, name, problem, remedy)


def _question_sentinel(table: Table, name: str, column: Column, values: Floats, stated: list[float]) -> None:
    if (sentinel := _likely_sentinel(values)) is None:
        return
    problem = "looks like a code for a missing value"
    real = flag("missing", "none")
    if column.may_be_missing:
        remedy = f"If it is, give {flag('missing', _plain(sentinel))}; if it is a measurement, give {real}."
        raise table.error(values == sentinel, name, problem, remedy)
    if sentinel in stated:
        problem = "stands for a missing value, which this column cannot have"
        raise table.error(values == sentinel, name, problem, "Fill it in, or delete the row.")
    remedy = f"This column cannot be missing, so it is used as a number. To confirm that, give {real}."
    warnings.warn(str(table.error(values == sentinel, name, problem, remedy)), DataWarning, stacklevel=2)


def _likely_sentinel(values: Floats) -> float | None:
    """A number made of nines that stands far from the other values, or on which they heap up."""
    sizes = np.abs(values[~np.isnan(values)])
    if not (sizes >= _NINES[0]).any():
        return None
    large, counts = np.unique(sizes[sizes >= _NINES[0]], return_counts=True)
    is_nines = np.isin(large, _NINES) | np.isin(large, _NINES.astype(np.float32)[_NINES < 1e6])
    others = sizes[~np.isin(sizes, large[is_nines])]
    for size, count in zip(large[is_nines], counts[is_nines], strict=True):
        apart = size > 2 * others.max(initial=0)
        heaped = size > others.max(initial=0) or count > 3 * counts[~is_nines].max(initial=1)
        if (size >= 999 and (apart or (count > 1 and heaped))) or (apart and count > 1):
            return float(size if (values == size).any() else -size)
    return None


def _plain(number: float) -> float | int:
    return int(number) if show(float(number)).lstrip("-").isdigit() else float(number)
