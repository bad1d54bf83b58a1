"""Finding a site's routes in its tracks, whole or broken, and the median path of each.

Clustering entries and exits fails on real data, where tracks begin and end anywhere along an arm.
So a track belongs to a route when it runs along it, for however short a way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from qscm_circuits.arrays import Bools, Complexes, Floats, Ints
from qscm_circuits.progress import progress
from qscm_circuits.trajectories.lines import REACH, Line, directions, resample, stations
from qscm_circuits.trajectories.options import FeatureOptions

PROBES = 12
"""The fewest points of a track that decide which route it follows."""
SKETCH_TRACKS = 15
"""Tracks that place a route while it is being searched for. The final median uses all of them."""
WITNESSES = 5
"""The most tracks that say whether another makes a detour."""
STRAY = 2.5
"""No track is further from its path than this many times the width, even one that runs along no route."""
MAX_POINTS, MAX_VERTICES, MAX_GROWTH_STEPS = 400, 1000, 20
# Not round numbers, so that a scene with round dimensions never leaves a count or a comparison to rounding.
POINT_SPACING, VERTEX_SPACING, END_SLACK = 1.373, 1.0137, 0.437


@dataclass(frozen=True)
class Route:
    """A path, the tracks that follow it, and the version of the path that each is measured against."""

    name: str
    line: Line
    members: Ints
    offsets: Floats
    """Row ``i`` moves each vertex to the left, onto the median of all members but ``members[i]``."""
    reach: float = REACH
    """Metres past the path's ends at which a sample still counts."""

    @staticmethod
    def of(number: int, line: Line, members: Ints, votes: Floats, rows: Ints | slice) -> "Route":
        """``votes`` holds tracks' offsets from the line, and ``rows`` says which are the members' own."""
        return Route(str(number), line, members, _median_of_others(votes)[rows])


