"""Fits as tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from qscm_circuits.display import Table, cell, counted, p_cell
from qscm_circuits.estimation.diagnoses import DIVERGES
from qscm_circuits.estimation.rivals import NEARLY_AS_WELL
from qscm_circuits.models.results.record import FitRecord
from qscm_circuits.models.results.states import featured_state

PENALISED_NOTE = (
    "* Penalised, so AIC and BIC lack their usual meaning. The log-likelihood excludes the penalty."
)
WEIGHTED_NOTE = "* With sampling weights, AIC and BIC lack their usual meaning."
SHOWN_RIVALS = 4


def estimates_table(
    fit: FitRecord, title: str, limits: pd.DataFrame | None = None, level: float = 0.95
) -> Table:
    """With the fit's own 95% intervals, unless others are given."""
    rows, reasons = [], list(dict.fromkeys(one.reason for one in fit.parameters.values() if one.reason))
    for name, one in fit.parameters.items():
        ends = (one.lower, one.upper) if limits is None else limits.loc[name]
        numbers = list(map(cell, (one.estimate, one.se, *ends)))
        if DIVERGES in (one.reason or ""):
            numbers = ["+inf" if one.estimate > 0 else "-inf", *(numbers[1:] if fit.posterior else [""] * 3)]
        mark = f"({reasons.index(one.reason) + 1})" if one.reason else ""
        rows.append([name, *numbers, cell(one.wald, ".2f"), p_cell(one.p_value), *[mark] * bool(reasons)])
    header = [
        "Parameter",
        "Estimate",
        "SE",
        f"{100 * level:g}% from",
        "to",
        "Wald",
        "p",
        *["Note"] * bool(reasons),
    ]
    notes = [f"({mark}) No test: {reason}." for mark, reason in enumerate(reasons, 1)] + _notes(fit)
    return Table(f"{title} on {fit.data_description}", header, rows, notes, fit.warnings)


def _notes(fit: FitRecord) -> list[str]:
    options, search = fit.options, fit.search
    quality = f"Log-likelihood {fit.log_likelihood:,.3f} with {counted(len(fit.free), 'parameter')}; "
    quality += "converged." if fit.converged else "NOT CONVERGED."
    if fit.null_log_likelihood:
        quality += f" Null log-likelihood {fit.null_log_likelihood:,.3f}; rho-squared {fit.rho_squared:.4f},"
        quality += f" adjusted {fit.adjusted_rho_squared:.4f}."
    how = f"Method {options['method']}, engine {options['engine']}, seed {fit.seed}"
    how += f", penalty {options['penalty']:g}." if fit.penalised else ", no penalty."
    if "engine" in search:
        how += f" The search ran on the {search['engine']} engine; the last climb and the errors on circuits."
    if "finalists" in search:
        how += f" Of {len(search['starts'])} starts, the best {search['finalists']} were pursued,"
        how += f" and {search['in_best_basin']} of those ended near the best optimum."
    elif len(search.get("starts", ())) > 1:
        how += f" {search['in_best_basin']} of {len(search['starts'])} starts reached the best optimum."
    notes, split = [quality, how], fit.data["clusters"] < fit.n_drivers
    unit = "person" if split and options["cluster"] == "driver" else options["cluster"]
    if fit.bootstrap:
        notes.append(
            f"Errors and percentile intervals from {len(fit.bootstrap)} "
            f"bootstrap samples of {options['cluster']}s."
        )
    elif fit.posterior:
        notes.append(
            "Errors and intervals from the posterior. The estimates are still those of greatest likelihood."
        )
    elif options["errors"] != "none":
        factor = ", times G/(G-1)" if options["small_sample"] else ""
        notes.append(f"Sandwich errors ({options['errors']}), clustered by {unit}{factor}.")
    if fit.weighted:
        notes.append(f"Each person counts by the sampling weight in {fit.data['weight']}.")
    if fit.unused_settings:
        notes.append(f"This model does not use: {'; '.join(fit.unused_settings)}.")
    return notes


def posterior_table(fit: FitRecord) -> Table:
    posterior, medians = fit.posterior, fit.draws.median()
    rows = [
        [
            name,
            cell(medians[name]),
            f"{posterior['r_hat'][name]:.3f}",
            f"{posterior['ess'][name]:.0f}",
            posterior["priors"][name],
        ]
        for name in fit.free
    ]
    chains, draws, _ = np.shape(posterior["draws"])
    notes = [
        f"{chains} chains of {posterior['steps']:,} steps, with {draws} draws kept from each. R-hat is "
        "near 1 when they agree, and ESS is how many independent draws they are worth."
    ]
    notes += ["The posterior leaves out the penalty."] * fit.penalised
    if posterior["dispersion"] > 1:
        notes.append(
            f"The log-likelihood was divided by {posterior['dispersion']:.2f}, to widen the posterior."
        )
    title = "The posterior" + " (simulated data)" * fit.data["simulated"]
    return Table(title, ["Parameter", "Median", "R-hat", "ESS", "Prior"], rows, notes)


