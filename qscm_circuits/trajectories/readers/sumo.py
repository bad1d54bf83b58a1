"""SUMO's floating car data: XML, CSV or Parquet, with sizes from the vehicle types in the files beside it."""

import math
import re
from array import array
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Complexes, Floats, Ints
from qscm_circuits.data import limits
from qscm_circuits.data.tables import CellTable
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.readers import fields
from qscm_circuits.trajectories.readers.files import File
from qscm_circuits.trajectories.readers.sumo_types import BUILT_IN, CAR, PERSON, VehicleType, vehicle_type
from qscm_circuits.trajectories.tracks import Tracks

MAX_XML_BYTES = 8 * 2**30
MAX_BYTES_WITHOUT_ELEMENT = 2**24
MAX_DEPTH = 100
_CHUNK_BYTES = 2**20
_NUMBERS = ("x", "y", "angle", "speed")
_ON_FOOT = "<person>"
"""The type of every person. No type of SUMO's can have this name."""
# SUMO names a table's columns after the first element that it writes, or plainly.
_HEADERS = [
    *(("timestep_time", f"{parent}{tag}_") for tag in ("vehicle", "person") for parent in ("", "timestep_")),
    ("time", ""),
]


class _Rows(NamedTuple):
    """A row for each vehicle or person and step. ``track`` and ``type`` index the two lists."""

    ids: list[str]
    types: list[str]
    track: Ints
    type: Ints
    time: Floats
    front: Complexes
    angle: Floats
    speed: Floats


def matches(file: File) -> bool:
    return _has_element(file, "fcd-export") or _header(file) is not None


def _header(file: File) -> tuple[str, str] | None:
    """A table's column of times, and what its other columns' names begin with."""
    for time, prefix in _HEADERS:
        # Without the tags, only all of SUMO's usual columns tell its table from anyone's.
        others = () if prefix else ("angle", "type", "speed", "pos", "slope")
        if file.has(time, *(prefix + name for name in ("id", "x", "y", *others))):
            return time, prefix
    return None


def _has_element(file: File, names: str) -> bool:
    """Whether the file's head holds an element with one of these names."""
    return re.search(rf"<({names})[\s>/]".encode(), file.head.replace(b"\0", b"")) is not None


def read(file: File, folder: str, ledger: Ledger) -> Iterator[Tracks]:
    rows = _from_xml(file) if (header := _header(file)) is None else _from_table(file, *header, ledger)
    if not rows.ids:
        raise InputError(f"{file.name} holds no vehicle. Check that the simulation ran, with FCD output.")
    vehicles = set(rows.ids)
    lineages = [_lineage(name, vehicles) for name in rows.types]
    defined = BUILT_IN | _types_beside(file, set().union(*lineages)) | {_ON_FOOT: PERSON}
    types = [next((name for name in names if name in defined), names[-1]) for names in lineages]
    if unknown := [name for name in dict.fromkeys(types) if name not in defined]:
        ledger.note(
            file.name,
            f"no file beside it defines the vehicle types {', '.join(map(repr, unknown[:5]))}, so they are "
            "taken for SUMO's default car. Put the route or additional file in the same folder.",
        )
    kind, length, width = np.array([defined.get(name, CAR) for name in types])[rows.type].T
    heading = np.radians(90 - rows.angle) if np.isfinite(rows.angle).all() else None
    direction: Any = None if heading is None else np.exp(1j * heading)
    name = fields.joined(folder, file.stem)
    yield Tracks(
        origin=file.name,
        site=name,
        names=[(name, vehicle) for vehicle in rows.ids],
        track=rows.track,
        kind=kind.astype(np.int8),
        time=rows.time,
        position=rows.front,
        velocity=None if heading is None else rows.speed * direction,
        speed=rows.speed,
        heading=heading,
        length=length,
        width=width,
        at_front=True,
        simulated=True,
        is_metric=True,
    )


def _from_xml(file: File) -> _Rows:
    frames = _Frames(file.name)
    _stream(file, frames.add)
    track, kind, time, x, y, angle, speed = np.frombuffer(frames.values).reshape(-1, 7).T
    ids, types = [name for _, name in frames.ids], list(frames.types)
    return _Rows(ids, types, track.astype(np.int64), kind.astype(np.int64), time, x + 1j * y, angle, speed)