@dataclass(frozen=True)
class Shapes:
    """Tracks as evenly spaced points, the same number for each."""

    lengths: Floats
    points: Complexes
    headings: Complexes

    @staticmethod
    def of(outlines: list[Complexes]) -> "Shapes":
        joined = np.concatenate(outlines)
        ends = np.cumsum([len(outline) for outline in outlines]) - 1
        steps = np.abs(np.diff(joined, prepend=joined[0]))
        steps[ends[:-1] + 1] = 1  # from one track to the next
        along = np.cumsum(steps)
        starts = along[np.append(0, ends[:-1] + 1)]
        lengths = along[ends] - starts
        count = int(np.clip(np.quantile(lengths, 0.9) / POINT_SPACING, 2 * PROBES, MAX_POINTS))
        wanted = np.minimum(starts[:, None] + np.outer(lengths, np.linspace(0, 1, count)), along[ends, None])
        points = np.asarray(np.interp(wanted, along, joined))
        return Shapes(lengths, points, directions(points))

    def take(self, tracks: Ints) -> "Shapes":
        return Shapes(self.lengths[tracks], self.points[tracks], self.headings[tracks])

    @cached_property
    def _probes(self) -> tuple[Complexes, Complexes]:
        count = self.points.shape[1]
        probes = np.linspace(0, count - 1, max(PROBES, count // 10)).round().astype(int)
        return self.points.take(probes, axis=1), self.headings.take(probes, axis=1)

    def mismatch(self, line: Line, tracks: Ints, width: float) -> Floats:
        """The mismatch at each probe of each track, and NaN at probes past the line's ends.

        A track is given up, as all NaN, when three of its probes show that it is not along the line.
        """
        points, headings = self._probes

        def at(rows: Ints, probes: list[int] | slice) -> Floats:
            along, _, found = line.locate(points[:, probes][rows], headings[:, probes][rows])
            return np.where(line.is_past_end(along), np.nan, found)

        count = points.shape[1]
        glance = at(tracks, [count // 4, count // 2, -1 - count // 4])
        near = np.fmax.reduce(glance, axis=1) <= 2 * width
        mismatch = np.full((len(tracks), count), np.nan)
        mismatch[near] = at(tracks[near], slice(None))
        return mismatch

    def offsets(self, line: Line, tracks: Ints) -> Floats:
        """How far to the left of each vertex each track passes: NaN where it does not reach."""
        along, left, _ = line.locate(self.points[tracks], self.headings[tracks])
        return offsets_along(line, along, left)


def offsets_along(line: Line, along: Floats, left: Floats) -> Floats:
    """Each track's offset at each vertex, from where its own points lie along the line and to its left."""
    if not len(along):
        return np.empty((0, len(line.points)))
    along = np.maximum.accumulate(along, axis=1)
    apart = np.arange(len(along))[:, None] * (np.ptp(along) + 2 * line.stations[-1])
    slack = END_SLACK * line.spacing
    reached = (line.stations >= along[:, :1] - slack) & (line.stations <= along[:, -1:] + slack)
    offsets = np.interp(line.stations + apart, (along + apart).ravel(), left.ravel())
    return np.where(reached, offsets, np.nan)


def find_routes(shapes: Shapes, options: FeatureOptions) -> list[Route]:
    """The routes that enough vehicles share, the busiest first."""
    lines = _sketch_lines(shapes, options)
    mismatch, close = _compare(shapes, lines, options.route_width)

    def median_route(index: int, members: Ints) -> Route:
        votes = close[index, members]
        line = _median_line(shapes, lines[index], members[votes]) or lines[index]
        offsets = np.full((len(members), len(line.points)), np.nan)
        offsets[votes, line.body] = shapes.offsets(line, members[votes])[:, line.body]
        return Route.of(index, line, members, offsets, slice(None))

    routes = _settle(shapes, mismatch, close, options.min_route_vehicles, median_route, options.route_width)
    routes.sort(key=lambda route: -len(route.members))
    return [replace(route, name=str(number)) for number, route in enumerate(routes, 1)]


def follow_lines(shapes: Shapes, lines: dict[str, Line], options: FeatureOptions) -> list[Route]:
    """Give each track the nearest of the user's centre lines that runs its way."""
    named = list(lines.items())
    mismatch, close = _compare(shapes, list(lines.values()), options.route_width)

    def given_route(index: int, members: Ints) -> Route:
        name, line = named[index]
        return Route(name, line, members, np.broadcast_to(0.0, (len(members), len(line.points))))

    return _settle(shapes, mismatch, close, 0, given_route, options.route_width)


def _settle(
    shapes: Shapes,
    mismatch: Floats,
    close: Bools,
    least: int,
    build: Callable[[int, Ints], Route],
    width: float,
) -> list[Route]:
    """Build a route from each line that ``least`` tracks run along, until every member keeps to its path.

    A track chooses a line by a few probes, and the path that its fellows then make may be shorter than that
    line. So the path is made again without any track that strays from it. That track may then take another
    line only if it runs along it: the lane beside its own would be no better a guess.
    """

    @cache
    def tried(index: int, members: tuple[int, ...]) -> tuple[Route, Ints]:
        route = build(index, np.array(members, dtype=np.int64))
        return route, route.members[_strays(shapes, route, width)]

    mismatch = mismatch.copy()
    while True:
        choice, alive = _choose_supported(mismatch, close, least)
        found = {i: tried(i, tuple(np.flatnonzero(choice == i))) for i in np.flatnonzero(alive).tolist()}
        if not any(len(strays) for _, strays in found.values()):
            return [route for route, _ in found.values()]
        for index, (_, strays) in found.items():
            mismatch[:, strays] = np.where(close[:, strays], mismatch[:, strays], np.inf)
            mismatch[index, strays] = np.inf


def _strays(shapes: Shapes, route: Route, width: float) -> Bools:
    """Which members do not go the path's way, or are too far from it at any point short of its ends."""
    points = shapes.points[route.members]
    along, left, _ = route.line.locate(points, np.zeros_like(points))
    far = (np.abs(left) > STRAY * width) & ~route.line.is_past_end(along)
    strays: Bools = far.any(axis=1) | ~_may_take(
        shapes.mismatch(route.line, route.members, STRAY * width), width
    )
    return strays


def _sketch_lines(shapes: Shapes, options: FeatureOptions) -> list[Line]:
    """Grow a line from the longest track that has none, until every track has had its turn."""
    free = np.argsort(-shapes.lengths.round(3), kind="stable")
    lines = []
    with progress("Finding routes", len(free)) as advance:
        while len(free) >= options.min_route_vehicles:
            placed = np.arange(len(free)) == 0
            if (grown := _grow(shapes, free, options)) is not None:
                lines.append(grown[0])
                placed |= grown[1]
            advance(int(placed.sum()))
            free = free[~placed]
    return lines


def _grow(shapes: Shapes, free: Ints, options: FeatureOptions) -> tuple[Line, Bools] | None:
    """Move from the first track to the median of those along it, and on as far as they lead together."""
    line = even_line(shapes.points[free[0]])
    for step in range(MAX_GROWTH_STEPS):
        along = _runs_along(shapes.mismatch(line, free, options.route_width), options.route_width)
        if along.sum() < options.min_route_vehicles:
            return None
        if not step and _makes_detour(shapes, free[0], free[1:][along[1:]], options.route_width):
            return None
        median = _median_line(shapes, line, free[along])
        if median is None:
            return None
        line, gained = median, median.stations[-1] - line.stations[-1]
        if step and gained < REACH:
            break
    return line, along


def _makes_detour(shapes: Shapes, track: int, others: Ints, width: float) -> bool:
    """Whether a track leaves most of the others and joins them again.

    No line may start from it: medians move a line sideways, which cannot take a sharp detour out of it.
    """
    others = others[:: len(others) // (WITNESSES + 1) + 1]
    points = shapes.points[others]
    gaps = np.abs(points[:, None] - shapes.points[track][:, None])
    headings = np.take_along_axis(shapes.headings[others], gaps.argmin(axis=2), axis=1)
    near = gaps.min(axis=2) <= np.hypot(2 * width, np.abs(points[:, 1:2] - points[:, :1]) / 2)
    beside = near & ((headings * shapes.headings[track].conj()).real > 0)
    between = (
        np.logical_or.accumulate(beside, axis=1) & np.logical_or.accumulate(beside[:, ::-1], axis=1)[:, ::-1]
    )
    return bool((2 * (between & ~near).sum(axis=0) > between.sum(axis=0)).any())


def _runs_along(mismatch: Floats, width: float, *, lapses: int = 0) -> Bools:
    """Same entry, same exit, and never a lane away in between, over a fair share of the track.

    A tracker's first and last points are its worst, so the probe next to either may stand in for it.
    """
    covered = np.isfinite(mismatch)
    entry = np.fmin(mismatch[:, 0], mismatch[:, 1])
    leaving = np.fmin(mismatch[:, -1], mismatch[:, -2])
    apart = (np.fmax(entry, leaving) > width) | ((mismatch[:, 1:-1] > 2 * width).sum(axis=1) > lapses)
    apart |= 2 * (mismatch > width).sum(axis=1) > covered.sum(axis=1)
    along: Bools = ~apart & (3 * covered.sum(axis=1) >= mismatch.shape[1])
    return along


def _may_take(mismatch: Floats, width: float) -> Bools:
    # One lapse is allowed, since a waiting vehicle's track can wander backwards.
    return _runs_along(mismatch, STRAY * width, lapses=1)


def _compare(shapes: Shapes, lines: list[Line], width: float) -> tuple[Floats, Bools]:
    """By line and track: the mean mismatch, infinite if it is too far, and whether it runs along."""
    tracks = np.arange(len(shapes.points))
    mean = np.empty((len(lines), len(tracks)))
    close = np.empty(mean.shape, dtype=bool)
    for index, line in enumerate(lines):
        mismatch = shapes.mismatch(line, tracks, STRAY * width)
        close[index] = _runs_along(mismatch, width)
        mean[index] = np.where(np.isnan(mismatch), STRAY * width, mismatch).mean(axis=1).round(4)
        mean[index, ~_may_take(mismatch, width)] = np.inf
    return mean, close


def _choose_supported(mismatch: Floats, close: Bools, least: int) -> tuple[Ints, Bools]:
    """Each track's line, and the lines that are left once the weak are given up, the weakest first."""
    alive = np.ones(len(mismatch), dtype=bool)
    while True:
        choice = _choose(mismatch, alive)
        support = (close & (choice == np.arange(len(alive))[:, None])).sum(axis=1)
        weak = np.flatnonzero(alive & (support < least))
        if not len(weak):
            return choice, alive
        alive[weak[support[weak].argmin()]] = False


def _choose(mismatch: Floats, alive: Bools) -> Ints:
    """Each track's nearest line, or -1."""
    if not alive.any():
        return np.full(mismatch.shape[1], -1)
    score = np.where(alive[:, None], mismatch, np.inf)
    return np.where(np.isfinite(score.min(axis=0)), score.argmin(axis=0), -1)


def _spread(shapes: Shapes, line: Line, tracks: Ints) -> Ints:
    """A few of the tracks: those that reach furthest either way, and an even choice of the rest."""
    if len(tracks) <= SKETCH_TRACKS:
        return tracks
    ends = np.ix_(tracks, np.array([0, -1]))
    begins, finishes = line.locate(shapes.points[ends], shapes.headings[ends])[0].round(3).T
    furthest = [np.argsort(key, kind="stable")[:3] for key in (begins, -finishes)]
    rest = np.linspace(0, len(tracks) - 1, SKETCH_TRACKS - 6).astype(int)
    return tracks.take(np.unique(np.concatenate([*furthest, rest])))


def even_line(points: Complexes, *, keep_bends: bool = False) -> Line:
    """A smooth line of evenly spaced vertices. Smoothing cuts bends a little, unless that is made good."""
    length = stations(points)[-1]
    count = int(np.clip(length / VERTEX_SPACING + 1, 5, MAX_VERTICES))
    points = resample(points, count)
    smooth = _smoothed(points)
    return Line(smooth + _smoothed(points - smooth) if keep_bends else smooth, length / (count - 1))


def _smoothed(points: Complexes) -> Complexes:
    points = points.copy()
    for _ in range(2):
        points[1:-1] = (points[:-2] + 2 * points[1:-1] + points[2:]) / 4
    return points


def _median_line(shapes: Shapes, line: Line, tracks: Ints) -> Line | None:
    points = median_path(line, shapes.offsets(line, _spread(shapes, line, tracks)))
    return None if points is None else even_line(points)


def median_path(line: Line, offsets: Floats) -> Complexes | None:
    """The median of tracks with these offsets, over the longest stretch that at least two of them cover."""
    offsets = np.sort(offsets, axis=0)
    count = np.isfinite(offsets).sum(axis=0)
    edges = np.flatnonzero(np.diff(count >= 2, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges) or np.diff(edges).max() < 3:
        return None
    shared = np.arange(*edges[np.diff(edges).argmax()])
    median = (offsets[(count[shared] - 1) // 2, shared] + offsets[count[shared] // 2, shared]) / 2
    points: Complexes = line.points[shared] + 1j * line.directions[shared] * median
    return points


def _median_of_others(offsets: Floats) -> Floats:
    """For each row, the median of the other rows in each column. Empty columns follow their neighbours."""
    ordered = np.sort(offsets, axis=0)
    columns = np.arange(offsets.shape[1])
    others = np.isfinite(offsets).sum(axis=0) - np.isfinite(offsets)

    def among_others(rank: Ints) -> Floats:
        rank = np.clip(rank, 0, len(offsets) - 1)
        at_rank = ordered[rank, columns]
        return np.where(offsets <= at_rank, ordered[np.minimum(rank + 1, len(offsets) - 1), columns], at_rank)

    medians = (among_others((others - 1) // 2) + among_others(others // 2)) / 2
    for row, known in zip(medians, others > 0, strict=True):
        row[:] = np.interp(columns, columns[known], row[known]) if known.any() else 0
    return medians
