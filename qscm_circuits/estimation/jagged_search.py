"""The global search of a jagged likelihood. ``docs/estimation.md`` gives the reason for each stage."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.ascent import ascend, ascend_smooth_part, refit_smooth_part, settle_smooth_part
from qscm_circuits.estimation.cma_refinement import refine_by_cma
from qscm_circuits.estimation.evolution import POPULATION, evolve
from qscm_circuits.estimation.objective import Objective, Point, best_of, ranked
from qscm_circuits.estimation.ridge import Ridge
from qscm_circuits.estimation.secant_ascent import ascend_by_secants
from qscm_circuits.estimation.solution import Solution, describe
from qscm_circuits.estimation.starts import centred, on_sample, scattered
from qscm_circuits.progress import progress
from qscm_circuits.threads import thread_map

DEFAULT_STARTS = 48
STARTS_PER_WAVE = 8
CANDIDATES_PER_START = 96
STARTS_PER_FINALIST = 8
BASIN_DEPTH = 10.0
"""A climb that ends within this many units of the best one counts as having found its basin."""
SETTLED_WITHIN = 3.0
"""Separate searches that end within this many units of the best agree with it."""
MAX_PAIRS = 3
HOPPING_ROWS = 64_000
"""A smaller panel is rougher and cheaper, so it gets rounds of hopping in proportion."""
MAX_HOPS = 8
THROWS = 0.03, 0.06, 0.12, 0.25
"""In typical ranges. A climb from so far away moves the choice coefficients too, which evolution holds."""


class _Search(NamedTuple):
    best: Point
    finalists: list[Point]
    others: list[Point]


def search_jagged(
    objective: Objective, rng: np.random.Generator, *, starts: int | None, given: Mapping[str, float]
) -> Solution:
    """Pairs of searches that share nothing, and split the starts, until enough agree on the best optimum."""
    starts, rough, searches = starts or DEFAULT_STARTS, objective.rough(), list[_Search]()
    for _ in range(min(max(MAX_PAIRS * starts // DEFAULT_STARTS, 1), MAX_PAIRS)):
        one, other = rng.spawn(2)
        tasks = [(starts - starts // 2, {} if searches else given, one), (starts // 2, {}, other)]
        with progress("Searching again" if searches else "Searching", 3 * starts) as advance:
            searches += thread_map(partial(_search, rough, bool(searches), advance), tasks)
        first, second, *_ = finishes = ranked(search.best for search in searches)
        agreeing = sum(finish.value >= first.value - SETTLED_WITHIN for finish in finishes)
        # Once searches have disagreed there are several peaks, and two can share a false one by chance.
        if settled := agreeing >= min(len(searches), 3):
            break
    # A finish lies at the very edge of a jump, where rounding can put it on the wrong side.
    best = best_of(Point(end.u, objective.value(end.u)) for end in (first, second))
    best = refine_by_cma(objective, best, rng, generations=min(starts // 5 + 2, 30), radius=0.15)
    u, converged = settle_smooth_part(objective, best.u)

    finalists = ranked(end for search in searches for end in search.finalists)
    others = [end for search in searches for end in search.others]
    record = {
        "starts": [describe(objective, end, finalist=True) for end in finalists]
        + [describe(objective, end, finalist=False) for end in others],
        "finalists": len(finalists),
        "in_best_basin": sum(end.value >= finalists[0].value - BASIN_DEPTH for end in finalists),
        "finishes": [finish.value for finish in finishes],
        "settled": settled,
    }
    warning = (
        f"The optimum is not settled: only {agreeing} of {len(searches)} separate searches reached it. "
        "Compare other seeds, or use more starts."
    )
    return Solution(
        u, converged, record, [] if record["settled"] else [warning], finishes + finalists + others
    )


def _search(
    objective: Objective,
    again: bool,
    advance: Callable[[int], None],
    task: tuple[int, Mapping[str, float], np.random.Generator],
) -> _Search:
    """One that searches ``again``, after others have disagreed, hops more and further."""
    starts, given, rng = task
    hops = min(HOPPING_ROWS // objective.likelihood.n_rows + 2 * again, MAX_HOPS)
    sample = on_sample(objective, rng).rough()
    ends = ranked(_explore(sample, starts, rng, advance))
    elite = np.array([end.u for end in ends[:4]])
    population = np.vstack([elite, scattered(sample, POPULATION - len(elite), rng)])[:, sample.jagged]
    ends[0] = evolve(sample, ends[0], population, rng, generations=min(starts + 1, 25))

    # A sample can favour a false optimum, so the better ends are ranked again on the whole panel.
    n_finalists = max(starts // STARTS_PER_FINALIST, 1)
    ends = ranked(
        thread_map(lambda end: refit_smooth_part(objective, end.u), ends[: 3 * n_finalists])
        + [Point(end.u, objective.value(end.u)) for end in ends[3 * n_finalists :]]
    )
    chosen = [end.u for end in ends[:n_finalists]]
    if given:
        chosen.append(refit_smooth_part(objective, centred(objective, given)).u)
    finalists = ranked(thread_map(lambda u: ascend_by_secants(objective, u, (8, 2)), chosen))
    finalists[0] = ascend_by_secants(objective, finalists[0].u, (0.5,))
    advance(starts)

    best = refine_by_cma(objective, finalists[0], rng, generations=min(2 * starts + 2, 40), radius=0.6)
    best = _hop(objective, best, 2 * hops * starts // DEFAULT_STARTS, THROWS if again else (), rng)
    advance(starts)
    return _Search(best, finalists, ends[n_finalists:])


def _explore(
    sample: Objective, starts: int, rng: np.random.Generator, advance: Callable[[int], None]
) -> list[Point]:
    """A first wave from anywhere, then waves from screened points, each aided by the ends found so far."""

    def climb(u: Floats) -> Point:
        return ascend_by_secants(sample, ascend_smooth_part(sample, u, iterations=2), (30, 8, 2))

    def scout(u: Floats) -> Point:
        u = ascend_smooth_part(sample, np.where(sample.jagged, u, centred(sample, {})), iterations=3)
        return climb(ascend(sample, u, iterations=8, tolerance=0.5).u)

    ends = thread_map(scout, list(scattered(sample, min(starts, STARTS_PER_WAVE), rng)))
    advance(len(ends))
    while (count := min(starts - len(ends), STARTS_PER_WAVE)) > 0:
        # Each end's choice coefficients favour its own basin, so the guide is not always the best end.
        guide = ranked(ends)[rng.integers(len(ends) // 2)]
        ends += thread_map(climb, _screen(sample, guide.u, count, rng))
        advance(count)
    return ends


def _screen(sample: Objective, guide: Floats, count: int, rng: np.random.Generator) -> list[Floats]:
    """Good points among many scattered ones, judged cheaply with the guide's choice coefficients."""
    restricted = sample.restricted(guide, sample.jagged)
    candidates = np.tile(guide, (count * CANDIDATES_PER_START, 1))
    candidates[:, sample.jagged] = scattered(restricted, len(candidates), rng)
    values = np.concatenate(thread_map(restricted.values_at, np.split(candidates[:, sample.jagged], count)))
    # The very best are often neighbours, so take every fourth.
    return list(candidates[np.argsort(-values, kind="stable")[: 4 * count : 4]])


def _hop(
    objective: Objective, best: Point, rounds: int, throws: Sequence[float], rng: np.random.Generator
) -> Point:
    """Evolve a cloud around the best point, and finish from there, until three rounds gain nothing."""
    idle, jagged = 0, objective.jagged
    for _ in range(rounds):
        steps = 4 * rng.standard_normal((POPULATION, jagged.sum())) @ Ridge(objective, best.u).axes
        steps[0] = 0
        found = evolve(objective, best, best.u[jagged] + steps, rng, generations=20)
        for distance in throws:
            thrown = objective.clip(best.u + distance * jagged * rng.standard_normal(len(jagged)))
            end = ascend_by_secants(objective, ascend_smooth_part(objective, thrown, iterations=2), (8, 2))
            found = best_of([found, refine_by_cma(objective, end, rng, generations=15, radius=1.0)])
        found = refine_by_cma(objective, found, rng, generations=20, radius=0.3)
        idle = idle + 1 if found.value < best.value + 0.5 else 0
        best = best_of([best, found])
        if idle == 3:
            break
    return best
