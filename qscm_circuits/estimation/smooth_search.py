"""The classical models' estimators: EM, finished by Newton steps, from one start or from many."""

from collections.abc import Mapping

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.ascent import ascend, expectation_maximisation, newton
from qscm_circuits.estimation.objective import Objective, Point, best_of, ranked
from qscm_circuits.estimation.solution import Solution, describe
from qscm_circuits.estimation.starts import centred, on_sample, scattered
from qscm_circuits.progress import track
from qscm_circuits.threads import thread_map

DEFAULT_STARTS = 12
SAME_OPTIMUM = 0.5
"""Climbs that end within this many log-likelihood units of one another have found the same one."""
FINALISTS = 4
MAX_ROUNDS = 3


def search_smooth(
    objective: Objective,
    rng: np.random.Generator,
    *,
    starts: int | None,
    given: Mapping[str, float],
    latent: bool,
) -> Solution:
    """Search in rounds, each on its own sample of drivers, until two starts agree on the best optimum."""
    # One class has a concave likelihood, so one start is enough.
    count, ends = starts or (DEFAULT_STARTS if latent else 1), list[tuple[Point, bool]]()
    for _ in track(range(MAX_ROUNDS), "Searching"):
        sample = on_sample(objective, rng)
        points = [*scattered(sample, count, rng), *[centred(sample, given)] * (bool(given) and not ends)]
        ends += _round(objective, sample, points, latent=latent)
        best = best_of(end for end, _ in ends)
        in_basin = sum(end.value >= best.value - SAME_OPTIMUM for end, _ in ends)
        if in_basin > 1 or not latent:
            break

    u, _, converged = newton(objective, best.u)
    record = {
        "starts": [describe(objective, end, finalist=finalist) for end, finalist in ends],
        "in_best_basin": in_basin,
        "settled": in_basin > 1 or not latent,
    }
    warning = f"The optimum is not settled: only one of {len(ends)} starts reached it. Use more starts."
    return Solution(u, converged, record, [] if record["settled"] else [warning])


def _round(
    objective: Objective, sample: Objective, points: list[Floats], *, latent: bool
) -> list[tuple[Point, bool]]:
    """Where each start ends on the whole panel, and whether it was among the best few that climbed there."""

    def climb(u: Floats) -> Point:
        if latent:
            u = expectation_maximisation(sample, u, iterations=2, tolerance=1.0)[-1].u
        return Point(*ascend(sample, u, iterations=100 if sample is objective else 25, tolerance=0.02)[:2])

    groups = _same_optima(thread_map(climb, points))
    finalists = [Point(*ascend(objective, group[0].u, iterations=100)[:2]) for group in groups[:FINALISTS]]
    ends = [(end, True) for end, group in zip(finalists, groups, strict=False) for _ in group]
    return ends + [
        (Point(end.u, objective.value(end.u)), False) for group in groups[FINALISTS:] for end in group
    ]


def em_then_newton(objective: Objective, u: Floats, *, latent: bool) -> Solution:
    """From one start."""
    iterations = 0
    if latent:
        path = expectation_maximisation(objective, u, iterations=25, tolerance=1.0)
        u, iterations = path[-1].u, len(path) - 1
    u, _, converged = newton(objective, ascend(objective, u, iterations=100).u)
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
