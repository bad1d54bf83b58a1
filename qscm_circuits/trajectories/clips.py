"""Routes where tracks are short clips, each of which shows only a part of one.

Clips share no entry and exit, and past a fork their median would lie between the branches. So a route
follows one clip at a time, and counts only the clips that keep their distance from it: they do not drift.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from qscm_circuits.arrays import Bools, Complexes, Floats, Ints
from qscm_circuits.progress import progress
from qscm_circuits.trajectories.lines import DIRECTION_METRES, REACH, Line, as_xy, directions
from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.routes import (
    END_SLACK,
    STRAY,
    Route,
    Shapes,
    even_line,
    median_path,
    offsets_along,
)

LONGEST_CLIP, WELL_BEYOND = 500.0, 10.3
"""Metres."""
MOSTLY_CUT = 0.55
MAX_SKETCHED, END_PROBES, SCATTER_PROBES = 4000, 600, 40
DRIFT_FACTOR, LEAST_DRIFT = 4.0, 0.071
"""Clips agree with a line when they drift by less than this many times the site's median, or these metres."""
OVERLAP = 4.3
"""The fewest metres along a line that say anything about a clip."""
CHAIN_REACH = 0.93
"""Metres past its ends that a route counts for. It may end in a bend, where it cannot be carried on."""
MAX_TURN = np.radians(290)
"""A route stops short of a full circle, so that it never runs along itself."""
MAX_LINKS, MAX_FAILURES = 40, 3


def are_clips(shapes: Shapes, options: FeatureOptions) -> bool:
    """Whether most tracks begin or end in mid-road, where the traffic beside them goes well beyond."""
    if (length := float(np.median(shapes.lengths))) > LONGEST_CLIP:
        return False
    shapes, probes = _some(shapes, MAX_SKETCHED), _some(shapes, END_PROBES)

    def placed(points: Complexes, headings: Complexes) -> Floats:
        return np.hstack([as_xy(points.ravel()), as_xy(DIRECTION_METRES * headings.ravel())])

    tree = KDTree(placed(shapes.points, shapes.headings), leafsize=64, balanced_tree=False)
    gone = np.outer(shapes.lengths, np.linspace(0, 1, shapes.points.shape[1]))
    cut = np.zeros(len(probes.points), dtype=bool)
    for end, beyond in ((0, gone), (-1, gone[:, ::-1])):
        further = beyond.ravel() > min(WELL_BEYOND, length / 3.1)
        ends = placed(probes.points[:, end], probes.headings[:, end])
        beside = KDTree(ends).sparse_distance_matrix(tree, options.route_width, output_type="ndarray")
        cut |= np.bincount(beside["i"], 2.0 * further[beside["j"]] - 1, len(cut)) > 0
    return bool(cut.mean() > MOSTLY_CUT)


def _some(shapes: Shapes, most: int) -> Shapes:
    """An even choice of the tracks."""
    count = len(shapes.points)
    return shapes.take(np.linspace(0, count - 1, min(count, most)).astype(int))


