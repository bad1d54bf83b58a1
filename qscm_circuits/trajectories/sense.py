"""Whether a file's tracks could be those of cars, and if not, the likely cause.

What cannot be right is refused. What is only unlikely, or what the user has stated, gets a note.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.data.options import flag
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.options import DEGREES, FOOT, FeatureOptions
from qscm_circuits.trajectories.ragged import changes, ranges
from qscm_circuits.trajectories.tracks import Kind, Tracks
from qscm_circuits.trajectories.units import Units

JUDGED_TRACKS, JUDGED_ROWS = (30, 200), 20_000
"""The fewest and the most cars that stand for a large file, and the rows to aim for."""
ENOUGH_TRACKS = 3
# Metres: a usual car; the shortest and narrowest; and more than any truck's width, or any car's length.
CAR_LENGTH, CAR_WIDTH, SHORTEST, NARROWEST, TOO_WIDE, TOO_LONG = 4.5, 1.8, 2.2, 1.0, 3.3, 12.0
# m/s: bounds on the top speed of most cars; and the most that frames read as seconds give, from 10 Hz up.
CRAWL, TOO_FAST, IN_FRAMES = 1.0, 55.0, 5.0
# m/s²: even a queue changes speed by more than the first, and tyres allow little more than the second.
STEADY, TOO_HARSH = 0.1, 7.0
TOO_POWERFUL = 80.0
"""Speed times acceleration, in W/kg: about a car at full throttle."""
SAME_SPEED, ONE_FACTOR = 1.12, 0.15
OVERLAPPING, ENOUGH_ROWS = 0.1, 20
_LENGTHS = {
    1.0: ("metres", "m"),
    FOOT: ("feet", "ft"),
    0.01: ("centimetres", 0.01),
    0.001: ("millimetres", 0.001),
}
_SPEEDS = {3.6: "km/h", 2.237: "miles per hour", 1 / FOOT: "feet per second"}
_ANY_UNIT = f"If lengths are not in metres, give {flag('units')}: ft, or the metres in one unit or pixel."


class _Doubt(NamedTuple):
    message: str
    refuse: bool = False
    drop_velocities: bool = False


class _Cars:
    """An even choice of a file's cars, each with its rows in order of time."""

    def __init__(self, tracks: Tracks, rows: Ints, min_travel: float) -> None:
        first = np.flatnonzero(changes(tracks.track[rows]))
        counts = np.diff(first, append=len(rows))
        cars = np.flatnonzero(tracks.kind[rows[first + counts // 2]] == Kind.CAR)
        skip = min(counts[cars].sum() // JUDGED_ROWS, len(cars) // JUDGED_TRACKS[0])
        cars = cars[:: max(skip, len(cars) // JUDGED_TRACKS[1] + 1)]
        chosen, self.car = ranges(first[cars], counts[cars])
        self.tracks, self.rows, self.count = tracks, rows[chosen], len(cars)
        self.middles = rows[first[cars] + counts[cars] // 2]
        self.time, self.position = tracks.time[self.rows], tracks.position[self.rows]
        self.travel = np.zeros(self.count)
        np.maximum.at(self.travel, self.car, np.abs(self.position - tracks.position[self.middles][self.car]))
        self.moves = 2 * self.travel >= min_travel

    def starts(self, frames: int) -> Ints:
        """The rows of moving cars that have another this many frames on."""
        return np.flatnonzero((self.car[frames:] == self.car[:-frames]) & self.moves[self.car[frames:]])

    def change(self, values: Floats, frames: int) -> Floats:
        starts = self.starts(frames)
        return values[starts + frames] - values[starts]

    def speeds(self, frames: int) -> Floats:
        starts = self.starts(frames)
        return np.abs(self.position[starts + frames] - self.position[starts]) / self.change(self.time, frames)

    def accelerations(self, frames: int) -> tuple[Floats, Floats]:
        """Their sizes, and the power per kilogram that each takes."""
        rows = self.starts(2 * frames) + frames * np.arange(3)[:, None]
        steps = np.diff(self.time[rows], axis=0)
        before, after = np.diff(self.position[rows], axis=0) / steps
        span = steps.mean(axis=0)
        return np.abs(after - before) / span, (np.abs(after) ** 2 - np.abs(before) ** 2) / (2 * span)

    @cached_property
    def period(self) -> float:
        return _quantile(self.change(self.time, 1), 0.5)

    @cached_property
    def stride(self) -> int:
        """Frames in which a moving car covers a few metres: more than jitter, and less than a bend."""
        step = _quantile(self.speeds(1) * self.change(self.time, 1), 0.75)
        return int(np.clip(np.nan_to_num(3 / max(step, 0.1), nan=1), 1, 10))

    @cached_property
    def top_speed(self) -> float:
        """The median car's, passing over the few highest, which a jump in its track would give."""
        speeds, car = self.speeds(self.stride), self.car[self.starts(self.stride)]
        counts = np.unique(car, return_counts=True)[1]
        ranks = np.cumsum(counts) - 1 - np.minimum(2 * self.stride, counts // 2)
        return _quantile(speeds[np.lexsort((speeds, car))][ranks], 0.5)

    @cached_property
    def factor(self) -> float:
        """The file's speeds over those of its positions. NaN unless one number fits throughout."""
        column = self.tracks.speed if self.tracks.velocity is None else self.tracks.velocity
        if column is None:
            return np.nan
        stated, observed = np.abs(column[self.rows]), self.speeds(self.stride)
        starts, brisk = self.starts(self.stride), observed > self.top_speed / 3
        ratio = (stated[starts] / 2 + stated[starts + self.stride] / 2)[brisk] / observed[brisk]
        low, middle, high = (_quantile(ratio, share) for share in (0.25, 0.5, 0.75))
        return middle if high - low < ONE_FACTOR * middle else np.nan


def question_tracks(
    tracks: Tracks, rows: Ints, units: Units, options: FeatureOptions, ledger: Ledger
) -> Tracks:
    """Refuse or note the first thing that is unlike cars. ``rows`` are in order of track and time.

    The tracks come back without velocities that are in another unit.
    """
    cars = _Cars(tracks, rows, options.min_travel)
    if not cars.count:
        return tracks
    doubt = _degrees(cars, units)
    if doubt is None and not tracks.is_metric:
        doubt = _sizes(cars, units) or _clock(cars, units) or _pace(cars, units)
    if doubt is None:
        return tracks
    if doubt.refuse:
        raise InputError(f"{tracks.origin}: {doubt.message}")
    ledger.note(tracks.origin, doubt.message)
    return replace(tracks, velocity=None, speed=None) if doubt.drop_velocities else tracks


def question_overlaps(gaps: Floats, origin: str, ledger: Ledger) -> None:
    """Note a file in which cars drive through one another. ``gaps`` is their samples' ``mdist``."""
    if np.count_nonzero(gaps == 0) >= max(ENOUGH_ROWS, OVERLAPPING * len(gaps)):
        ledger.note(
            origin,
            f"cars overlap another vehicle in {np.mean(gaps == 0):.0%} of their samples. Check that sizes "
            "and positions have one unit, that no vehicle is tracked twice, that people are not taken for "
            "cars, and that recordings which share a clock are told apart by a 'recording' column.",
        )


def _degrees(cars: _Cars, units: Units) -> _Doubt | None:
    x, y = np.unwrap(cars.position.real, period=360), cars.position.imag
    fits = max(np.abs(x).max(), np.abs(y).max()) <= 360 and max(np.ptp(x), np.ptp(y)) < 2
    # A thousandth of a degree is some 100 m. A parked car's track stays put, or shakes by more than that.
    steps = np.hypot(np.diff(x), np.diff(y))[np.diff(cars.car) == 0]
    if units.metres is None and fits and cars.travel.max() > 2e-5 and steps.mean() < 1e-3:
        return _Doubt(
            "x and y look like longitude and latitude, but are read as metres, not degrees. "
            f"To project them, give {flag('units', DEGREES)}, with the longitude as x.",
            refuse=cars.count >= ENOUGH_TRACKS,
        )
    return None


def _sizes(cars: _Cars, units: Units) -> _Doubt | None:
    tracks = cars.tracks
    given = (
        np.zeros(cars.count) if size is None else size[cars.middles] for size in (tracks.length, tracks.width)
    )
    length, width = (np.where(size > 0, size, np.nan) for size in given)
    swapped = width > length
    long, short = np.where(swapped, width, length), np.where(swapped, length, width)
    # Without classes the "cars" may be mostly people, or mostly trucks. No truck is much wider than a car.
    small, large = (0.5, 0.5) if tracks.has_classes else (1.0, 0.9)
    has_width = np.isfinite(short).any()
    too_small = _quantile(long, small) < SHORTEST or (
        np.isnan(long).all() and _quantile(short, small) < NARROWEST
    )
    too_large = _quantile(short, large) > TOO_WIDE if has_width else _quantile(long, 1 - large) > TOO_LONG
    enough = cars.count >= ENOUGH_TRACKS
    if too_small or too_large:
        typical = {"long": _quantile(long, large), "wide": _quantile(short, large)}
        scale = CAR_WIDTH / typical["wide"] if has_width else CAR_LENGTH / typical["long"]
        measured = " and ".join(f"{size:.3g} m {word}" for word, size in typical.items() if size > 0)
        in_use = "ft" if tracks.unit == FOOT else "m"
        certain = enough and (tracks.has_classes or (too_large and has_width))
        return _Doubt(
            f"the cars measure {measured}. {_likely_unit(tracks.unit * scale)}"
            + f" If these sizes are right, say so with --units {in_use}." * (units.metres is None),
            refuse=bool(certain and units.metres is None),
        )
    vehicles = long >= SHORTEST
    if _quantile((width / length)[vehicles], 0.5) > 1.2:
        exchange = flag("columns", "length=width,width=length", {"length": "width", "width": "length"})
        return _Doubt(
            f"the cars measure {_quantile(length[vehicles], 0.5):.3g} m long and "
            f"{_quantile(width[vehicles], 0.5):.3g} m wide, so length and width are probably swapped. "
            f"Give {exchange} or, if you mapped them yourself, exchange the two.",
            refuse=enough,
        )
    return None


def _likely_unit(metres: float) -> str:
    for size, (name, option) in _LENGTHS.items():
        if 0.68 < metres / size < 1.3:
            return f"Lengths are probably in {name}: give {flag('units', option)}."
    return f"Lengths may be in pixels: give {flag('units')} the metres in one, which is about {metres:.2g}."


def _clock(cars: _Cars, units: Units) -> _Doubt | None:
    """Where one factor lies between the velocities and the positions, the fault is seldom the velocities'."""
    factor, tracks = cars.factor, cars.tracks
    if not abs(np.log(factor)) > np.log(SAME_SPEED):
        return None
    found = f"the velocities are {factor:,.4g} times what the positions and times give, throughout."
    known = _SPEEDS | ({} if units.frame_rate is None else {1 / units.frame_rate: "lengths per frame"})
    unit = next((f"in {name}" for size, name in known.items() if abs(factor / size - 1) < 0.03), None)
    if unit or (CRAWL < cars.top_speed < TOO_FAST and not CRAWL < factor * cars.top_speed < TOO_FAST):
        return _Doubt(
            f"the velocities contradict the positions by a factor of {factor:.3g}, so they are probably "
            f"{unit or 'not in m/s'}. Those derived from positions are used.",
            drop_velocities=True,
        )
    if abs(factor / FOOT - 1) < 0.03:
        return _Doubt(f"{found} The positions are probably in feet: give {flag('units', 'ft')}.")
    rate = np.nan
    if tracks.frames is not None:
        rate = _quantile(cars.change(tracks.frames[cars.rows], 1) / cars.change(cars.time, 1), 0.5)
    if not rate > 0:
        return _Doubt(f"{found} The clock is probably wrong. Correct the times.")
    likely = rate * factor
    likely = round(likely) if abs(round(likely) / likely - 1) < 0.015 else float(f"{likely:.3g}")
    remedy = f"frames, give {flag('frame_rate', likely)}"
    if abs(likely / 1000 - 1) < 0.03:
        remedy = f"milliseconds, map their column to 'time_ms' or give {flag('frame_rate', 1000)}"
    advice = f"{found} The clock is probably wrong: if it counts {remedy}."
    if units.frame_rate is not None:
        return _Doubt(advice)
    advice += f" If the clock is right, say so with --frame-rate {rate:.4g}."
    return _Doubt(f"{advice} {_ANY_UNIT}" if factor < 1 else advice, refuse=cars.count >= ENOUGH_TRACKS)


def _pace(cars: _Cars, units: Units) -> _Doubt | None:
    top, tracks = cars.top_speed, cars.tracks
    found = f"the median car's top speed is {top:.3g} m/s"
    in_frames = f"give the frames per second with {flag('frame_rate')}"
    if top > TOO_FAST:
        return _Doubt(f"{found}. {_ANY_UNIT} Otherwise the times are not in the unit that their column says.")
    if units.frame_rate is None and top > 0 and (cars.time % 1 == 0).all():
        steady = _quantile(cars.accelerations(5)[0], 0.9) < STEADY
        slow = top < CRAWL or (top < IN_FRAMES and (steady or tracks.counts_frames))
        # Velocities that agree with a slow clock prove nothing, since a tracker gives them per frame.
        if slow or (tracks.counts_frames and np.isnan(cars.factor)):
            advice = f"{found}, and the times look like frame numbers. If they are, {in_frames}."
            advice += " If they are seconds, say so with --frame-rate 1."
            return _Doubt(advice, refuse=slow and tracks.counts_frames)
    if np.count_nonzero(cars.moves) < ENOUGH_TRACKS:
        return None
    if top < CRAWL:
        advice = "" if tracks.frames is None else f" If the times are not seconds, {in_frames}."
        return _Doubt(f"{found}.{advice} {_ANY_UNIT}")
    if units.metres is None and top > 0:
        size, power = cars.accelerations(max(1, round(1 / cars.period)))
        if _quantile(size, 0.9) > TOO_HARSH or _quantile(power[power > 0], 0.9) > TOO_POWERFUL:
            harsh = f"{found}, and speeds change faster than cars' do."
            return _Doubt(f"{harsh} {_ANY_UNIT} If they are, say so with --units m.")
    return None


def _quantile(values: Floats, share: float) -> float:
    """NaN where there is nothing to go by, so that every comparison with it is false."""
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if len(known) else np.nan
