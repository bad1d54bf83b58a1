"""Why an estimate or its error should not be taken at face value. Everything is in the coordinates ``u``."""

from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Bools, Floats
from qscm_circuits.display import counted
from qscm_circuits.estimation.ascent import ascend
from qscm_circuits.estimation.intervals import Z_95
from qscm_circuits.estimation.objective import Objective

TRADE_OFF, JAGGED_TRADE_OFF = 0.98, 0.95
"""Two estimates that correlate this strongly mean little apart; jagged ones sooner, as their ridges curve."""
FEW_CLUSTERS = 30
FEWEST_INFORMING = 8
"""A sandwich error that rests on fewer clusters than this is far too small."""
BENDING_STEP = 1e-3
"""In typical ranges."""
ODD_SCALE = 10.0
"""A coefficient whose typical range is wider than this has a column of very small numbers."""

NOT_IDENTIFIED = "not identified"
DIVERGES = f"{NOT_IDENTIFIED}: the likelihood is highest at infinity"
WEAKLY_IDENTIFIED = "weakly identified"
TRADES_OFF = "trades off with"
SET_BY_PENALTY = "the penalty sets this estimate"
SET_BY_PRIOR = "the prior sets this interval"
UNMIXED = "the chains disagree"
RIVAL = "another optimum fits nearly as well"
OPEN_ENDED = "the fit is nearly as good at infinity"
FEW_INFORM = "too few clusters inform it"
SCORES_ALONE = "error from the scores alone"
NO_ERRORS = "no errors asked for"
ONE_CLUSTER = "one cluster gives no clustered error"
ABOUT_THE_SANDWICH = "sandwich errors"
"""In each warning that a bootstrap puts to rest."""
PEOPLE_DIFFER = "People differ more than the model allows"
"""And so does this one, of a posterior."""


class Clusters(NamedTuple):
    """What the errors treat as independent."""

    size: int
    noun: str

    def __str__(self) -> str:
        return counted(self.size, self.noun)


def named(objective: Objective, flagged: Bools) -> str:
    return ", ".join(name for name, is_flagged in zip(objective.names, flagged, strict=True) if is_flagged)


def on_bounds(objective: Objective, u: Floats) -> tuple[Bools, Bools]:
    return u - objective.lower < 1e-4, objective.upper - u < 1e-4


def bound_notes(objective: Objective, u: Floats) -> list[list[str]]:
    sides = zip(*on_bounds(objective, u), strict=True)
    return [["on its lower bound"] if low else ["on its upper bound"] if high else [] for low, high in sides]


def identification_notes(objective: Objective, covariance: Floats) -> list[list[str]]:
    se = np.sqrt(np.diag(covariance))
    # A margin of 1 spans a parameter's whole typical range. An unbounded one may fairly lie well outside it.
    too_wide = Z_95 * se > np.where(np.isfinite(objective.upper - objective.lower), 1, 5)
    limit = np.where(np.outer(objective.jagged, objective.jagged), JAGGED_TRADE_OFF, TRADE_OFF)
    trading = np.abs(covariance) > limit * np.outer(se, se)
    np.fill_diagonal(trading, False)
    notes = []
    for i, partners in enumerate(trading):
        own = [NOT_IDENTIFIED] if np.isnan(se[i]) else [WEAKLY_IDENTIFIED] if too_wide[i] else []
        names = [name for name, trades in zip(objective.names, partners, strict=True) if trades]
        notes.append(own + ([f"{TRADES_OFF} {', '.join(names)}"] if names else []))
    return notes


def margins_from_bounds(
    objective: Objective, u: Floats, scores: Floats, scoreless: Bools
) -> dict[int, float]:
    """By position, the 95% margins of those on a bound where the sandwich has none. NaN if this has none."""
    unspread = objective.spreads & (objective.natural(u) == 0)  # whose scores are only the draws' noise
    stuck = np.flatnonzero(np.logical_or(*on_bounds(objective, u)) & (scoreless | unspread)).tolist()
    return {
        i: _spread_margin(objective, u, i, scores) if unspread[i] else _profile_margin(objective, u, i)
        for i in stuck
    }


