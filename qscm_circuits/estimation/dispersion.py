"""Do people differ more than the model says?

If the model is right, each row's score is uncorrelated with those before it. A person's score then varies as
much as its rows' scores together. Habits that the model lacks make it vary more.
"""

import numpy as np
from scipy.special import chdtrc

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.curvature import row_scores
from qscm_circuits.estimation.objective import Objective

FALSE_ALARMS = 0.01
"""How often a correct model may be found wanting, over all its parameters."""


def dispersion(objective: Objective, u: Floats) -> float:
    """The most by which an estimate's variance exceeds what the model implies, or 1 if chance explains it."""
    weights, slopes = objective.likelihood.row_weights, row_scores(objective, u, np.eye(len(u)))
    # The ridge leaves out what the data says nothing about.
    influence = np.linalg.inv(slopes * weights @ slopes.T + np.eye(len(u))) @ slopes
    greatest, clusters = 1.0, objective.likelihood.row_people
    for own in influence:
        seen, implied = np.bincount(clusters, weights * own) ** 2, np.bincount(clusters, weights * own**2)
        if implied.any():
            ratio, freedom = seen.sum() / implied.sum(), 1 / np.sum((implied / implied.sum()) ** 2)
            if chdtrc(freedom, ratio * freedom) < FALSE_ALARMS / len(u):
                greatest = max(greatest, float(ratio))
    return greatest
