"""The global search of a jagged likelihood. ``docs/estimation.md`` gives the reason for each stage."""

from collections.abc import Callable, Mapping

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.ascent import ascend, ascend_smooth_part, settle_smooth_part
from qscm_circuits.estimation.cma_refinement import refine_by_cma
from qscm_circuits.estimation.objective import Objective, Point, best_of, ranked
from qscm_circuits.estimation.secant_ascent import ascend_by_secants
from qscm_circuits.estimation.solution import Solution, describe
from qscm_circuits.estimation.starts import centred, on_sample, scattered
from qscm_circuits.progress import progress
from qscm_circuits.threads import thread_map

DEFAULT_STARTS = 48
STARTS_PER_WAVE = 8
CANDIDATES_PER_START = 96
STARTS_PER_FINALIST = 6
FINISHES = 4
BASIN_DEPTH = 10.0
"""A climb that ends within this many units of the best one counts as having found its basin."""
SETTLED_WITHIN = 3.0
"""The optimum is settled when three separate finishes end within this many units of it."""
HOPPING_ROWS = 64_000
"""A smaller panel is rougher and cheaper, so it gets rounds of hopping in proportion."""
MAX_HOPS = 8


def search_jagged(
    objective: Objective, rng: np.random.Generator, *, starts: int | None, given: Mapping[str, float]
) -> Solution:
    starts = starts or DEFAULT_STARTS
    n_finalists = min(starts, max(starts // STARTS_PER_FINALIST, 2))
    with progress("Searching", 2 * starts) as advance:
        exact, sample, objective = objective, on_sample(objective, rng).rough(), objective.rough()
        ends = _explore(sample, starts, rng, advance)
        ends = ranked(thread_map(lambda end: _refit_smooth_part(objective, end.u), ends))
        chosen = [end.u for end in ends[:n_finalists]]
        if given:
            chosen.append(_refit_smooth_part(objective, centred(objective, given)).u)
        finalists = thread_map(lambda u: ascend_by_secants(objective, u, (8, 2, 0.5)), chosen)
        advance(starts // 3)
        finishes = _finish(objective, ranked(finalists), rng, generations=min(starts + 2, 50))
        advance(starts // 2)
        hops = min(HOPPING_ROWS // objective.likelihood.n_rows, MAX_HOPS) * starts // DEFAULT_STARTS
        best = refine_by_cma(
            objective,
            _hop(objective, finishes[0], hops, rng),
            rng,
            generations=min(starts // 2 + 2, 30),
            radius=0.15,
        )
        u, converged = settle_smooth_part(exact, best.u)

    in_basin = sum(end.value >= best_of(finalists).value - BASIN_DEPTH for end in finalists)
    if best.value > finishes[0].value + BASIN_DEPTH:
        in_basin = 0  # only hopping found it
    spread = best.value - finishes[2].value
    record = {
        "starts": [describe(objective, end, finalist=True) for end in finalists]
        + [describe(objective, end, finalist=False) for end in ends[n_finalists:]],
        "finalists": len(finalists),
        "in_best_basin": in_basin,
        "finishes": [finish.value for finish in finishes],
        "settled": in_basin > 1 and spread <= SETTLED_WITHIN,
    }
    if in_basin < 2:
        why = f"{'only one' if in_basin else 'none'} of the {len(finalists)} best starts came near it"
    else:
        why = f"separate searches around it end {spread:.1f} log-likelihood units apart"
    warning = f"The optimum is not settled: {why}. Compare other seeds, or use more starts."
    return Solution(u, converged, record, [] if record["settled"] else [warning])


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


def _finish(
    objective: Objective, finalists: list[Point], rng: np.random.Generator, generations: int
) -> list[Point]:
    near = [end for end in finalists if end.value >= finalists[0].value - BASIN_DEPTH]
    tasks = [(near[i % len(near)], child) for i, child in enumerate(rng.spawn(FINISHES))]
    return ranked(
        thread_map(lambda task: refine_by_cma(objective, *task, generations=generations, radius=0.6), tasks)
    )


def _hop(objective: Objective, best: Point, rounds: int, rng: np.random.Generator) -> Point:
    """Throw the best point out to several distances and climb again, until three rounds gain nothing."""

    def climb(task: tuple[Floats, np.random.Generator]) -> Point:
        end = ascend_by_secants(objective, ascend_smooth_part(objective, task[0], iterations=2), (8, 2))
        return refine_by_cma(objective, end, task[1], generations=15, radius=1.0)

    idle = 0
    for _ in range(rounds):
        distances = np.array([0.01, 0.03, 0.06, 0.12])[:, None]
        thrown = objective.clip(best.u + distances * objective.jagged * rng.standard_normal((4, len(best.u))))
        found = best_of(thread_map(climb, list(zip(thrown, rng.spawn(4), strict=True))))
        found = refine_by_cma(objective, found, rng, generations=20, radius=0.3)
        idle = idle + 1 if found.value < best.value + 1 else 0
        best = best_of([best, found])
        if idle == 3:
            break
    return best


def _refit_smooth_part(objective: Objective, u: Floats) -> Point:
    u = ascend_smooth_part(objective, u, iterations=2)
    return Point(u, objective.value(u))
