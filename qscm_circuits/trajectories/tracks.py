"""The one table that every reader produces, and its cleaning into unbroken pieces of track."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Bools, Complexes, Floats, Ints
from qscm_circuits.data.options import flag
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.ragged import changes

SAME_TIME = 1e-6
"""Seconds. Times closer than this are one instant."""
_LIMITS = {
    "time": (1e11, "seconds", "frame_rate"),
    "coordinate": (1e9, "metres", "units"),
    **dict.fromkeys(("length", "width"), (500.0, "metres", "units")),
}
# No vehicle covers this much between two frames: the tracker swapped vehicles, or SUMO teleported one.
JUMP_METRES, JUMP_SPEED = 10.0, 100.0


class Kind(IntEnum):
    CAR = 0
    OTHER_MOTOR = 1
    TRAILER = 2
    NON_MOTOR = 3


class Epoch(NamedTuple):
    """What a file's time 0 is on its own clock."""

    seconds: float = 0.0
    """Since 1970, for dates."""
    zoned: bool | None = None
    """Whether dates state their time zone. None for plain numbers."""


@dataclass(frozen=True, kw_only=True)
class Tracks:
    """One row per road user and frame, in any order, from one file and one site.

    Times are seconds, and angles radians anticlockwise from +x. Lengths are the file's own until
    ``Units.convert`` makes them metres. Points and vectors are complex: x + iy.
    What the file does not give is None, or NaN where it gives it for some rows only.
    """

    origin: str
    """The file, for messages."""
    site: str
    names: list[tuple[str, str]]
    """The recording and the id of each track. Vehicles meet only within a recording."""
    track: Ints
    """Each row's index into ``names``."""
    kind: Ints
    time: Floats
    epoch: Epoch = Epoch()  # noqa: RUF009 (a tuple)
    position: Complexes
    velocity: Complexes | None = None
    speed: Floats | None = None
    heading: Floats | None = None
    length: Floats | None = None
    width: Floats | None = None
    at_front: bool = False
    """True when the position is the middle of the front bumper, not of the vehicle."""
    simulated: bool = False
    unit: float = 1.0
    """Metres in the file's unit of length."""
    frames: Floats | None = None
    """What a stated frame rate would divide to give the times."""
    counts_frames: bool = False
    """True when the times come from a column whose name says that it holds frames."""
    has_classes: bool = True
    is_metric: bool = False
    """True when a simulator wrote the file in its own fixed units, so that they need no questioning."""

    def centred(self) -> "Tracks":
        """With positions in metres moved from the front to the centre, where a heading shows the way."""
        if (
            not self.at_front
            or self.heading is None
            or self.length is None
            or not np.isfinite(self.length).all()
        ):
            return self
        centre = self.position - np.exp(1j * self.heading) * self.length / 2
        return replace(self, position=centre, at_front=False)


@dataclass(frozen=True)
class Pieces:
    """The motor vehicles' frames in order of track and time, cut wherever a track has a gap."""

    tracks: Tracks
    rows: Ints
    """Each frame's row in ``tracks``."""
    time: Floats
    position: Complexes
    first: Ints
    """Each piece's first frame."""
    last: Ints
    kind: Ints

    @property
    def track(self) -> Ints:
        return self.tracks.track[self.rows[self.first]]

    @property
    def n_frames(self) -> Ints:
        return self.last - self.first + 1


def usable_rows(tracks: Tracks, ledger: Ledger) -> Ints:
    """The rows with a time and a position, in order of track and time, and without repeats."""
    ledger.frames.total += len(tracks.time)
    _check_magnitudes(tracks, coordinate=np.fmax(np.abs(tracks.position.real), np.abs(tracks.position.imag)))
    return _without_repeats(tracks, _ordered_rows(tracks, ledger), ledger)


