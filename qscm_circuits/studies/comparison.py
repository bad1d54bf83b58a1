"""The outcome of a comparison: paired differences, and tables that end with a verdict."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from qscm_circuits.data.write import write_table
from qscm_circuits.display import Table, Tables
from qscm_circuits.errors import require_known
from qscm_circuits.files import PathLike
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.models.results.summary import fit_table
from qscm_circuits.studies.verdict import GROUPS, Difference, Entrant, Verdict, WeightedDifference


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison(Tables):
    """What :func:`compare` found. It prints as tables that end with the verdict.

    Every mapping is by the model's name, or by ``name@label`` when several specifications took part.

    Attributes
    ----------
    titles, fits
        How tables name each model, and its fit to the whole panel.
    held_out
        People by models: each person's log-likelihood, as fitted without their fold, times any weight.
    folds
        How many groups the people were split into.
    doubtful_folds, unconverged_folds
        How many of a model's fold fits did not converge or did not settle; and how many did not converge.
    ablations
        For each variant of a quantum model, the model that it is a variant of.
    left_out
        Why a model took no part: it could not take the specification, or could not be fitted.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> panel, runner = qc.simulate(drivers=60), qc.Runner(jobs=1)
    >>> comparison = qc.compare(panel, models=["logit", "lagged-logit"], folds=2, runner=runner)
    >>> comparison.held_out.shape, comparison.quantum_layer_helps
    ((60, 2), False)
    """

    titles: Mapping[str, str]
    fits: Mapping[str, Fit]
    held_out: pd.DataFrame
    folds: int
    doubtful_folds: Mapping[str, int]
    unconverged_folds: Mapping[str, int] = field(default_factory=dict)
    ablations: Mapping[str, str] = field(default_factory=dict)
    left_out: Mapping[str, str] = field(default_factory=dict)

    def difference(self, first: str, second: str) -> Difference:
        """How much better ``first`` predicts held-out drivers than ``second``."""
        for name in (first, second):
            require_known("model in this comparison:", name, self.fits)
        paired = self.held_out[first] - self.held_out[second]
        total, se = float(paired.sum()), float(paired.std()) * math.sqrt(len(paired))
        if not self._first.weighted:
            return Difference(total, se)
        weighted = WeightedDifference(total, se)
        weighted.mean_weight = self._first.mean_weight
        return weighted

    def _as_printed(self, first: str, second: str) -> Difference:
        """With weights that average 1."""
        return Difference(*(part / self._first.mean_weight for part in self.difference(first, second)))

    @property
    def _first(self) -> Fit:
        return next(iter(self.fits.values()))

    @property
    def best(self) -> str:
        """The model that predicts held-out drivers best, whatever it sees."""
        return self._ranked(self.fits)[0]

    @property
    def verdict(self) -> str:
        """The outcome in plain words."""
        return self._verdict().text()

    @property
    def quantum_layer_helps(self) -> bool:
        """Whether the verdict credits a quantum model with a clear lead in a fair contest."""
        return self._verdict().credits_the_quantum_layer()

    def _verdict(self) -> Verdict:
        entrants = [
            Entrant(
                name,
                self.titles[name],
                self.fits[name].model,
                self._converged(name),
                self.ablations.get(name),
            )
            for name in self._ranked(self.fits)
        ]
        doubtful, simulated = any(self.doubtful_folds.values()), self._first.data["simulated"]
        return Verdict(entrants, self._as_printed, len(self.held_out), doubtful, simulated, self._first.noun)

    def _converged(self, name: str) -> bool:
        return self.fits[name].converged and not self.unconverged_folds.get(name)

    def to_frame(self) -> pd.DataFrame:
        """One row per model, best held-out first, with its distance from the best.

        The ``group_`` columns are against the best model with the same ``sees_actions``.
        """
        ranking, rows = self._ranked(self.fits), []
        for name in ranking:
            fit, sees = self.fits[name], self.fits[name].model.sees_actions
            leader = next(other for other in ranking if self.fits[other].model.sees_actions == sees)
            behind, in_group = self.difference(name, ranking[0]), self.difference(name, leader)
            rows.append(
                {
                    "title": self.titles[name],
                    "parameters": len(fit.free),
                    "log_likelihood": fit.log_likelihood,
                    "aic": fit.aic,
                    "bic": fit.bic,
                    "held_out": self.held_out[name].sum(),
                    "difference": behind.value,
                    "se": behind.se,
                    "tied_with_best": not behind.clear,
                    "penalised": fit.penalised,
                    "simulated": fit.data["simulated"],
                    "sees_actions": sees,
                    "group_difference": in_group.value,
                    "group_se": in_group.se,
                    "converged": self._converged(name),
                }
            )
        return pd.DataFrame(rows, index=pd.Index(ranking, name="model"))

    def to_csv(self, path: PathLike) -> None:
        """Write :meth:`to_frame`."""
        write_table(self.to_frame(), path)

    def tables(self) -> list[Table]:
        """The in-sample fit, then the held-out fit of each group of models."""
        frame = self.to_frame()
        tables = [fit_table({self.titles[name]: self.fits[name] for name in frame.index})]
        unused = [
            f"{self.titles[name]} does not use {'; '.join(self.fits[name].unused_settings)}."
            for name in frame.index
            if self.fits[name].unused_settings and name not in self.ablations
        ]
        tables[0] = replace(tables[0], notes=[*tables[0].notes, *unused, *self.left_out.values()])
        tables += [self._group_table(group, bool(sees)) for sees, group in frame.groupby("sees_actions")]
        note = "A fit is unsure if it did not converge, or if too few starts reached its optimum."
        weights = ["Held-out figures take the sampling weights to average 1."] * self._first.weighted
        return [*tables[:-1], replace(tables[-1], notes=[note, *weights, f"Verdict: {self.verdict}"])]

    def _group_table(self, group: pd.DataFrame, sees_actions: bool) -> Table:
        rows = []
        for position, (name, row) in enumerate(group.iterrows()):
            behind, fit = self._as_printed(str(name), group.index[0]), self.fits[str(name)]
            standing = "best" if position == 0 else "worse" if behind.clear else "tied"
            unsure = self.doubtful_folds[str(name)] + (
                not (fit.converged and fit.search.get("settled", True))
            )
            numbers = [
                f"{row['held_out'] / fit.mean_weight:,.1f}",
                f"{behind.value:+,.1f}",
                f"{behind.se:,.1f}",
            ]
            rows.append([row["title"], *numbers, standing, f"{unsure} of {self.folds + 1}"])
        header = ["Model", "Held out", "Against best", "Paired SE", "Standing", "Unsure fits"]
        return Table(f"Held-out log-likelihood over {self.folds} folds: {GROUPS[sees_actions]}", header, rows)

    def _ranked(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: -self.held_out[name].sum())
