"""Each vehicle's state at each sample: given where the positions bear it out, derived where they do not.

The state uses no frame after its sample, so that features cannot leak the action.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from qscm_circuits.arrays import Bools, Complexes, Floats, Ints
from qscm_circuits.trajectories.boxes import Boxes
from qscm_circuits.trajectories.clock import FLIP, Clock
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.lines import as_xy, unit
from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.ragged import changes, latest
from qscm_circuits.trajectories.tracks import Pieces

# In m/s: above the first, motion shows a heading; above the second, it can contradict the file.
STEERING_SPEED, JUDGING_SPEED = 0.99, 1.99
VELOCITY_SLACK, VELOCITY_TOLERANCE = 0.5, 0.15
HEADING_TOLERANCE = np.radians(45)
FIRST_METRES = 1.99


@dataclass(frozen=True)
class Samples:
    """Every motor vehicle at every tick, in order of piece and tick."""

    piece: Ints
    tick: Ints
    boxes: Boxes
    velocity: Complexes
    from_past: Bools
    """False where a piece is too young for its derived velocity to come from the past alone."""
    given: Bools
    """Where the velocity is the file's own."""
    speed_change: Floats
    """Over the next sample, and NaN at a piece's last. Only the action may use it."""


def sample(pieces: Pieces, options: FeatureOptions, ledger: Ledger) -> Samples:
    """Sample the pieces on the recording's clock."""
    clock = Clock(pieces, options.interval, options.smoothing)
    observed = clock.fit_around()
    velocity, at_frame, speed, given = _given_velocity(clock, observed, ledger)
    from_past = given.copy()
    if not given.all() or pieces.tracks.velocity is None:
        past, acceleration, enough = clock.fit_past()
        derived = np.where(enough, past, observed)
        if pieces.tracks.velocity is not None:
            velocity = np.where(given, velocity, derived)
        at_frame = np.where(given, at_frame, derived - acceleration * clock.lag * enough)
        speed = np.where(given, speed, np.abs(observed))
        from_past |= enough
    if pieces.tracks.velocity is None:
        heading = _heading(clock, derived, observed, ledger)
        velocity = np.where(given, velocity * heading, derived)
        at_frame = np.where(given, at_frame * heading, at_frame)
    else:
        heading = _heading(clock, velocity, observed, ledger)

    length, width = _sizes(clock, options, ledger)
    centre = pieces.position[clock.frame] + clock.lag * (at_frame + velocity) / 2
    if pieces.tracks.at_front:
        centre -= heading * length / 2
    boxes = Boxes(centre, heading, length / 2, width / 2)
    return Samples(
        clock.piece, clock.tick, boxes, velocity, from_past, given, next_change(speed, clock.piece)
    )


def next_change(speed: Floats, piece: Ints) -> Floats:
    """The change of speed over the next sample, and NaN at a piece's last."""
    return np.where(np.roll(changes(piece), -1), np.nan, np.roll(speed, -1) - speed)


def _given_velocity(
    clock: Clock, observed: Complexes, ledger: Ledger
) -> tuple[Complexes, Complexes, Floats, Bools]:
    """The file's velocity at the sample and at the frame, its speed, and where they can be used.

    A file that gives only a speed gets it back as a velocity along +x.
    """
    tracks = clock.pieces.tracks
    column = tracks.speed if tracks.velocity is None else tracks.velocity
    if column is None:
        ledger.derived.add("velocity")
        return observed, observed, np.abs(observed), np.zeros(len(observed), dtype=bool)
    column = np.where(np.isfinite(column), column, np.nan)
    velocity, between = clock.from_past(column), clock.between(column)
    error = np.abs(between - (np.abs(observed) if tracks.velocity is None else observed))
    contradicted = _contradicted(
        clock,
        judged=np.fmax(np.abs(observed), np.abs(between)) > JUDGING_SPEED,
        wrong=error > VELOCITY_SLACK + VELOCITY_TOLERANCE * np.abs(observed),
    )
    _report("velocities", contradicted, np.isnan(velocity), tracks.origin, ledger)
    return velocity, clock.at_frame(column), np.abs(between), ~contradicted & ~np.isnan(velocity)


