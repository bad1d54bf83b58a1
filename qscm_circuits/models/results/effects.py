"""Average marginal effects and elasticities of a model's columns, and the effects of lagged actions.

A cue is nudged at one sample of each driver, and the model is run again. The nudge is finite, so the
average includes the jumps at which a control decision flips; a within-piece derivative would miss them.
The actions that were really taken are held throughout, and so is what they say about the state.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.checks import whole
from qscm_circuits.data.panel import Panel
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.choice import NO_ACTION, mixed
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.people import row_people, row_samples, row_weights
from qscm_circuits.likelihood.prediction import over_people
from qscm_circuits.models.results.uncertainty import Band, Function
from qscm_circuits.progress import track
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.landscape import Values

NUDGE = 0.02
"""For a cue: as a share of the column's standard deviation, to either side."""
SMOOTH_NUDGE = 1e-4
"""The same for a utility, which has no jumps."""
MAX_PASSES = 40
"""A longer episode is nudged at this many evenly spaced samples, each standing for its neighbours."""

Key = tuple[str, int, str]
"""The cue or column, the lag and the outcome."""


def marginal_effects(
    evaluator: Evaluator,
    panel: Panel,
    values: Values,
    horizon: int,
    uncertain: Callable[[Function], Band] | None,
) -> pd.DataFrame:
    lags = range(min(whole(horizon, "The horizon", least=0), int(panel.lengths.max()) - 1) + 1)
    if not (found := _Effects(evaluator, panel, values).every(lags)):
        categories = any(one.level is not None for one in evaluator.layer.factors)
        raise InputError(
            f"No column of {panel.source} enters the {evaluator.membership.name} model"
            f"{' as a number' * categories}, so there is no effect to average."
            + " For a category, use a scenario."
            * categories
        )

    def parts(point: Values) -> Floats:
        own = (
            found
            if not evaluator.random and point == values
            else _Effects(evaluator, panel, point).every(lags)
        )
        return np.array(list(own.values())).T

    averaged = over_people(evaluator, panel, parts, values)

    def table(point: Values) -> Floats:
        effect, through_state, relative, total = averaged(point)
        return np.array([effect, through_state, relative / np.where(total > 0, total, np.inf)])

    effect, through_state, elasticity = table(values)
    columns = {"effect": effect}
    others = {"through_state": through_state, "elasticity": elasticity}
    if uncertain:
        for name, part in zip(("se", "lower", "upper"), uncertain(table)[2:], strict=True):
            columns[name], _, others[f"elasticity_{name}"] = part
    index = pd.MultiIndex.from_tuples(list(found), names=["cue", "lag", "outcome"])
    return pd.DataFrame(columns | others, index=index)


