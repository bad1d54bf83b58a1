"""Fits as tables."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from qscm_circuits.display import Table, cell, counted, p_cell, plural
from qscm_circuits.estimation.diagnoses import DIVERGES
from qscm_circuits.estimation.intervals import credible_interval
from qscm_circuits.estimation.rivals import NEARLY_AS_WELL
from qscm_circuits.models.results.record import FitRecord
from qscm_circuits.models.results.states import featured_state
from qscm_circuits.spec.parameter import Parameter
from qscm_circuits.spec.random import Random

PENALISED_NOTE = (
    "* Penalised, so AIC and BIC lack their usual meaning. The log-likelihood excludes the penalty."
)
WEIGHTED_NOTE = "* With sampling weights, AIC and BIC lack their usual meaning."
SCALED_NOTE = "They take the weights to average 1. The log-likelihood takes them as they are."
SHOWN_RIVALS = 4


def estimates_table(
    fit: FitRecord, title: str, limits: pd.DataFrame | None = None, level: float = 0.95
) -> Table:
    """With the fit's own 95% intervals, unless others are given."""
    rows, reasons = [], list(dict.fromkeys(one.reason for one in fit.parameters.values() if one.reason))
    medians = fit.draws.median()
    for name, one in fit.parameters.items():
        ends = (one.lower, one.upper) if limits is None else limits.loc[name]
        estimate, *spread = map(cell, (one.estimate, one.se, *ends))
        if DIVERGES in (one.reason or ""):
            estimate = "+inf" if one.estimate > 0 else "-inf"
            spread = spread if fit.source == "posterior" else [""] * 3
        row = {"Parameter": name, "Estimate": estimate}
        row |= {"Median": cell(medians.get(name))} if fit.source == "posterior" else {}
        row |= zip(("SE", f"{100 * level:g}% from", "to"), spread, strict=True)
        row |= (
            {"Wald": cell(one.wald if one.test == "wald" else None, ".2f")}
            if fit.source == "sandwich"
            else {}
        )
        row |= {"p": p_cell(one.p_value)}
        row |= {"Note": f"({reasons.index(one.reason) + 1})" if one.reason else ""} if reasons else {}
        rows.append(list(row.values()))
    notes = [f"({mark}) No test: {reason}." for mark, reason in enumerate(reasons, 1)] + _notes(fit)
    return Table(f"{title} on {fit.data_description}", list(row), rows, notes, fit.warnings)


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
    notes, split = [quality, how, *_about_draws(fit)], fit.data["clusters"] < fit.n_drivers
    unit = "row" if options["cluster"] == "row" else "person" if split else fit.noun
    if fit.source == "bootstrap":
        notes.append(
            f"Errors and percentile intervals from {len(fit.bootstrap)} bootstrap samples of {plural(unit)}. "
            f"They cannot show a p under {2 / (len(fit.bootstrap) + 1):.2g}."
        )
    elif fit.source == "posterior":
        notes.append(
            "Medians, errors, intervals and p from the posterior. The estimates are the likelihood's peak, "
            "which can lie outside those intervals."
        )
    elif options["errors"] != "none":
        factor = ", times G/(G-1)" if options["small_sample"] else ""
        notes.append(f"Sandwich errors ({options['errors']}), clustered by {unit}{factor}.")
    if fit.weighted:
        notes.append(f"Each person counts by the sampling weight in {fit.data['weight']}.")
    for column, levels in fit.data.get("references", {}).items():
        notes.append(f"In {column}, the levels that no term names are the reference: {levels}.")
    if fit.n_skipped:
        notes.append(
            f"The action is empty in {fit.n_skipped:,} of the {fit.n_observations:,} rows. Such a row "
            "keeps its place in the episode, and adds nothing to the likelihood."
        )
    if fit.unused_settings:
        notes.append(f"This model does not use: {'; '.join(fit.unused_settings)}.")
    return notes


def _about_draws(fit: FitRecord) -> list[str]:
    if (draws := fit.search.get("draws")) is None:
        return []
    note = (
        "A random parameter's estimate is the median person's. The likelihood is a mean over "
        f"{counted(draws['count'], 'draw')} for each person. Twice as many others change its log by "
        f"{draws['change'] * fit.mean_weight:+.2f}"
    )
    note += f", and an estimate by up to {draws['errors']:.2f} standard errors." if "errors" in draws else "."
    if (count := fit.search.get("searched_on", draws["count"])) < draws["count"]:
        note += (
            f" The starts were searched {f'on {count} draws' if count else 'without the random parameters'}."
        )
    return [note]


