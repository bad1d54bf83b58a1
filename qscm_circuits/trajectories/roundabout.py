"""The paper's sample: cars that enter, circulate and exit the Neuweiler roundabout of rounD."""

from dataclasses import dataclass

import numpy as np

from qscm_circuits.arrays import Bools, Complexes, Floats
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.lines import unit
from qscm_circuits.trajectories.routes import Shapes

LOCATION_ID = "0"
CENTRE = 79.85 - 51.34j
"""Roughly where the middle of the roundabout lies in rounD's coordinates."""
CENTRE_TOLERANCE = 15.0
PAPER_COUNTS = {
    "recordings": 22,
    "drivers": 9610,
    "rows": 85754,
    "decelerate": 58993 / 85754,
    "maintain": 12638 / 85754,
    "accelerate": 14123 / 85754,
    "with mdist": 0.722,
    "with cttc": 0.464,
}

RADII = (5.0, 60.0)
"""The least and the greatest radius of a ring, in metres."""
CHORD = 5.0


@dataclass(frozen=True)
class Ring:
    """The outer edge of a roundabout's carriageway."""

    centre: complex
    radius: float

    def exclusions(self, shapes: Shapes) -> dict[str, Bools]:
        """The tracks that are not in the paper's sample, by reason."""
        inside = np.abs(shapes.points - self.centre) <= self.radius
        turn = np.angle(shapes.headings[:, 1:] * shapes.headings[:, :-1].conj()).sum(axis=1)
        outside = ~inside.any(axis=1)
        return {
            "channelised right turn": outside & (turn < -np.pi / 4),
            "never reaches the ring": outside,
            "first seen on the ring": inside[:, 0],
            "last seen on the ring": inside[:, -1],
        }


def find_ring(shapes: Shapes, margin: float) -> Ring:
    """Measure the ring from the tracks that turn left for at least a quarter of a circle.

    Entries, exits and bypass lanes all bend to the right, so only circulating traffic does that.
    """
    points, headings, bend = _chords(shapes)
    turning = (bend > 1 / RADII[1]) & (bend < 1 / RADII[0])
    step = shapes.lengths / (shapes.points.shape[1] - 1)
    turning &= (np.sum(bend * turning, axis=1) * step > np.pi / 2)[:, None]
    if not turning.any():
        raise InputError(
            "No vehicle circulates anticlockwise at this site, so it is not the paper's roundabout. "
            "Leave out the preset."
        )
    points, headings = points[turning], headings[turning]
    centres = points + 1j * headings / bend[turning]
    centre = complex(centres.mean())
    for tolerance in (0.5, 0.25, 0.15):
        tangential = np.abs((unit(points - centre) * headings.conj()).real) < tolerance
        if tangential.sum() >= 3:
            points, headings = points[tangential], headings[tangential]
            # The point nearest to every normal, which lanes of different radius agree on.
            across = ((points - centre) * headings.conj()).real
            centre += complex(*np.linalg.lstsq(np.column_stack([headings.real, headings.imag]), across)[0])
    return Ring(centre, float(np.quantile(np.abs(points - centre), 0.98)) + margin)


def _chords(shapes: Shapes) -> tuple[Complexes, Complexes, Floats]:
    """Points, directions and curvatures, each taken over a few metres so that noise and kinks even out."""
    count = shapes.points.shape[1]
    index = np.arange(count)
    span = np.ceil(CHORD * (count - 1) / shapes.lengths).astype(int)[:, None]
    behind = shapes.points - np.take_along_axis(shapes.points, np.maximum(index - span, 0), axis=1)
    ahead = np.take_along_axis(shapes.points, np.minimum(index + span, count - 1), axis=1) - shapes.points
    whole = (index >= span) & (index < count - span)
    bend = np.angle(ahead * behind.conj()) / np.maximum(np.abs(ahead), 1e-9) * whole
    return shapes.points, unit(ahead + behind), bend
