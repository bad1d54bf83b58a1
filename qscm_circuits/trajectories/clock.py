"""Reading a piece of track at the ticks of the recording's clock, which may fall between frames."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscm_circuits.arrays import Bools, Complexes, Ints
from qscm_circuits.data.options import flag
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.ragged import ranges
from qscm_circuits.trajectories.tracks import SAME_TIME, Pieces

MAX_SAMPLES = 20_000_000
FIT_BLOCK = 4096
FLIP = 0.75 * np.pi
"""No vehicle turns this far between two frames: the tracker has taken its rear for its front."""


class Clock:
    """One sample for every piece and every tick that it spans, in order of piece and tick."""

    def __init__(self, pieces: Pieces, interval: float, window: float) -> None:
        self.pieces, self.window = pieces, window
        begins, ends = pieces.time[pieces.first], pieces.time[pieces.last]
        first_tick = np.ceil((begins - SAME_TIME) / interval)
        counts = np.floor((ends + SAME_TIME) / interval) - first_tick + 1
        if counts.sum() > MAX_SAMPLES:
            raise InputError(
                f"{pieces.tracks.origin} would give {counts.sum():,.0f} samples, past the limit of "
                f"{MAX_SAMPLES:,} for one file. Raise {flag('interval')}, or split the file."
            )
        self.tick, self.piece = ranges(first_tick.astype(np.int64), counts.astype(np.int64))
        self.first, self.last = pieces.first[self.piece], pieces.last[self.piece]

        # The pieces are laid along one axis, more than a window apart, so that one search serves them all.
        spans = ends - begins + window + 1
        offsets = np.cumsum(spans) - spans
        self._frames = (pieces.time - np.repeat(begins, pieces.n_frames)) + np.repeat(
            offsets, pieces.n_frames
        )
        self.age = self.tick * interval - begins[self.piece]
        """Seconds since the piece began."""
        self.remaining = (ends - begins)[self.piece] - self.age
        self._samples = self.age + offsets[self.piece]
        self.frame = np.maximum(self._last_frame_by(0), self.first)
        """The last frame at or before each sample."""
        lag = self._samples - self._frames[self.frame]
        self.lag = np.where(lag > SAME_TIME, lag, 0.0)

    def at_frame(self, column: NDArray[Any]) -> NDArray[Any]:
        """A column of the tracks table at the last frame."""
        return column[self.pieces.rows[self.frame]]

    def from_past(self, column: NDArray[Any], *, angle: bool = False) -> NDArray[Any]:
        """A column carried forward along its last two frames, so that nothing later has a say."""
        return self._along(column, np.maximum(self.frame - 1, self.first), angle)

    def between(self, column: NDArray[Any]) -> NDArray[Any]:
        """A column interpolated between the frames on either side."""
        return self._along(column, np.minimum(self.frame + 1, self.last), angle=False)

    def fit_past(self) -> tuple[Complexes, Complexes, Bools]:
        """Velocity and acceleration from the positions up to each sample, and whether there were enough."""
        earliest = np.minimum(self._first_frame_from(-self.window), self.frame - 2)
        enough = (self.age >= self.window / 2 - SAME_TIME) & (self.frame > self.first)
        return *self._fit(earliest, self.frame), enough

    def fit_around(self) -> Complexes:
        """Velocity from the window of positions centred on each sample."""
        earliest = np.minimum(self._first_frame_from(-self.window / 2), self.frame - 1)
        return self._fit(earliest, np.maximum(self._last_frame_by(self.window / 2), self.frame + 1))[0]

    def _last_frame_by(self, delay: float) -> Ints:
        return np.searchsorted(self._frames, self._samples + delay + SAME_TIME, side="right") - 1

    def _first_frame_from(self, delay: float) -> Ints:
        return np.searchsorted(self._frames, self._samples + delay - SAME_TIME)

    def _along(self, column: NDArray[Any], other: Ints, angle: bool) -> NDArray[Any]:
        here = self.at_frame(column)
        change = column[self.pieces.rows[other]] - here
        if angle:
            change = np.angle(np.exp(1j * change))
            change = np.where(np.abs(change) > FLIP, change - np.pi * np.sign(change), change)
        step = self._frames[other] - self._frames[self.frame]
        weight = np.clip(self.lag / np.where(step == 0, np.inf, step), -1, 1)
        value: NDArray[Any] = here + weight * np.where(np.isfinite(change), change, 0)
        return value

    def _fit(self, earliest: Ints, final: Ints) -> tuple[Complexes, Complexes]:
        earliest, final = np.maximum(earliest, self.first), np.minimum(final, self.last)
        derivatives = np.empty((2, len(earliest)), dtype=np.complex128)
        for start in range(0, len(earliest), FIT_BLOCK):
            block = slice(start, start + FIT_BLOCK)
            counts = final[block] - earliest[block] + 1
            frames, sample = ranges(earliest[block], counts)
            time = self._frames[frames] - self._samples[block][sample]
            moved = self.pieces.position[frames] - self.pieces.position[self.frame[block]][sample]
            derivatives[:, block] = _parabola_derivatives(time, moved, counts)
        return derivatives[0], derivatives[1]


def _parabola_derivatives(time: NDArray[Any], moved: Complexes, counts: Ints) -> tuple[Complexes, Complexes]:
    """The two derivatives at time 0 of each run's least-squares parabola: a line through two points."""
    starts = np.cumsum(counts) - counts

    def mean(values: NDArray[Any]) -> Any:
        return np.add.reduceat(values, starts) / counts

    middle = mean(time)
    time = time - np.repeat(middle, counts)
    square = time * time
    variance = np.where(counts > 1, mean(square), 1.0)
    skew = mean(square * time) / variance
    # time² - skew·time - variance is orthogonal to 1 and to time, so each coefficient is one projection.
    slope = mean(moved * time) / variance
    norm = np.where(counts > 2, mean(square * square) - variance * (skew**2 + variance), np.inf)
    bend = (mean(moved * square) - variance * (skew * slope + mean(moved))) / norm
    return slope - bend * (2 * middle + skew), 2 * bend
