"""Sandwich errors, with each parameter's reasons for doubt."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from qscm_circuits.arrays import Bools, Floats
from qscm_circuits.display import plural
from qscm_circuits.estimation import diagnoses
from qscm_circuits.estimation.curvature import information, naive_information, row_information, runaways
from qscm_circuits.estimation.diagnoses import (
    ABOUT_THE_SANDWICH,
    FEW_CLUSTERS,
    NOT_IDENTIFIED,
    Clusters,
    named,
)
from qscm_circuits.estimation.intervals import Z_95
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.options import Errors
from qscm_circuits.estimation.saturation import SaturationPairs

UNINFORMED = 1e-12
"""A sum of squared scores that is only rounding."""
LEAST_BEND = 1e-5
"""A curvature that is only rounding, as a share of the scores' outer product."""
FLATTEST = 0.25
"""The least share of the rows' information that a jagged likelihood's curvature is believed to be."""


@dataclass(frozen=True)
class Inference:
    covariance: Floats
    """Of the free parameters. NaN where there is none."""
    notes: list[list[str]]
    """For each parameter, why it gets no Wald test."""
    warnings: list[str] = field(default_factory=list)
    ceilings: list[str] = field(default_factory=list)
    """Those whose upper limit comes from their reciprocal's interval."""
    misscaled: bool = False
    """Whether the penalty holds a coefficient because of its column's units."""
    own_doubts: Collection[str] = ()
    """The warnings that are about these errors alone, and that other errors would put to rest."""
    inverse_hessian: Floats | None = None
    """A change in the gradient moves the estimates by this times as much."""


def infer(
    objective: Objective, u: Floats, clusters: Clusters, *, errors: Errors, small_sample: bool
) -> Inference:
    """``inverse(H) (sum g g') inverse(H)``, unpenalised. Each person is a cluster."""
    n, notes = len(u), diagnoses.bound_notes(objective, u)
    if errors == "none":
        return Inference(np.full((n, n), np.nan), [[*own, diagnoses.NO_ERRORS] for own in notes])

    unpenalised = Objective(objective.likelihood)
    scores = objective.likelihood.by_person(unpenalised.scores(u)[1])
    n_clusters, pairs = clusters.size, SaturationPairs(objective, u, scores)
    whitening, unseen, identified = _whiten(scores @ scores.T)
    # The scores of a few clusters miss some directions, and those of one vanish. The rows' do not.
    if n_clusters <= 2 * n or not identified[~objective.jagged].all():
        whitening, unseen, identified = _whiten(row_information(unpenalised, u, np.eye(n)))
    if errors == "within-piece":
        hessian = pairs.straightened(information(unpenalised, u))
    else:
        hessian = naive_information(unpenalised, u)
    diverging = runaways(objective, u, hessian)
    identified &= ~diverging
    whitening = _following(whitening, unseen, hessian)

    # With the scores' outer product whitened to the identity, a correct model has all these near 1.
    curvatures, directions = np.linalg.eigh(whitening.T @ hessian @ whitening)
    root, upturned = whitening @ directions, np.zeros(len(curvatures), bool)
    if errors == "within-piece":
        curvatures, upturned = _repaired(unpenalised, u, root, curvatures)
    inverse, parts = root / curvatures @ root.T, (root / curvatures) ** 2
    influence = inverse @ scores
    covariance = influence @ influence.T * (n_clusters / max(n_clusters - 1, 1) if small_sample else 1)
    covariance[~identified, :] = covariance[:, ~identified] = np.nan
    scoreless = ~identified | (np.sum(scores**2, axis=1) <= UNINFORMED)
    for i, margin in diagnoses.margins_from_bounds(objective, u, scores, scoreless).items():
        covariance[i, identified] = covariance[identified, i] = 0 * margin
        covariance[i, i], identified[i], parts[i] = (margin / Z_95) ** 2, margin > 0, 0

    if n_clusters == 1:
        return _without_clusters(objective, clusters.noun, notes, identified, diverging)
    borrowed = identified & (parts[:, upturned].sum(axis=1) > 0.25 * parts.sum(axis=1))
    se = np.sqrt(np.diag(covariance))
    held = diagnoses.set_by_penalty(objective, u, inverse, se)
    faint = diagnoses.faint_spreads(objective, u, se)
    thin = identified & (diagnoses.informing_clusters(objective, u, scores) < diagnoses.FEWEST_INFORMING)
    for own, more in zip(notes, diagnoses.identification_notes(objective, covariance), strict=True):
        own += more
    # Along a ridge that is already named as one, a flat or upturned Hessian is no news.
    surprising = borrowed & np.array([not own for own in notes]) & ~held & ~thin
    for flagged, note in (
        (held, diagnoses.SET_BY_PENALTY),
        (thin, diagnoses.FEW_INFORM),
        (borrowed, diagnoses.SCORES_ALONE),
    ):
        for i in np.flatnonzero(flagged).tolist():
            notes[i].append(note)

    scale = diagnoses.odd_scale(objective, held)
    penalty_warning = f"The penalty, not the data, sets {named(objective, held)}. "
    penalty_warning += scale or "Compare a fit with --penalty 0."
    own_doubts = {
        f"Finite-difference {ABOUT_THE_SANDWICH} mistake the likelihood's jumps for curvature, and are too "
        "small.": errors == "finite-difference",
        f"Errors clustered on only {clusters} cannot be trusted. Use more data.": n_clusters < FEW_CLUSTERS,
        f"The likelihood is too flat along {named(objective, surprising)} for its curvature to be measured, "
        f"so the {ABOUT_THE_SANDWICH} there assume that the model is right. Check them with a bootstrap "
        "(--bootstrap).": surprising.any(),
    }
    remedy = "data or random_draws" if objective.spreads.any() else "data"
    doubts = own_doubts | {
        f"The data cannot tell {named(objective, faint)} from 0. A spread of the qubit's is then often too "
        "small, and so is its upper limit. Use more samples of each driver, or more drivers.": faint.any(),
        penalty_warning: held.any(),
        f"Only a few {plural(clusters.noun)} inform {named(objective, thin)}, so the errors there cannot be "
        f"trusted. Leave such terms out, or use more {remedy}.": thin.any() and n_clusters >= FEW_CLUSTERS,
    }
    warnings = [doubt for doubt, holds in doubts.items() if holds]
    warnings += _lost(objective, notes, identified, diverging)
    if scale:  # whatever else is amiss may only follow from that
        warnings = [penalty_warning]
    ceilings = [objective.names[top] for top, _ in pairs.pairs if errors == "within-piece"]
    units = np.outer(objective.jacobian(u), objective.jacobian(u))
    return Inference(covariance * units, notes, warnings, ceilings, bool(scale), own_doubts, inverse * units)


