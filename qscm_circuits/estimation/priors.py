"""The user's priors, or weak ones that follow the columns' scales. Bounds cut them, and do not move them.

Most weak ones are normal. A coefficient's typical range is 1 / (its column's spread) either side of 0, so
its prior's standard deviation is 2.5 / spread, a common default for logit models.

The ``k`` of a saturating curve ``a s / (k + s)`` has a Lomax prior, with density ``1 / (k + typical k)^3``.
With ``a`` flat, that is flat in ``1 / a`` along the curve's ridge, in which the likelihood is nearly normal.
A prior that is flat in ``log k`` pushes both up the ridge, and their intervals then hardly ever miss.
"""

import math

import numpy as np

from qscm_circuits.arrays import Bools, Floats
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.saturation import saturation_pairs
from qscm_circuits.spec.parameter import Parameter

SPREAD = 1.25
"""Of the weak normal ones, in typical ranges."""
LOMAX_SPREAD = 1.51
"""The standard deviation of ``log k``."""


class Prior:
    def __init__(self, objective: Objective) -> None:
        self.objective, self.parameters = objective, objective.likelihood.parameters
        self._given = np.array([one.prior is not None for one in self.parameters])
        self._logged = np.array([one.log_scale for one in self.parameters])
        ks = [k for _, k in saturation_pairs(objective)]
        self._lomax = np.isin(np.arange(len(self.parameters)), ks) & self._logged & ~self._given
        self._mean, self._sd = np.transpose([one.prior or _weak(one) for one in self.parameters])
        """Of the logarithm, for a weak prior on a log scale."""

        # The nearest normal distribution in the coordinates ``u``, which places the chains' starts.
        of_logarithm = self._logged & ~self._given
        middle = np.exp(self._mean, where=of_logarithm, out=self._mean.copy())
        middle = np.where(self._logged, np.maximum(middle, objective.bounds[0]), middle)
        self.centre = objective.coordinates(middle)
        unit = objective.jacobian(self.centre) / np.where(of_logarithm, objective.natural(self.centre), 1)
        self.spread = np.where(self._lomax, LOMAX_SPREAD, self._sd) / unit
        self.chosen_precision = self._given / self.spread**2

    def log_density(self, u: Floats) -> Floats:
        """For rows of coordinates within the bounds, and less a constant."""
        x = self.objective.natural(u)
        log_x = np.log(x, where=self._logged, out=np.zeros(x.shape))
        off = np.where(self._logged & ~self._given, log_x, x) - self._mean
        normal = -0.5 * (off / self._sd) ** 2 + self._given * log_x  # the last is for the change of scale
        return np.asarray(np.where(self._lomax, off - 3 * np.logaddexp(0, off), normal).sum(axis=1))

    def in_words(self) -> dict[str, str]:
        words = {}
        for one, lomax, mean, sd in zip(self.parameters, self._lomax, self._mean, self._sd, strict=True):
            kind = "log-normal" if one.log_scale and not one.prior else "normal"
            words[one.name] = f"Lomax(2, {math.exp(mean):.3g})" if lomax else f"{kind}({mean:.3g}, {sd:.3g})"
            if math.isfinite(one.lower) or math.isfinite(one.upper):
                words[one.name] += f" from {one.lower:.3g} to {one.upper:.3g}"
        return words

    def sets(self, draws: Floats) -> Bools:
        """Where the posterior is half as wide as the prior, or a normal one pulls it in by half its spread.

        A prior between near bounds is almost flat, and says no more than they do.
        """
        spread = draws.std(axis=0)
        pull = ~self._lomax * np.abs(draws.mean(axis=0) - self.centre) / self.spread**2
        roomy = self.objective.upper - self.objective.lower > 2 * self.spread
        return np.asarray(roomy & ((spread > self.spread / 2) | (pull * spread > 0.5)))


def _weak(parameter: Parameter) -> tuple[float, float]:
    ends = parameter.uncut or parameter.typical
    low, high = map(math.log, ends) if parameter.log_scale else ends
    return (low + high) / 2, SPREAD * (high - low)