def _profile_margin(objective: Objective, u: Floats, position: int) -> float:
    """How far a parameter can leave its bound, with the others refitted, before a 95% test rejects it.

    It serves where the scores vanish on the bound although the likelihood does not stay flat. NaN if it does.
    """
    others, inward = np.arange(len(u)) != position, 1 if on_bounds(objective, u)[0][position] else -1
    floor = objective.value(u) - Z_95**2 / 2

    def rejected(distance: float) -> bool:
        moved = objective.clip(u + inward * distance * ~others)
        if others.any():
            moved[others] = ascend(objective.restricted(moved, others), moved[others], iterations=8).u
        return objective.value(moved) < floor

    near, far = 0.0, 1.0
    if not rejected(far):
        return np.nan
    for _ in range(7):
        middle = (near + far) / 2
        near, far = (near, middle) if rejected(middle) else (middle, far)
    return far


def _spread_margin(objective: Objective, u: Floats, position: int, scores: Floats) -> float:
    """The 95% limit of a spread that is at 0, from the people's scores by its square. NaN if they have none.

    A profile would be far too narrow where the likelihood jumps, since any spread smooths away the best step.
    ``scores`` are the people's by every parameter. What the others could imitate is no information.
    """
    piece = objective.likelihood.piece(objective.natural(u))
    others, margin = np.delete(scores, position, axis=0).T, 0.3
    for _ in range(3):  # each secant reaches to the last limit
        points = objective.natural(np.array([u, u + margin * (np.arange(len(u)) == position)]))
        change = np.subtract(*piece.by_person(piece.driver_terms(points)))
        if not (own := np.linalg.norm(change - others @ np.linalg.lstsq(others, change)[0])) > 1e-9:
            return np.nan
        margin *= float(np.sqrt(Z_95 / own))
    return margin


def set_by_penalty(objective: Objective, u: Floats, inverse_hessian: Floats, se: Floats) -> Bools:
    """The estimates that the penalty moves by more than their error, or holds more tightly than the data."""
    jacobian = objective.jacobian(u)
    shift = inverse_hessian @ (2 * objective.penalties * objective.natural(u) * jacobian)
    tightness = 2 * objective.penalties * (se * jacobian) ** 2
    return np.asarray((objective.penalties > 0) & ((np.abs(shift) > se) | (tightness > 1)))


def odd_scale(objective: Objective, held: Bools) -> str | None:
    """If the penalty holds a coefficient because its column's numbers are tiny: that, in words."""
    for parameter, is_held in zip(objective.likelihood.parameters, held, strict=True):
        if is_held and (reach := (parameter.typical[1] - parameter.typical[0]) / 2) > ODD_SCALE:
            return (
                f"It depends on a column's scale, and the values that {parameter.name} multiplies differ by "
                f"only about {1 / reach:.1g}. Rescale that column, or fit without a penalty."
            )
    return None


def informing_clusters(objective: Objective, u: Floats, scores: Floats) -> Floats:
    """For each smooth parameter, how many clusters its curvature comes from, in effect.

    A person's part is how far a small step takes their log-likelihood from its tangent.
    """
    counts, smooth = np.full(len(u), np.inf), ~objective.jagged
    if smooth.any():
        restricted, centre = objective.restricted(u, smooth), u[smooth]
        steps = np.where(centre + BENDING_STEP < restricted.upper, BENDING_STEP, -BENDING_STEP)
        points, likelihood = np.vstack([centre, centre + np.diag(steps)]), restricted.likelihood
        terms = likelihood.by_person(likelihood.driver_terms(restricted.natural(points)))
        bends = np.abs(terms[1:] - terms[0] - steps[:, None] * scores[smooth])
        squares = np.sum(bends**2, axis=1)
        counts[smooth] = np.divide(bends.sum(axis=1) ** 2, squares, counts[smooth], where=squares > 0)
    return counts


def faint_spreads(objective: Objective, u: Floats, se: Floats) -> Bools:
    """Among the jagged. A small spread keeps the luck of the best jumps, which a large one averages away."""
    return np.asarray(objective.spreads & objective.jagged & (u - objective.lower < 2 * Z_95 * se))
