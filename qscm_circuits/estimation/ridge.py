"""The shape of a peak: how wide it is in the jagged parameters, and how the smooth ones move with them."""

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.secant_ascent import LONGEST_SECANT, axes


class Ridge:
    """Both come from the BHHH matrix at ``centre``."""

    def __init__(self, objective: Objective, centre: Floats) -> None:
        self.objective, self.centre = objective, centre
        jagged, smooth, outer = objective.jagged, ~objective.jagged, objective.slope(centre).outer
        across = outer[np.ix_(smooth, jagged)]
        self.follow = -np.linalg.solve(outer[np.ix_(smooth, smooth)] + np.eye(smooth.sum()), across)
        self.axes = axes(outer[np.ix_(jagged, jagged)] + across.T @ self.follow, LONGEST_SECANT)
        """As rows, steps of one within-piece standard error in the jagged parameters."""

    def points(self, jagged: Floats) -> Floats:
        """For each row of jagged coordinates, a whole point within the bounds."""
        objective, u = self.objective, np.tile(self.centre, (len(jagged), 1))
        u[:, objective.jagged] = jagged
        u = objective.clip(u)
        u[:, ~objective.jagged] += (u - self.centre)[:, objective.jagged] @ self.follow.T
        return objective.clip(u)
