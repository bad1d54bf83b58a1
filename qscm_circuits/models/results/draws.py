"""Posterior draws in ArviZ's form."""

from typing import Any

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.panel_likelihood import BATCH, PanelLikelihood
from qscm_circuits.models.results.record import FitRecord

RESERVED = ("chain", "draw", "sample")
"""ArviZ's own dimensions."""


def to_arviz(fit: FitRecord, likelihood: PanelLikelihood | None) -> Any:
    if not fit.posterior:
        raise InputError('This fit has no posterior draws. Fit with errors="posterior".')
    try:
        import arviz
    except ImportError as error:
        raise InputError("ArviZ is not installed. Install it with: pip install arviz") from error
    draws = np.array(fit.posterior["draws"])
    groups = {"posterior": dict(zip(_names(fit.free), np.moveaxis(draws, 2, 0), strict=True))}
    if likelihood is not None:
        groups["log_likelihood"] = {"actions": _log_likelihoods(fit, likelihood, draws)}
    data = arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
    data["posterior"].attrs |= {"data": fit.data_description, "dispersion": fit.posterior["dispersion"]}
    return data


def _names(free: list[str]) -> list[str]:
    """ArviZ reads a slash as a path. A name that it cannot take gets underscores."""
    names: list[str] = []
    for own in free:
        name = own.replace("/", "_")
        while name in RESERVED or name in names or (name != own and name in free):
            name += "_"
        names.append(name)
    return names


def _log_likelihoods(fit: FitRecord, likelihood: PanelLikelihood, draws: Floats) -> Floats:
    """``(chains, draws, clusters)``: what the errors treat as independent is what ``loo`` leaves out."""
    if fit.options["cluster"] == "row":
        likelihood = likelihood.by_row()
    likelihood = likelihood.holding(
        {name: one.estimate for name, one in fit.parameters.items() if name not in fit.free}
    )
    points = draws[..., [fit.free.index(name) for name in likelihood.names]].reshape(-1, len(fit.free))
    batches = (likelihood.driver_terms(points[at : at + BATCH]) for at in range(0, len(points), BATCH))
    terms = np.vstack([likelihood.by_person(batch) for batch in batches]) / likelihood.row_weights.mean()
    return np.asarray(terms.reshape(*draws.shape[:2], -1))