@dataclass(frozen=True)
class _Passes:
    """How clips pass along a line. Points beyond its ends repeat the first or last one beside it."""

    clips: Ints
    along: Floats
    left: Floats
    before: Ints
    after: Ints
    """How many of a clip's points come before the line, and after it."""

    @staticmethod
    def of(shapes: Shapes, line: Line, width: float, *, reach: float = END_SLACK) -> "_Passes":
        """The clips that run the line's way, within ``width`` of it. It counts as ``reach`` longer."""
        count = shapes.points.shape[1]
        probes = np.linspace(0, count - 1, 4).astype(int)
        glance = line.locate(shapes.points[:, probes], shapes.headings[:, probes])[2]
        clips = np.flatnonzero(glance.min(axis=1) <= width)
        along, left, mismatch = line.locate(shapes.points[clips], shapes.headings[clips])
        beyond = line.is_past_end(along, reach)
        # Past the end a clip may come near the line again, so only the stretch around its best point counts.
        best, index = np.where(beyond, np.inf, mismatch).argmin(axis=1)[:, None], np.arange(count)
        first = np.where(beyond & (index < best), index + 1, 0).max(axis=1)
        last = np.where(beyond & (index > best), index - 1, count - 1).min(axis=1)
        beside = np.clip(index, first[:, None], last[:, None])
        along, left = (np.take_along_axis(values, beside, axis=1) for values in (along, left))
        near = 2 * ((beside == index) & (mismatch <= width)).sum(axis=1) > last - first + 1
        near &= along[:, -1] - along[:, 0] >= np.minimum(OVERLAP, shapes.lengths[clips] / 2)
        return _Passes(clips, along, left, first, count - 1 - last)[near]

    def __getitem__(self, rows: Bools) -> "_Passes":
        return _Passes(*(values[rows] for values in vars(self).values()))

    @property
    def drift(self) -> Floats:
        """How much each clip's distance to the left of the line changes."""
        drift: Floats = np.ptp(self.left, axis=1)
        return drift

    @property
    def covered(self) -> Floats:
        """The share of each clip that lies beside the line."""
        covered: Floats = 1 - (self.before + self.after) / self.left.shape[1]
        return covered


class _Chains:
    """Lines that are put together from a site's clips."""

    def __init__(self, shapes: Shapes, options: FeatureOptions) -> None:
        self.shapes, self.width, self.least = shapes, options.route_width, options.min_route_vehicles
        # Clips may run parallel to one another and still scatter, which makes their median waver.
        seeds = [_line(points) for points in _some(shapes, SCATTER_PROBES).points]
        self._measure_scatter(seeds)
        self._measure_scatter([line for seed in seeds if (line := self._centred(seed.points[seed.body]))])

    def sketch(self) -> list[Line]:
        """Chain a line from the longest clip that no line explains, until every clip has had its turn."""
        free = np.argsort(-self.shapes.lengths.round(3), kind="stable")
        lines: list[Line] = []
        with progress("Finding routes", len(free)) as advance:
            while len(free):
                seed, placed = free[:1], np.zeros(len(free), dtype=bool)
                line = self._centred(self.shapes.points[seed[0]])
                if line is not None and self._explains(line, seed, partly=True).any():
                    line = self._extended(self._extended(line, forwards=True), forwards=False)
                    placed = self._explains(line, free)
                    # A clip that runs on alone past a line's end would only give that line again.
                    if placed.any() or not any(self._explains(old, seed, partly=True).any() for old in lines):
                        lines.append(line)
                placed[0] = True
                advance(int(placed.sum()))
                free = free[~placed]
        return lines

    def _measure_scatter(self, lines: list[Line]) -> None:
        """Set how far a clip may drift, from how far the median one does beside these lines."""
        passes = (_Passes.of(self.shapes, line, self.width) for line in lines)
        drifts = [beside.drift[beside.covered >= 0.5] for beside in passes]
        medians = [np.median(drift) for drift in drifts if len(drift) >= self.least]
        self.scatter = min(DRIFT_FACTOR * float(np.median(medians)), self.width) if medians else self.width
        self.tolerance = max(self.scatter, LEAST_DRIFT)

    def _agreeing(self, line: Line) -> _Passes:
        passes = _Passes.of(self.shapes, line, self.width)
        return passes[passes.drift <= self.tolerance]

    def _explains(self, line: Line, clips: Ints, *, partly: bool = False) -> Bools:
        """Which of these clips agree with the line over their whole length, or at least half of it."""
        passes = _Passes.of(self.shapes.take(clips), line, self.width, reach=END_SLACK if partly else REACH)
        explained = passes.clips[
            (passes.drift <= self.tolerance) & (passes.covered >= (0.5 if partly else 1))
        ]
        return np.isin(np.arange(len(clips)), explained)

    def _centred(self, points: Complexes) -> Line | None:
        """The median of the clips that agree with these points, if there are enough."""
        line = _line(points)
        passes = self._agreeing(line)
        return _median(line, passes) if len(passes.clips) >= self.least else None

    def _extended(self, line: Line, *, forwards: bool) -> Line:
        """Go on along one clip after another, for as long as others go the same way."""
        way, failed = (1 if forwards else -1), list[int]()
        for _ in range(MAX_LINKS):
            passes = self._agreeing(line)
            rest = passes.after if forwards else passes.before
            # A good leader shares much of the line, drifts little, and goes on far.
            merit = np.minimum(rest, passes.covered * passes.left.shape[1])
            merit *= (1 - passes.drift / (2 * self.tolerance)) * ~np.isin(passes.clips, failed)
            if len(failed) == MAX_FAILURES or not merit.any():
                break
            leader = int(merit.round(3).argmax())
            clip = int(passes.clips[leader])
            shift = 1j * self.shapes.headings[clip] * passes.left[leader, ::way][-1]
            onward = (self.shapes.points[clip] - shift)[::way][-rest[leader] :]
            longer = self._centred(_within_a_turn(line.points[line.body][::way], onward)[::way])
            if longer is None or longer.stations[-1] < line.stations[-1] + line.spacing / 2:
                failed.append(clip)
            else:
                line = longer
        return line


