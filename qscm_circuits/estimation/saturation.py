"""The curved ridge along which a saturating curve's ceiling ``a`` and half-saturation ``k`` trade off.

The curve ``a s / (k + s)`` is ``s / (k / a + s / a)``, so the ridge is straight in those two ratios. That
would not matter at a stationary point, but the optimum of a jagged likelihood sits at the edge of a step.
The gradient left there, times the ridge's curvature, swamps the Hessian in the direction where it is small.
"""

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.objective import Objective

CLEARLY_PRESENT = 4.0
"""The ratios need a ceiling this many conditional standard errors above zero."""


def saturation_pairs(objective: Objective) -> list[tuple[int, int]]:
    """The positions of ``a`` and ``k``, for each curve in which both are free."""
    return [
        (top, objective.names.index(parameter.half_saturation))
        for top, parameter in enumerate(objective.likelihood.parameters)
        if parameter.half_saturation in objective.names
    ]


class SaturationPairs:
    def __init__(self, objective: Objective, u: Floats, scores: Floats) -> None:
        """``scores`` are the clusters' derivatives by ``u``."""
        self.gradient = scores.sum(axis=1)
        self.x, self.jacobian = objective.natural(u), objective.jacobian(u)
        t_ratios = self.x / self.jacobian * np.linalg.norm(scores, axis=1)
        self.pairs = [(top, k) for top, k in saturation_pairs(objective) if t_ratios[top] > CLEARLY_PRESENT]

    def straightened(self, information: Floats) -> Floats:
        """The exact information by ``(1 / a, k / a)``, carried back to the units of ``u``."""
        result = information.copy()
        for top, k in self.pairs:
            relative = self.jacobian[top] / self.x[top]
            result[top, top] -= 2 * self.gradient[top] * relative
            result[[top, k], [k, top]] -= self.gradient[k] * relative
        return result
