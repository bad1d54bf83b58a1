"""The driver-level bootstrap."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from qscm_circuits.data.panel import Panel
from qscm_circuits.errors import FitWarning
from qscm_circuits.estimation.inference import ABOUT_THE_SANDWICH, NO_ERRORS, NOT_IDENTIFIED, SCORES_ALONE
from qscm_circuits.estimation.options import FitOptions, whole
from qscm_circuits.models.fit import Fit
from qscm_circuits.models.fitting import fit_model
from qscm_circuits.models.model import PanelLike
from qscm_circuits.spec.documents import spec_to_document
from qscm_circuits.studies.records import require_flag, require_numbers
from qscm_circuits.studies.runner import Record, Runner, run_tasks
from qscm_circuits.studies.simulation import draw_seed

STARTS = 8
"""Each refit of Q-SCM also starts from the estimates, so a short search is enough."""
ENOUGH_SAMPLES = 100


def bootstrap(
    fit: Fit, panel: PanelLike, *, samples: int = 200, seed: int = 0, runner: Runner | None = None
) -> Fit:
    """The same fit, with errors and percentile intervals from refits to drivers resampled from its panel."""
    panel = fit.own_panel(panel)
    seed, samples = (
        whole(seed, "The seed", least=0),
        whole(samples, "The number of bootstrap samples", least=2),
    )
    settings = {
        "study": "bootstrap",
        "data": panel.digest,
        "model": fit.model.name,
        "specification": spec_to_document(fit.model.spec),
        "estimates": fit.params.to_dict(),
        "penalty": fit.options["penalty"],
        "seed": seed,
    }
    tasks = {f"sample-{number:04}": partial(_refit, fit, panel, seed, number) for number in range(samples)}
    records = run_tasks(tasks, settings, runner, partial(_check, fit)).values()
    draws = np.array([record["estimates"] for record in records])
    covariance = np.atleast_2d(np.cov(draws.T))
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)

    parameters = dict(fit.parameters)
    for i, name in enumerate(fit.free):
        reason = "; ".join(
            part
            for part in (parameters[name].reason or "").split("; ")
            if part not in (NO_ERRORS, SCORES_ALONE)
        )
        if NOT_IDENTIFIED in reason:
            covariance[i, :] = covariance[:, i] = np.nan
        else:
            se = float(np.sqrt(covariance[i, i]))
            parameters[name] = replace(
                parameters[name], se=se, lower=float(lower[i]), upper=float(upper[i]), reason=reason or None
            )

    doubts = [
        f"Percentile intervals from only {samples} samples are rough. Use {ENOUGH_SAMPLES} or more."
    ] * (samples < ENOUGH_SAMPLES)
    if failed := sum(not record["converged"] for record in records):
        doubts.append(
            f"{failed} of {samples} bootstrap refits did not converge. They are counted all the same."
        )
    for doubt in doubts:
        warnings.warn(f"{fit.model.title}: {doubt}", FitWarning, stacklevel=2)
    return replace(
        fit,
        parameters=parameters,
        covariance_matrix=np.where(np.isnan(covariance), None, covariance).tolist(),  # type: ignore[call-overload]
        bootstrap=draws.tolist(),
        options=fit.options | {"bootstrap_seed": seed},
        warnings=[doubt for doubt in fit.warnings if ABOUT_THE_SANDWICH not in doubt] + doubts,
    )


def _check(fit: Fit, task: str, record: Record) -> None:
    require_numbers(record, "estimates", len(fit.free))
    require_flag(record, "converged")


def _refit(fit: Fit, panel: Panel, seed: int, number: int) -> Record:
    rng = np.random.default_rng([seed, number])
    n_people = panel.clusters.max() + 1
    times_drawn = np.bincount(rng.integers(n_people, size=n_people), minlength=n_people)
    sample = panel.take(np.repeat(np.arange(panel.n_drivers), times_drawn[panel.clusters]), renumber=True)
    # A classical model climbs from the estimates alone, so that its classes cannot swap names.
    options = FitOptions(
        method="global" if fit.model.name == "qscm" else "local",
        penalty=fit.options["penalty"],
        seed=draw_seed(rng),
        starts=STARTS,
        errors="none",
    )
    refit = fit_model(fit.model, sample, options, start=fit, warn=False)
    return {"estimates": refit.params[fit.free].tolist(), "converged": refit.converged}
