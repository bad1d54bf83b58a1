"""Second derivatives of the objective."""

import numpy as np

from qscm_circuits.arrays import Bools, Floats
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.progress import track

FLAT = 1e-3
"""With less curvature, a standard error would span 30 typical ranges."""


def information(objective: Objective, u: Floats, *, rough: bool = False) -> Floats:
    """Minus the Hessian of the smooth piece through ``u``, in the units of ``u``.

    The curvature of the coordinates themselves is left out: this is the Hessian by ``x``, rescaled.
    A ``rough`` one may take one-sided differences, at half the cost.
    """
    x, jacobian = objective.natural(u), objective.jacobian(u)
    if (curvature := objective.likelihood.curvature(x)) is None:
        curvature = _differenced(objective, x, 1e-6 * jacobian, rough)
    return np.asarray((curvature + np.diag(2 * objective.penalties)) * np.outer(jacobian, jacobian))


def _differenced(objective: Objective, x: Floats, steps: Floats, rough: bool) -> Floats:
    """From the exact gradient with every decision held, so that no jump can fall inside a difference."""
    piece, (lower, upper) = objective.likelihood.piece(x), objective.bounds
    hessian, (_, here) = np.empty((len(x), len(x))), piece.gradient(x)
    for i, shift in enumerate(track(np.diag(steps), "Second derivatives")):
        below, above = np.maximum(x - shift, lower), np.minimum(x + shift, upper)
        if rough and above[i] > x[i]:
            hessian[i] = (piece.gradient(above)[1] - here) / (above[i] - x[i])
        else:
            hessian[i] = (piece.gradient(above)[1] - piece.gradient(below)[1]) / (above[i] - below[i])
    return -(hessian + hessian.T) / 2


def runaways(objective: Objective, u: Floats, curvature: Floats) -> Bools:
    """The parameters whose best value is infinite: going further out costs nothing, and coming back does."""
    unbounded = np.where(u > 0.5, np.isinf(objective.upper), np.isinf(objective.lower))
    free, outward = unbounded & ~objective.jagged & (objective.penalties == 0), np.zeros(len(u))
    eigenvalues, vectors = np.linalg.eigh(curvature[np.ix_(free, free)])
    flat = vectors[:, np.abs(eigenvalues) < FLAT]
    outward[free] = flat @ flat.T @ (u[free] - 0.5)
    if (far := np.abs(outward) > max(1.0, np.abs(outward).max() / 100)).any():
        here, further, back = objective.values_at(np.array([u, u + outward, u - outward]))
        far &= bool(further > here - 0.01 > back)
    return np.asarray(far)


def row_information(objective: Objective, u: Floats, directions: Floats) -> Floats:
    """The rows' outer products of derivatives along some directions: a true model's expected curvature."""
    slopes = row_scores(objective, u, directions)
    return np.asarray(slopes * objective.likelihood.row_weights @ slopes.T)


def row_scores(objective: Objective, u: Floats, directions: Floats) -> Floats:
    """``(directions, rows)``: the within-piece derivatives of each row's unweighted log-likelihood."""
    x, slopes = objective.natural(u), []
    piece, (lower, upper) = objective.likelihood.piece(x), objective.bounds
    for direction in directions:
        size = 1e-6 / np.abs(direction).max()
        shift = size * direction * objective.jacobian(u)
        # One side alone where the other would leave a bound, and with it perhaps the model's domain.
        sides = [
            side for side in (1, -1) if ((lower <= x + side * shift) & (x + side * shift <= upper)).all()
        ]
        ahead, behind = (side * (side in sides or not sides) for side in (1, -1))
        slopes.append(
            (piece.row_terms(x + ahead * shift) - piece.row_terms(x + behind * shift))
            / (size * (ahead - behind))
        )
    return np.array(slopes)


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
