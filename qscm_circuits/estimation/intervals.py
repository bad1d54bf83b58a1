"""Wald intervals, on the scale where each parameter's estimate is most nearly normal."""

import math
from statistics import NormalDist

from qscm_circuits.checks import fraction
from qscm_circuits.estimation.parameter import Parameter


def critical_value(alpha: float) -> float:
    """How many standard errors each side of the estimate cover the truth with probability ``1 - alpha``."""
    return NormalDist().inv_cdf(
        1 - fraction(alpha, "alpha (0.05 for a 95% interval)", zero=False, one=False) / 2
    )


Z_95 = critical_value(0.05)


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
