"""Fits as tables."""

from collections.abc import Mapping

import pandas as pd

from qscm_circuits.display import Table, cell
from qscm_circuits.estimation.result import Result

PENALISED_NOTE = (
    "* Penalised, so AIC and BIC lack their usual meaning. The log-likelihood excludes the penalty."
)


def estimates_table(fit: Result, title: str) -> Table:
    rows = []
    for name, one in fit.parameters.items():
        p_value = "<0.001" if one.p_value is not None and one.p_value < 0.001 else cell(one.p_value, ".3f")
        numbers = map(cell, (one.estimate, one.se, one.lower, one.upper))
        rows.append([name, *numbers, cell(one.wald, ".2f"), p_value, one.reason or ""])
    header = ["Parameter", "Estimate", "SE", "95% from", "to", "Wald", "p", "No test, because"]
    if not any(row[-1] for row in rows):
        header, rows = header[:-1], [row[:-1] for row in rows]
    return Table(f"{title} on {fit.data_description}", header, rows, _notes(fit))


def _notes(fit: Result) -> list[str]:
    options, search = fit.options, fit.search
    how = f"Method {options['method']}, engine {options['engine']}, seed {fit.seed}"
    how += f", penalty {options['penalty']:g}." if fit.penalised else ", no penalty."
    if "engine" in search:
        how += f" The search ran on the {search['engine']} engine; the last climb and the errors on circuits."
    if "finalists" in search:
        how += f" Of {len(search['starts'])} starts, {search['finalists']} went on to the final,"
        how += f" and {search['in_best_basin']} of those reached the best basin."
    elif "starts" in search:
        how += f" {search['in_best_basin']} of {len(search['starts'])} starts reached the best optimum."
    notes = [
        f"Log-likelihood {fit.log_likelihood:,.3f} with {len(fit.free)} parameters; mean P(defensive) "
        f"{fit.mean_p_defensive:.3f}; {'converged' if fit.converged else 'NOT CONVERGED'}.",
        how,
    ]
    if fit.bootstrap:
        notes.append(
            f"Errors and percentile intervals from {len(fit.bootstrap)} bootstrap samples of drivers."
        )
    elif options["errors"] != "none":
        factor = ", times G/(G-1)" if options["small_sample"] else ""
        notes.append(f"Sandwich errors ({options['errors']}), clustered by {options['cluster']}{factor}.")
    if fit.data["clusters"] < fit.n_drivers:
        notes.append(
            f"The {fit.n_drivers:,} drivers are episodes of {fit.data['clusters']:,} people, "
            "and each person is one cluster."
        )
    return notes + [f"Warning: {warning}" for warning in fit.warnings]


def rotations_table(rotations: pd.DataFrame) -> Table:
    rows = [
        [str(cue), *(cell(row[name], ".3f") for name in ("angle", "lower", "upper")), row["at"]]
        for cue, row in rotations.iterrows()
    ]
    return Table(
        "Largest rotation in one sample, in radians", ["Cue", "Angle", "95% from", "to", "Reached at"], rows
    )


def fit_table(fits: Mapping[str, Result]) -> Table:
    """The paper's table of in-sample fit, by title. Two models also get their difference."""

    def numbers(fit: Result) -> list[float]:
        return [fit.log_likelihood, len(fit.free), fit.aic, fit.bic, fit.mean_p_defensive]

    def row(label: str, values: list[float], penalised: bool, sign: str = "") -> list[str]:
        patterns, marks = (",.2f", ".0f", ",.1f", ",.1f", ".3f"), ("", "", "*", "*", "")
        return [
            label,
            *(format(v, sign + p) + m * penalised for v, p, m in zip(values, patterns, marks, strict=True)),
        ]

    rows = [row(title, numbers(fit), fit.penalised) for title, fit in fits.items()]
    penalised, (first, *others) = any(fit.penalised for fit in fits.values()), fits.values()
    if len(others) == 1:
        rows.append(
            row(
                "Difference",
                [a - b for a, b in zip(numbers(first), numbers(others[0]), strict=True)],
                penalised,
                "+",
            )
        )
    notes = [PENALISED_NOTE] * penalised + [
        f"{title} did not converge." for title, fit in fits.items() if not fit.converged
    ]
    header = ["Model", "Log-likelihood", "Parameters", "AIC", "BIC", "Mean P(defensive)"]
    return Table(f"In-sample fit on {first.data_description}", header, rows, notes)
