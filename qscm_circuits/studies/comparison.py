"""The outcome of a comparison: paired differences, tables, and a verdict in plain words."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from qscm_circuits.data.write import write_table
from qscm_circuits.display import Table, Tables
from qscm_circuits.errors import require_known
from qscm_circuits.estimation.inference import FEW_CLUSTERS
from qscm_circuits.files import PathLike
from qscm_circuits.models.fit import Fit
from qscm_circuits.models.summary import fit_table
from qscm_circuits.spec.parameters import MODELS

CLEAR = 2.0
"""A difference is clear when it is more than this many standard errors."""
NEGLIGIBLE = 2.0
"""And more than this many units: models that predict almost alike have tiny errors too."""
SEES_ACTIONS = "markov-filtered"


class Difference(NamedTuple):
    """In held-out log-likelihood, with its standard error from the drivers' paired differences."""

    value: float
    se: float

    @property
    def clear(self) -> bool:
        return abs(self.value) > max(CLEAR * self.se, NEGLIGIBLE)

    def __str__(self) -> str:
        return f"{self.value:+,.1f}, SE {self.se:,.1f}"


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison(Tables):
    """What :func:`compare` found. It prints as tables that end with the verdict."""

    titles: Mapping[str, str]
    fits: Mapping[str, Fit]
    """Each model's fit to the whole panel, by name."""
    held_out: pd.DataFrame
    """Each driver's log-likelihood under each model, as fitted without that driver's fold."""
    folds: int
    doubtful_folds: Mapping[str, int]
    """How many of each model's fold fits did not converge or did not settle."""

    def difference(self, first: str, second: str) -> Difference:
        """How much better ``first`` predicts held-out drivers than ``second``."""
        for name in (first, second):
            require_known("model in this comparison:", name, self.fits)
        paired = self.held_out[first] - self.held_out[second]
        return Difference(float(paired.sum()), float(paired.std()) * math.sqrt(len(paired)))

    def to_frame(self) -> pd.DataFrame:
        """One row per model, best held-out first, with its distance from the best."""
        ranking, rows = self._ranked(self.fits), []
        for name in ranking:
            fit, behind = self.fits[name], self.difference(name, ranking[0])
            in_sample = {
                "parameters": len(fit.free),
                "log_likelihood": fit.log_likelihood,
                "aic": fit.aic,
                "bic": fit.bic,
            }
            held_out = {"held_out": self.held_out[name].sum(), "difference": behind.value, "se": behind.se}
            flags = {
                "tied_with_best": not behind.clear,
                "penalised": fit.penalised,
                "simulated": fit.data["simulated"],
            }
            rows.append({"title": self.titles[name], **in_sample, **held_out, **flags})
        return pd.DataFrame(rows, index=pd.Index(ranking, name="model"))

    def to_csv(self, path: PathLike) -> None:
        write_table(self.to_frame(), path)

    def tables(self) -> list[Table]:
        frame, rows = self.to_frame(), []
        for position, (name, row) in enumerate(frame.iterrows()):
            numbers = [f"{row['held_out']:,.1f}", f"{row['difference']:+,.1f}", f"{row['se']:,.1f}"]
            standing = "best" if position == 0 else "tied" if row["tied_with_best"] else "worse"
            doubts = self.doubtful_folds[str(name)] + bool(self.fits[str(name)].warnings)
            rows.append([row["title"], *numbers, standing, f"{doubts} of {self.folds + 1}"])
        header = [
            "Model",
            "Log-likelihood",
            "Against the best",
            "Paired SE",
            "Standing",
            "Fits with warnings",
        ]
        held_out = Table(f"Held-out fit, by {self.folds}-fold cross-validation over drivers", header, rows)
        in_sample = fit_table({self.titles[name]: self.fits[name] for name in frame.index})
        return [in_sample, replace(held_out, notes=[f"Verdict: {self.verdict}"])]

    @property
    def verdict(self) -> str:
        rivals = self._ranked(
            name for name in self.fits if name in MODELS and name not in ("qscm", SEES_ACTIONS)
        )
        ablations = [name for name in self.fits if name not in MODELS]
        sentences = []
        if "qscm" in self.fits and rivals:
            sentences.append(self._against_rival(rivals[0]))
        elif "qscm" not in self.fits:
            best, second, *_ = self._ranked(self.fits)
            lead = self.difference(best, second)
            relation = (
                "predicts held-out drivers better than" if lead.clear else "shows no clear difference from"
            )
            sentences.append(f'"{self.titles[best]}" {relation} "{self.titles[second]}" ({lead}).')
        if "qscm" in self.fits and SEES_ACTIONS in self.fits:
            gain = self.difference(SEES_ACTIONS, "qscm")
            relation = "ties with" if not gain.clear else "beats" if gain.value > 0 else "trails"
            sentences.append(
                f"The filtered Markov model {relation} Q-SCM ({gain}), but it is not like for like: "
                "it also sees each driver's past actions."
            )
        return " ".join(sentences + self._about_ablations(ablations) + self._cautions())

    def _against_rival(self, rival: str) -> str:
        lead = self.difference("qscm", rival)
        against = f'the best like-for-like rival compared, "{self.titles[rival]}" ({lead})'
        if not lead.clear:
            return f"There is no clear difference between Q-SCM and {against}."
        if lead.value < 0:
            return (
                f"The quantum layer does not help here: Q-SCM predicts held-out drivers worse than {against}."
            )
        if not {"smoothed-logit", "markov"} & self.fits.keys():
            return (
                f"Q-SCM predicts held-out drivers better than {against}, but no rival with memory took part."
            )
        return f"The quantum layer helps here: Q-SCM predicts held-out drivers better than {against}."

    def _about_ablations(self, names: list[str]) -> list[str]:
        groups: dict[str, list[str]] = {
            "clearly better": [],
            "not clearly different": [],
            "clearly worse": [],
        }
        for name in self._ranked(names):
            gain = self.difference(name, "qscm")
            key = (
                "not clearly different"
                if not gain.clear
                else "clearly better"
                if gain.value > 0
                else "clearly worse"
            )
            groups[key].append(self.titles[name].removeprefix("Q-SCM, "))
        return [f"Q-SCM is {key} with: {'; '.join(found)}." for key, found in groups.items() if found]

    def _cautions(self) -> list[str]:
        cautions = []
        if any(self.doubtful_folds.values()):
            cautions.append(
                "Some fold fits did not converge or settle, and the standard errors leave that doubt out."
            )
        if len(self.held_out) < FEW_CLUSTERS:
            cautions.append(f"With only {len(self.held_out)} drivers, the standard errors cannot be trusted.")
        if next(iter(self.fits.values())).data["simulated"]:
            cautions.append("The data is simulated.")
        return cautions

    def _ranked(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: -self.held_out[name].sum())