def _without_clusters(
    objective: Objective, noun: str, notes: list[list[str]], identified: Bools, diverging: Bools
) -> Inference:
    for own, known in zip(notes, identified, strict=True):
        own.append(diagnoses.ONE_CLUSTER if known else NOT_IDENTIFIED)
    warning = (
        f"One {noun} gives estimates, but no errors clustered by {noun}. A model without memory can use "
        "--cluster row. Or split the series into episodes that are far "
        "enough apart to be independent."
    )
    warnings = [warning, *_lost(objective, notes, identified, diverging)]
    return Inference(np.full((len(notes), len(notes)), np.nan), notes, warnings, own_doubts=[warning])


def _lost(objective: Objective, notes: list[list[str]], identified: Bools, diverging: Bools) -> list[str]:
    """Warnings about the parameters without an error. One that diverges has that as its only note."""
    warnings = []
    if (lost := ~identified & ~diverging).any():
        warnings.append(
            f"The data does not identify {named(objective, lost)}. "
            f"Hold {'it' if lost.sum() == 1 else 'them'} fixed, or simplify the specification."
        )
    if diverging.any():
        for i in np.flatnonzero(diverging):
            notes[i] = [diagnoses.DIVERGES]
        quoted = json.dumps(np.array(objective.names)[diverging].tolist(), ensure_ascii=False)
        warnings.append(
            f"No finite value of {named(objective, diverging)} fits best: the fit keeps improving toward "
            "infinity, where some rows are predicted with certainty. Leave such terms out, give them bounds, "
            f"or put penalised = {quoted} in the specification and fit with a penalty."
        )
    return warnings


def _repaired(
    objective: Objective, u: Floats, directions: Floats, curvatures: Floats
) -> tuple[Floats, Bools]:
    """The curvatures, with the rows' own information in place of implausible ones, and which those are.

    A jagged optimum is not stationary, so in a weak direction its Hessian can come out near or below zero.
    """
    least = FLATTEST * objective.jagged.any()
    repaired = curvatures.copy()
    for i in np.flatnonzero(curvatures <= least):
        expected = row_information(objective, u, directions[:, i][None])[0, 0]
        if curvatures[i] <= least * expected:
            repaired[i] = expected
    return repaired, repaired != curvatures


def _following(directions: Floats, unseen: Floats, hessian: Floats) -> Floats:
    """The directions, with the likelihood refitted along the ``unseen`` ones, in which every score is 0.

    Where two states coincide, it still bends as they part. That is no information on what they share.
    """
    bends, vectors = np.linalg.eigh(unseen.T @ hessian @ unseen)
    bent = unseen @ vectors[:, np.abs(bends) > LEAST_BEND]
    return np.asarray(directions - bent / bends[np.abs(bends) > LEAST_BEND] @ (bent.T @ hessian @ directions))


def _whiten(outer: Floats) -> tuple[Floats, Floats, Bools]:
    """``W`` with ``W' outer W = I``, the directions that it leaves out, and the parameters clear of those."""
    informed = np.diag(outer) > UNINFORMED
    scale = np.where(informed, 1 / np.sqrt(np.where(informed, np.diag(outer), 1)), 0)
    eigenvalues, vectors = np.linalg.eigh(outer * np.outer(scale, scale))
    flat = eigenvalues < 1e-11
    identified = informed & (np.linalg.norm(vectors[:, flat], axis=1) < 1e-3)
    vectors *= scale[:, None]
    return vectors[:, ~flat] / np.sqrt(eigenvalues[~flat]), vectors[:, flat], identified