def _heading(clock: Clock, velocity: Complexes, observed: Complexes, ledger: Ledger) -> Complexes:
    tracks = clock.pieces.tracks
    if tracks.heading is None:
        ledger.derived.add("heading")
        return _heading_of_motion(clock, velocity)
    column = np.where(np.isfinite(tracks.heading), tracks.heading, np.nan)
    heading: Complexes = np.exp(1j * clock.from_past(column, angle=True))
    flipped = _flipped(clock, column, heading, velocity)
    heading = np.where(flipped, -heading, heading)
    contradicted = _contradicted(
        clock,
        judged=np.abs(observed) > JUDGING_SPEED,
        wrong=(heading * unit(observed).conj()).real < np.cos(HEADING_TOLERANCE),
    )
    _report("headings", contradicted, np.isnan(heading), tracks.origin, ledger)
    unusable = contradicted | np.isnan(heading)
    ledger.turned += int(np.count_nonzero(flipped & ~unusable))
    return np.where(unusable, _heading_of_motion(clock, velocity), heading) if unusable.any() else heading


def _flipped(clock: Clock, column: Floats, heading: Complexes, velocity: Complexes) -> Bools:
    """Headings that point against the motion, in pieces where they flip. Elsewhere the vehicle reverses."""
    pieces = clock.pieces
    flips = np.cos(np.diff(column[pieces.rows], prepend=0.0)) < np.cos(FLIP)
    flips[pieces.first] = False
    if not flips.any():
        return np.zeros(len(heading), dtype=bool)
    backwards = (heading * _heading_of_motion(clock, velocity).conj()).real < 0
    return np.asarray(backwards & np.logical_or.reduceat(flips, pieces.first)[clock.piece])


def _contradicted(clock: Clock, judged: Bools, wrong: Bools) -> Bools:
    """Distrust a piece that is mostly wrong, and the whole file when a fifth of it is."""
    judged = judged & (np.minimum(clock.age, clock.remaining) > 0.499 * clock.window)
    n_judged = np.bincount(clock.piece, judged)
    n_wrong = np.bincount(clock.piece, judged & wrong)
    if n_wrong.sum() > max(0.2 * n_judged.sum(), 2):
        return np.ones(len(judged), dtype=bool)
    mostly_wrong: Bools = n_wrong > np.maximum(0.5 * n_judged, 1)
    return mostly_wrong[clock.piece]


def _report(what: str, contradicted: Bools, missing: Bools, origin: str, ledger: Ledger) -> None:
    if contradicted.any():
        whose = "the" if contradicted.all() else "some tracks'"
        ledger.note(
            origin, f"{whose} {what} contradict the positions. Those derived from positions are used."
        )
    if missing.any():
        ledger.note(origin, f"some {what} are missing. Those derived from positions are used.")


def _heading_of_motion(clock: Clock, velocity: Complexes) -> Complexes:
    """The direction of travel, held through a stop. Before a vehicle first moves, the way that it will go."""
    pieces = clock.pieces
    moving = np.abs(velocity) > STEERING_SPEED
    moved_at = latest(moving)
    has_moved = moved_at >= latest(changes(clock.piece))
    heading = np.where(has_moved, unit(velocity)[moved_at], 0)
    if has_moved.all():
        return heading
    away = pieces.position - np.repeat(pieces.position[pieces.first], pieces.n_frames)
    frames = np.where(np.abs(away) > FIRST_METRES, np.arange(len(away)), len(away))
    sets_off = unit(np.append(away, 0)[np.minimum.reduceat(frames, pieces.first)])
    heading = np.where(has_moved, heading, sets_off[clock.piece])

    # A vehicle that never moves is taken to lie along the nearest traffic.
    parked = heading == 0
    if parked.all():
        return heading + 1
    if parked.any():
        where = as_xy(pieces.position[clock.frame])
        heading[parked] = heading[~parked][KDTree(where[~parked]).query(where[parked])[1]]
    return heading


def _sizes(clock: Clock, options: FeatureOptions, ledger: Ledger) -> list[Floats]:
    tracks = clock.pieces.tracks
    sizes = []
    for name, column, default in (
        ("length", tracks.length, options.default_length),
        ("width", tracks.width, options.default_width),
    ):
        size = np.zeros(len(clock.tick)) if column is None else clock.at_frame(column)
        if not (size > 0).all():
            ledger.note(tracks.origin, f"vehicles with no {name} are given {default:g} m.")
        sizes.append(np.where(size > 0, size, default))
    return sizes