def rivals_table(fit: FitRecord) -> Table:
    optima = [fit.params, *(rival["parameters"] for rival in fit.rivals[:SHOWN_RIVALS])]
    rows = [[name, *(cell(optimum[name]) for optimum in optima)] for name in fit.free]
    rows.append(["Log-likelihood lost", "", *(f"{rival['gap']:.2f}" for rival in fit.rivals[:SHOWN_RIVALS])])
    header = ["Parameter", "Best", *(f"Rival {n}" for n in range(1, len(optima)))]
    notes = [
        f"Nearly as well is within {NEARLY_AS_WELL:g} log-likelihood units, or further if people "
        "differ more than the model allows."
    ]
    notes += [f"The saved fit has all {len(fit.rivals)}, under rivals."] * (len(fit.rivals) > SHOWN_RIVALS)
    return Table(
        "Optima that fit nearly as well" + " (simulated data)" * fit.data["simulated"], header, rows, notes
    )


def states_table(fit: FitRecord) -> Table:
    alternatives = list(next(iter(fit.profiles.values())))
    rows = [
        [state, *(f"{share:.1%}" for share in (fit.state_shares[state], *profile.values()))]
        for state, profile in fit.profiles.items()
    ]
    title = "What each state chooses" + " (simulated data)" * fit.data["simulated"]
    return Table(title, ["State", "Share of rows", *alternatives], rows, fit.remarks)


def predictions_table(counts: pd.DataFrame, title: str) -> Table:
    rows = [[str(name), *(f"{count:,.1f}" for count in (*row, row.sum()))] for name, row in counts.iterrows()]
    rows.append(["Total", *(f"{count:,.1f}" for count in (*counts.sum(), counts.to_numpy().sum()))])
    note = "Each sample is shared among the columns by its predicted probabilities."
    heading = f"Observed against predicted actions, under {title}" + " (simulated data)" * (
        "simulated" in str(counts.columns.name)
    )
    return Table(heading, ["Observed", *map(str, counts.columns), "Total"], rows, [note])


def rotations_table(rotations: pd.DataFrame) -> Table:
    rows = [
        [str(cue), *(cell(row[name], ".3f") for name in ("angle", "lower", "upper")), row["at"]]
        for cue, row in rotations.iterrows()
    ]
    return Table(
        "Largest rotation in one sample, in radians", ["Cue", "Angle", "95% from", "to", "Reached at"], rows
    )


def fit_table(fits: Mapping[str, FitRecord]) -> Table:
    """The paper's table of in-sample fit, by title. Two models also get their difference."""

    def numbers(fit: FitRecord) -> list[float]:
        return [fit.log_likelihood, len(fit.free), fit.aic, fit.bic, fit.mean_p_defensive]

    def row(label: str, values: list[float], marked: bool, sign: str = "") -> list[str]:
        patterns, marks = (",.2f", ".0f", ",.1f", ",.1f", ".3f"), ("", "", "*", "*", "")
        return [
            label,
            *(format(v, sign + p) + m * marked for v, p, m in zip(values, patterns, marks, strict=True)),
        ]

    rows = [row(title, numbers(fit), fit.penalised or fit.weighted) for title, fit in fits.items()]
    penalised, (first, *others) = any(fit.penalised for fit in fits.values()), fits.values()
    if len(others) == 1:
        gaps = [a - b for a, b in zip(numbers(first), numbers(others[0]), strict=True)]
        rows.append(row("Difference", gaps, penalised or first.weighted, "+"))
    notes = [PENALISED_NOTE] * penalised + [WEIGHTED_NOTE] * first.weighted
    notes += [f"{title} did not converge." for title, fit in fits.items() if not fit.converged]
    states = max((list(fit.state_shares) for fit in fits.values()), key=len)
    state = featured_state(states) if len(states) > 1 else "defensive"
    header = ["Model", "Log-likelihood", "Parameters", "AIC", "BIC", f"Mean P({state})"]
    return Table(f"In-sample fit on {first.data_description}", header, rows, notes)
