"""Weak priors, which follow the parameters' typical ranges and so the columns' scales, cut at their bounds.

Most are normal. A coefficient's typical range is 1 / (its column's spread) either side of 0, so its prior's
standard deviation is 2.5 / spread, a common default for logit models.

The ``k`` of a saturating curve ``a s / (k + s)`` has a Lomax prior, with density ``1 / (k + typical k)^3``.
With ``a`` flat, that is flat in ``1 / a`` along the curve's ridge, in which the likelihood is nearly normal.
A prior that is flat in ``log k`` pushes both up the ridge, and their intervals then hardly ever miss.
"""

import math

import numpy as np

from qscm_circuits.arrays import Bools, Floats
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.saturation import saturation_pairs

CENTRE, SPREAD = 0.5, 1.25
"""Of the normal ones, in the coordinates ``u``."""
LOMAX_SPREAD = 1.51
"""The standard deviation of ``log k``."""


class Prior:
    def __init__(self, objective: Objective) -> None:
        self.objective, self.parameters = objective, objective.likelihood.parameters
        self.lomax = [k for _, k in saturation_pairs(objective) if self.parameters[k].log_scale]
        self.normal = np.array([position not in self.lomax for position in range(len(self.parameters))])
        self._log_range = np.array([np.ptp(np.log(self.parameters[k].typical)) for k in self.lomax])

    def log_density(self, u: Floats) -> Floats:
        """For rows of coordinates within the bounds, and less a constant."""
        log_k = (u[:, self.lomax] - CENTRE) * self._log_range
        normal = -0.5 * ((u - CENTRE) / SPREAD) ** 2 @ self.normal
        return np.asarray(normal + (log_k - 3 * np.logaddexp(0, log_k)).sum(axis=1))

    def in_words(self) -> dict[str, str]:
        words = {}
        for one, normal in zip(self.parameters, self.normal, strict=True):
            low, high = map(math.log, one.typical) if one.log_scale else one.typical
            mean, deviation = low + CENTRE * (high - low), SPREAD * (high - low)
            words[one.name] = (
                f"{'log-' * one.log_scale}normal({mean:.3g}, {deviation:.3g})"
                if normal
                else f"Lomax(2, {math.exp(mean):.3g})"
            )
            if math.isfinite(one.lower) or math.isfinite(one.upper):
                words[one.name] += f" from {one.lower:.3g} to {one.upper:.3g}"
        return words

    def sets(self, draws: Floats) -> Bools:
        """Where the posterior is half as wide as the prior, or a normal one pulls it in by half its spread.

        A prior between near bounds is almost flat, and says no more than they do.
        """
        spread, own = draws.std(axis=0), np.full(len(self.normal), SPREAD)
        own[self.lomax] = LOMAX_SPREAD / self._log_range
        pull = self.normal * np.abs(draws.mean(axis=0) - CENTRE) / SPREAD**2
        roomy = self.objective.upper - self.objective.lower > 2 * own
        return np.asarray(roomy & ((spread > own / 2) | (pull * spread > 0.5)))