def cut_into_pieces(tracks: Tracks, rows: Ints, options: FeatureOptions, ledger: Ledger) -> Pieces:
    """Cut the usable rows into pieces at gaps and jumps, and keep those of motor vehicles."""
    time, position = tracks.time[rows], tracks.position[rows]
    _check_magnitudes(tracks, time=tracks.time, length=tracks.length, width=tracks.width)

    starts = changes(tracks.track[rows])
    step = np.diff(time)
    longest_step = max(options.max_gap, 1.5 * _frame_period(tracks, step[~starts[1:]], options))
    starts[1:] |= step > longest_step + SAME_TIME
    starts[1:] |= np.abs(np.diff(position)) > JUMP_METRES + JUMP_SPEED * step

    piece = np.cumsum(starts) - 1
    n_pieces = int(starts.sum())
    votes = np.bincount(piece * len(Kind) + tracks.kind[rows], minlength=n_pieces * len(Kind))
    kind = votes.reshape(n_pieces, len(Kind)).argmax(axis=1)
    n_frames = np.bincount(piece)
    ledger.tracks.total += n_pieces
    kept = ledger.tracks.sift(
        np.ones(n_pieces, dtype=bool),
        {
            "pedestrian or bicycle": kind == Kind.NON_MOTOR,
            "a single frame with no velocity": (n_frames == 1) & ~_has_velocity(tracks, rows[starts]),
        },
    )
    if not kept.all():
        frames = kept[piece]
        rows, time, position, n_frames = rows[frames], time[frames], position[frames], n_frames[kept]
    last = np.cumsum(n_frames) - 1
    return Pieces(tracks, rows, time, position, last - n_frames + 1, last, kind[kept])


def _has_velocity(tracks: Tracks, rows: Ints) -> Bools:
    return np.zeros(len(rows), dtype=bool) if tracks.velocity is None else np.isfinite(tracks.velocity[rows])


def _ordered_rows(tracks: Tracks, ledger: Ledger) -> Ints:
    rows = np.flatnonzero(np.isfinite(tracks.time) & np.isfinite(tracks.position))
    if lost := len(tracks.time) - len(rows):
        ledger.frames.drop("no time or position", lost)
        ledger.note(tracks.origin, "some rows have no time or no position, and are dropped.")
    # Files are nearly always in order of time within a track, which makes one stable sort enough.
    rows = rows[np.argsort(tracks.track[rows], kind="stable")]
    if np.any((np.diff(tracks.time[rows]) < 0) & ~changes(tracks.track[rows])[1:]):
        rows = rows[np.lexsort((tracks.time[rows], tracks.track[rows]))]
    return rows


def _without_repeats(tracks: Tracks, rows: Ints, ledger: Ledger) -> Ints:
    repeats = np.flatnonzero((np.diff(tracks.time[rows]) < SAME_TIME) & ~changes(tracks.track[rows])[1:]) + 1
    if not len(repeats):
        return rows
    elsewhere = repeats[tracks.position[rows[repeats]] != tracks.position[rows[repeats - 1]]]
    if len(elsewhere) > 0.1 * len(rows):
        row = rows[elsewhere[0]]
        raise InputError(
            f"{tracks.origin}: vehicle {tracks.names[tracks.track[row]][1]!r} is in two places at time "
            f"{tracks.time[row]:g}, as are {len(elsewhere) - 1:,} other rows. If ids restart in each "
            "recording, map a column to 'recording'. If times are rounded, save them with more digits."
        )
    ledger.frames.drop("repeats its vehicle's time", len(repeats))
    ledger.note(tracks.origin, "some vehicles have two rows for one time. The first is used.")
    return np.delete(rows, repeats)


def _check_magnitudes(tracks: Tracks, **columns: Floats | None) -> None:
    for name, values in columns.items():
        limit, unit, option = _LIMITS[name]
        if values is not None and (beyond := (np.abs(values) > limit) & np.isfinite(values)).any():
            row = int(beyond.argmax())
            raise InputError(
                f"{tracks.origin}, vehicle {tracks.names[tracks.track[row]][1]!r}: a {name} of "
                f"{values[row]:g} is past the limit of {limit:g} {unit}. "
                f"Correct it or, if the column is not in {unit}, give {flag(option)}."
            )


def _frame_period(tracks: Tracks, steps: Floats, options: FeatureOptions) -> float:
    period = float(np.median(steps)) if len(steps) else 0.0
    if period > 2 * options.interval + SAME_TIME:
        raise InputError(
            f"{tracks.origin}: frames are {period:g} s apart, too far for a sample every "
            f"{options.interval:g} s. If the times are milliseconds, map their column to 'time_ms'. "
            f"If they are frames, give {flag('frame_rate')}. Otherwise raise {flag('interval')}."
        )
    return period
