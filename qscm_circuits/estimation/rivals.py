"""What else fits nearly as well as the best optimum: other peaks, and plateaus that run out to infinity."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Bools, Floats
from qscm_circuits.estimation.ascent import quasi_newton
from qscm_circuits.estimation.curvature import information, runaways
from qscm_circuits.estimation.diagnoses import FEW_INFORM
from qscm_circuits.estimation.inference import Inference
from qscm_circuits.estimation.intervals import Z_95, wald_interval
from qscm_circuits.estimation.objective import Objective, Point, ranked
from qscm_circuits.estimation.symmetries import representative

NEARLY_AS_WELL = 3.0
"""In log-likelihood units, times the dispersion: odds of 20 to 1."""
NOT_REJECTED = Z_95**2 / 2
"""The same, for a likelihood-ratio test of one parameter at 5%."""
APART = 3.0
"""In standard errors. No point of the best optimum's own peak is both this far away and that high."""
SAME_MODEL = 1.0
"""The most by which the drivers' log-likelihoods differ, in squares, when two states only swap names."""
FAR, AS_GOOD_AS_INFINITE = 2.0, 20.0
"""In typical ranges."""
WORTH_REFITTING = 15.0
"""The most log-likelihood that sending a parameter far out may cost, before the others follow."""
SHARP = 0.06
"""In typical ranges. With a smaller error, infinity costs 70 units or more, so it is not tried."""


class Plateau(NamedTuple):
    point: Point
    toward: Floats
    """For each parameter, 1 or -1 if it can go on that way as far as its bounds allow, and otherwise 0."""


def other_fits(
    objective: Objective,
    best: Floats,
    errors: Inference,
    ends: Iterable[Floats],
    dispersion: Callable[[], float],
) -> tuple[list[Point], list[Plateau]]:
    """Those of a search's ``ends`` that the sandwich's errors do not allow for, and the plateaus."""
    # An error that is known to be far too small would make a rival of every point on the same peak.
    se = np.where(
        [FEW_INFORM in notes for notes in errors.notes], np.nan, np.sqrt(np.diag(errors.covariance))
    )
    lower, upper = np.transpose(
        [
            wald_interval(one, x, APART * error, ceiling=one.name in errors.ceilings)
            for one, x, error in zip(
                objective.likelihood.parameters, objective.natural(best), se, strict=True
            )
        ]
    )
    top, rivals = objective.value(best), list[Point]()

    def is_within(point: Point, units: float) -> bool:
        return top - point.value <= units or top - point.value <= units * dispersion()

    def outside(u: Floats) -> Bools:
        x = objective.natural(u)
        beyond = ((x < lower) | (x > upper)) & ~np.isnan(se)
        for plateau in plateaus:
            beyond &= plateau.toward * (u - best) <= 0
        return np.asarray(beyond)

    @cache
    def own_terms() -> Floats:
        return _terms(objective, best)

    loose = se / objective.jacobian(best) > SHARP
    plateaus = [one for one in _far_out(objective, best, loose) if is_within(one.point, NOT_REJECTED)]
    reach = APART * se / objective.jacobian(best)
    for found in ranked(Point(u, objective.value(u)) for u in ends if outside(u).any()):
        if not is_within(found, NEARLY_AS_WELL):
            break
        end = Point(_nearest_equivalent(objective, found.u, best), found.value)
        if not (apart := outside(end.u)).any():
            continue
        running = _running_out(objective, end.u, best) & (apart | np.isnan(se))
        if (running & apart).any() and is_within(end, NOT_REJECTED):
            plateaus.append(Plateau(end, np.where(running, np.sign(end.u - best), 0)))
        is_new = all((np.abs(end.u - other.u) > reach).any() for other in rivals)
        if (
            is_new
            and (apart & ~running).any()
            and np.sum((_terms(objective, end.u) - own_terms()) ** 2) > SAME_MODEL
        ):
            rivals.append(end)
    return rivals, plateaus


def _terms(objective: Objective, u: Floats) -> Floats:
    return np.asarray(objective.likelihood.driver_terms(objective.natural(u[None]))[0])


def _nearest_equivalent(objective: Objective, u: Floats, best: Floats) -> Floats:
    """The same model as ``u``, with the states' names and the mirror image of ``best``."""
    like = objective.natural(best)
    x = np.clip(objective.likelihood.aligned(objective.natural(u), like), *objective.bounds)
    renamed = objective.coordinates(x)
    is_renaming = not np.allclose(renamed, u) and (
        np.sum((_terms(objective, renamed) - _terms(objective, u)) ** 2) < SAME_MODEL / 100
    )
    return representative(objective, renamed if is_renaming else u, objective.likelihood.named(like))


def _may_run_out(objective: Objective) -> Bools:
    """Not what is penalised, nor an angle, which comes round again."""
    angles = [name for mirror in objective.likelihood.landscape.mirrors for name in mirror]
    return np.asarray(~objective.jagged & (objective.penalties == 0) & ~np.isin(objective.names, angles))


def _running_out(objective: Objective, u: Floats, best: Floats) -> Bools:
    """The parameters that a climb left on their way to infinity, or to a distant bound."""
    outward = np.abs(u - 0.5) - np.abs(best - 0.5)
    if (far := _may_run_out(objective) & (np.abs(u - best) > FAR)).any():
        far &= (
            runaways(objective, u, information(objective, u))
            | (outward > AS_GOOD_AS_INFINITE)
            | (u <= objective.lower)
            | (u >= objective.upper)
        )
    return far


def _far_out(objective: Objective, best: Floats, loose: Bools) -> Iterable[Plateau]:
    """Each ``loose`` parameter in turn sent toward infinity, with the other smooth ones refitted."""
    ways = [
        side * unit
        for side, bounds in ((-1, objective.lower), (1, objective.upper))
        for unit in np.eye(len(best))[loose & _may_run_out(objective) & np.isinf(bounds)]
    ]
    if not ways:
        return
    points = best + AS_GOOD_AS_INFINITE * np.array(ways)
    losses = objective.value(best) - objective.values_at(points)
    for way, u, loss in zip(ways, points, losses, strict=True):
        if loss < WORTH_REFITTING:
            if (others := (way == 0) & ~objective.jagged).any():
                rest = objective.restricted(u, others)
                u[others] = quasi_newton(rest, u[others], iterations=30, tolerance=0.01).u
            yield Plateau(Point(u, objective.value(u)), way)
