"""Turning a table's columns into the fields of the tracks table."""

import re
from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Complexes, Floats, Ints
from qscm_circuits.data.cells import MISSING_WORDS
from qscm_circuits.data.tables import CellTable as Table
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.tracks import Kind, Tracks

_KIND_WORDS = {
    Kind.CAR: "car passengercar passenger taxi suv sedan auto automobile",
    Kind.OTHER_MOTOR: "van truck lorry bus truckbus coach motorcycle motorbike moped tricycle tram",
    Kind.TRAILER: "trailer",
    Kind.NON_MOTOR: "pedestrian person bicycle bike cyclist pedestrianbicycle animal animals",
}
_KINDS = {word: kind for kind, words in _KIND_WORDS.items() for word in words.split()}


def optional(table: Table, name: str) -> Floats | None:
    return table.numbers(name) if name in table else None


def vectors(table: Table, x: str, y: str) -> Complexes:
    points = np.empty(len(table), dtype=np.complex128)
    points.real, points.imag = table.numbers(x), table.numbers(y)
    return points


def labels(table: Table, name: str) -> tuple[Ints, list[str]]:
    """Each row's index into the column's values, which are in order whatever the order of the rows."""
    codes, texts = table.distinct(name)
    texts = [re.sub(r"^(\d+)\.0$", r"\1", text) for text in texts]
    if (absent := np.array([text.lower() in MISSING_WORDS for text in texts])).any():
        raise table.error(absent[codes], name, "is not a label", "Fill it in, or delete the row.")
    ordered = sorted(set(texts), key=lambda text: (len(text), text))
    rank = {text: index for index, text in enumerate(ordered)}
    return np.array([rank[text] for text in texts])[codes], ordered


def identify(
    table: Table, id_column: str, recording: Ints | int, recordings: list[str]
) -> tuple[Ints, list[tuple[str, str]]]:
    """Each row's track, and each track's recording and id. Ids restart in each recording."""
    codes, ids = labels(table, id_column)
    if len(recordings) == 1:
        return codes, [(recordings[0], name) for name in ids]
    track, keys = pd.factorize(recording * len(ids) + codes, sort=True)
    return track, [(recordings[key // len(ids)], ids[key % len(ids)]) for key in keys]


def kinds(table: Table, name: str, ledger: Ledger) -> Ints:
    codes, texts = table.distinct(name)
    found = [_KINDS.get(re.sub(r"[\W_]", "", text.lower())) for text in texts]
    if unknown := sorted(text for text, kind in zip(texts, found, strict=True) if kind is None):
        ledger.note(
            table.source,
            f"the classes {', '.join(repr(text[:20]) for text in unknown[:5])} are not known, and count "
            "as motor vehicles other than cars. Rename them car, truck, trailer, bicycle or pedestrian.",
        )
    known: Ints = np.array([Kind.OTHER_MOTOR if kind is None else kind for kind in found], dtype=np.int8)
    return known.take(codes)


def seconds(table: Table, name: str) -> Floats:
    """A column of seconds, or of ISO 8601 times as seconds since the first whole second."""
    if not any(re.match(r"'\d{4}-\d\d-\d\d", table.cell(row, name)) for row in (0, len(table) - 1)):
        return table.numbers(name)
    codes, texts = table.distinct(name)
    dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    unreadable = np.array(
        [texts[index].lower() not in MISSING_WORDS for index in np.flatnonzero(dates.isna())]
    )
    if unreadable.any():
        rows = np.isin(codes, np.flatnonzero(dates.isna())[unreadable])
        raise table.error(
            rows, name, "is not a time", "Write seconds, or a time like 2023-09-24 12:00:00.05."
        )
    elapsed: Floats = np.asarray((dates - dates.min().floor("s")).total_seconds())[codes]
    return elapsed


def is_simulated(table: Table) -> bool:
    return "simulated" in table and any(
        text.lower() in ("yes", "true", "1") for text in table.distinct("simulated")[1]
    )


def joined(*parts: str) -> str:
    """A name from a folder and what follows it."""
    return "/".join(part for part in parts if part not in ("", "."))


def by_site(tracks: Tracks, site: Ints, names: list[str]) -> Iterator[Tracks]:
    """Split the rows of a file that covers several sites."""
    columns = {field.name: getattr(tracks, field.name) for field in fields(tracks)}
    for index, name in enumerate(names):
        rows = site == index if len(names) > 1 else slice(None)
        taken = {key: column[rows] for key, column in columns.items() if isinstance(column, np.ndarray)}
        yield replace(tracks, site=name, **taken)  # type: ignore[arg-type]
