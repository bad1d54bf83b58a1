"""Which estimator each ``method`` means, for a likelihood that jumps and for one that does not."""

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.errors import InputError
from qscm_circuits.estimation.ascent import ascend, settle_smooth_part
from qscm_circuits.estimation.jagged_search import search_jagged
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.options import FitOptions
from qscm_circuits.estimation.recipe import paper_recipe
from qscm_circuits.estimation.smooth_search import em_then_newton, search_smooth
from qscm_circuits.estimation.solution import Solution
from qscm_circuits.estimation.starts import centred
from qscm_circuits.progress import progress
from qscm_circuits.spec.landscape import Values

WARNING = "A local fit stops at the first peak or jump that it meets, which need not be the best optimum."


def solve(objective: Objective, options: FitOptions, given: Values, nested: Values | None = None) -> Solution:
    """``given`` are the user's start values, and ``nested`` the estimates of a smaller model inside this."""
    rng, paper_grid = np.random.default_rng(options.seed), objective.likelihood.landscape.paper_grid
    if options.method == "paper" and paper_grid:
        grid = paper_grid(objective.names)
        if given:
            raise InputError(
                "The paper's recipe sets its own start. Leave out the start values, or use --method local."
            )
        return paper_recipe(objective, *grid)
    if objective.jagged.any():
        if options.method == "local":
            return climb_locally(objective, centred(objective, given))
        return search_jagged(objective, rng, starts=options.starts, given=given)
    if options.method != "local":
        return search_smooth(objective, rng, starts=options.starts, given=given, nested=nested)
    # Two classes that begin exactly alike would stay alike under EM.
    nudged = centred(objective, {}) + 0.1 * rng.uniform(-1, 1, len(objective.names))
    return em_then_newton(objective, objective.place(given, nudged))


def climb_locally(objective: Objective, u: Floats) -> Solution:
    """From one start. It needs only values and within-piece gradients."""
    with progress("Climbing") as advance:
        u, _, finished = ascend(objective, u, iterations=200, tolerance=1e-3, on_step=advance)
    u, converged = settle_smooth_part(objective, u)
    return Solution(u, finished and converged, warnings=[WARNING])
