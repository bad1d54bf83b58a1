"""One search of a jagged likelihood. ``docs/estimation-method.md`` gives the reason for each stage."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.ascent import ascend, ascend_smooth_part, off_plateaus, refit_smooth_part
from qscm_circuits.estimation.cma_refinement import refine_by_cma
from qscm_circuits.estimation.evolution import POPULATION, evolve
from qscm_circuits.estimation.objective import Objective, Point, best_of, ranked
from qscm_circuits.estimation.ridge import Ridge
from qscm_circuits.estimation.saturation import saturation_pairs
from qscm_circuits.estimation.secant_ascent import ascend_by_secants
from qscm_circuits.estimation.starts import centred, on_sample, scattered
from qscm_circuits.threads import thread_map

DEFAULT_STARTS = 48
STARTS_PER_WAVE = 8
CANDIDATES_PER_START = 96
STARTS_PER_FINALIST = 8
ELITE = 4
"""So many of the best climbs join the scattered points that evolve."""
ROUGH_DROPS, FINE_DROPS = (30, 8, 2), (8, 2)
"""For a climb by secants from anywhere, and for one from near a peak."""
NEARLY_OFF, NEAR_EDGE, ORDINARY_CURVE = 0.25, 0.05, (0.75, 0.5)
"""As shares of the typical ranges: of a curve's ceiling, of its ``k``, and of both."""
HOPPING_ROWS = 64_000
"""A smaller panel is rougher and cheaper, so it gets more finishes and rounds of hopping in proportion."""
MAX_HOPS, IDLE_HOPS, FINISHES_PER_HOP = 8, 3, 2
CLOUD = np.geomspace(0.7, 6, POPULATION)[:, None]
"""Each point's spread in a hop, in within-piece standard errors."""
THROWS = 0.03, 0.06, 0.12, 0.25
"""In typical ranges. A climb from so far away moves the choice coefficients too, which evolution holds."""


class Expedition(NamedTuple):
    best: Point
    finalists: list[Point]
    others: list[Point]
    """Where the other starts ended."""
    detours: list[Point]
    """Further ends, which belong to no start."""


def set_out(
    objective: Objective,
    again: bool,
    advance: Callable[[int], None],
    task: tuple[int, Mapping[str, float], np.random.Generator],
) -> Expedition:
    """One that searches ``again``, after others have disagreed, hops more and further."""
    starts, given, rng = task
    hops = min(HOPPING_ROWS // objective.likelihood.n_rows + 2 * again, MAX_HOPS)
    sample = on_sample(objective, rng).rough()
    ends = ranked(_explore(sample, starts, rng, advance))
    elite = np.array([end.u for end in ends[:ELITE]])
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
    finalists = ranked(thread_map(lambda u: ascend_by_secants(objective, u, FINE_DROPS), chosen))
    revived = thread_map(partial(_climb, objective), _revived(objective, finalists[0].u))
    finalists[0], *detours = ranked([finalists[0], *revived])
    best = off_plateaus(objective, finalists[0], partial(refit_smooth_part, objective, iterations=10), np.inf)
    finalists[0] = ascend_by_secants(objective, best.u, (0.5,))
    advance(starts)

    # A rough panel has many peaks, and a climb that stopped on one says little about its height.
    rounds = 2 * hops * starts // DEFAULT_STARTS
    climbs = (finalists + ends[n_finalists:])[: 1 + FINISHES_PER_HOP * rounds]
    best, *peaks = ranked([finish(objective, climb, starts, rng) for climb in climbs])
    best = _hop(objective, best, rounds, THROWS if again else (), rng)
    advance(starts)
    return Expedition(best, finalists, ends[n_finalists:], detours + peaks)


def finish(objective: Objective, start: Point, starts: int, rng: np.random.Generator) -> Point:
    """The last few units, with an effort that suits a search from so many starts."""
    return refine_by_cma(objective, start, rng, generations=min(2 * starts + 2, 40), radius=0.6)


def _climb(objective: Objective, u: Floats, drops: Sequence[float] = ROUGH_DROPS) -> Point:
    return ascend_by_secants(objective, ascend_smooth_part(objective, u, iterations=2), drops)


def _revived(objective: Objective, u: Floats) -> list[Floats]:
    """For each saturating curve that is nearly off, straight or level: ``u`` with an ordinary one instead.

    Doing without a curve is a broad false optimum, which a sample of the drivers often prefers.
    """
    points = []
    for top, k in saturation_pairs(objective):
        if u[top] < NEARLY_OFF or not NEAR_EDGE < u[k] < 1 - NEAR_EDGE:
            points.append(u.copy())
            points[-1][[top, k]] = ORDINARY_CURVE
    return points


def _explore(
    sample: Objective, starts: int, rng: np.random.Generator, advance: Callable[[int], None]
) -> list[Point]:
    """A first wave from anywhere, then waves from screened points, each aided by the ends found so far."""

    def scout(u: Floats) -> Point:
        u = ascend_smooth_part(sample, np.where(sample.jagged, u, centred(sample, {})), iterations=3)
        return _climb(sample, ascend(sample, u, iterations=8, tolerance=0.5).u)

    ends = thread_map(scout, list(scattered(sample, min(starts, STARTS_PER_WAVE), rng)))
    advance(len(ends))
    while (count := min(starts - len(ends), STARTS_PER_WAVE)) > 0:
        # Each end's choice coefficients favour its own basin, so the guide is not always the best end.
        guide = ranked(ends)[rng.integers(len(ends) // 2)]
        ends += thread_map(partial(_climb, sample), _screen(sample, guide.u, count, rng))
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
    """Evolve a cloud around the best point, and finish from there, until a few rounds gain nothing."""
    idle, jagged = 0, objective.jagged
    for _ in range(rounds):
        steps = CLOUD * rng.standard_normal((POPULATION, jagged.sum())) @ Ridge(objective, best.u).axes
        # The best point stays out, or it would draw the cloud back before it has climbed another peak.
        found = evolve(objective, Point(best.u, -np.inf), best.u[jagged] + steps, rng, generations=20)
        for distance in throws:
            thrown = objective.clip(best.u + distance * jagged * rng.standard_normal(len(jagged)))
            end = _climb(objective, thrown, FINE_DROPS)
            found = best_of([found, refine_by_cma(objective, end, rng, generations=15, radius=1.0)])
        found = refine_by_cma(objective, found, rng, generations=20, radius=0.3)
        idle = idle + 1 if found.value < best.value + 0.5 else 0
        best = best_of([best, found])
        if idle == IDLE_HOPS:
            break
    return best
