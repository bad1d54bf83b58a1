"""Where a track slips backwards, as a tracker's does while its vehicle waits."""

import numpy as np

from qscm_circuits.arrays import Bools, Complexes, Floats
from qscm_circuits.trajectories.lines import stations, unit
from qscm_circuits.trajectories.ragged import changes

LEAST_SLIP = 0.47
"""Metres. Less ground than this, lost and made up again, is jitter."""
COURSE_METRES = 15.0
"""How much of a line, on either side of a point, says which way is forwards there."""


def turns_back(points: Complexes) -> bool:
    """Whether a line goes against its own course anywhere. A bend, however tight, does not."""
    return bool((_progress(points) < 0).any())


def without_slips(points: Complexes) -> Complexes:
    """The line without a start that goes backwards, or any stretch that lies behind an earlier point."""
    reached = np.append(0, np.cumsum(_progress(points)))
    start = int(reached.argmin()) if reached.min() <= -LEAST_SLIP else 0
    behind = np.maximum.accumulate(reached[start:]) - reached[start:]
    runs = changes(behind > 0)
    deep: Bools = np.maximum.reduceat(behind, np.flatnonzero(runs)) >= LEAST_SLIP
    kept: Complexes = points[start:][~deep[np.cumsum(runs) - 1]]
    return kept if len(kept) > 1 else points


def _progress(points: Complexes) -> Floats:
    """How far each step goes along the line's course."""
    along = stations(points)
    behind = np.maximum(np.searchsorted(along, along[:-1] - COURSE_METRES, "right") - 1, 0)
    ahead = np.minimum(np.searchsorted(along, along[1:] + COURSE_METRES), len(points) - 1)
    progress: Floats = (np.diff(points) * unit(points[ahead] - points[behind]).conj()).real
    return progress
