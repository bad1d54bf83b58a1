"""What is kept of a file once its frames are let go: its moving vehicles' shapes, and its cars' samples."""

from dataclasses import dataclass, field

import numpy as np

from qscm_circuits.arrays import Bools, Complexes, Floats, Ints
from qscm_circuits.trajectories.interactions import cell_steps, interactions
from qscm_circuits.trajectories.kinematics import Samples, sample
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.lines import directions, outlines
from qscm_circuits.trajectories.noise import question_noise
from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.queues import Columns, watch
from qscm_circuits.trajectories.sense import question_overlaps, question_tracks
from qscm_circuits.trajectories.slips import without_slips
from qscm_circuits.trajectories.tracks import Epoch, Kind, Pieces, Tracks, cut_into_pieces, usable_rows
from qscm_circuits.trajectories.units import Units

STANDING = "standing, so it cannot decelerate"


@dataclass(frozen=True)
class Observations:
    """Everything about some recordings that does not wait for their site's routes."""

    names: list[tuple[str, str]]
    """The recording and the id of each moving vehicle."""
    outlines: list[Complexes]
    vehicles: Columns
    """For each: ``is_car``, its ``length``, and its track's ``duration``."""
    rows: Columns
    """The cars' samples. ``vehicle`` indexes the lists above; ``points`` holds the centre and the cells."""
    motion: Columns
    waits: Columns
    """With signals, what :func:`watch` gives. Otherwise neither has rows."""
    spans: dict[str, tuple[Epoch, float, float]] = field(default_factory=dict)
    """With signals, each recording's epoch, and the first and last time that a vehicle is seen."""

    @staticmethod
    def join(parts: "list[Observations]") -> "Observations":
        shifts = np.cumsum([0, *(len(part.names) for part in parts[:-1])])

        def renumbered(tables: list[Columns]) -> Columns:
            table = _joined(tables)
            table["vehicle"] += np.repeat(shifts, [len(part["vehicle"]) for part in tables])
            return table

        return Observations(
            [name for part in parts for name in part.names],
            [outline for part in parts for outline in part.outlines],
            _joined([part.vehicles for part in parts]),
            renumbered([part.rows for part in parts]),
            renumbered([part.motion for part in parts]),
            renumbered([part.waits for part in parts]),
        )


def _joined(tables: list[Columns]) -> Columns:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def observe(
    tracks: Tracks, units: Units, options: FeatureOptions, ledger: Ledger, *, signals: bool = False
) -> Observations | None:
    """Sample a file's vehicles and measure their interactions. None when nothing in it moves."""
    usable = usable_rows(tracks, ledger)
    tracks = question_tracks(tracks, usable, units, options, ledger).centred()
    pieces = cut_into_pieces(tracks, usable, options, ledger)
    if not len(pieces.first):
        return None
    shapes = outlines(pieces)
    moves = np.array([np.abs(shape - shape[0]).max() >= options.min_travel for shape in shapes])
    cars = ledger.tracks.sift(
        np.ones(len(moves), dtype=bool),
        {
            "another motor vehicle, used as a neighbour": pieces.kind != Kind.CAR,
            f"moves less than {options.min_travel:g} m, used as a neighbour": ~moves,
        },
    )
    moves &= pieces.kind != Kind.TRAILER
    if not moves.any():
        return None
    samples = sample(pieces, options, ledger)
    question_noise(pieces, samples, options, ledger)
    egos = _usable(samples, cars[samples.piece], options, ledger)

    names = [tracks.names[track] for track in pieces.track]
    recording = np.unique([name[0] for name in names], return_inverse=True)[1]
    centre = samples.boxes.centre[egos]
    rows: Columns = {
        "vehicle": (np.cumsum(moves) - 1)[samples.piece[egos]],
        "t": samples.tick[egos],
        "action": _actions(samples.speed_change[egos], options),
        "speed": np.abs(samples.velocity[egos]),
        "points": np.column_stack([centre, (centre + cell_steps(samples, options)[:, egos]).T]),
        "half_length": samples.boxes.half_length[egos],
        **interactions(samples, egos, recording, pieces.kind, options),
    }
    question_overlaps(rows["mdist"], tracks.origin, ledger)
    moving = np.flatnonzero(moves).tolist()
    length = _lengths(pieces, options)
    if tracks.at_front:
        # The centre lies behind the front, which in a slip is not the way that the outline runs.
        for piece in moving:
            front = without_slips(shapes[piece])
            shapes[piece] = front - directions(front) * length[piece] / 2
    vehicles: Columns = {
        "is_car": cars,
        "length": length,
        "duration": pieces.time[pieces.last] - pieces.time[pieces.first],
    }
    motion = waits = {"vehicle": np.zeros(0, dtype=np.int64)}
    spans = {}
    if signals:
        motion, waits = watch(pieces, moves, length, recording)
        for own in (np.flatnonzero(recording == index) for index in np.unique(recording)):
            start, end = pieces.time[pieces.first[own]].min(), pieces.time[pieces.last[own]].max()
            spans[names[own[0]][0]] = (tracks.epoch, float(start), float(end))
    return Observations(
        [names[piece] for piece in moving],
        [shapes[piece] for piece in moving],
        {name: column[moves] for name, column in vehicles.items()},
        rows,
        motion,
        waits,
        spans,
    )


def _usable(samples: Samples, of_cars: Bools, options: FeatureOptions, ledger: Ledger) -> Bools:
    ledger.samples.total += int(of_cars.sum())
    failures = {
        "last of its track, so it has no action": np.isnan(samples.speed_change),
        "too early in its track to derive a velocity": ~samples.from_past,
    }
    if options.standing == "drop":
        failures[STANDING] = np.abs(samples.velocity).round(6) < options.standing_speed
    return ledger.samples.sift(of_cars, failures)


def _actions(speed_change: Floats, options: FeatureOptions) -> Ints:
    change = speed_change.round(6)
    return 2 - (change < -options.decelerate_threshold) + (change > options.accelerate_threshold)


def _lengths(pieces: Pieces, options: FeatureOptions) -> Floats:
    column = pieces.tracks.length
    length = (
        np.zeros(len(pieces.first))
        if column is None
        else column[pieces.rows[(pieces.first + pieces.last) // 2]]
    )
    return np.where(length > 0, length, options.default_length)
