"""Polylines in the plane, as arrays of complex points."""

import numpy as np

from qscm_circuits.arrays import Bools, Complexes, Floats, Ints
from qscm_circuits.trajectories.ragged import changes
from qscm_circuits.trajectories.tracks import Pieces

REACH = 5.17
"""Metres past a path's end at which a vehicle is still on it."""
OVERHANG = 15.0
"""Metres of vertices past each end, into which a route can grow."""
END_METRES = 6.0
SEARCH_BLOCK = 2**15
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
    points, first = pieces.position, pieces.first
    # Jitter adds distance without going anywhere. Each pass keeps fewer of its points, so it adds less.
    for _ in range(3):
        along = stations(points)
        along -= np.repeat(along[first], np.diff(first, append=len(along)))
        kept = changes((along / OUTLINE_STEP).astype(np.int64))
        kept[first] = kept[first - 1] = True
        rows = np.flatnonzero(kept)
        points, first = points[rows], np.searchsorted(rows, first)
    return np.split(points, first[1:])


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

    def locate(self, points: Complexes, headings: Complexes) -> tuple[Floats, Floats, Floats]:
        """For moving points: the distance along the line, the offset to its left, and the mismatch.

        The mismatch, in metres, grows with the offset, and ever faster with a wrong direction.
        """
        vertex = self._nearest(points, DIRECTION_METRES * headings)
        seen = (points - self.points[vertex]) * self.directions[vertex].conj()
        past = np.maximum(np.abs(seen.real) - self.spacing, 0)
        turn = np.abs(headings - self.directions[vertex])
        turn *= DIRECTION_METRES * np.maximum(turn, 1)
        return self.stations[vertex] + seen.real, seen.imag, np.sqrt(seen.imag**2 + past**2 + turn**2)

    def _nearest(self, points: Complexes, headings: Complexes | float) -> Ints:
        """The vertex nearest in place and direction. On lines this short, a product beats a k-d tree."""
        origin = self.points[len(self.points) // 2]
        vertices, ahead = self.points - origin, DIRECTION_METRES * self.directions
        # |p - v|² / 2 is |v|² / 2 - p·v, plus a term that is the same for every vertex.
        weights = -np.array(
            [vertices.real, vertices.imag, ahead.real, ahead.imag, -(np.abs(vertices) ** 2) / 2]
        )
        queries = np.ones((*points.shape, 3), dtype=np.complex128)
        queries[..., 0], queries[..., 1] = points - origin, headings
        flat = queries.view(np.float64).reshape(-1, 6)[:, :5]
        nearest = np.empty(len(flat), dtype=np.intp)
        step = SEARCH_BLOCK // len(vertices) + 1
        for start in range(0, len(flat), step):
            nearest[start : start + step] = (flat[start : start + step] @ weights).argmin(axis=1)
        return nearest.reshape(points.shape)

    def at(self, along: Floats) -> tuple[Complexes, Complexes]:
        """The points this far along the line, and its directions there."""
        points, ahead = (np.interp(along, self.stations, column) for column in (self.points, self.directions))
        return np.asarray(points), unit(np.asarray(ahead))

    def is_past_end(self, along: Floats, reach: float = REACH) -> Bools:
        length = float(self.stations[-1])
        return (along < OVERHANG - reach) | (along > length - OVERHANG + reach)

    def distance(self, points: Complexes, offsets: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The distance from each point to its own version of the line, and how far along it lies.

        Version ``i`` has each vertex moved to the left by ``offsets[i]``; ``rows`` says which is whose.
        """
        nearest = self._nearest(points, 0)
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
        return np.abs(start + share * step).min(axis=1), along
