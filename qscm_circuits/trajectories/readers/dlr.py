"""DLR's urban and highway data sets."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from qscm_circuits.arrays import Ints
from qscm_circuits.data.tables import CellTable
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.readers import fields
from qscm_circuits.trajectories.readers.files import File
from qscm_circuits.trajectories.tracks import Kind, Tracks

_CLASSES = {
    "classifications_car": Kind.CAR,
    "classifications_van": Kind.OTHER_MOTOR,
    "classifications_truck": Kind.OTHER_MOTOR,
    "classifications_motorbike": Kind.OTHER_MOTOR,
    "classifications_bicycle": Kind.NON_MOTOR,
    "classifications_pedestrian": Kind.NON_MOTOR,
}
_POSITION, _VELOCITY = ("center_easting", "center_northing"), ("velocity_easting", "velocity_northing")
SIGNATURE = ("timestamp", "id", *_POSITION)


def matches(file: File) -> bool:
    return file.has(*SIGNATURE)


def read(file: File, folder: str, ledger: Ledger) -> Iterator[Tracks]:
    numbers = (*_POSITION, *_VELOCITY, "yaw", "dimension_length", "dimension_width", *_CLASSES)
    table = file.table(dict.fromkeys(numbers, float) | {"timestamp": datetime, "id": int})
    track, names = fields.identify(table, "id", 0, [fields.joined(folder, file.stem)])
    yaw = fields.optional(table, "yaw")
    time, epoch = fields.clock(table, "timestamp")
    yield Tracks(
        origin=file.name,
        site=fields.joined(folder),
        names=names,
        track=track,
        kind=_likeliest_kinds(table, track),
        time=time,
        epoch=epoch,
        position=fields.vectors(table, *_POSITION),
        velocity=fields.vectors(table, *_VELOCITY) if _VELOCITY[0] in table else None,
        heading=None if yaw is None else np.radians(yaw),
        length=fields.optional(table, "dimension_length"),
        width=fields.optional(table, "dimension_width"),
    )


def _likeliest_kinds(table: CellTable, track: Ints) -> Ints:
    """Each track takes the class with the highest mean probability over its frames."""
    table.require("classifications_car")
    present = [name for name in _CLASSES if name in table]
    totals = [np.bincount(track, np.fmax(table.numbers(name), 0)) for name in present]
    kinds: Ints = np.array([_CLASSES[name] for name in present], dtype=np.int8)[np.argmax(totals, axis=0)]
    return kinds[track]
