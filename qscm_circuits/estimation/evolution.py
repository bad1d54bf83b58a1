"""Differential evolution: a population of points, which try steps as long as the gaps between them.

It needs no slope, crosses valleys, and lands exactly on bounds, where real data often puts the optimum.
SciPy's redraws a step that leaves the bounds, and cannot refit other parameters as it goes.
"""

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.ascent import refit_smooth_part
from qscm_circuits.estimation.objective import Objective, Point, best_of

POPULATION, ELITE = 48, 14
FAR = 2.0
"""No point goes further than this outside the typical ranges."""


def evolve(
    objective: Objective, guide: Point, population: Floats, rng: np.random.Generator, *, generations: int
) -> Point:
    """Evolve rows of jagged coordinates three times over, and refit the smooth parameters after each."""
    best, jagged = guide, objective.jagged
    lower, upper = np.maximum(objective.lower[jagged], -FAR), np.minimum(objective.upper[jagged], 1 + FAR)
    x, size = np.clip(population, lower, upper), len(population)
    for _ in range(3):
        held = objective.restricted(best.u, jagged)
        values = held.values_at(x)
        for _ in range(generations):
            one, other = x[rng.integers(size, size=(2, size))]
            leader = x[np.argsort(-values, kind="stable")[rng.integers(ELITE, size=size)]]
            step = rng.uniform(0.4, 1, (size, 1)) * (leader - x + one - other)
            trial = np.clip(x + step * (rng.random(x.shape) < rng.uniform(0.2, 1.1, (size, 1))), lower, upper)
            better = (found := held.values_at(trial)) > values
            x[better], values[better] = trial[better], found[better]
        u = best.u.copy()
        u[jagged] = x[values.argmax()]
        best = best_of([best, refit_smooth_part(objective, u)])
    return best
