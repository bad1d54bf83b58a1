"""The driver-level bootstrap."""

from dataclasses import replace
from functools import partial

import numpy as np

from qscm_circuits.checks import count, whole
from qscm_circuits.data.panel import Panel
from qscm_circuits.data.people import person_column
from qscm_circuits.errors import InputError
from qscm_circuits.estimation import diagnoses
from qscm_circuits.estimation.options import FitOptions
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.people import row_weights
from qscm_circuits.models.doubts import with_findings
from qscm_circuits.models.fitting import M, fit_model
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.models.results.record import or_none
from qscm_circuits.spec.documents import spec_to_document
from qscm_circuits.studies.records import require_flag, require_numbers
from qscm_circuits.studies.runner import Record, Runner, run_tasks
from qscm_circuits.studies.simulation import draw_seed

STARTS = 8
"""Each refit of Q-SCM also starts from the estimates, so a short search is enough."""
ENOUGH_SAMPLES = 100
SUPERSEDED = diagnoses.NO_ERRORS, diagnoses.SCORES_ALONE, diagnoses.SET_BY_PRIOR, diagnoses.UNMIXED
"""The notes that are about the errors that a bootstrap replaces."""


def bootstrap(
    fit: Fit[M], panel: PanelLike, *, samples: int = 200, seed: int = 0, runner: Runner | None = None
) -> Fit[M]:
    """Take a fit's errors and percentile intervals from refits to people resampled from its panel.

    Parameters
    ----------
    fit, panel
        A fit, and the panel that it was made on.
    samples
        How many refits.
    seed
        The same seed gives the same samples.
    runner
        Where the refits run and are saved.

    Returns
    -------
    Fit
        With the same estimates. A posterior keeps its own table, and its draws for ``to_arviz``.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> panel = qc.simulate(drivers=60)
    >>> fit = qc.Classical(kind="logit").fit(panel)
    >>> qc.bootstrap(fit, panel, samples=10, runner=qc.Runner(jobs=1)).draws.shape  # use 200 or more
    (10, 5)
    """
    result = bootstrapped(fit, panel, samples, seed, runner)
    replace(result, warnings=[doubt for doubt in result.warnings if doubt not in fit.warnings]).warn(
        stacklevel=3
    )
    return result


def bootstrapped(fit: Fit[M], panel: PanelLike, samples: int, seed: int, runner: Runner | None) -> Fit[M]:
    panel = fit.own_panel(panel)
    by_row = fit.options["cluster"] == "row"
    units = _lone_rows(fit, panel) if by_row else panel
    if units.n_people < 2:
        raise InputError(f"One {fit.noun} cannot be resampled. A model without memory can use --cluster row.")
    seed = whole(seed, "The seed", least=0)
    samples = count(samples, "bootstrap", "The number of bootstrap samples")
    settings = {
        "study": "bootstrap",
        "data": panel.digest,
        "model": fit.model.name,
        "specification": spec_to_document(fit.model.spec),
        "estimates": fit.params.to_dict(),
        "penalty": fit.options["penalty"],
        "seed": seed,
        **({"cluster": "row"} if by_row else {}),
    }
    # A fit that does not record its mean weight set its penalty against the weights as they are.
    penalty = fit.options["penalty"] / (1 if "mean_weight" in fit.data else float(row_weights(panel).mean()))
    tasks = {
        f"sample-{number:04}": partial(_refit, fit, units, penalty, seed, number) for number in range(samples)
    }
    records = run_tasks(tasks, settings, runner, partial(_check, fit)).values()
    draws = np.array([record["estimates"] for record in records])
    covariance = np.atleast_2d(np.cov(draws.T))

    parameters = dict(fit.parameters)
    for i, name in enumerate(fit.free):
        reason = "; ".join(
            part for part in (parameters[name].reason or "").split("; ") if part not in SUPERSEDED
        )
        if diagnoses.NOT_IDENTIFIED in reason:
            covariance[i, :] = covariance[:, i] = np.nan
        se = or_none(np.sqrt(covariance[i, i]))
        parameters[name] = replace(parameters[name], se=se, reason=reason or None)

    doubts = [
        f"Percentile intervals from only {samples} samples are rough. Use {ENOUGH_SAMPLES} or more."
    ] * (samples < ENOUGH_SAMPLES)
    if failed := sum(not record["converged"] for record in records):
        doubts.append(
            f"{failed} of {samples} bootstrap refits did not converge. They are counted all the same."
        )
    answered = diagnoses.ABOUT_THE_SANDWICH, diagnoses.PEOPLE_DIFFER
    resampled = replace(
        fit,
        parameters=parameters,
        covariance_matrix=np.where(np.isnan(covariance), None, covariance).tolist(),  # type: ignore[call-overload]
        bootstrap=draws.tolist(),
        options=fit.options | {"bootstrap_seed": seed},
        warnings=[doubt for doubt in fit.warnings if not any(words in doubt for words in answered)] + doubts,
    )
    return with_findings(resampled, panel)


def _lone_rows(fit: Fit, panel: Panel) -> Panel:
    """Every row as a driver of its own."""
    if fit.model.sees_actions or any(cue.signal != "level" for cue in fit.model.membership.cues):
        raise InputError(
            "Rows cannot be resampled one by one when a lag or a cue's change looks at the row before. "
            "Leave out --cluster row."
        )
    frame = panel.to_frame().drop(columns=[person_column(panel.schema), "simulated"], errors="ignore")
    return panel.with_frame(frame.assign(driver=np.arange(len(panel)), t=0)[panel.action_known])


def _check(fit: Fit, task: str, record: Record) -> None:
    require_numbers(record, "estimates", len(fit.free))
    require_flag(record, "converged")


def _refit(fit: Fit, panel: Panel, penalty: float, seed: int, number: int) -> Record:
    rng = np.random.default_rng([seed, number])
    times_drawn = np.bincount(rng.integers(panel.n_people, size=panel.n_people), minlength=panel.n_people)
    sample = panel.take(np.repeat(np.arange(panel.n_drivers), times_drawn[panel.clusters]), renumber=True)
    # A smooth model climbs from the estimates alone, so that its classes cannot swap names.
    jagged = any(fit.model.evaluator.parameters[name].jagged for name in fit.free)
    options = FitOptions(
        method="global" if jagged else "local",
        penalty=penalty,
        seed=draw_seed(rng),
        starts=None if jagged and fit.model.evaluator.random else STARTS,  # any would search with draws
        errors="none",
    )
    held = {name: one.estimate for name, one in fit.parameters.items() if name not in fit.free}
    try:
        fit.model.evaluator.layer.require_levels(sample)
    except InputError as error:
        raise InputError(
            f"A level is too rare to bootstrap, and sample {number} lacks it. {error}"
        ) from error
    refit = fit_model(fit.model, sample, options, start=fit, fixed=held, like=fit.model.evaluator.values(fit))
    return {"estimates": refit.params[fit.free].tolist(), "converged": refit.converged}
