"""Polylines in the plane, as arrays of complex points."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from qscm_circuits.arrays import Bools, Complexes, Floats, Ints
from qscm_circuits.trajectories.ragged import changes, latest
from qscm_circuits.trajectories.tracks import Pieces

REACH = 5.17
"""Metres past a path's end at which a vehicle is still on it."""
OVERHANG = 15.0
"""Metres of vertices past each end, into which a route can grow."""
END_METRES = 6.0
DIRECTION_METRES = 3.0
"""Turning by one radian counts as this much distance, which keeps opposite lanes apart."""
OUTLINE_STEP = 0.4937
"""Metres between an outline's points: not a round number, so that regular motion never lands on a tie."""


def unit(vectors: Complexes) -> Complexes:
    """Directions, with zero for a vector that has none."""
    size = np.abs(vectors)
    return vectors / np.where(size > 0, size, 1)


def as_xy(points: Complexes) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


def stations(points: Complexes) -> Floats:
    """The distance along a line to each of its points."""
    return np.concatenate([[0.0], np.cumsum(np.abs(points[1:] - points[:-1]))])


def directions(points: Complexes) -> Complexes:
    """The direction at each point of a line, or of each line in a stack."""
    return unit(np.gradient(points, axis=-1))


def resample(points: Complexes, count: int) -> Complexes:
    """Evenly spaced points from one end to the other."""
    along = stations(points)
    return np.asarray(np.interp(np.arange(count) * (along[-1] / (count - 1)), along, points))


def outlines(pieces: Pieces) -> list[Complexes]:
    """The shape of each piece, free of its timing and of the jitter of standing still."""
    points, piece = pieces.position, np.repeat(np.arange(len(pieces.first)), pieces.n_frames)
    # Jitter adds distance without going anywhere. Each pass keeps fewer of its points, so it adds less.
    for _ in range(3):
        starts = changes(piece)
        along = np.cumsum(np.where(starts, 0, np.abs(points - np.roll(points, 1))))
        kept = starts | np.roll(starts, -1) | changes((along - along[latest(starts)]) // OUTLINE_STEP)
        points, piece = points[kept], piece[kept]
    return np.split(points, np.flatnonzero(changes(piece))[1:])


class Line:
    """A directed line that runs straight on past both ends."""

    def __init__(self, points: Complexes, spacing: float) -> None:
        along = stations(points)
        inner = np.asarray(np.interp([END_METRES, along[-1] - END_METRES], along, points))
        backward, forward = unit(points[[0, -1]] - inner)
        count = int(np.ceil(OVERHANG / spacing - 1e-6))
        beyond = np.arange(1, count + 1) * (OVERHANG / count)
        self.points = np.concatenate(
            [points[0] + backward * beyond[::-1], points, points[-1] + forward * beyond]
        )
        self.body = slice(count, count + len(points))
        """The points that the line was made from."""
        self.spacing = spacing
        self.stations = stations(self.points)
        self.directions = directions(self.points)

    @cached_property
    def _directed_tree(self) -> KDTree:
        return KDTree(_directed(self.points, self.directions))

    def locate(
        self, points: Complexes, headings: Complexes, within: float = np.inf
    ) -> tuple[Floats, Floats, Floats]:
        """For moving points: the distance along the line, the offset to its left, and the mismatch.

        The mismatch, in metres, grows with the offset and with a wrong direction.
        The search is quicker, and exact only for points with a mismatch under ``within``, if that is given.
        """
        found = self._directed_tree.query(
            _directed(points, headings), distance_upper_bound=within + 2 * self.spacing
        )
        vertex = np.minimum(found[1], len(self.points) - 1)
        seen = (points - self.points[vertex]) * self.directions[vertex].conj()
        past = np.maximum(np.abs(seen.real) - self.spacing, 0)
        turn = DIRECTION_METRES * np.abs(headings - self.directions[vertex])
        return self.stations[vertex] + seen.real, seen.imag, np.sqrt(seen.imag**2 + past**2 + turn**2)

    def is_past_end(self, along: Floats) -> Bools:
        return (along < OVERHANG - REACH) | (along > self.stations[-1] - OVERHANG + REACH)

    def distance(self, points: Complexes, offsets: Floats, rows: Ints) -> tuple[Floats, Bools]:
        """The distance from each point to its own version of the line, and whether it is past the end.

        Version ``i`` has each vertex moved to the left by ``offsets[i]``; ``rows`` says which is whose.
        """
        nearest = np.asarray(KDTree(as_xy(self.points)).query(as_xy(points))[1])
        final = len(self.points) - 1
        vertices = np.clip(nearest, 2, final - 2)[:, None] + np.arange(-2, 3)
        corners = self.points[vertices] - points[:, None]
        corners += 1j * self.directions[vertices] * offsets[rows[:, None], vertices]
        start, step = corners[:, :-1], np.diff(corners, axis=1)
        share = -(start * step.conj()).real / np.maximum(np.abs(step) ** 2, 1e-18)
        share = np.clip(
            share, np.where(vertices[:, :-1] == 0, -np.inf, 0), np.where(vertices[:, 1:] == final, np.inf, 1)
        )
        along = (
            self.stations[nearest] + ((points - self.points[nearest]) * self.directions[nearest].conj()).real
        )
        return np.abs(start + share * step).min(axis=1), self.is_past_end(along)


def _directed(points: Complexes, headings: Complexes) -> Floats:
    weighted = DIRECTION_METRES * headings
    return np.stack([points.real, points.imag, weighted.real, weighted.imag], axis=-1)
