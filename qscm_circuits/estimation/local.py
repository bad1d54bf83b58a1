"""A climb from one start, which needs only values and within-piece gradients."""

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.ascent import ascend, settle_smooth_part
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.solution import Solution
from qscm_circuits.progress import progress

WARNING = "A local fit stops at the first peak or jump that it meets, which need not be the best optimum."


def climb_locally(objective: Objective, u: Floats) -> Solution:
    with progress("Climbing") as advance:
        u, _, finished = ascend(objective, u, iterations=200, tolerance=1e-3, on_step=advance)
    u, converged = settle_smooth_part(objective, u)
    return Solution(u, finished and converged, warnings=[WARNING])
