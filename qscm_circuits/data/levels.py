"""Columns of categories: reading them, and telling which rows have a level."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.data.cells import FLAG_WORDS, MISSING_WORDS, Entries, is_text, parse_number, show
from qscm_circuits.data.schema import Column
from qscm_circuits.data.tables import CellTable

_NO_LEVEL = MISSING_WORDS - {"none"}


def level_key(value: object) -> float | str:
    """What is left of a level once case and spacing are set aside. 1, 1.0, yes and true are one key.

    >>> level_key(" Very  wet"), level_key("1.0") == level_key(True), level_key("A-") == level_key("A")
    ('very wet', True, False)
    """
    words = " ".join(show(value).casefold().split())
    number = parse_number(words)
    return FLAG_WORDS.get(words, words) if number is None or math.isnan(number) else number


def is_no_level(value: object, column: Column, missing: Sequence[str] = ()) -> bool:
    """A word such as NA marks a hole, unless the specification names it as a level."""
    key = level_key(value)
    holes = {*_NO_LEVEL, *map(level_key, missing if column.may_be_missing else ())}
    return key in holes and key not in map(level_key, column.levels)


def read_levels(
    table: CellTable, name: str, column: Column, missing: Sequence[str], *, trusted: bool
) -> Entries:
    """Each row's category as text, or None where it has none."""
    rows, texts = table.distinct(name)
    if not trusted and not is_text(table.raw(name)):
        labels = table.value_labels(name)
        if set(map(level_key, labels.values())) & set(map(level_key, column.levels)):
            texts = [labels.get(text, text) for text in texts]
    elif table.decimal == ",":
        texts = [show(parse_number(text, ",")) or text if "," in text else text for text in texts]
    absent = np.array([is_no_level(text, column, missing) for text in texts])
    if absent.any() and not column.may_be_missing:
        remedy = "Fill it in, if need be with a level of its own such as unknown, or delete the row."
        raise table.error(absent[rows], name, "stands where a category is needed", remedy)
    return np.where(absent, np.array(None), np.array(texts, dtype=object))[rows]


def reference_levels(values: Iterable[object], levels: Iterable[object]) -> list[str]:
    """The values that are none of these levels, each in one spelling."""
    named = set(map(level_key, levels))
    return sorted(
        own for key, own in {level_key(one): show(one) for one in values}.items() if key not in named
    )


def level_numbers(values: "pd.Series[Any]", levels: Sequence[object]) -> Floats:
    """Each row's place among the levels, counted from 1. It is 0 for any other, and NaN for none."""
    rows, distinct = pd.factorize(values)
    places = {level_key(level): place for place, level in enumerate(levels, 1)}
    return np.array([*(places.get(level_key(value), 0) for value in distinct), np.nan])[rows]
