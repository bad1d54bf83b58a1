"""Errors from posterior draws, in place of the sandwich's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qscm_circuits.arrays import Bools, Floats
from qscm_circuits.estimation import diagnoses
from qscm_circuits.estimation.diagnoses import FEW_CLUSTERS, PEOPLE_DIFFER, Clusters, named
from qscm_circuits.estimation.inference import Inference
from qscm_circuits.estimation.jagged_search import SETTLED_WITHIN
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.priors import Prior
from qscm_circuits.estimation.sampler import Chains, sample

MAX_R_HAT, LEAST_ESS = 1.05, 100
SUPERSEDED = diagnoses.WEAKLY_IDENTIFIED, diagnoses.TRADES_OFF, diagnoses.SCORES_ALONE, diagnoses.ONE_CLUSTER
"""The sandwich's notes that are about its errors, and not about the estimates."""


def infer_posterior(
    objective: Objective,
    optima: Sequence[Floats],
    sandwich: Inference,
    dispersion: float,
    clusters: Clusters,
    steps: int | None,
    rng: np.random.Generator,
) -> tuple[Inference, dict[str, Any]]:
    """Also the record of the draws. The first of the ``optima`` is the fit's."""
    chains, prior = sample(objective, optima, dispersion, steps, rng), Prior(objective)
    u, x = chains.draws.reshape(-1, len(objective.names)), objective.natural(chains.draws)
    unmixed, vague = (chains.r_hat >= MAX_R_HAT) | (chains.ess < LEAST_ESS), prior.sets(u)
    notes = [
        [note for note in own if not note.startswith(SUPERSEDED)] + more
        for own, more in zip(
            sandwich.notes, diagnoses.identification_notes(objective, _covariance(u)), strict=True
        )
    ]
    for flagged, note in (vague, diagnoses.SET_BY_PRIOR), (unmixed, diagnoses.UNMIXED):
        for i in np.flatnonzero(flagged):
            notes[i].append(note)

    higher = objective.values_at(u[:: len(u) // 100]).max() - objective.value(optima[0])
    doubts = {
        _unmixed_warning(objective, chains, unmixed): unmixed.any(),
        f"{PEOPLE_DIFFER}: their scores vary up to {dispersion:.1f} times as much "
        "as it implies. The posterior is widened to match, which is only approximate. A bootstrap "
        "(--bootstrap) allows for such differences.": dispersion > 1,
        f"The posterior assumes that the model is right, and {clusters} cannot show "
        "that. If it is not, the intervals are too narrow.": clusters.size < FEW_CLUSTERS,
        f"The optimum is not settled: a posterior draw fits {higher:.1f} log-likelihood units better. Use "
        "the global method, with more starts.": higher > SETTLED_WITHIN,
    }
    warnings = [doubt for doubt in sandwich.warnings if doubt not in sandwich.own_doubts]
    record = {
        "draws": x.tolist(),
        "r_hat": dict(zip(objective.names, chains.r_hat.tolist(), strict=True)),
        "ess": dict(zip(objective.names, chains.ess.tolist(), strict=True)),
        "priors": prior.in_words(),
        "dispersion": dispersion,
        "steps": chains.steps,
    }
    warnings += [doubt for doubt, holds in doubts.items() if holds]
    return Inference(_covariance(x.reshape(u.shape)), notes, warnings, misscaled=sandwich.misscaled), record


def _covariance(draws: Floats) -> Floats:
    return np.atleast_2d(np.cov(draws.T))


def _unmixed_warning(objective: Objective, chains: Chains, unmixed: Bools) -> str:
    return (
        f"The posterior's chains disagree about {named(objective, unmixed)}: R-hat is up to "
        f"{chains.r_hat.max():.2f}, and the effective sample size down to {chains.ess.min():.0f}. Its "
        "intervals for those cannot be trusted. Take more steps (--steps), or fix a weakly identified "
        "parameter."
    )
