"""Exact gaps and overlaps between oriented rectangles, many pairs at a time."""

from dataclasses import dataclass

import numpy as np

from qscm_circuits.arrays import Bools, Complexes, Floats, Ints

TOUCHING = 1e-7
"""Metres. Boxes that share less than this only touch, however their coordinates were rounded."""


@dataclass(frozen=True)
class Boxes:
    """Vehicles' outlines. The heading is a complex number of modulus 1."""

    centre: Complexes
    heading: Complexes
    half_length: Floats
    half_width: Floats

    def __getitem__(self, rows: Ints | Bools) -> "Boxes":
        return Boxes(self.centre[rows], self.heading[rows], self.half_length[rows], self.half_width[rows])

    @property
    def reach(self) -> Floats:
        """The distance from the centre to a corner."""
        return np.sqrt(self.half_length**2 + self.half_width**2)

    def moved(self, by: Complexes) -> "Boxes":
        return Boxes(self.centre + by, self.heading, self.half_length, self.half_width)


def overlap(a: Boxes, b: Boxes) -> Bools:
    """Whether each pair shares some area: it does unless one of the four sides separates it."""
    return ~(_a_side_separates(a, b) | _a_side_separates(b, a))


def gap(a: Boxes, b: Boxes) -> Floats:
    """The least distance between each pair. Between disjoint rectangles it is always from a corner."""
    distance = np.sqrt(np.minimum(_square_distance_to_corners(a, b), _square_distance_to_corners(b, a)))
    near = np.flatnonzero(np.abs(a.centre - b.centre) < a.reach + b.reach)
    distance[near[overlap(a[near], b[near])]] = 0
    return distance


def _seen_from(a: Boxes, b: Boxes) -> tuple[Complexes, Complexes]:
    """The centre and heading of ``b`` in the frame of ``a``."""
    turn = a.heading.conj()
    return (b.centre - a.centre) * turn, b.heading * turn


def _a_side_separates(a: Boxes, b: Boxes) -> Bools:
    centre, heading = _seen_from(a, b)
    cos, sin = np.abs(heading.real), np.abs(heading.imag)
    along = np.abs(centre.real) - a.half_length - b.half_length * cos - b.half_width * sin
    across = np.abs(centre.imag) - a.half_width - b.half_length * sin - b.half_width * cos
    separated: Bools = np.maximum(along, across) > -TOUCHING
    return separated


def _square_distance_to_corners(a: Boxes, b: Boxes) -> Floats:
    centre, heading = _seen_from(a, b)
    forward, left = heading * b.half_length, 1j * heading * b.half_width
    least = np.full(len(centre), np.inf)
    for diagonal in (forward + left, forward - left):
        for corner in (centre + diagonal, centre - diagonal):
            along = np.maximum(np.abs(corner.real) - a.half_length, 0)
            across = np.maximum(np.abs(corner.imag) - a.half_width, 0)
            np.minimum(least, along * along + across * across, out=least)
    return least
