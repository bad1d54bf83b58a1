"""Climbing a likelihood that is made of steps.

The jumps are no mere noise: together they carry much of the slope, and the within-piece gradient cannot see
it. So this climber differences each driver's log-likelihood over secants that span many jumps, and takes
BHHH steps with those secant scores. The secants lie along the axes of the last BHHH matrix, and are sized
to lose a set number of log-likelihood units, the *drop*, which shrinks as the climb goes on.
"""

from collections.abc import Sequence

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.ascent import damped_step
from qscm_circuits.estimation.objective import Objective, Point, Slope, best_of

LONGEST_SECANT = 0.25
STEPS_PER_DROP = 5
DAMPING = 3.0


def ascend_by_secants(objective: Objective, u: Floats, drops: Sequence[float]) -> Point:
    jagged, curvature = objective.jagged, None
    for drop in drops:
        for _ in range(STEPS_PER_DROP):
            log_likelihood, scores = objective.scores(u)
            if curvature is None:
                curvature = scores[jagged] @ scores[jagged].T
            scores[jagged], best_probe = _secant_scores(
                objective, u, axes(curvature / (2 * drop), LONGEST_SECANT)
            )
            slope = objective.slope_from(u, log_likelihood, scores)
            curvature = slope.outer[np.ix_(jagged, jagged)]
            trials = [Point(best_probe, objective.value(best_probe)), *_line_search(objective, u, slope)]
            u, value = best_of([Point(u, slope.value), *trials])
            if value - slope.value < 0.3 * np.sqrt(drop):
                break
    return Point(u, value)


def axes(precision: Floats, longest: float) -> Floats:
    """As rows, the axes of the ellipsoid ``d @ precision @ d = 1``, none longer than ``longest``."""
    eigenvalues, vectors = np.linalg.eigh(precision)
    scaled: Floats = vectors / np.sqrt(np.maximum(eigenvalues, 0) + longest**-2)
    return scaled.T


def _secant_scores(objective: Objective, u: Floats, secants: Floats) -> tuple[Floats, Floats]:
    """Each driver's mean slope across the secants, and the best point that was probed."""
    jagged = objective.jagged
    restricted = objective.restricted(u, jagged)
    probes = restricted.clip(np.concatenate([u[jagged] + secants, u[jagged] - secants]))
    terms = restricted.likelihood.driver_terms(restricted.natural(probes))
    best, n = u.copy(), len(secants)
    best[jagged] = probes[terms.sum(axis=1).argmax()]
    # A bound may have bent a secant, so solve for the slopes instead of dividing.
    return np.linalg.pinv(probes[:n] - probes[n:]) @ (terms[:n] - terms[n:]), best


def _line_search(objective: Objective, u: Floats, slope: Slope) -> list[Point]:
    """Jumps inflate the BHHH matrix, so a step that pays is tried again at greater length."""
    step = damped_step(objective, u, slope.outer, slope.gradient, DAMPING)

    def at(length: float) -> Point:
        trial = objective.clip(u + length * step)
        return Point(trial, objective.value(trial))

    points = [at(1)]
    if points[0].value < slope.value:
        return [at(0.3)]
    for length in (2.5, 6):
        points.append(at(length))
        if points[-1].value < points[-2].value:
            break
    return points
