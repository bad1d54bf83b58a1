"""The curved ridge along which a cue's ``theta_max`` and ``k`` trade off.

The response is ``s / (k / theta_max + s / theta_max)``, so the ridge is straight in those two ratios. That
would not matter at a stationary point, but the optimum of a jagged likelihood sits at the edge of a step.
The gradient left there, times the ridge's curvature, swamps the Hessian in the direction where it is small.
"""

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.objective import Objective

CLEARLY_PRESENT = 4.0
"""The ratios need a ``theta_max`` this many conditional standard errors above zero."""


class Ridges:
    def __init__(self, objective: Objective, u: Floats, scores: Floats) -> None:
        """``scores`` are the clusters' derivatives by ``u``."""
        self.objective, self.gradient = objective, scores.sum(axis=1)
        self.x, self.jacobian = objective.natural(u), objective.jacobian(u)
        t_ratios = self.x / self.jacobian * np.linalg.norm(scores, axis=1)
        self.pairs = [
            (top, objective.names.index(parameter.ridge_with))
            for top, parameter in enumerate(objective.likelihood.parameters)
            if parameter.ridge_with in objective.names and t_ratios[top] > CLEARLY_PRESENT
        ]

    def straightened(self, information: Floats) -> Floats:
        """The exact information by ``(1 / theta_max, k / theta_max)``, carried back to the units of ``u``."""
        result = information.copy()
        for top, k in self.pairs:
            relative = self.jacobian[top] / self.x[top]
            result[top, top] -= 2 * self.gradient[top] * relative
            result[[top, k], [k, top]] -= self.gradient[k] * relative
        return result

    def widened(self, upper: Floats, margin: Floats) -> Floats:
        """With each ``theta_max``'s upper limit from its reciprocal's interval, which reaches further."""
        result = upper.copy()
        for top, _ in self.pairs:
            shrink = 1 - margin[top] * self.jacobian[top] / self.x[top]
            if not np.isnan(shrink):
                result[top] = min(
                    self.x[top] / shrink if shrink > 0 else np.inf, self.objective.bounds[1][top]
                )
        return result