def people_table(fit: FitRecord, random: Sequence[Random]) -> Table:
    rows, z = [], np.array([-1, 0, 1]) * NormalDist().inv_cdf(0.95)
    for one in random:
        median, spread = fit.params[one.name], fit.params[one.spread]
        rows.append([one.name, one.kind, *map(cell, np.sort(one.at(median, spread, z)[0]))])
    title = "How people differ, at the estimates" + " (simulated data)" * fit.data["simulated"]
    notes = ["A spread's interval and test are worked out for its square, which is nearer to normal."]
    header = ["Parameter", "Distribution", "5% are below", "Median", "5% are above"]
    return Table(
        title, header, rows, notes if fit.source == "sandwich" and fit.options["errors"] != "none" else []
    )


def posterior_table(fit: FitRecord, parameters: Mapping[str, Parameter]) -> Table:
    """After a bootstrap, which takes its place beside the estimates, also with its own intervals."""
    posterior, rows = fit.posterior, []
    for name, own in zip(fit.free, np.reshape(posterior["draws"], (-1, len(fit.free))).T, strict=True):
        spread = [np.median(own), *credible_interval(parameters[name], own, 0.05)] if fit.bootstrap else []
        checks = f"{posterior['r_hat'][name]:.3f}", f"{posterior['ess'][name]:.0f}"
        rows.append([name, *map(cell, spread), *checks, posterior["priors"][name]])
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
    header = ["Parameter", *["Median", "95% from", "to"] * bool(fit.bootstrap), "R-hat", "ESS", "Prior"]
    return Table(title, header, rows, notes)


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
    columns = {"angle": "Angle", "median": "Median", "lower": "95% from", "upper": "to"}
    columns = {key: label for key, label in columns.items() if key in rotations}
    rows = [
        [str(cue), *(cell(row[key], ".3f") for key in columns), row["at"]]
        for cue, row in rotations.iterrows()
    ]
    return Table("Largest rotation in one sample, in radians", ["Cue", *columns.values(), "Reached at"], rows)


def fit_table(fits: Mapping[str, FitRecord]) -> Table:
    """The paper's table of in-sample fit, by title. Two models also get their difference."""
    states = {title: _featured(fit) for title, fit in fits.items()}
    state = next(filter(None, states.values()), None)

    def numbers(title: str) -> list[float]:
        fit = fits[title]
        share = fit.mean_p_defensive if states[title] == state else np.nan
        return [fit.log_likelihood, len(fit.free), fit.aic, fit.bic, *[share] * bool(state)]

    def row(label: str, values: list[float], marked: bool, sign: str = "") -> list[str]:
        patterns, marks = (",.2f", ".0f", ",.1f", ",.1f", ".3f"), ("", "", "*", "*", "")
        return [
            label,
            *(cell(v, sign + p) + m * marked for v, p, m in zip(values, patterns, marks, strict=False)),
        ]

    rows = [row(title, numbers(title), fit.penalised or fit.weighted) for title, fit in fits.items()]
    penalised, first = any(fit.penalised for fit in fits.values()), next(iter(fits.values()))
    if len(fits) == 2:
        gaps = [a - b for a, b in zip(*map(numbers, fits), strict=True)]
        rows.append(row("Difference", gaps, penalised or first.weighted, "+"))
    scaled = all("mean_weight" in fit.data for fit in fits.values())  # earlier releases did not keep it
    notes = [PENALISED_NOTE] * penalised + [WEIGHTED_NOTE + f" {SCALED_NOTE}" * scaled] * first.weighted
    answers = counted(first.n_observations - first.n_skipped, "row") + " with an action" * bool(
        first.n_skipped
    )
    notes += [f"BIC counts the {answers} as its sample size."]
    notes += [f"{title} did not converge." for title, fit in fits.items() if not fit.converged]
    header = ["Model", "Log-likelihood", "Parameters", "AIC", "BIC", *[f"Mean P({state})"] * bool(state)]
    return Table(f"In-sample fit on {first.data_description}", header, rows, notes)


def _featured(fit: FitRecord) -> str | None:
    """The state of ``mean_p_defensive``, if it has one. A fit of format 1 does not list its states."""
    if not fit.state_shares:
        return "defensive" if fit.mean_p_defensive else None
    return featured_state(list(fit.state_shares)) if len(fit.state_shares) > 1 else None
