"""Intervals from errors or from draws, on the scale where each likelihood is most nearly normal."""

import math
from statistics import NormalDist

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.checks import fraction
from qscm_circuits.spec.parameter import Parameter


def critical_value(alpha: float) -> float:
    """How many standard errors each side of the estimate cover the truth with probability ``1 - alpha``."""
    return NormalDist().inv_cdf(
        1 - fraction(alpha, "alpha (0.05 for a 95% interval)", zero=False, one=False) / 2
    )


Z_95 = critical_value(0.05)
NEAR_BOUND = 0.1
"""As a share of an interval's width."""
SLIVER = 0.05
"""The share of ``alpha`` that is left above the top of the draws, since the very highest is erratic."""


def wald_interval(
    parameter: Parameter, estimate: float, margin: float, *, ceiling: bool
) -> tuple[float, float]:
    """Cut at the bounds. A curve's ``ceiling`` takes its reciprocal's limit, which reaches further."""
    lower, upper = estimate - margin, estimate + margin
    if parameter.log_scale:
        factor = math.exp(min(margin / estimate, 700))
        lower, upper = estimate / factor, estimate * factor
    elif ceiling:
        upper = estimate / (1 - margin / estimate) if margin < estimate else math.inf
    return max(lower, parameter.lower), min(upper, parameter.upper)


def crowds_its_bound(ceiling: Floats, alpha: float) -> bool:
    """Whether the top of a saturating curve's draws is shorter than their middle, in ``1 / ceiling``.

    The prior is flat in that, so the likelihood is then high where a bound cuts the ridge. The middle of the
    draws would leave out the values there, however well they fit.
    """
    if ceiling.min() <= 0:  # only with a bound of the user's
        return False
    top, middle = (np.ptp(1 / _between(ceiling, alpha, top=top)) for top in (True, False))
    return bool(top < middle)


def _between(draws: Floats, alpha: float, *, top: bool) -> Floats:
    above = alpha * (SLIVER if top else 0.5)
    return np.quantile(draws, [alpha - above, 1 - above])


def credible_interval(
    parameter: Parameter, estimate: float, draws: Floats, alpha: float, *, top: bool = False
) -> tuple[float, float]:
    """The middle of the draws, or their ``top``.

    No draw falls on a bound, so a limit is taken to one if it comes near, or if the estimate is there.
    """
    limits = _between(draws, alpha, top=top)
    bounds = np.array([parameter.lower, parameter.upper])
    own, others = limits, bounds
    if parameter.log_scale:  # from 0 to 1, in which neither bound is out of reach
        own, others = (1 - 1 / (1 + ends / np.median(draws)) for ends in (limits, bounds))
    reaching = (np.abs(own - others) < NEAR_BOUND * np.ptp(own)) | np.isclose(estimate, bounds, 1e-3, 1e-4)
    lower, upper = np.where(reaching, bounds, limits).tolist()
    return lower, upper
