"""The search of a model with random parameters, in which each evaluation costs as many as it has draws."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.ascent import newton, quasi_newton
from qscm_circuits.estimation.cma_refinement import refine_by_cma
from qscm_circuits.estimation.expedition import ROUGH_DROPS
from qscm_circuits.estimation.methods import solve
from qscm_circuits.estimation.objective import Objective, Point, best_of, ranked
from qscm_circuits.estimation.options import FitOptions
from qscm_circuits.estimation.secant_ascent import ascend_by_secants
from qscm_circuits.estimation.smooth_search import SAME_OPTIMUM
from qscm_circuits.estimation.solution import Solution
from qscm_circuits.estimation.starts import as_nested, centred
from qscm_circuits.progress import track
from qscm_circuits.spec.landscape import Values
from qscm_circuits.threads import thread_map

FEW_DRAWS = 32
"""For each person, while searching. Only the last climb takes them all."""
LEAST_START = 0.1
"""A spread has no slope at 0, so a climb begins at least this share of its typical range away."""
AS_GOOD_AS_NONE = 0.05
"""A spread that gains less log-likelihood than this is put on its bound."""
WIDER, MOST_RETRIES = 1.5, 7
"""A second climb begins at so many times the spreads, since few draws make them too small."""
EFFORT_ROWS, MOST_CONTINUED, OTHER_START = 100_000, 8, 0.2
"""Where the likelihood jumps: climbs times rows, the most climbs, and how far apart they begin."""
FINALISTS, WORTH_FINISHING, OTHER_PEAK = 3, 10.0, 0.5
"""At most so many optima, within so many units of the best and so many typical ranges from each other."""


def search_random(
    objective: Objective, coarse: Objective, plain: Solution, optima: Sequence[Values], options: FitOptions,
    given: Values, nested: Values | None,
) -> Solution:  # fmt: skip
    """From the search without random parameters, with its best optimum first. ``coarse`` has few draws."""
    estimates, rng = optima[0], np.random.default_rng([options.seed, 2])
    start, jagged = {**estimates, **given}, objective.jagged.any()
    if jagged and (options.starts is None or options.method == "paper"):
        # A second global search would cost as much as dozens of the first.
        ends, found = [_continued(coarse, [start, *optima[1:]], rng)], plain
    else:
        found = solve(coarse, options, start, nested or estimates)
        ends = [found.u, *(end.u for end in ranked(found.others))]
    starts = track(_distinct(coarse, ends), "Climbing with all draws")
    peaks = ranked(_revived(objective, _climb(objective, _lifted(objective, u))) for u in starts)
    peaks, doubts = (peaks, []) if jagged else _with_other_peaks(objective, peaks, rng)
    floors = [as_nested(objective, simpler) for simpler in (estimates, nested) if simpler]
    best = best_of([peaks[0], *(Point(u, objective.value(u)) for u in floors)])
    if jagged:
        best = refine_by_cma(objective, best, rng, generations=8, radius=0.3)
    u, converged = _settled(objective, best.u)
    search = found.search | {"searched_on": 0 if found is plain else FEW_DRAWS}
    return replace(
        found, u=u, converged=converged, search=search, warnings=[*found.warnings, *doubts], others=peaks[1:]
    )


def climb_random(objective: Objective, options: FitOptions, given: Values) -> Solution:
    """From one start."""
    lifted = objective.named(_lifted(objective, centred(objective, given)))
    found = solve(objective, options, {name: lifted[name] for name in given if name in lifted})
    u, converged = _settled(objective, _revived(objective, Point(found.u, objective.value(found.u))).u)
    return replace(found, u=u, converged=converged and found.converged)


def _continued(coarse: Objective, optima: Sequence[Values], rng: np.random.Generator) -> Floats:
    """Climb from the first, and from others that differ. A small panel is rougher, and affords more."""
    effort, starts = min(max(EFFORT_ROWS // coarse.likelihood.n_rows, 1), MOST_CONTINUED), list[Floats]()
    for u in (centred(coarse, one) for one in optima):
        if len(starts) < effort and all(
            np.abs(u - other)[coarse.jagged].max() > OTHER_START for other in starts
        ):
            starts.append(u)
    ends = ranked(thread_map(partial(_climb, coarse, drops=ROUGH_DROPS), starts))
    finishes = [refine_by_cma(coarse, end, rng, generations=4 * effort, radius=0.6) for end in ends[:2]]
    return best_of(finishes).u


def _with_other_peaks(
    objective: Objective, peaks: list[Point], rng: np.random.Generator
) -> tuple[list[Point], list[str]]:
    """Climb from wider spreads too, until the ends agree. Draws that suit a few unusual people make peaks."""
    if not objective.spreads.any():
        return peaks, []
    for attempt in range(MOST_RETRIES):
        wider = peaks[0].u * (rng.uniform(0.7, 2, len(peaks[0].u)) if attempt else WIDER)
        start = _lifted(objective, np.where(objective.spreads, wider, peaks[0].u))
        peaks = ranked([*peaks, _revived(objective, _climb(objective, start))])
        agreeing = sum(peaks[0].value - peak.value < SAME_OPTIMUM for peak in peaks)
        if agreeing > min(attempt + 1, 2):  # after one disagreement, two could share a false peak by chance
            return peaks, []
    return peaks, [
        f"The optimum is not settled: with all the draws, only {agreeing} of {len(peaks)} climbs reached it. "
        "Use more random_draws, or fewer random parameters."
    ]


def _moved(objective: Objective, u: Floats, position: int, to: float) -> Point:
    u = objective.clip(np.where(np.arange(len(u)) == position, to, u))
    return Point(u, objective.value(u))


def _revived(objective: Objective, end: Point) -> Point:
    """A step may have put a spread at 0, where it then stayed, although a larger one is better."""
    for position in np.flatnonzero(objective.spreads & (end.u <= objective.lower)).tolist():
        if (trial := _moved(objective, end.u, position, LEAST_START)).value > end.value:
            end = _climb(objective, trial.u)
    return end


def _settled(objective: Objective, u: Floats) -> tuple[Floats, bool]:
    """With any spread that does next to nothing at 0, and the other smooth parameters solved exactly."""
    u, floor = u.copy(), objective.value(u) - AS_GOOD_AS_NONE
    for position in np.flatnonzero(objective.spreads & (u > objective.lower)).tolist():
        if (trial := _moved(objective, u, position, -np.inf)).value > floor:
            u = trial.u
    if not (free := ~objective.jagged & ~(objective.spreads & (u <= objective.lower))).any():
        return u, True
    u[free], _, converged = newton(objective.restricted(u, free), u[free])
    return u, converged


def _lifted(objective: Objective, u: Floats) -> Floats:
    return objective.clip(np.where(objective.spreads, np.maximum(u, LEAST_START), u))


def _climb(objective: Objective, u: Floats, drops: Sequence[float] = (2,)) -> Point:
    if not objective.jagged.any():
        return Point(*quasi_newton(objective, u, iterations=300, tolerance=2e-3)[:2])
    u = ascend_by_secants(objective, _smooth_climb(objective, u), drops).u
    return Point(u := _smooth_climb(objective, u), objective.value(u))


def _smooth_climb(objective: Objective, u: Floats) -> Floats:
    smooth, u = ~objective.jagged, u.copy()
    if smooth.any():
        u[smooth] = quasi_newton(objective.restricted(u, smooth), u[smooth], iterations=50, tolerance=0.02).u
    return u


def _distinct(coarse: Objective, ends: list[Floats]) -> list[Floats]:
    """The first, and those that are nearly as good and neither the same nor it with its states renamed."""
    kept, medians, floor = ends[:1], ~coarse.spreads, coarse.value(ends[0]) - WORTH_FINISHING

    def is_apart(u: Floats, other: Floats) -> bool:
        renamed = np.clip(coarse.likelihood.aligned(coarse.natural(u), coarse.natural(other)), *coarse.bounds)
        return bool(np.abs(coarse.coordinates(renamed) - other)[medians].max(initial=0) > OTHER_PEAK)

    for u in ends[1:]:
        if len(kept) < FINALISTS and all(is_apart(u, other) for other in kept) and coarse.value(u) > floor:
            kept.append(u)
    return kept
