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


def wald_interval(
    parameter: Parameter, estimate: float, margin: float, *, ceiling: bool
) -> tuple[float, float]:
    """Cut at the bounds. A curve's ``ceiling`` takes its reciprocal's limit, which reaches further."""
    lower, upper = estimate - margin, estimate + margin
    if parameter.log_scale:
        factor = math.exp(min(margin / estimate, 700))
        lower, upper = estimate / factor, estimate * factor
    elif parameter.domain == "spread" and estimate > 0:  # It is the variance that is nearly normal.
        lower, upper = (math.sqrt(max(estimate**2 + 2 * estimate * side, 0)) for side in (-margin, margin))
    elif ceiling:
        upper = estimate / (1 - margin / estimate) if margin < estimate else math.inf
    return max(lower, parameter.lower), min(upper, parameter.upper)


def credible_interval(parameter: Parameter, draws: Floats, alpha: float) -> tuple[float, float]:
    """The middle of the draws. None falls on a bound, so a limit that comes near one is taken to it."""
    limits = np.quantile(draws, [alpha / 2, 1 - alpha / 2])
    bounds = np.array([parameter.lower, parameter.upper])
    own, others = np.log([limits, bounds]) if parameter.log_scale else (limits, bounds)
    lower, upper = np.where(np.abs(own - others) < NEAR_BOUND * np.ptp(own), bounds, limits).tolist()
    return lower, upper
