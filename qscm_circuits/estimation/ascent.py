"""Climbing from one point: BHHH steps, quasi-Newton steps, EM, and Newton's method.

BHHH (Berndt, Hall, Hall and Hausman) takes the sum of the outer products of the drivers' scores for the
curvature. That is free and never upturned, but right only for a true model and many drivers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.curvature import information, runaways
from qscm_circuits.estimation.objective import Objective, Point, best_of

MAX_STEP = 0.5
"""No parameter moves further at once than this share of its typical range or, once it is outside that, of
its distance from there. An optimum far outside is then reached in a few doublings."""
DRIVERS_PER_PARAMETER = 2
"""With fewer, the BHHH matrix is nearly singular."""
MANY_DRIVERS = 200
"""For each parameter."""
FAR_OUT = 1.5
"""In typical ranges from the middle."""


class Climb(NamedTuple):
    u: Floats
    value: float
    finished: bool
    """False when the iterations ran out while it was still rising."""


def ascend(
    objective: Objective,
    u: Floats,
    *,
    iterations: int,
    tolerance: float = 1e-2,
    on_step: Callable[[int], None] = lambda steps: None,
) -> Climb:
    """Take Levenberg-Marquardt steps with the BHHH matrix, until none raises the objective."""
    damping, stalls = None, 0
    for _ in range(iterations):
        value, gradient, outer = objective.slope(u)
        damping = damping or 1e-3 * np.trace(outer) / len(u) + 1e-9
        for _ in range(8):
            trial = objective.clip(u + damped_step(objective, u, outer, gradient, damping))
            if (gain := objective.value(trial) - value) > 0:
                break
            damping = max(8 * damping, 1e-5 * np.trace(outer) / len(u))
        else:
            return Climb(u, value, finished=True)
        u, value, damping = trial, value + gain, damping / 5 + 1e-9
        on_step(1)
        stalls = stalls + 1 if gain < tolerance else 0
        if stalls == 2:
            return Climb(u, value, finished=True)
    return Climb(u, value, finished=False)


def quasi_newton(objective: Objective, u: Floats, *, iterations: int, tolerance: float) -> Climb:
    """BFGS steps on a smooth problem. They begin with the BHHH matrix, and learn how wrong it is."""
    log_likelihood, scores = objective.scores(u)
    value, gradient, curvature = objective.slope_from(u, log_likelihood, scores)
    if scores.shape[1] < DRIVERS_PER_PARAMETER * len(u):
        curvature = np.eye(len(u)) * objective.likelihood.n_rows / 10
    curvature, stalls = curvature + np.eye(len(u)), 0
    for _ in range(iterations):
        step = damped_step(objective, u, curvature, gradient, 1e-9)
        for shortenings in range(10):
            trial = objective.clip(u + step / 3**shortenings)
            trial_value, trial_gradient = objective.gradient(trial)
            if trial_value > value:
                break
        else:
            return Climb(u, value, finished=True)
        stalls = stalls + 1 if trial_value - value < tolerance else 0
        curvature = _bfgs_update(curvature, trial - u, gradient - trial_gradient)
        u, value, gradient = trial, trial_value, trial_gradient
        if stalls == 3:
            return Climb(u, value, finished=True)
    return Climb(u, value, finished=False)


def _bfgs_update(curvature: Floats, step: Floats, fall: Floats) -> Floats:
    """Make the curvature explain the gradient's fall over the step. Powell's damping keeps it positive."""
    predicted = curvature @ step
    expected, seen = float(step @ predicted), float(step @ fall)
    if expected <= 0:
        return curvature
    if seen < expected:  # too steep along this step, and so probably along others
        shrink = max(seen / expected, 0.7)
        curvature, predicted, expected = curvature * shrink, predicted * shrink, expected * shrink
    if seen < 0.2 * expected:
        fall = predicted + 0.8 * expected / (expected - seen) * (fall - predicted)
    return np.asarray(
        curvature + fall[:, None] * fall / (step @ fall) - predicted[:, None] * predicted / expected
    )


def ascend_smooth_part(
    objective: Objective, u: Floats, *, iterations: int, tolerance: float = 1e-2
) -> Floats:
    """Climb in the parameters that flip no decision. With the membership held, each step is cheap."""
    smooth, moved = ~objective.jagged, u.copy()
    if smooth.any():
        restricted = objective.restricted(u, smooth)
        moved[smooth] = ascend(restricted, u[smooth], iterations=iterations, tolerance=tolerance).u
    return moved


def refit_smooth_part(objective: Objective, u: Floats, iterations: int = 2) -> Point:
    """A few steps of that. Two are enough to compare points."""
    u = ascend_smooth_part(objective, u, iterations=iterations)
    return Point(u, objective.value(u))


def off_plateaus(objective: Objective, best: Point, climb: Callable[[Floats], Point], depth: float) -> Point:
    """A coefficient that has run far out no longer feels the slope back to a better, finite value.

    Each is brought back in turn for another ``climb``, unless that costs more than ``depth`` at first.
    """
    for position in np.flatnonzero((np.abs(best.u - 0.5) > FAR_OUT) & ~objective.jagged):
        recalled = np.where(np.arange(len(best.u)) == position, 0.5, best.u)
        if objective.value(recalled) > best.value - depth:
            best = best_of([best, climb(recalled)])
    return best


def expectation_maximisation(
    objective: Objective, u: Floats, *, iterations: int, tolerance: float
) -> list[Point]:
    """Every iterate of EM. Each M-step only raises the expectation, which is all that monotonicity needs."""
    path = [Point(u, objective.value(u))]
    while len(path) <= iterations and (len(path) == 1 or path[-1].value - path[-2].value > tolerance):
        expected = objective.on(objective.likelihood.expected(objective.natural(u)))
        u = ascend(expected, u, iterations=1).u
        path.append(Point(u, objective.value(u)))
    return path


def newton(objective: Objective, u: Floats, *, iterations: int = 60, tolerance: float = 1e-9) -> Climb:
    """Finish a smooth problem. It has converged when a full step would gain less than ``tolerance``."""
    # With many drivers, the BHHH matrix is worth a try in place of the first Hessian.
    log_likelihood, scores = objective.scores(u)
    many = scores.shape[1] > MANY_DRIVERS * len(u)
    curvature, gain_before = objective.slope_from(u, log_likelihood, scores).outer if many else None, np.inf
    for _ in range(iterations):
        value, gradient = objective.gradient(u)
        if curvature is None:
            curvature = _upright(information(objective, u, rough=True))
        step = damped_step(objective, u, curvature, gradient, 1e-9)
        if (promised := float(gradient @ step) / 2) < tolerance:
            return Climb(u, value, finished=True)
        for halvings in range(25):
            trial = objective.clip(u + step / 2**halvings)
            if objective.value(trial) > value:
                break
        else:
            # Rounding in a large sum hides gains as small as these.
            return Climb(u, value, finished=bool(promised < 1e-5))
        # A Hessian costs many gradients, so it is kept for as long as it converges quickly.
        if halvings or promised > gain_before / 10:
            curvature = None
        u, gain_before = trial, promised
    # Toward an optimum at infinity the steps never end, but the likelihood and the other estimates do settle.
    settled = gain_before < 0.01 and runaways(objective, u, information(objective, u, rough=True)).any()
    return Climb(u, objective.value(u), finished=bool(settled))


def settle_smooth_part(objective: Objective, u: Floats) -> tuple[Floats, bool]:
    """Solve exactly for the parameters that flip no decision."""
    smooth, settled = ~objective.jagged, u.copy()
    if not smooth.any():
        return u, True
    settled[smooth], _, converged = newton(objective.restricted(u, smooth), u[smooth])
    return settled, converged


def _upright(curvature: Floats) -> Floats:
    """With negative eigenvalues flipped, so that a step goes uphill at a saddle too."""
    eigenvalues, vectors = np.linalg.eigh(curvature)
    upright: Floats = (vectors * np.abs(eigenvalues)) @ vectors.T
    return upright


def damped_step(
    objective: Objective, u: Floats, curvature: Floats, gradient: Floats, damping: float
) -> Floats:
    movable = objective.movable(u, gradient)
    step, block = np.zeros(len(gradient)), curvature[movable][:, movable]
    block.flat[:: len(block) + 1] += damping + 1e-13 * block.trace()
    step[movable] = np.linalg.solve(block, gradient[movable])
    return step / max(1.0, float((np.abs(step) / np.maximum(np.abs(u - 0.5), 1)).max()) / MAX_STEP)
