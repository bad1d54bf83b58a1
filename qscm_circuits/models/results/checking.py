"""Measuring how well a fit predicts a panel.

Every interval treats people as independent. It is never narrower than the fit's own randomness would make
it, since a rare event that did not happen leaves no trace in the spread between people.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.checks import whole
from qscm_circuits.data.panel import Panel
from qscm_circuits.errors import InputError
from qscm_circuits.estimation.intervals import Z_95
from qscm_circuits.likelihood.actions import draw_actions
from qscm_circuits.likelihood.choice import mixed
from qscm_circuits.likelihood.people import row_people, row_weights
from qscm_circuits.likelihood.prediction import predict
from qscm_circuits.models.predictor import Predictor
from qscm_circuits.models.results import caveats
from qscm_circuits.models.results.baselines import action_habits, baselines
from qscm_circuits.models.results.check import SWITCHES, Check
from qscm_circuits.models.results.record import FitRecord
from qscm_circuits.spec.landscape import Values

_COMPARED = ["observed", "predicted", "difference", "lower", "upper"]
ROUNDING = 1e-12
BINS = 10
SIMULATIONS, FEWEST_SIMULATIONS, SIMULATED_ROWS = 40, 5, 400_000
"""A large panel needs fewer for the same precision."""


def check(fit: FitRecord, model: Predictor, panel: Panel, seed: int) -> Check:
    evaluator, rng = model.evaluator, np.random.default_rng(whole(seed, "The seed", least=0))
    in_sample = (own := panel.matching(fit.data["sha256"])) is not None
    panel, layer, values = own or panel, evaluator.layer, evaluator.values(fit)
    names = [one.name for one in layer.alternatives]
    terms = model.row_log_likelihoods(panel, values)
    shares, by_state = predict(evaluator, panel, values)
    chances, taken = mixed(by_state, shares), layer.actions(panel) == np.arange(len(names))[:, None]
    habits = _recorded_habits(fit, names) or action_habits(layer, panel)
    has_runs = bool(_follows(panel).any())
    rivals = baselines(layer, panel, habits)
    rows = _Rows(panel, together=len(rivals) + len(names) + has_runs * (len(names) + 1))
    runs = _runs(rows, model, panel, values, rng) if has_runs else pd.DataFrame(columns=_COMPARED)
    unresponsive = caveats.following_the_action(evaluator, panel)
    interval = caveats.feature_options(panel.provenance).get("interval")
    return Check(
        title=model.title,
        estimates=values,
        fitted=fit.data_description,
        checked=panel.description,
        in_sample=in_sample,
        simulated=panel.simulated or fit.data["simulated"],
        knows_habits=in_sample or "habits" in fit.data,
        interval=float(interval) if isinstance(interval, Real) else None,
        log_likelihood=float(terms @ row_weights(panel)),
        scores=_scores(rows, terms, chances, taken, rivals),
        shares=_shares(rows, names, chances, taken),
        calibration=_calibration(rows, names, chances, taken, layer.availability(panel)),
        runs=runs.assign(lower=np.nan, upper=np.nan) if unresponsive else runs,
        warnings=caveats.other_features(fit, panel),
        unresponsive=unresponsive,
        n_skipped=int((~panel.action_known).sum()),
    )


def _recorded_habits(fit: FitRecord, names: list[str]) -> Mapping[str, Any] | None:
    if (habits := fit.data.get("habits")) is None:
        return None
    try:
        rates = [*(habits["shares"][name] for name in names), habits["repeat_rate"]]
        if all(0 < rate < 1 for rate in (rates[:-1] if rates[-1] is None else rates)):
            return dict(habits)
    except (KeyError, TypeError):
        pass
    raise InputError(
        "This fit's record of its actions, data.habits, is damaged. Restore the file, or fit again."
    )


class _Mean(NamedTuple):
    value: float
    influence: Floats
    """``(people,)``: the squares add up to the value's variance."""
    people: float
    """How many people of equal weight it rests on."""


class _Rows:
    """Weighted means over the rows that have an action, with errors by person."""

    def __init__(self, panel: Panel, together: int) -> None:
        """``together`` is how many intervals must all hold, 95% of the time."""
        weights, self.together = row_weights(panel) * panel.action_known, together
        self.weights, self.people = weights / weights.mean(), row_people(panel)

    def mean(self, values: Any, counted: Any = 1.0) -> _Mean:
        """The sum of ``values`` over that of ``counted``."""
        tops, bottoms = (np.bincount(self.people, self.weights * one) for one in (values, counted))
        if not (total := bottoms.sum()):
            return _Mean(np.nan, np.zeros(len(bottoms)), 0)
        value = tops.sum() / total
        return _Mean(value, (tops - value * bottoms) / total, total**2 / (bottoms @ bottoms))

    def variance_of_mean(self, variances: Floats) -> float:
        """If the rows were independent."""
        return float(self.weights**2 @ variances) / len(self.weights) ** 2

    def difference(self, mean: _Mean, least_variance: float) -> list[float]:
        """With its limits, by Bonferroni's rule. They are NaN for one person."""
        if mean.people < 1.5:
            return [mean.value, np.nan, np.nan]
        variance = max(
            float(mean.influence @ mean.influence) * mean.people / (mean.people - 1), least_variance
        )
        margin = stdtrit(mean.people - 1, 1 - 0.025 / self.together) * np.sqrt(variance) + ROUNDING
        return [mean.value, mean.value - margin, mean.value + margin]


