"""Sandwich errors, intervals, and the reasons to distrust them."""

from dataclasses import dataclass, field

import numpy as np

from qscm_circuits.arrays import Bools, Floats
from qscm_circuits.estimation.curvature import information, naive_information, row_information, runaways
from qscm_circuits.estimation.intervals import Z_95
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.options import Errors
from qscm_circuits.estimation.saturation import SaturationPairs

TRADE_OFF, JAGGED_TRADE_OFF = 0.98, 0.95
"""Two estimates that correlate this strongly mean little apart; jagged ones sooner, as their ridges curve."""
FEW_CLUSTERS = 30
FLATTEST = 0.25
"""The least share of the rows' information that a jagged likelihood's curvature is believed to be."""

NOT_IDENTIFIED = "not identified"
WEAKLY_IDENTIFIED = "weakly identified"
SCORES_ALONE = "error from the scores alone"
TRADES_OFF = "trades off with"
DIVERGES = f"{NOT_IDENTIFIED}: the likelihood is highest at infinity"
NO_ERRORS = "no errors asked for"
ABOUT_THE_SANDWICH = "sandwich errors"
"""In each warning that a bootstrap puts to rest."""


@dataclass(frozen=True)
class Inference:
    covariance: Floats
    """Of the free parameters. NaN where there is none."""
    notes: list[list[str]]
    """For each parameter, why it gets no Wald test."""
    warnings: list[str] = field(default_factory=list)
    ceilings: list[str] = field(default_factory=list)
    """Those whose upper limit comes from their reciprocal's interval."""


def infer(
    objective: Objective, u: Floats, scores: Floats, *, errors: Errors, small_sample: bool
) -> Inference:
    """``inverse(H) (sum g g') inverse(H)``, unpenalised, from each cluster's scores ``g`` by ``u``."""
    n, n_clusters = scores.shape
    notes, warnings = _bound_notes(objective, u), []
    if errors == "none":
        return Inference(np.full((n, n), np.nan), [[*own, NO_ERRORS] for own in notes])

    whitening, identified = _whiten(scores @ scores.T)
    unpenalised, pairs = Objective(objective.likelihood), SaturationPairs(objective, u, scores)
    if errors == "within-piece":
        hessian = pairs.straightened(information(unpenalised, u))
    else:
        hessian = naive_information(unpenalised, u)
    diverging = runaways(objective, u, hessian)
    identified &= ~diverging
    # With the scores' outer product whitened to the identity, a correct model has all these near 1.
    curvatures, directions = np.linalg.eigh(whitening.T @ hessian @ whitening)
    root, upturned = whitening @ directions, np.zeros(len(curvatures), bool)
    if errors == "within-piece":
        curvatures, upturned = _repaired(unpenalised, u, root, curvatures)
    root /= curvatures
    covariance = root @ root.T * (n_clusters / max(n_clusters - 1, 1) if small_sample else 1)
    covariance[~identified, :] = covariance[:, ~identified] = np.nan

    if errors == "finite-difference":
        warnings.append(
            f"Finite-difference {ABOUT_THE_SANDWICH} mistake the likelihood's jumps for curvature, "
            "and are too small."
        )
    if n_clusters < FEW_CLUSTERS:
        warnings.append(f"Errors clustered on only {n_clusters} drivers cannot be trusted. Use more drivers.")
    margin = Z_95 * np.sqrt(np.diag(covariance))
    for own, more in zip(notes, _identification_notes(objective, covariance, margin), strict=True):
        own += more
    notes = [[DIVERGES] if lost else own for own, lost in zip(notes, diverging, strict=True)]
    # Along a ridge that is already named as one, a flat or upturned Hessian is no news.
    borrowed = np.flatnonzero((root[:, upturned] ** 2).sum(axis=1) > 0.25 * (root**2).sum(axis=1))
    borrowed = borrowed[identified[borrowed]]
    if surprising := [objective.names[i] for i in borrowed if not notes[i]]:
        warnings.append(
            f"The likelihood is too flat along {', '.join(surprising)}, so their "
            f"{ABOUT_THE_SANDWICH} rest on the scores alone. Check them with a bootstrap (--bootstrap)."
        )
    for i in borrowed:
        notes[i].append(SCORES_ALONE)
    if lost := [name for name, own in zip(objective.names, notes, strict=True) if NOT_IDENTIFIED in own]:
        warnings.append(
            f"The data does not identify {', '.join(lost)}. Hold them fixed, or simplify the specification."
        )
    if infinite := [objective.names[i] for i in np.flatnonzero(diverging)]:
        warnings.append(
            f"No finite value of {', '.join(infinite)} fits best: the larger, the more certain some rows "
            "become. Leave such terms out, give them bounds, or list them under penalised with a --penalty."
        )
    ceilings = [objective.names[top] for top, _ in pairs.pairs if errors == "within-piece"]
    jacobian = objective.jacobian(u)
    return Inference(covariance * np.outer(jacobian, jacobian), notes, warnings, ceilings)


def _repaired(
    objective: Objective, u: Floats, directions: Floats, curvatures: Floats
) -> tuple[Floats, Bools]:
    """The curvatures, with the rows' own information in place of implausible ones, and which those are.

    A jagged optimum is not stationary, so in a weak direction its Hessian can come out near or below zero.
    """
    least = FLATTEST * objective.jagged.any()
    repaired = curvatures.copy()
    for i in np.flatnonzero(curvatures <= least):
        expected = row_information(objective, u, directions[:, i])
        if curvatures[i] <= least * expected:
            repaired[i] = expected
    return repaired, repaired != curvatures


def _whiten(outer: Floats) -> tuple[Floats, Bools]:
    """``W`` with ``W' outer W = I`` on the informed directions, and which parameters lie in them."""
    informed = np.diag(outer) > 1e-12
    scale = np.where(informed, 1 / np.sqrt(np.where(informed, np.diag(outer), 1)), 0)
    eigenvalues, vectors = np.linalg.eigh(outer * np.outer(scale, scale))
    flat = eigenvalues < 1e-11
    identified = informed & (np.linalg.norm(vectors[:, flat], axis=1) < 1e-3)
    return scale[:, None] * vectors[:, ~flat] / np.sqrt(eigenvalues[~flat]), identified


def _bound_notes(objective: Objective, u: Floats) -> list[list[str]]:
    low, high = u - objective.lower < 1e-4, objective.upper - u < 1e-4
    return [
        ["on its lower bound"] if a else ["on its upper bound"] if b else []
        for a, b in zip(low, high, strict=True)
    ]


def _identification_notes(objective: Objective, covariance: Floats, margin: Floats) -> list[list[str]]:
    # A margin of 1 spans a parameter's whole typical range. An unbounded one may fairly lie well outside it.
    too_wide = margin > np.where(np.isfinite(objective.upper - objective.lower), 1, 5)
    se = np.sqrt(np.diag(covariance))
    limit = np.where(np.outer(objective.jagged, objective.jagged), JAGGED_TRADE_OFF, TRADE_OFF)
    trading = np.abs(covariance / np.outer(se, se)) > limit
    np.fill_diagonal(trading, False)
    notes = []
    for i, partners in enumerate(trading):
        own = [NOT_IDENTIFIED] if np.isnan(se[i]) else [WEAKLY_IDENTIFIED] if too_wide[i] else []
        names = [name for name, trades in zip(objective.names, partners, strict=True) if trades]
        notes.append(own + ([f"{TRADES_OFF} {', '.join(names)}"] if names else []))
    return notes
