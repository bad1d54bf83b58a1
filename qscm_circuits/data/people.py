"""Whose each episode is: the panel's ``person`` column, and the ids that imply one."""

from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.data.cells import Entries, integers
from qscm_circuits.data.layout import name_key
from qscm_circuits.data.schema import Schema

STATES_PEOPLE = "qscm_states_people"
"""Marks a panel's own frame in ``DataFrame.attrs``, so that reading it back needs no warning."""


def person_column(schema: Schema) -> str:
    """What a panel calls the column of people: ``person``, unless the schema has another use for that name.

    With no ``driver`` and no ``person``, the schema says that rows are independent, whatever the table holds.
    """
    others = [name for role, name in schema.roles.items() if role != "person"]
    others += [column.name for column in schema.columns]
    is_free = schema.person != schema.driver and "person" not in map(name_key, others)
    return "person" if is_free else "whose_episode"


def people_from_ids(ids: "Entries | pd.Series[Any]") -> Entries:
    """Each row's person, where ``7#2`` continues ``7`` after a gap or a stop.

    >>> people_from_ids(np.array(["7", "7#2", "8"], dtype=object)).tolist()
    [7, 7, 8]
    """
    if ids.dtype.kind in "iuf":
        return np.asarray(ids)
    codes, distinct = pd.factorize(ids)
    names = list(map(str, distinct))
    known = set(names)
    people = [stem if (stem := _stem(name)) in known else name for name in names]
    numbers = integers(people) if people != names else None
    # 7 and 7.0 are two ids among words, and must not become one number.
    is_safe = numbers is not None and len(set(numbers)) == len(set(people))
    return (numbers if numbers is not None and is_safe else np.array(people, dtype=object))[codes]


def with_people(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """A panel's rows with the column of people after the keys, or without it if it only repeats the ids."""
    name = person_column(schema)
    is_asked_for = schema.person not in (None, schema.driver)
    if not is_asked_for and name not in frame and frame["driver"].dtype.kind in "iuf":
        return frame
    episodes = frame.drop_duplicates("driver")
    implied = people_from_ids(episodes["driver"])
    people = episodes[name] if name in frame else pd.Series(implied)
    rest = frame.drop(columns=name, errors="ignore")
    if not is_asked_for and people.is_unique and len(set(implied)) == len(implied):
        ids = map(str, episodes["driver"])
        if all(str(person) in (own, _stem(own)) for person, own in zip(people, ids, strict=True)):
            return rest
    column = frame[name] if name in frame else people_from_ids(frame["driver"])
    rest.insert(sum(key in rest for key in ("driver", "t", "action")), name, column)
    return rest


def _stem(name: str) -> str:
    stem, mark, part = name.rpartition("#")
    return stem if mark and part.isdigit() else name