def _scores(
    rows: _Rows, terms: Floats, chances: Floats, taken: Any, rivals: Mapping[str, Floats]
) -> pd.DataFrame:
    found = {"fit": [rows.mean(terms).value, 0, np.nan, np.nan]}
    for name, theirs in rivals.items():
        own, other = (np.log(np.maximum(one, 1e-300)) for one in (chances, theirs))
        spread = (chances * (own - other - (chances * (own - other)).sum(axis=0)) ** 2).sum(axis=0)
        their_terms = (other * taken).sum(axis=0)
        lead = rows.difference(rows.mean(terms - their_terms), rows.variance_of_mean(spread))
        found[name] = [rows.mean(their_terms).value, *lead]
    columns = ["per_row", "lead", "lower", "upper"]
    return pd.DataFrame.from_dict(found, orient="index", columns=columns).rename_axis("predictor")


def _shares(rows: _Rows, names: list[str], chances: Floats, taken: Any) -> pd.DataFrame:
    found = [
        [
            rows.mean(y).value,
            rows.mean(p).value,
            *rows.difference(rows.mean(p - y), rows.variance_of_mean(p * (1 - p))),
        ]
        for p, y in zip(chances, taken, strict=True)
    ]
    return pd.DataFrame(found, index=pd.Index(names, name="alternative"), columns=_COMPARED)


def _calibration(rows: _Rows, names: list[str], chances: Floats, taken: Any, offered: Any) -> pd.DataFrame:
    """Wilson's interval, for as many independent rows as each bin is worth."""
    found = []
    for name, p, y, on_offer in zip(names, chances, taken, offered, strict=True):
        bins = np.where(on_offer & (rows.weights > 0), np.minimum(p * BINS, BINS - 1).astype(int), -1)
        for place in np.unique(bins[bins >= 0]).tolist():
            inside = bins == place
            (seen, influence, people), weights = rows.mean(y * inside, inside), rows.weights[inside]
            variance, spread = influence @ influence, seen * (1 - seen)
            n = (
                min(spread / variance, weights.sum() ** 2 / (weights @ weights))
                if variance > 1e-20
                else people
            )
            centre, margin = seen + Z_95**2 / (2 * n), Z_95 * np.sqrt(spread / n + (Z_95 / (2 * n)) ** 2)
            limits = np.clip(np.array([centre - margin, centre + margin]) / (1 + Z_95**2 / n), 0, 1)
            found.append(
                [name, place / BINS, inside.sum(), rows.mean(p * inside, inside).value, seen, *limits]
            )
    columns = ["alternative", "bin", "rows", "predicted", "observed", "lower", "upper"]
    return pd.DataFrame(found, columns=columns).set_index(columns[:2])


def _follows(panel: Panel) -> Bools:
    """The rows whose action comes straight after another."""
    follows = panel.action_known & np.roll(panel.action_known, 1)
    follows[panel.first_rows] = False
    return follows


def _runs(
    rows: _Rows, model: Predictor, panel: Panel, values: Values, rng: np.random.Generator
) -> pd.DataFrame:
    """Each action's mean run in samples, and the share of steps that switch. Ends and skips cut runs."""
    layer, follows = model.evaluator.layer, _follows(panel)

    def tallies(codes: Ints) -> Floats:
        """``(statistics, 2, rows)``: what each one sums, and what it divides that by."""
        switches, taken = follows & (codes != np.roll(codes, 1)), codes == layer.codes[:, None]
        return np.array([*((one, one & (switches | ~follows)) for one in taken), (switches, follows)], float)

    count = int(np.clip(SIMULATED_ROWS // len(panel), FEWEST_SIMULATIONS, SIMULATIONS))
    observed = tallies(layer.codes[layer.actions(panel)])
    pooled, each = np.zeros(observed.shape), []
    for _ in range(count):
        pooled += (drawn := tallies(draw_actions(model.evaluator, panel, values, rng)))
        each.append(drawn @ rows.weights)
    found = []
    for seen, drawn, (tops, bottoms) in zip(
        observed, pooled, np.moveaxis(np.array(each), 0, -1), strict=True
    ):
        real, simulated = rows.mean(*seen), rows.mean(*drawn)
        people = min(real.people, simulated.people) if np.count_nonzero(bottoms) > 1 else 0
        spread = np.var(tops[bottoms > 0] / bottoms[bottoms > 0], ddof=1) * (1 + 1 / count) if people else 0
        gap = _Mean(simulated.value - real.value, simulated.influence - real.influence, people)
        found.append([real.value, simulated.value, *rows.difference(gap, float(spread))])
    names = [*(one.name for one in layer.alternatives), SWITCHES]
    return pd.DataFrame(found, index=pd.Index(names, name="alternative"), columns=_COMPARED)