def chain_routes(shapes: Shapes, options: FeatureOptions) -> list[Route]:
    """The routes that the clips show between them, the busiest first."""
    n_clips = len(shapes.points)
    chains = _Chains(_some(shapes, MAX_SKETCHED), options)
    lines = chains.sketch()
    if not lines:
        return []
    cost, drift = np.full((2, len(lines), n_clips), np.inf)
    for index, line in enumerate(lines):
        passes = _Passes.of(shapes, line, STRAY * chains.width, reach=CHAIN_REACH)
        allowed = max(chains.tolerance, STRAY * chains.scatter)
        passes = passes[(passes.drift <= allowed) & (3 * passes.covered >= 1)]
        apart = np.abs(passes.left).mean(axis=1) + passes.drift
        cost[index, passes.clips] = apart + (1 - passes.covered) * STRAY * chains.width
        drift[index, passes.clips] = np.where(passes.covered == 1, passes.drift, np.inf)
    # Routes share stretches. There a clip takes the first, and not whichever happens to pass nearest to it.
    choice = (cost <= cost.min(axis=0) + chains.tolerance / 10).argmax(axis=0)
    choice[np.isinf(cost.min(axis=0))] = -1

    routes: list[Route] = []
    used, counts = np.unique(choice[choice >= 0], return_counts=True)
    for index in used[np.argsort(-counts, kind="stable")]:
        line, members = lines[index], np.flatnonzero(choice == index)
        votes = _Passes.of(shapes, line, chains.width)
        # A clip that ends just inside another branch drifts less from that one.
        least = np.minimum(drift.min(axis=0)[votes.clips] + chains.tolerance / 4, chains.tolerance)
        votes = votes[votes.drift <= least]
        everyone = np.union1d(members, votes.clips)
        offsets = np.full((len(everyone), len(line.points)), np.nan)
        offsets[np.searchsorted(everyone, votes.clips)] = offsets_along(line, votes.along, votes.left)
        route = Route.of(len(routes) + 1, line, members, offsets, np.searchsorted(everyone, members))
        routes.append(replace(route, reach=CHAIN_REACH))
    return routes


def _line(points: Complexes) -> Line:
    return even_line(points, keep_bends=True)


def _median(line: Line, passes: _Passes) -> Line | None:
    points = median_path(line, offsets_along(line, passes.along, passes.left))
    return None if points is None else _line(points)


def _within_a_turn(points: Complexes, onward: Complexes) -> Complexes:
    """The points, and as many of the onward ones as keep the line from closing."""
    joined = np.concatenate([points, onward])
    angle = np.unwrap(np.angle(directions(joined)))
    turned = np.maximum.accumulate(angle) - np.minimum.accumulate(angle)
    return joined[: max(len(points), int(np.searchsorted(turned, MAX_TURN)))]
