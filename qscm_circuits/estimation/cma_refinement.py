"""The last few units of a jagged likelihood, by CMA-ES, which compares values and needs no slope."""

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.ascent import ascend_smooth_part
from qscm_circuits.estimation.objective import Objective, Point, best_of
from qscm_circuits.estimation.secant_ascent import LONGEST_SECANT, axes

POPULATION = 16


def refine_by_cma(
    objective: Objective, start: Point, rng: np.random.Generator, *, generations: int, radius: float
) -> Point:
    """Search the jagged parameters, whitened by the BHHH matrix, while the smooth ones follow their ridge.

    ``radius`` is the first spread of the search, in within-piece standard errors.
    """
    from cmaes import CMA

    jagged, smooth = objective.jagged, ~objective.jagged
    outer = objective.slope(start.u).outer
    among_smooth = outer[np.ix_(smooth, smooth)] + np.eye(smooth.sum())
    follow = -np.linalg.solve(among_smooth, outer[np.ix_(smooth, jagged)])
    basis = axes(outer[np.ix_(jagged, jagged)] + outer[np.ix_(jagged, smooth)] @ follow, LONGEST_SECANT)

    def feasible(z: Floats) -> tuple[Floats, Floats]:
        """The points for the rows of ``z``, and how far outside the bounds each lay."""
        wanted = np.tile(start.u, (len(z), 1))
        wanted[:, jagged] += z @ basis
        u = objective.clip(wanted)
        outside = np.sum(((wanted - u)[:, jagged] / np.linalg.norm(basis, axis=0)) ** 2, axis=1)
        u[:, smooth] += (u - start.u)[:, jagged] @ follow.T
        return objective.clip(u), outside

    # CMA-ES needs two dimensions; a spare one that changes nothing does no harm.
    n = len(basis)
    strategy = CMA(np.zeros(max(n, 2)), radius, population_size=POPULATION, seed=int(rng.integers(2**31)))
    best = start
    for _ in range(generations):
        z = np.array([strategy.ask() for _ in range(POPULATION)])
        points, outside = feasible(z[:, :n])
        values = objective.values_at(points)
        strategy.tell(list(zip(z, outside - values, strict=True)))
        best = best_of([best, Point(points[values.argmax()], float(values.max()))])
        if np.ptp(values) < 0.02:
            break
    u = ascend_smooth_part(objective, best.u, iterations=10, tolerance=1e-3)
    return Point(u, objective.value(u))
