"""Where vehicles wait, and when they pass: the evidence for stop lines."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qscm_circuits.arrays import Bools, Complexes, Floats, Ints
from qscm_circuits.trajectories.clock import Clock
from qscm_circuits.trajectories.lines import unit
from qscm_circuits.trajectories.ragged import latest, ranges
from qscm_circuits.trajectories.tracks import Pieces

Columns: TypeAlias = dict[str, NDArray[Any]]
STEP, REACH = 0.5, 2
# Metres from REACH steps before to REACH after: a vehicle waits under the first, and heads over the second.
STILL, UNDER_WAY = 1.0, 3.0
QUEUE_GAP, HALF_LANE = 8.0, 1.75
QUEUED_SECONDS = 20.0


def watch(pieces: Pieces, moves: Bools, lengths: Floats, recording: Ints) -> tuple[Columns, Columns]:
    """The moving vehicles' fronts at every step, and the waits of those with nobody just ahead.

    These look ahead in time, so they may place a stop line but never give a feature.
    """
    clock = Clock(pieces, STEP, STEP)
    seen = moves[clock.piece]
    piece, tick, position = clock.piece[seen], clock.tick[seen], clock.between(pieces.tracks.position)[seen]
    rows, time = np.arange(len(piece)), tick * STEP
    begins, ends = (np.searchsorted(piece, piece, side=side) for side in ("left", "right"))
    before, after = np.maximum(rows - REACH, begins), np.minimum(rows + REACH, ends - 1)
    chord, inside = position[after] - position[before], after - before == 2 * REACH
    under_way = np.abs(chord) > UNDER_WAY
    last, following = latest(under_way), rows[::-1][latest(under_way[::-1])][::-1]
    heading = unit(chord)[np.where(last >= begins, last, following)]
    front = position if pieces.tracks.at_front else position + heading * lengths[piece] / 2
    still = inside & (np.abs(chord) < STILL)
    stood = latest(still)
    motion = {
        "vehicle": (np.cumsum(moves) - 1)[piece],
        "time": time,
        "front": front,
        "heading": heading,
        "queued": (stood >= begins) & (time - time[stood] < QUEUED_SECONDS),
    }
    first, beyond = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2).T
    late = np.maximum(first, beyond - 1 - 2 * REACH)
    moment = recording[piece] * len(rows) + np.unique(tick, return_inverse=True)[1]
    leads = inside[beyond] & ~_is_behind_another(late, moment, front, heading, lengths[piece])
    waits = {name: motion[name][late] for name in ("vehicle", "front", "heading")}
    waits |= {"since": time[first], "time": time[beyond] - STEP / 2}
    return motion, {name: column[leads] for name, column in waits.items()}


def _is_behind_another(
    rows: Ints, moment: Ints, front: Complexes, heading: Complexes, length: Floats
) -> Bools:
    order = np.argsort(moment, kind="stable")
    first, beyond = (np.searchsorted(moment[order], moment[rows], side=side) for side in ("left", "right"))
    others, which = ranges(first, beyond - first)
    own, other = rows[which], order[others]
    rear = (front[other] - heading[other] * length[other] - front[own]) * heading[own].conj()
    same_way = (heading[other] * heading[own].conj()).real > 0.5
    ahead = (rear.real > -length[other] / 2) & (rear.real < QUEUE_GAP) & (np.abs(rear.imag) < HALF_LANE)
    return np.bincount(which, ahead & same_way, minlength=len(rows)) > 0
