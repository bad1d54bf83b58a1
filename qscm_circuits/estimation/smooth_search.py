"""The classical models' estimators: EM, finished by Newton steps, from one start or from many."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.ascent import (
    ascend,
    expectation_maximisation,
    newton,
    off_plateaus,
    quasi_newton,
)
from qscm_circuits.estimation.objective import Objective, Point, best_of, ranked
from qscm_circuits.estimation.solution import Solution, describe
from qscm_circuits.estimation.starts import as_nested, centred, on_sample, scattered
from qscm_circuits.estimation.symmetries import neighbours, representative
from qscm_circuits.progress import track
from qscm_circuits.threads import thread_map

DEFAULT_STARTS = 12
SAME_OPTIMUM = 0.5
"""Climbs that end within this many log-likelihood units of one another have found the same one."""
FINALISTS = 4
HOPELESS = 20.0
"""An end this far behind on a sample is not worth a climb on the whole panel."""
MAX_ROUNDS = 3
NUDGE = 0.05
PLATEAU_DEPTH = 20.0
"""The most log-likelihood that bringing back a far coefficient may cost at first."""


def search_smooth(
    objective: Objective,
    rng: np.random.Generator,
    *,
    starts: int | None,
    given: Mapping[str, float],
    nested: Mapping[str, float] | None = None,
) -> Solution:
    """Search in rounds, each on its own sample of drivers, until two starts agree on the best optimum.

    ``nested`` holds the estimates of a smaller model inside this one. Half of the starts take them, and the
    search never ends below them.
    """
    concave = objective.likelihood.landscape.n_states == 1
    count, ends = starts or (1 if concave else DEFAULT_STARTS), list[tuple[Point, bool]]()
    for _ in track(range(MAX_ROUNDS), "Searching"):
        sample = on_sample(objective, rng)
        points = [*scattered(sample, count, rng), *[centred(sample, given)] * (bool(given) and not ends)]
        if nested:
            points[:count:2] = [objective.place(nested, point) for point in points[:count:2]]
        ends += _round(objective, sample, points)
        if nested:
            ends += _above_nested(objective, nested, best_of(end for end, _ in ends), rng)
        best = best_of(end for end, _ in ends)
        in_basin = sum(end.value >= best.value - SAME_OPTIMUM for end, _ in ends)
        if in_basin > 1 or concave:
            break

    u, _, converged = newton(objective, best.u)
    record = {
        "starts": [describe(objective, end, finalist=finalist) for end, finalist in ends],
        "in_best_basin": in_basin,
        "settled": in_basin > 1 or concave,
    }
    warning = f"The optimum is not settled: only one of {len(ends)} starts reached it. Use more starts."
    return Solution(
        u,
        converged,
        record,
        [] if record["settled"] else [warning],
        [end for end, finalist in ends if finalist],
    )


def _above_nested(
    objective: Objective, nested: Mapping[str, float], best: Point, rng: np.random.Generator
) -> list[tuple[Point, bool]]:
    """More ends, if ``best`` is no better than the smaller model. Its own scores vanish, so it is nudged."""
    u = as_nested(objective, nested)
    if best.value >= (floor := Point(u, objective.value(u))).value:
        return []
    own = np.array([name not in nested for name in objective.names])
    nudged = [objective.clip(u + own * rng.uniform(-NUDGE, NUDGE, len(u))) for _ in range(2)]
    return [(best_of([floor, _climb(objective, start)]), True) for start in nudged]


def _round(objective: Objective, sample: Objective, points: list[Floats]) -> list[tuple[Point, bool]]:
    """Where each start ends on the whole panel, and whether it was among the best few that climbed there."""
    landscape = objective.likelihood.landscape

    def climb(u: Floats) -> Point:
        if landscape.em:
            u = expectation_maximisation(sample, u, iterations=2, tolerance=1.0)[-1].u
        iterations = 200 if sample is objective else min(2 * len(u), 40)
        u, value, _ = quasi_newton(sample, u, iterations=iterations, tolerance=0.02)
        return Point(representative(objective, u), value)

    def approach(group: list[Point]) -> list[Point]:
        # Near the optimum of a model that fits, as a large panel's often is, BHHH needs fewest steps.
        return [Point(*ascend(objective, group[0].u, iterations=5)[:2])] * len(group)

    def finish(group: list[Point]) -> Point:
        end = _climb(objective, group[0].u)
        if landscape.n_states == 1:  # which is concave, and so has no false plateau
            return end
        return off_plateaus(objective, end, partial(_climb, objective), PLATEAU_DEPTH)

    groups = _same_optima(thread_map(climb, points))
    floor = -np.inf if sample is objective else groups[0][0].value - HOPELESS
    leaders = [group for group in groups[:FINALISTS] if group[0].value > floor]
    others = [end for group in groups[len(leaders) :] for end in group]
    if sample is not objective:  # ends that a sample left apart often meet on the whole panel
        leaders = _same_optima([end for group in thread_map(approach, leaders) for end in group])
    finalists = thread_map(finish, leaders)
    top = best_of(finalists)
    better = best_of([top, *thread_map(partial(_climb, objective), neighbours(objective, top.u))])
    if better is not top:
        finalists = [better if top.value - end.value < SAME_OPTIMUM else end for end in finalists]
    ends = [(end, True) for end, group in zip(finalists, leaders, strict=True) for _ in group]
    return ends + [(Point(end.u, objective.value(end.u)), False) for end in others]


def _climb(objective: Objective, u: Floats) -> Point:
    return Point(*quasi_newton(objective, u, iterations=300, tolerance=2e-3)[:2])


def em_then_newton(objective: Objective, u: Floats) -> Solution:
    """From one start."""
    iterations = 0
    if objective.likelihood.landscape.em:
        path = expectation_maximisation(objective, u, iterations=25, tolerance=1.0)
        u, iterations = path[-1].u, len(path) - 1
    u, _, converged = newton(objective, _climb(objective, u).u)
    return Solution(u, converged, {"em_iterations": iterations})


def _same_optima(ends: list[Point]) -> list[list[Point]]:
    groups: list[list[Point]] = []
    for end in ranked(ends):
        for group in groups:
            if group[0].value - end.value < SAME_OPTIMUM and np.abs(group[0].u - end.u).max() < 0.5:
                group.append(end)
                break
        else:
            groups.append([end])
    return groups
