"""Other optima that fit nearly as well as the best one."""

from collections.abc import Callable, Iterable

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.diagnoses import FEW_INFORM
from qscm_circuits.estimation.inference import Inference
from qscm_circuits.estimation.intervals import wald_interval
from qscm_circuits.estimation.objective import Objective, Point, ranked

NEARLY_AS_WELL = 3.0
"""In log-likelihood units, times the dispersion: odds of 20 to 1."""
APART = 3.0
"""In standard errors. No point of the best optimum's own peak is both this far away and that high."""
SAME_MODEL = 1.0
"""The most by which the drivers' log-likelihoods differ, in squares, when two states only swap names."""


def rival_optima(
    objective: Objective,
    best: Floats,
    errors: Inference,
    ends: Iterable[Floats],
    dispersion: Callable[[], float],
) -> list[Point]:
    """Those of a search's ``ends`` that the sandwich's errors do not allow for."""
    # An error that is known to be far too small would make a rival of every point on the same peak.
    se = np.where(
        [FEW_INFORM in notes for notes in errors.notes], np.nan, np.sqrt(np.diag(errors.covariance))
    )
    lower, upper = np.transpose(
        [
            wald_interval(one, x, APART * error, ceiling=one.name in errors.ceilings)
            for one, x, error in zip(
                objective.likelihood.parameters, objective.natural(best), se, strict=True
            )
        ]
    )

    def is_outside(u: Floats) -> bool:
        x = objective.natural(u)
        return bool((((x < lower) | (x > upper)) & ~np.isnan(se)).any())

    def terms(u: Floats) -> Floats:
        return np.asarray(objective.likelihood.driver_terms(objective.natural(u[None]))[0])

    if not (outside := ranked(Point(u, objective.value(u)) for u in ends if is_outside(u))):
        return []
    found, own, top = list[Point](), terms(best), objective.value(best)
    reach = APART * se / objective.jacobian(best)
    for end in outside:
        if top - end.value > NEARLY_AS_WELL * dispersion():
            break
        is_new = all((np.abs(end.u - other.u) > reach).any() for other in found)
        if is_new and np.sum((terms(end.u) - own) ** 2) > SAME_MODEL:
            found.append(end)
    return found
