"""The features that come from other vehicles: gap, time to collision, intensities and overlaps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from qscm_circuits.arrays import Bools, Complexes, Floats, Ints
from qscm_circuits.trajectories.boxes import TOUCHING, gap, overlap
from qscm_circuits.trajectories.kinematics import Samples
from qscm_circuits.trajectories.lines import unit
from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.ragged import changes
from qscm_circuits.trajectories.tracks import Kind

BLOCK = 2000
"""Samples at a time, which bounds the memory that their pairs take."""
HITCH_GAP, HITCH_COSINE, HITCH_SHARE = 2.5, 0.7, 0.8


class Pairs(NamedTuple):
    """Samples of an ego and of a vehicle that interacts with it, in order of both."""

    ego: Ints
    other: Ints
    gap: Floats


def cell_steps(samples: Samples, options: FeatureOptions) -> Complexes:
    """How far the three cells lie from each vehicle, in an array of shape (3, samples)."""
    speeds = np.abs(samples.velocity) + options.cell_speed_step * np.array([[-1], [0], [1]])
    steps: Complexes = np.maximum(speeds, 0) * options.interval * samples.boxes.heading
    return steps


def interactions(
    samples: Samples, egos: Bools, recording: Ints, kind: Ints, options: FeatureOptions
) -> dict[str, Floats]:
    """The columns for the ``egos`` among the samples. ``recording`` and ``kind`` are by piece."""
    columns = {name: np.full(len(egos), np.nan) for name in ("mdist", "cttc")}
    columns |= {name: np.zeros(len(egos)) for name in ("front", "rear")}
    columns |= {name: np.ones(len(egos)) for name in ("o1", "o2", "o3")}
    steps = cell_steps(samples, options)
    tractor = _tractors(samples, recording, kind)
    for pairs in _pairs(samples, egos, recording, options.radius):
        not_towed = tractor[samples.piece[pairs.other]] != samples.piece[pairs.ego]
        pairs = Pairs(pairs.ego[not_towed], pairs.other[not_towed], pairs.gap[not_towed])
        np.fmin.at(columns["mdist"], pairs.ego, pairs.gap)
        _fill_closing(columns, samples, pairs, options)
        _fill_overlaps(columns, samples, pairs, steps, options)
    return {name: column[egos] for name, column in columns.items()}


def _pairs(samples: Samples, egos: Bools, recording: Ints, radius: float) -> Iterator[Pairs]:
    scene = recording[samples.piece]
    order = np.lexsort((samples.tick, scene))
    new_instant = changes(samples.tick[order]) | changes(scene[order])
    instant = np.cumsum(new_instant)
    starts = np.flatnonzero(new_instant)
    reach = samples.boxes.reach
    for block in np.split(np.arange(len(order)), starts[changes(starts // BLOCK)][1:]):
        rows = order[block]
        centre = samples.boxes.centre[rows]
        search = radius + 2 * reach[rows].max() + TOUCHING
        # A third axis keeps the instants out of each other's range.
        points = np.column_stack([centre.real, centre.imag, instant[block] * 2.0 * search])
        a, b = rows[KDTree(points).query_pairs(search, output_type="ndarray").T]
        apart = np.abs(samples.boxes.centre[a] - samples.boxes.centre[b])
        wanted = (egos[a] | egos[b]) & (apart <= radius + reach[a] + reach[b] + TOUCHING)
        a, b = a[wanted], b[wanted]
        gaps = np.tile(gap(samples.boxes[a], samples.boxes[b]), 2)
        ego, other = np.concatenate([a, b]), np.concatenate([b, a])
        kept = np.flatnonzero(egos[ego] & (gaps <= radius + TOUCHING))
        kept = kept[np.argsort(ego[kept] * len(egos) + other[kept])]
        yield Pairs(ego[kept], other[kept], gaps[kept])


def _towards(samples: Samples, pairs: Pairs) -> Complexes:
    return unit(samples.boxes.centre[pairs.other] - samples.boxes.centre[pairs.ego])


def _fill_closing(
    columns: dict[str, Floats], samples: Samples, pairs: Pairs, options: FeatureOptions
) -> None:
    towards = _towards(samples, pairs)
    speed = ((samples.velocity[pairs.ego] - samples.velocity[pairs.other]) * towards.conj()).real
    closing = speed > options.min_closing_speed
    ego, towards, time = pairs.ego[closing], towards[closing], pairs.gap[closing] / speed[closing]
    np.fmin.at(columns["cttc"], ego, time)
    # Among vehicles that tie, the first in the file counts, so that rounding does not choose.
    least = np.flatnonzero(time <= columns["cttc"][ego] + 1e-7)
    least = least[changes(ego[least])]
    cosine = (towards[least] * samples.boxes.heading[ego[least]].conj()).real
    columns["front"][ego[least]] = np.clip(cosine, 0, 1)
    columns["rear"][ego[least]] = np.clip(-cosine, 0, 1)


def _fill_overlaps(
    columns: dict[str, Floats], samples: Samples, pairs: Pairs, steps: Complexes, options: FeatureOptions
) -> None:
    boxes = samples.boxes
    others = boxes[pairs.other].moved(samples.velocity[pairs.other] * options.interval)
    egos = boxes[pairs.ego]
    within_reach = egos.reach + others.reach
    for name, step in zip(("o1", "o2", "o3"), steps, strict=True):
        cells = egos.moved(step[pairs.ego])
        near = np.flatnonzero(np.abs(cells.centre - others.centre) < within_reach)
        columns[name][pairs.ego[near[overlap(cells[near], others[near])]]] = 0


def _tractors(samples: Samples, recording: Ints, kind: Ints) -> Ints:
    """For each piece that is a trailer, the piece that it stays close behind. Otherwise -1."""
    tractor = np.full(len(kind), -1)
    trailers = kind[samples.piece] == Kind.TRAILER
    if not trailers.any():
        return tractor
    hitched = []
    for pairs in _pairs(samples, trailers, recording, HITCH_GAP):
        ahead = (_towards(samples, pairs) * samples.boxes.heading[pairs.other].conj()).real > HITCH_COSINE
        hitched.append(samples.piece[np.stack([pairs.ego, pairs.other])[:, ahead]])
    (trailer, leader), together = np.unique(np.hstack(hitched), axis=1, return_counts=True)
    n_samples = np.bincount(samples.piece)
    # The two come into view and leave it a moment apart, so one sample may be missing at either end.
    towed = together >= HITCH_SHARE * np.minimum(n_samples[trailer], n_samples[leader]) - 1
    by_time_together = np.argsort(together[towed], kind="stable")
    tractor[trailer[towed][by_time_together]] = leader[towed][by_time_together]
    return tractor
