"""SUMO's floating car data: streamed XML, with sizes from the vehicle types in the files beside it."""

import math
import re
from array import array
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np

from qscm_circuits.data import limits
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.readers import fields
from qscm_circuits.trajectories.readers.files import File
from qscm_circuits.trajectories.tracks import Kind, Tracks

MAX_XML_BYTES = 8 * 2**30
MAX_BYTES_WITHOUT_ELEMENT = 2**24
MAX_DEPTH = 100
_CHUNK_BYTES = 2**20


class VehicleType(NamedTuple):
    kind: Kind
    length: float
    width: float


_CAR = VehicleType(Kind.CAR, 5.0, 1.8)
_NOT_MEASURED = VehicleType(Kind.NON_MOTOR, math.nan, math.nan)
_CLASS_DEFAULTS = {
    **dict.fromkeys(("passenger", "private", "taxi", "evehicle", "hov", "vip"), _CAR),
    "delivery": VehicleType(Kind.OTHER_MOTOR, 6.5, 2.16),
    "emergency": VehicleType(Kind.OTHER_MOTOR, 6.5, 2.16),
    "truck": VehicleType(Kind.OTHER_MOTOR, 7.1, 2.4),
    "trailer": VehicleType(Kind.OTHER_MOTOR, 16.5, 2.55),
    "bus": VehicleType(Kind.OTHER_MOTOR, 12.0, 2.5),
    "coach": VehicleType(Kind.OTHER_MOTOR, 14.0, 2.6),
    "tram": VehicleType(Kind.OTHER_MOTOR, 22.0, 2.4),
    "motorcycle": VehicleType(Kind.OTHER_MOTOR, 2.2, 0.9),
    "moped": VehicleType(Kind.OTHER_MOTOR, 2.1, 0.78),
    **dict.fromkeys(("bicycle", "pedestrian", "scooter", "wheelchair"), _NOT_MEASURED),
}
_BUILT_IN = {
    "DEFAULT_VEHTYPE": _CAR,
    "DEFAULT_TAXITYPE": _CAR,
    "DEFAULT_BIKETYPE": _CLASS_DEFAULTS["bicycle"],
    "DEFAULT_PEDTYPE": _CLASS_DEFAULTS["pedestrian"],
}


def matches(file: File) -> bool:
    return _has_root(file, "fcd-export")


def _has_root(file: File, names: str) -> bool:
    return re.search(rf"<({names})[\s>/]".encode(), file.head.replace(b"\0", b"")) is not None


def read(file: File, folder: str, ledger: Ledger) -> Iterator[Tracks]:
    frames = _Frames(file.name)
    _stream(file, frames.add)
    if not frames.values:
        raise InputError(f"{file.name} holds no vehicle. Check that the simulation ran, with --fcd-output.")
    track, type_index, time, x, y, angle, speed = np.frombuffer(frames.values).reshape(-1, 7).T
    types = _BUILT_IN | _types_beside(file, set(frames.types))
    if unknown := [name for name in frames.types if name not in types]:
        ledger.note(
            file.name,
            f"no file beside it defines the vehicle types {', '.join(map(repr, unknown[:5]))}, so they are "
            "taken for SUMO's default car. Put the route or additional file in the same folder.",
        )
    kind, length, width = np.array([types.get(name, _CAR) for name in frames.types])[type_index.astype(int)].T
    heading = np.radians(90 - angle)
    has_heading = bool(np.isfinite(heading).all())
    direction: Any = np.exp(1j * heading)
    name = fields.joined(folder, file.stem)
    yield Tracks(
        origin=file.name,
        site=name,
        names=[(name, vehicle) for _, vehicle in frames.ids],
        track=track.astype(np.int64),
        kind=kind.astype(np.int8),
        time=time,
        position=x + 1j * y - (direction * length / 2 if has_heading else 0),
        velocity=speed * direction if has_heading else None,
        speed=speed,
        heading=heading if has_heading else None,
        length=length,
        width=width,
        at_front=not has_heading,
        simulated=True,
    )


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
            name = attributes.get("type", "unnamed") if tag == "vehicle" else "DEFAULT_PEDTYPE"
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
            # With --human-readable-time, SUMO writes [days:]hours:minutes:seconds.
            parts = reversed(attributes["time"].split(":"))
            self.time = sum(
                float(part) * size for part, size in zip(parts, (1, 60, 3600, 86400), strict=False)
            )


def _types_beside(file: File, used: set[str]) -> dict[str, VehicleType]:
    types: dict[str, VehicleType] = {}

    def add(tag: str, attributes: dict[str, str]) -> None:
        if tag == "vType" and (name := attributes["id"]) in used:
            other = VehicleType(Kind.OTHER_MOTOR, math.nan, math.nan)
            kind, length, width = _CLASS_DEFAULTS.get(attributes.get("vClass", "passenger"), other)
            found = VehicleType(
                kind, float(attributes.get("length", length)), float(attributes.get("width", width))
            )
            if not np.array_equal(types.setdefault(name, found), found, equal_nan=True):
                raise InputError(
                    f"The files beside {file.name} define the vehicle type {name!r} in two ways. "
                    "Keep only this simulation's files in the folder."
                )

    for sibling in file.siblings():
        if ".xml" in sibling.name.lower() and _has_root(sibling, "routes|additional"):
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
