"""Other optima that fit nearly as well as the best one."""

from collections.abc import Callable, Iterable

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.objective import Objective, Point, ranked

NEARLY_AS_WELL = 3.0
"""In log-likelihood units, times the dispersion: odds of 20 to 1."""
APART = 3.0
"""In standard errors. No point of the best optimum's own peak is both this far away and that high."""
SAME_MODEL = 1.0
"""The most by which the drivers' log-likelihoods differ, in squares, when two states only swap names."""


def rival_optima(
    objective: Objective, best: Floats, se: Floats, ends: Iterable[Floats], dispersion: Callable[[], float]
) -> list[Point]:
    """Those of a search's ``ends`` that the errors ``se`` do not allow for. All are in units of ``u``."""

    def terms(u: Floats) -> Floats:
        return np.asarray(objective.likelihood.driver_terms(objective.natural(u[None]))[0])

    found, own = [top := Point(best, objective.value(best))], terms(best)
    for end in ranked(Point(u, objective.value(u)) for u in ends if (np.abs(u - best) > APART * se).any()):
        if top.value - end.value > NEARLY_AS_WELL * dispersion():
            break
        apart = all((np.abs(end.u - other.u) > APART * se).any() for other in found)
        if apart and np.sum((terms(end.u) - own) ** 2) > SAME_MODEL:
            found.append(end)
    return found[1:]
