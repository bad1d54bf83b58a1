"""Turning a table's columns into the fields of the tracks table."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qscm_circuits.arrays import Complexes, Floats, Ints
from qscm_circuits.data.cells import MISSING_WORDS, evenly_spaced
from qscm_circuits.data.columns import holds_clock, read_column, read_seconds
from qscm_circuits.data.schema import Column
from qscm_circuits.data.tables import CellTable, TableSource, read_table
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.tracks import Epoch, Kind, Tracks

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


def clock(table: CellTable, name: str) -> tuple[Floats, Epoch]:
    """A column of times as seconds, and when they count from: for dates, the first whole second."""
    if (column := table.raw(name)).type == pa.timestamp("ns", "UTC"):
        nanoseconds = column.cast(pa.int64())
        start = (pc.min(nanoseconds).as_py() or 0) // 10**9
        elapsed = pc.subtract(nanoseconds, start * 10**9).cast(pa.float64(), safe=False)
        return np.asarray(pc.divide(elapsed, 1e9)), Epoch(start, zoned=True)
    seconds = read_seconds(table, name)
    row = int(np.isfinite(seconds).argmax())
    text = table.part(np.array([row]), name).text(name)[0]
    if not holds_clock(table, name) or not re.match(r"\d{4}[-/]", text):
        return seconds, Epoch()
    date = pd.to_datetime(text, format="ISO8601")
    return seconds, Epoch(round(date.timestamp() - seconds[row]), zoned=date.tz is not None)


def side_table(source: TableSource, what: str, columns: Sequence[str]) -> CellTable:
    """A table that goes with the tracks."""
    return read_table(source, name=what if isinstance(source, pd.DataFrame) else None, expect=columns)


@contextmanager
def without_options(what: str) -> Iterator[None]:
    """Correct a message that offers an option for reading a table that is not the tracks'."""
    try:
        yield
    except InputError as error:
        if "`--" not in str(error):
            raise
        raise InputError(
            f"{error} That option applies to the tracks alone, so save {what} as plain UTF-8 CSV."
        ) from error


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
