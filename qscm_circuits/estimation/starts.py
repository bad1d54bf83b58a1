"""Where searches begin, and on how much data they run."""

import math
from collections.abc import Mapping
from itertools import compress

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.objective import Objective

SAMPLE_ROWS = 10_000


def scattered(objective: Objective, count: int, rng: np.random.Generator) -> Floats:
    """Sobol points over the parameters' typical ranges."""
    from scipy.stats import qmc

    points = qmc.Sobol(len(objective.names), rng=rng).random_base2(math.ceil(math.log2(count)))
    return objective.clip(np.asarray(points[:count], float))


def centred(objective: Objective, given: Mapping[str, float]) -> Floats:
    """The given values, and the middle of its typical range for every other parameter."""
    return objective.place(given, np.full(len(objective.names), 0.5))


def as_nested(objective: Objective, estimates: Mapping[str, float]) -> Floats:
    """The point at which the model is a smaller one inside it, with those estimates."""
    defaults = {one.name: one.default for one in objective.likelihood.parameters if one.default is not None}
    spreads = dict.fromkeys(compress(objective.names, objective.spreads), 0.0)
    return centred(objective, {**defaults, **spreads, **estimates})


def on_sample(objective: Objective, rng: np.random.Generator) -> Objective:
    """Starts are compared on a sample of the drivers, unless the panel is small anyway."""
    if objective.likelihood.n_rows <= 1.5 * SAMPLE_ROWS:
        return objective
    return objective.on(objective.likelihood.sample(SAMPLE_ROWS, rng))
