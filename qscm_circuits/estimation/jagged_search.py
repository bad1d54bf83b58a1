"""The global search of a jagged likelihood: separate expeditions, until enough agree on the best optimum."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from qscm_circuits.estimation.ascent import settle_smooth_part
from qscm_circuits.estimation.cma_refinement import refine_by_cma
from qscm_circuits.estimation.expedition import DEFAULT_STARTS, Expedition, finish, set_out
from qscm_circuits.estimation.objective import Objective, Point, best_of, ranked
from qscm_circuits.estimation.rivals import APART
from qscm_circuits.estimation.solution import Solution, describe
from qscm_circuits.progress import progress
from qscm_circuits.threads import thread_map

BASIN_DEPTH = 10.0
"""A climb that ends within this many units of the best one counts as having found its basin."""
SETTLED_WITHIN = 3.0
"""Separate searches that end within this many units of the best agree with it."""
MAX_PAIRS = 3
SECOND_CHANCES = 2


def search_jagged(
    objective: Objective, rng: np.random.Generator, *, starts: int | None, given: Mapping[str, float]
) -> Solution:
    """Each pair of searches shares nothing, and splits the starts."""
    starts, rough, searches = starts or DEFAULT_STARTS, objective.rough(), list[Expedition]()
    for _ in range(min(max(MAX_PAIRS * starts // DEFAULT_STARTS, 1), MAX_PAIRS)):
        one, other = rng.spawn(2)
        tasks = [(starts - starts // 2, {} if searches else given, one), (starts // 2, {}, other)]
        with progress("Searching again" if searches else "Searching", 3 * starts) as advance:
            searches += thread_map(partial(set_out, rough, bool(searches), advance), tasks)
            for _ in range(SECOND_CHANCES):
                if not _is_settled(searches):
                    searches = _caught_up(rough, searches, starts // 2, rng)
        if (settled := _is_settled(searches)) and not _invites_more(rough, searches):
            break
    # A finish lies at the very edge of a jump, where rounding can put it on the wrong side.
    finishes = ranked(search.best for search in searches)
    best = best_of(Point(end.u, objective.value(end.u)) for end in finishes[:2])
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
        f"The optimum is not settled: only {_agreeing(searches)} of {len(searches)} separate searches "
        "reached it. Compare other seeds, or use more starts."
    )
    ends = finishes + finalists + others + [end for search in searches for end in search.detours]
    return Solution(u, converged, record, [] if settled else [warning], ends)


def _gaps(searches: list[Expedition]) -> list[float]:
    top = max(search.best.value for search in searches)
    return [top - search.best.value for search in searches]


def _agreeing(searches: list[Expedition]) -> int:
    return sum(gap <= SETTLED_WITHIN for gap in _gaps(searches))


def _is_settled(searches: list[Expedition]) -> bool:
    """Once two have disagreed there are several peaks, and two can share a false one by chance."""
    return _agreeing(searches) >= min(len(searches), 3)


def _invites_more(objective: Objective, searches: list[Expedition]) -> bool:
    """Whether the best two are on different peaks, so that there are probably more rivals to be found.

    Or whether no jagged parameter matters at the best: lost searches all end on that level ground, and agree.
    """
    first, second, *_ = ranked(search.best for search in searches)
    outer = objective.slope(first.u).outer
    errors = np.sqrt(np.diag(np.linalg.inv(outer + np.eye(len(outer)))))
    is_level = (np.diag(outer)[objective.jagged] < 1).all()
    return bool(is_level or (np.abs(first.u - second.u) > APART * errors).any())


def _caught_up(
    objective: Objective, searches: list[Expedition], starts: int, rng: np.random.Generator
) -> list[Expedition]:
    """One that is a little behind has often only had less luck with the jumps. It finishes again, unaided."""
    return [
        search._replace(best=best_of([search.best, finish(objective, search.best, starts, rng)]))
        if SETTLED_WITHIN < gap < BASIN_DEPTH
        else search
        for search, gap in zip(searches, _gaps(searches), strict=True)
    ]
