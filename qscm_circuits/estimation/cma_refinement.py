"""The last few units of a jagged likelihood, by CMA-ES, which compares values and needs no slope."""

import numpy as np

from qscm_circuits.estimation.ascent import ascend_smooth_part
from qscm_circuits.estimation.objective import Objective, Point, best_of
from qscm_circuits.estimation.ridge import Ridge

POPULATION = 16


def refine_by_cma(
    objective: Objective, start: Point, rng: np.random.Generator, *, generations: int, radius: float
) -> Point:
    """Search the jagged parameters, whitened by the BHHH matrix, while the smooth ones follow their ridge.

    ``radius`` is the first spread of the search, in within-piece standard errors.
    """
    from cmaes import CMA

    jagged, ridge = objective.jagged, Ridge(objective, start.u)
    reach = np.linalg.norm(ridge.axes, axis=0)

    # CMA-ES needs two dimensions; a spare one that changes nothing does no harm.
    n = len(ridge.axes)
    strategy = CMA(np.zeros(max(n, 2)), radius, population_size=POPULATION, seed=int(rng.integers(2**31)))
    best = start
    for _ in range(generations):
        z = np.array([strategy.ask() for _ in range(POPULATION)])
        points = ridge.points(wanted := start.u[jagged] + z[:, :n] @ ridge.axes)
        values = objective.values_at(points)
        outside = np.sum(((wanted - points[:, jagged]) / reach) ** 2, axis=1)
        strategy.tell(list(zip(z, outside - values, strict=True)))
        best = best_of([best, Point(points[values.argmax()], float(values.max()))])
        if np.ptp(values) < 0.02:
            break
    u = ascend_smooth_part(objective, best.u, iterations=10, tolerance=1e-3)
    return Point(u, objective.value(u))
