"""Second derivatives of the objective."""

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.progress import track


def information(objective: Objective, u: Floats, *, rough: bool = False) -> Floats:
    """Minus the Hessian of the smooth piece through ``u``, in the units of ``u``.

    It differences the exact gradient with every decision held, so no jump can fall inside a difference.
    The curvature of the coordinates themselves is left out: this is the Hessian by ``x``, rescaled.
    A ``rough`` one takes one-sided differences, at half the cost.
    """
    x, jacobian = objective.natural(u), objective.jacobian(u)
    piece, (lower, upper) = objective.likelihood.piece(x), objective.bounds
    hessian, (_, here) = np.empty((len(x), len(x))), piece.gradient(x)
    for i, shift in enumerate(track(np.diag(1e-6 * jacobian), "Second derivatives")):
        below, above = np.maximum(x - shift, lower), np.minimum(x + shift, upper)
        if rough and above[i] > x[i]:
            hessian[i] = (piece.gradient(above)[1] - here) / (above[i] - x[i])
        else:
            hessian[i] = (piece.gradient(above)[1] - piece.gradient(below)[1]) / (above[i] - below[i])
    curvature: Floats = np.diag(2 * objective.weights) - (hessian + hessian.T) / 2
    return curvature * np.outer(jacobian, jacobian)


def row_information(objective: Objective, u: Floats, direction: Floats) -> float:
    """The rows' squared within-piece derivatives along a direction: a true model's expected curvature."""
    x, size = objective.natural(u), 1e-6 / np.abs(direction).max()
    piece, shift = objective.likelihood.piece(x), size * direction * objective.jacobian(u)
    return float(np.sum((piece.row_terms(x + shift) - piece.row_terms(x - shift)) ** 2) / (2 * size) ** 2)


def naive_information(objective: Objective, u: Floats, step: float = 1e-4) -> Floats:
    """The same by second differences of the likelihood itself, which mistake its jumps for curvature."""
    (lower, upper), jacobian = objective.bounds, objective.jacobian(u)
    x, shifts = np.clip(objective.natural(u), lower + 2 * step, upper - 2 * step), step * np.eye(len(u))
    value = objective.likelihood.value
    hessian = np.empty((len(x), len(x)))
    for i, j in zip(*np.triu_indices(len(x)), strict=True):
        along, across = shifts[i] + shifts[j], shifts[i] - shifts[j]
        difference = value(x + along) + value(x - along) - value(x + across) - value(x - across)
        hessian[i, j] = hessian[j, i] = difference / (2 * step) ** 2
    return -hessian * np.outer(jacobian, jacobian)
