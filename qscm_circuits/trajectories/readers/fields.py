"""Turning a table's columns into the fields of the tracks table."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Complexes, Floats, Ints
from qscm_circuits.data.cells import MISSING_WORDS, evenly_spaced
from qscm_circuits.data.columns import read_column
from qscm_circuits.data.schema import Column
from qscm_circuits.data.tables import CellTable
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.tracks import Kind, Tracks

_KIND_WORDS = {
    Kind.CAR: "car passengercar passenger taxi suv sedan auto automobile",
    Kind.OTHER_MOTOR: "van truck lorry bus truckbus coach motorcycle motorbike moped tricycle tram",
    Kind.TRAILER: "trailer",
    Kind.NON_MOTOR: "pedestrian person bicycle bike cyclist pedestrianbicycle animal animals",
}
_KINDS = {word: kind for kind, words in _KIND_WORDS.items() for word in words.split()}


def measures(table: CellTable, name: str) -> Floats:
    """A column of measurements, with NaN where it has none. A code such as -9999 is questioned."""
    return read_column(table, name, Column(name, may_be_missing=True))


def optional(table: CellTable, name: str) -> Floats | None:
    return measures(table, name) if name in table else None


def vectors(table: CellTable, x: str, y: str) -> Complexes:
    points = np.empty(len(table), dtype=np.complex128)
    points.real, points.imag = measures(table, x), measures(table, y)
    return points


def frames(table: CellTable, name: str) -> Floats | None:
    """Frame numbers, if the table has such a column. They are needed only with a frame rate."""
    try:
        return table.numbers(name) if name in table else None
    except InputError:
        return None


def labels(table: CellTable, name: str) -> tuple[Ints, list[str]]:
    """Each row's index into the column's values, which are in order whatever the order of the rows."""
    if table.raw(name).type == "double":
        table.ids(name)  # refuses numbers too long to have kept all their digits
    codes, texts = table.distinct(name)
    texts = [re.sub(r"^(\d+)\.0$", r"\1", text) for text in evenly_spaced(texts)]
    if (absent := np.array([text.lower() in MISSING_WORDS for text in texts])).any():
        raise table.error(absent[codes], name, "is not a label", "Fill it in, or delete the row.")
    ordered = sorted(set(texts), key=lambda text: (len(text), text))
    rank = {text: index for index, text in enumerate(ordered)}
    return np.array([rank[text] for text in texts])[codes], ordered


def identify(
    table: CellTable, id_column: str, recording: Ints | int, recordings: list[str]
) -> tuple[Ints, list[tuple[str, str]]]:
    """Each row's track, and each track's recording and id. Ids restart in each recording."""
    codes, ids = labels(table, id_column)
    if len(recordings) == 1:
        return codes, [(recordings[0], name) for name in ids]
    track, keys = pd.factorize(recording * len(ids) + codes, sort=True)
    return track, [(recordings[key // len(ids)], ids[key % len(ids)]) for key in keys]


def kinds(table: CellTable, name: str, ledger: Ledger) -> Ints:
    codes, texts = table.distinct(name)
    found = [_KINDS.get(re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).lower())) for text in texts]
    if unknown := sorted(text for text, kind in zip(texts, found, strict=True) if kind is None):
        ledger.note(
            table.source,
            f"the classes {', '.join(repr(text[:20]) for text in unknown[:5])} are not known, and count "
            "as motor vehicles other than cars. Rename them car, truck, trailer, bicycle or pedestrian.",
        )
    known: Ints = np.array([Kind.OTHER_MOTOR if kind is None else kind for kind in found], dtype=np.int8)
    return known.take(codes)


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
