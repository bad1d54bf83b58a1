"""From a table's codes and words for the actions to the schema's codes."""

import math

import numpy as np

from qscm_circuits.arrays import Bools, Ints
from qscm_circuits.data.cells import FLAG_WORDS, parse_number
from qscm_circuits.data.layout import name_key
from qscm_circuits.data.options import flag, pairs
from qscm_circuits.data.schema import Schema
from qscm_circuits.data.tables import CellTable
from qscm_circuits.errors import InputError, suggest

_NO_ACTION = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n", "."})
"""Fewer words than for a missing number, since "none" or a dash could be somebody's word for an action."""


def with_labels(table: CellTable, name: str, schema: Schema, given: tuple[str, ...]) -> CellTable:
    """The table with Stata's labels in place of a column's numbers, where they name other alternatives.

    Stata's ``encode`` numbers words in alphabetical order, so its 1 is "accelerate".
    """
    if not (labels := table.value_labels(name)):
        return table
    meanings = action_meanings(schema, given)
    by_number = {number: meanings.get(action_key(number)) for number in labels}
    if given and None not in by_number.values():
        return table
    if all(meanings.get(action_key(label)) in (None, by_number[number]) for number, label in labels.items()):
        return table
    rows, texts = table.distinct(name)
    # A number with no label follows the file's numbering, which is not the schema's.
    shown = [labels.get(text, text and f"{text} (no label)") for text in texts]
    return table.with_text(name, np.array(shown, dtype=object)[rows])


def unknown_actions(table: CellTable, name: str, schema: Schema, given: tuple[str, ...]) -> Bools:
    """The rows that leave the action empty."""
    meanings = action_meanings(schema, given)
    rows, texts = table.distinct(name)
    return np.array([text.lower() in _NO_ACTION and action_key(text) not in meanings for text in texts])[rows]


def read_actions(
    table: CellTable, name: str, schema: Schema, given: tuple[str, ...], *, noun: str = "action"
) -> Ints:
    """The schema's code for the alternative that each row names. ``given`` are the ``action_codes``."""
    meanings = action_meanings(schema, given)
    rows, texts = table.distinct(name)
    keys = [action_key(text, table.decimal) for text in texts]
    if not given:
        spelt = _flag_names(schema)
        keys = [
            float(spelt[text.lower()]) if text.lower() in spelt else key
            for text, key in zip(texts, keys, strict=True)
        ]
    unknown = np.array([key not in meanings for key in keys])[rows]
    if not unknown.any():
        return np.array([meanings[key] for key in keys], dtype=np.int64)[rows]

    names = [alternative for alternative, _ in schema.alternatives]
    if not texts[rows[unknown.argmax()]]:
        raise table.error(
            unknown, name, f"stands where an {noun} is needed", "Fill it in, or delete the row."
        )
    if given:
        remedy = f"Correct it, or list it in {flag('action_codes')}, now {','.join(given)}."
        raise table.error(unknown, name, f"is an unknown {noun}", remedy)
    known = ", ".join(f"{code} ({alternative})" for alternative, code in schema.alternatives)
    remedy = f"Use {known}, or give the table's own codes with {flag('action_codes')}."
    found = sorted({int(key) for key in keys if isinstance(key, float) and key.is_integer()})
    if set(keys) == set(found) and set(found) <= set(range(len(names))):
        found = list(range(len(names)))  # a small table may lack one of the actions
    if set(keys) <= set(found) and len(found) == len(names):
        option = flag("action_codes", ",".join(map(str, found)), found)
        remedy = (
            f"The {noun}s are coded {', '.join(map(str, found))}, not {known}. "
            f"If they mean {', '.join(names)} in that order, give {option}."
        )
    raise table.error(unknown, name, f"is an unknown {noun}", remedy)


def action_key(text: str, decimal: str = ".") -> float | str:
    """What is left of a code or name once its spelling is set aside: 1, 1.0 and true are one key."""
    number = parse_number(text, decimal)
    if number is None or math.isnan(number):
        return FLAG_WORDS.get(text.lower(), name_key(text) or text)
    return number


def action_meanings(schema: Schema, given: tuple[str, ...]) -> dict[float | str, int]:
    """The schema's code for each key that a table may use."""
    by_name = {action_key(name): code for name, code in schema.alternatives}
    standard = by_name | {float(code): code for _, code in schema.alternatives}
    if not given:
        return standard
    names = [name for name, _ in schema.alternatives]
    if any("=" in word for word in given):
        stated = pairs(given, "action_codes", "CODE=NAME")
    elif len({action_key(word) for word in given}) == len(given) == len(names):
        stated = dict(zip(given, names, strict=True))
    else:
        raise InputError(
            f"{flag('action_codes')} needs {len(names)} different codes, for {', '.join(names)} in that "
            f"order, not {','.join(given)}."
        )
    for meaning in stated.values():
        if action_key(meaning) not in standard:
            raise InputError(f"{flag('action_codes')}: unknown action {meaning!r}. {suggest(meaning, names)}")
    # The schema's numbers no longer count: beside 0, 1 and 2, a 3 is a mistake.
    words = {key: code for key, code in by_name.items() if isinstance(key, str)}
    spelt = _flag_names(schema)
    return words | {
        action_key(code): spelt.get(meaning.lower(), standard[action_key(meaning)])
        for code, meaning in stated.items()
    }


def _flag_names(schema: Schema) -> dict[str, int]:
    """The codes of alternatives called yes, no, true or false. Their keys, 1 and 0, may be others' codes."""
    return {name.lower(): code for name, code in schema.alternatives if name.lower() in FLAG_WORDS}