class _Effects:
    """At one set of values. A result is the effect, the state's part, and the elasticity as a fraction."""

    def __init__(self, evaluator: Evaluator, panel: Panel, values: Values) -> None:
        self.layer, self.membership = evaluator.layer, evaluator.membership
        self.panel, self.values, self.weights = panel, values, row_weights(panel)
        whole = evaluator.whole(panel, "compiled", actions=self.membership.filters)
        self.block, self.evidence = whole.block, whole.evidence(values)
        self.samples = row_samples(panel)
        self.shares, self.by_state = self._shares(self.block), self.layer.probabilities(panel, values)
        self.levels = self._outcomes(self.shares)
        self.alternatives = [one.name for one in self.layer.alternatives]
        self.covariates = list(evaluator.spec.initial_covariates if self.membership.covariates else ())
        offers = {one.available for one in self.layer.alternatives}
        self.sloped = {one.column for one in self.layer.factors if one.level is None} - offers
        """The utilities' columns, less those that only say what is on offer, or which category a row has."""

    def every(self, lags: range) -> dict[Key, Floats]:
        cues, found = self.membership.cues, dict[Key, Floats]()
        for cue in cues:
            found |= self._averaged(cue.name, cue.column, self._by_cue(cue, lags))
        found |= self._of_past_actions()
        leading = [*(cue.column for cue in cues), *self.covariates]
        told = {name for column in leading for name in self._in_utilities(column)}
        attributes = [one.name for one in self.panel.schema.columns if one.name in self.sloped]
        for column in dict.fromkeys([*self.covariates, *(name for name in attributes if name not in told)]):
            if column not in leading[: len(cues)] and not np.isnan(self.panel.numbers(column)).all():
                label = f"column {column}" if column in [cue.name for cue in cues] else column
                found |= self._averaged(label, column, [self._by_covariate(column)])
        return found

    def _averaged(self, label: str, column: str, by_lag: list[Floats]) -> dict[Key, Floats]:
        """``by_lag`` holds the sums of :meth:`_sums`, through the state."""
        states, found = self.membership.states, dict[Key, Floats]()
        outcomes = [*states, *(f"choice_{name}" if name in states else name for name in self.alternatives)]
        moves_state = column in [*(cue.column for cue in self.membership.cues), *self.covariates]
        for lag, (through_state, relative, count) in enumerate(by_lag):
            direct, direct_relative = (0.0, 0.0) if lag else self._by_utilities(column)
            total = self.levels @ (self.weights * (self.samples >= lag))
            elasticity = relative + direct_relative, total
            results = np.column_stack([through_state / count + direct, through_state / count, *elasticity])
            first = int(len(states) <= 2) if moves_state else len(states)
            found |= {
                (label, lag, name): one for name, one in zip(outcomes[first:], results[first:], strict=True)
            }
        return found

    def _sums(self, slopes: Floats, column: Floats, weights: Floats) -> Floats:
        """By outcome, over some rows: the slopes, the slopes times the column, and the weights."""
        return np.array([slopes @ weights, slopes @ (weights * column), np.full(len(slopes), weights.sum())])

    def _of_all_rows(self, slopes: Floats, name: str) -> Floats:
        present = ~np.isnan(column := self.panel.numbers(name))
        return self._sums(slopes[:, present], column[present], self.weights[present])

    def _by_cue(self, cue: Cue, lags: range) -> list[Floats]:
        """Over the samples at which the cue is present."""
        column, lengths = self.panel.numbers(cue.column), np.repeat(self.panel.lengths, self.panel.lengths)
        present, nudge = ~np.isnan(column), NUDGE * _spread(column)
        sums = np.zeros((len(lags), 3, len(self.levels)))
        for rows, spacing in track(list(self._passes()), f"Effects of {cue.name}"):
            rows, standing_for = rows[present[rows]], (spacing * self.weights[rows])[present[rows]]
            above, below = column.copy(), column.copy()
            above[rows] += nudge
            below[rows] = np.maximum(below[rows] - nudge, cue.schema_column.lower)
            change = self._shares_with(cue, above) - self._shares_with(cue, below)
            for lag in lags:
                now = rows[lasts := self.samples[rows] + lag < lengths[rows]]
                slopes = self._outcomes(change, now + lag) / (above[now] - below[now])
                sums[lag] += self._sums(slopes, column[now], standing_for[lasts])
        if not (counts := sums[:, 2, 0]).all():
            raise InputError(
                f"{self.panel.source} has no sample with {cue.column} that is followed by "
                f"{np.argmin(counts)} more. Use a shorter horizon, or a panel in which the cue occurs."
            )
        return list(sums)

    def _by_covariate(self, name: str) -> Floats:
        """A covariate is a driver's own, so it moves at all of their samples at once."""
        slopes = np.zeros(self.levels.shape)
        if name in self.covariates:
            nudge = NUDGE * _spread(self.panel.numbers(name))
            shift = nudge * (np.array(self.covariates) == name)[:, None]
            above, below = (
                self._shares(replace(self.block, covariates=self.block.covariates + one))
                for one in (shift, -shift)
            )
            slopes = self._outcomes(above - below) / (2 * nudge)
        return self._of_all_rows(slopes, name)

    def _by_utilities(self, name: str) -> tuple[Floats, Floats]:
        """With the state held: the mean slope, and the sum of the slopes times the column."""
        slopes = np.zeros(self.levels.shape)
        if columns := self._in_utilities(name):
            column, frame = self.panel.numbers(name), self.panel.to_frame()
            logged = any(one.log and one.column in columns for one in self.layer.factors)
            nudge = SMOOTH_NUDGE * np.where(logged & (column > 0), column, _spread(column))
            above, below = (
                self._by_state_in(frame.assign(**{one: frame[one] + step for one in columns}))
                for step in (nudge, -nudge)
            )
            slopes[len(self.shares) :] = mixed(above - below, self.shares) / (2 * nudge)
        total, relative, count = self._of_all_rows(slopes, name)
        return total / count, relative

    def _by_state_in(self, nudged: pd.DataFrame) -> Floats:
        utilities = self.layer.utilities(self.panel.with_frame(nudged), self.values, levels_of=self.panel)
        return self.layer.by_state(
            utilities, self.layer.past(self.panel), self.values, row_people(self.panel)
        )

    def _in_utilities(self, name: str) -> list[str]:
        """A long table's column has a copy for each alternative."""
        copies = [one.name for one in self.panel.schema.columns if name in (one.name, one.source)]
        return [one for one in copies if one in self.sloped]

    def _of_past_actions(self) -> dict[Key, Floats]:
        """Had the action ``lag`` samples ago been another than the reference, with the state held."""
        layer, past, found = self.layer, self.layer.past(self.panel), dict[Key, Floats]()
        for lag in np.flatnonzero((past != NO_ACTION).any(axis=1)).tolist():
            utilities = layer.utilities(self.panel, self.values)
            weights, means = self.weights * (past[lag] != NO_ACTION), []
            for earlier in range(len(self.alternatives)):
                supposed = np.where(np.arange(layer.lags)[:, None] == lag, earlier, past)
                chances = mixed(
                    layer.by_state(utilities, supposed, self.values, row_people(self.panel)), self.shares
                )
                means.append(chances @ weights / weights.sum())
            for earlier, name in enumerate(self.alternatives):
                for outcome, effect in zip(
                    self.alternatives, means[earlier] - means[layer.reference], strict=True
                ):
                    if earlier != layer.reference:
                        found[f"action {name}", lag + 1, outcome] = np.array([effect, 0, np.nan, 1])
        return {key: found[key] for key in sorted(found, key=lambda key: key[0])}

    def _passes(self) -> Iterator[tuple[Ints, Floats]]:
        """At most one row of each driver at a time, with the number of rows that it stands for."""
        lengths, first_rows = self.panel.lengths, self.panel.first_rows
        taken = np.minimum(lengths, MAX_PASSES)
        for position in range(taken.max()):
            spacing = (lengths / taken)[position < taken]
            yield first_rows[position < taken] + ((position + 0.5) * spacing).astype(int), spacing

    def _outcomes(self, shares: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """The states' probabilities and then the alternatives', or the changes in them."""
        return np.vstack([shares[:, rows], mixed(self.by_state[..., rows], shares[:, rows])])

    def _shares(self, block: Block) -> Floats:
        return block.packing.unpack(self.membership.shares(block, self.values, self.evidence))

    def _shares_with(self, cue: Cue, column: Floats) -> Floats:
        """``(states, rows)``, with the cue's column replaced."""
        strengths = self.block.strengths.copy()
        for position, other in enumerate(self.membership.cues):
            if other.column == cue.column:
                strengths[position] = other.strengths(column, self.panel.first_rows)[self.block.packing.rows]
        return self._shares(replace(self.block, strengths=strengths))


def _spread(column: Floats) -> float:
    """The standard deviation of the values that are present, or 1 if they are all alike."""
    present = column[~np.isnan(column)]
    return float(np.std(present)) if len(present) and np.ptp(present) else 1.0
