"""The paper's recipe: two grids over one parameter, an angle, then joint L-BFGS-B."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.solution import Solution
from qscm_circuits.progress import progress

COARSE_GRID = np.linspace(0.1, math.pi - 0.01, 50)
FINE_OFFSETS = np.linspace(-0.3, 0.3, 30)

WARNING = (
    "The paper's recipe climbs from one start, "
    "and often stops at a false optimum of this likelihood even when "
    "it reports convergence. Use the default method for estimates to publish."
)


def paper_recipe(objective: Objective, angle: str, held: Mapping[str, float]) -> Solution:
    """``held`` fixes some other parameters during the grids, inside its bounds or not."""
    others = np.array([name != angle and name not in held for name in objective.names])
    x = np.array([held.get(name, 0.0) for name in objective.names])
    grid: list[tuple[float, float, Floats]] = []

    with progress("The paper's grids", len(COARSE_GRID) + len(FINE_OFFSETS) + 1) as advance:

        def best_on(candidates: Floats) -> tuple[float, float, Floats]:
            for candidate in candidates.tolist():
                profile = Objective(objective.likelihood.holding({**held, angle: candidate}))
                result = _lbfgsb(profile, grid[-1][2] if grid else x[others])
                grid.append((-float(result.fun), candidate, result.x))
                advance(1)
            return max(grid[-len(candidates) :], key=lambda point: point[0])

        _, coarse, _ = best_on(COARSE_GRID)
        _, x[objective.names.index(angle)], x[others] = best_on(np.clip(coarse + FINE_OFFSETS, 0, math.pi))
        result = _lbfgsb(objective, x)

    record = {
        "grid": [{angle: candidate, "log_likelihood": value} for value, candidate, _ in grid],
        "message": str(result.message),
    }
    return Solution(objective.coordinates(result.x), bool(result.success), record, [WARNING])


def _lbfgsb(objective: Objective, x: Floats) -> OptimizeResult:
    """In the parameters' own units, as the paper does."""

    def cost(x: Floats) -> tuple[float, Floats]:
        value, gradient = objective.likelihood.gradient(x)
        return float(objective.penalties @ x**2) - value, 2 * objective.penalties * x - gradient

    return minimize(
        cost, np.clip(x, *objective.bounds), jac=True, method="L-BFGS-B", bounds=Bounds(*objective.bounds)
    )
