"""One weak prior for every parameter: normal over its typical range, and cut at its bounds.

Typical ranges follow the columns' scales. A coefficient's is 1 / (its column's spread) either side of 0, so
its prior's standard deviation is 2.5 / spread, a common default for logit models.
"""

import math

import numpy as np

from qscm_circuits.arrays import Bools, Floats
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.parameter import Parameter

CENTRE, SPREAD = 0.5, 1.25
"""In the coordinates ``u``."""


def log_prior(u: Floats) -> Floats:
    """Within the bounds, and less a constant."""
    return np.asarray(-0.5 * (((u - CENTRE) / SPREAD) ** 2).sum(axis=-1))


def prior_in_words(parameter: Parameter) -> str:
    low, high = map(math.log, parameter.typical) if parameter.log_scale else parameter.typical
    mean, deviation = low + CENTRE * (high - low), SPREAD * (high - low)
    words = f"{'log-' * parameter.log_scale}normal({mean:.3g}, {deviation:.3g})"
    unbounded = math.isinf(parameter.lower) and math.isinf(parameter.upper)
    return words if unbounded else f"{words} from {parameter.lower:.3g} to {parameter.upper:.3g}"


def set_by_prior(objective: Objective, draws: Floats) -> Bools:
    """Where the posterior is half as wide as the prior, or is pulled in by half of its own spread.

    A prior between near bounds is almost flat, and says no more than they do.
    """
    spread, pull = draws.std(axis=0), np.abs(draws.mean(axis=0) - CENTRE) / SPREAD**2
    return np.asarray(
        (objective.upper - objective.lower > 2 * SPREAD) & ((spread > SPREAD / 2) | (pull * spread > 0.5))
    )