def _from_table(file: File, time: str, prefix: str, ledger: Ledger) -> _Rows:
    id_, type_, lane, x, y, angle, speed = (prefix + name for name in ("id", "type", "lane", *_NUMBERS))
    table = file.table(
        dict.fromkeys((time, id_, type_, lane), str) | dict.fromkeys((x, y, angle, speed), float)
    )
    zeros = np.zeros(len(table), dtype=np.int64)
    (vehicle, ids), (kind, types), (on, lanes) = (
        table.distinct(name) if name in table else (zeros, ["unnamed"]) for name in (id_, type_, lane)
    )
    rows = np.flatnonzero(np.array(list(map(bool, ids)))[vehicle])
    ledger.frames.total += len(table) - len(rows)
    ledger.frames.drop("no vehicle at that step", len(table) - len(rows))
    # People share the vehicles' columns, and may share their ids and types. Only a vehicle is ever in a lane.
    in_lane = np.array(list(map(bool, lanes)))[on]
    pair = vehicle * len(types) + kind
    on_foot = ~np.isin(pair, pair[in_lane]) & in_lane.any()
    track, keys = pd.factorize(2 * vehicle[rows] + on_foot[rows])
    kind, used = pd.factorize(np.where(on_foot, len(types), kind)[rows])

    def optional(name: str) -> Floats:
        return (table.numbers(name) if name in table else np.full(len(table), np.nan))[rows]

    return _Rows(
        [ids[key // 2] for key in keys],
        [[*types, _ON_FOOT][index] for index in used],
        track,
        kind,
        _times(table, time)[rows],
        fields.vectors(table, x, y)[rows],
        optional(angle),
        optional(speed),
    )


def _times(table: CellTable, name: str) -> Floats:
    if ":" not in table.cell(0, name):
        return table.finite(name)
    codes, texts = table.distinct(name)
    if (odd := np.array([re.fullmatch(r"(\d+:)+\d+(\.\d*)?", text) is None for text in texts])).any():
        raise table.error(odd[codes], name, "is not a time", "Use the file that SUMO wrote.")
    seconds: Floats = np.array(list(map(_seconds, texts)))[codes]
    return seconds


def _seconds(time: str) -> float:
    """SUMO writes seconds, or on request [days:]hours:minutes:seconds."""
    parts = zip(reversed(time.split(":")), (1, 60, 3600, 86400), strict=False)
    return sum(float(part) * size for part, size in parts)


class _Frames:
    """Seven numbers for each vehicle element, and nothing else of the document."""

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.time = math.nan
        self.values = array("d")
        self.ids: dict[tuple[str, str], int] = {}
        self.types: dict[str, int] = {}

    def add(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("vehicle", "person"):
            name = attributes.get("type", "unnamed") if tag == "vehicle" else _ON_FOOT
            self.values.extend((
                self.ids.setdefault((tag, attributes["id"]), len(self.ids)),
                self.types.setdefault(name, len(self.types)),
                self.time,
                float(attributes["x"]),
                float(attributes["y"]),
                float(attributes.get("angle", "nan")),
                float(attributes.get("speed", "nan")),
            ))  # fmt: skip
            if len(self.values) > 7 * limits.MAX_ROWS:
                limits.require_shape(self.origin, len(self.values) // 7)
        elif tag == "timestep":
            self.time = _seconds(attributes["time"])


def _lineage(name: str, vehicles: set[str]) -> list[str]:
    """A type's name, then those that it is a copy of. SUMO names a vehicle's own copy ``type@vehicle``."""
    names = [name]
    for at in reversed([match.start() for match in re.finditer("@", name)]):
        if names[-1][at + 1 :] in vehicles:
            names.append(name[:at])
    return names


def _may_define_types(file: File) -> bool:
    """SUMO takes an additional file under any root element. A saved state only repeats the types."""
    return (
        ".xml" in file.name.lower()
        and _has_element(file, "routes|additionals?|add|vType|vTypeDistribution")
        and not _has_element(file, "snapshot")
    )


def _types_beside(file: File, used: set[str]) -> dict[str, VehicleType]:
    types: dict[str, VehicleType] = {}

    def add(tag: str, attributes: dict[str, str]) -> None:
        if tag == "vType" and (name := attributes["id"]) in used:
            found = vehicle_type(attributes)
            if not np.array_equal(types.setdefault(name, found), found, equal_nan=True):
                raise InputError(
                    f"The files beside {file.name} define the vehicle type {name!r} in two ways. "
                    "Keep only this simulation's files in the folder."
                )

    for sibling in filter(_may_define_types, file.siblings()):
        _stream(sibling, add)
    return types


def _stream(file: File, on_element: Callable[[str, dict[str, str]], None]) -> None:
    """Pass each element to a function. A document type is refused, so there is no entity to expand."""
    limits.require_bytes(file.name, file.size, limit=MAX_XML_BYTES)
    parser = expat.ParserCreate()
    depth = last_element = size = 0

    def refuse(problem: str) -> InputError:
        return InputError(f"{file.name}, line {parser.CurrentLineNumber}: {problem}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, last_element
        depth, last_element = depth + 1, size
        if depth > MAX_DEPTH:
            raise refuse(f"elements nest deeper than the limit of {MAX_DEPTH}. Use the file that SUMO wrote.")
        try:
            on_element(tag, attributes)
        except InputError:
            raise
        except KeyError as error:
            raise refuse(f"<{tag}> has no attribute {error}. Have SUMO write it.") from error
        except ValueError as error:
            raise refuse(f"<{tag}> has text where a number belongs ({error}). Correct it.") from error

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1

    def doctype(*_: object) -> None:
        raise refuse("a DOCTYPE is not allowed, since it can define entities. SUMO writes none: delete it.")

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = start, end, doctype
    try:
        with file.open() as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                size += len(chunk)
                limits.require_bytes(file.name, size, limit=MAX_XML_BYTES)
                if size - last_element > MAX_BYTES_WITHOUT_ELEMENT:
                    raise refuse(
                        "16 MiB pass without an element, which is the limit. Use the file that SUMO wrote."
                    )
                parser.Parse(chunk, False)
        parser.Parse(b"", True)
    except (expat.ExpatError, LookupError) as error:
        raise refuse("the XML is damaged or cut short. Let SUMO finish, or copy the file again.") from error
