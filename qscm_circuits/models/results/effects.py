"""Average marginal effects of the cues, now and at later samples, and of lagged actions.

A cue is nudged at one sample of each driver, and the model is run again. The nudge is finite, so the
average includes the jumps at which a control decision flips; a within-piece derivative would miss them.
The actions that were really taken are held throughout.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.checks import whole
from qscm_circuits.data.panel import Panel
from qscm_circuits.errors import InputError
from qscm_circuits.estimation.intervals import Z_95
from qscm_circuits.likelihood.choice import NO_ACTION, mixed
from qscm_circuits.likelihood.evaluator import Evaluator, PanelLike
from qscm_circuits.likelihood.people import row_weights
from qscm_circuits.models.results.record import FitRecord
from qscm_circuits.progress import track
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.landscape import Values

NUDGE = 0.02
"""As a share of the column's standard deviation, to either side."""
MAX_PASSES = 40
"""A longer episode is nudged at this many evenly spaced samples, each standing for its neighbours."""

Key = tuple[str, int, str]
"""The cue, the lag and the outcome."""


def marginal_effects(
    fit: FitRecord, evaluator: Evaluator, source: PanelLike, horizon: int, errors: bool
) -> pd.DataFrame:
    panel, cues = evaluator.read_to_predict(source), evaluator.membership.cues
    lags = range(min(whole(horizon, "The horizon", least=0), int(panel.lengths.max()) - 1) + 1)
    if not cues and not evaluator.layer.lags:
        raise InputError(
            f"No cue enters the {evaluator.membership.name} model's "
            "membership, so there is no effect to average."
        )
    shifts = _shifts(fit, evaluator) if errors else []
    points = [
        dict(zip(fit.parameters, fit.params + sign * shift, strict=True))
        for shift, _ in shifts
        for sign in (1, -1)
    ]
    effects, found = _Effects(evaluator, panel, [evaluator.values(fit), *points], lags), dict[Key, Floats]()
    for cue in cues:
        found |= effects.of_cue(cue)
    found |= effects.of_past_actions()

    results = np.array(list(found.values())).T
    index = pd.MultiIndex.from_tuples(list(found), names=["cue", "lag", "outcome"])
    frame = pd.DataFrame({"effect": results[0]}, index=index)
    if errors:
        slopes = (results[1::2] - results[2::2]) / (2 * np.array([size for _, size in shifts]))[:, None]
        se = np.sqrt((slopes**2).sum(axis=0))
        frame = frame.assign(se=se, lower=results[0] - Z_95 * se, upper=results[0] + Z_95 * se)
    return frame.assign(simulated=True) if panel.simulated or fit.data["simulated"] else frame


def _shifts(fit: FitRecord, evaluator: Evaluator) -> list[tuple["pd.Series[float]", float]]:
    """A step along each axis of the covariance, and its length in standard errors."""
    covariance = fit.covariance
    if lost := list(covariance.index[np.isnan(np.diag(covariance))]):
        raise InputError(
            f"The fit has no error for {', '.join(lost)}, so its effects can have none. Leave errors off."
        )
    eigenvalues, vectors = np.linalg.eigh(covariance)
    positive = [name for name, parameter in evaluator.parameters.items() if parameter.log_scale]
    shifts = []
    for axis in (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T:
        shift = pd.Series(axis, index=covariance.index).reindex(fit.params.index, fill_value=0.0)
        # Long enough to span many jumps, but never so long that a saturation constant nears zero.
        size = 0.25 / max([1.0, *(shift[positive] / fit.params[positive]).abs()])
        shifts.append((size * shift, size))
    return shifts


class _Effects:
    """The effects at several sets of parameter values, which share the work of nudging."""

    def __init__(self, evaluator: Evaluator, panel: Panel, points: Sequence[Values], lags: range) -> None:
        self.layer, self.panel, self.points, self.lags = evaluator.layer, panel, points, lags
        self.whole = evaluator.whole(panel, "compiled", actions=evaluator.membership.filters)
        self.ends = np.repeat(panel.first_rows + panel.lengths, panel.lengths)
        self.weights = row_weights(panel)
        self.by_state = [self.layer.probabilities(panel, values) for values in points]
        self.alternatives = [one.name for one in self.layer.alternatives]

    def of_cue(self, cue: Cue) -> dict[Key, Floats]:
        """Each point's effects, averaged over the samples at which the cue is present."""
        column, states = self.panel.numbers(cue.column), self.whole.membership.states
        present = ~np.isnan(column)
        nudge = NUDGE * (float(np.std(column[present])) or 1.0) if present.any() else 0.0
        totals = np.zeros((len(self.lags), len(states) + len(self.alternatives), len(self.points)))
        counts = np.zeros(len(self.lags))
        for rows, spacing in track(list(self._passes()), f"Effects of {cue.name}"):
            rows, standing_for = rows[present[rows]], (spacing * self.weights[rows])[present[rows]]
            above, below = column.copy(), column.copy()
            above[rows] += nudge
            below[rows] = np.maximum(below[rows] - nudge, cue.schema_column.lower)
            changes = self._shares(cue, above) - self._shares(cue, below)
            for lag in self.lags:
                lasts = rows + lag < self.ends[rows]
                later, scale = rows[lasts] + lag, (standing_for / (above[rows] - below[rows]))[lasts]
                counts[lag] += standing_for[lasts].sum()
                for point, (change, by_state) in enumerate(
                    zip(changes[..., later], self.by_state, strict=True)
                ):
                    totals[lag, :, point] += np.vstack([change, mixed(by_state[..., later], change)]) @ scale
        if not counts.all():
            raise InputError(
                f"{self.panel.source} has no sample with {cue.column} that is followed by "
                f"{np.argmin(counts)} more. Use a shorter horizon, or a panel in which the cue occurs."
            )
        outcomes = [*states, *(f"choice_{name}" if name in states else name for name in self.alternatives)]
        return {
            (cue.name, lag, outcome): totals[lag, position] / counts[lag]
            for lag in self.lags
            for position, outcome in enumerate(outcomes)
            if position or len(states) > 2
        }

    def of_past_actions(self) -> dict[Key, Floats]:
        """Had the action ``lag`` samples ago been another than the reference, with the state held."""
        layer, past, found = self.layer, self.layer.past(self.panel), dict[Key, list[float]]()
        for values in self.points if layer.lags else ():
            shares = self.whole.block.packing.unpack(self.whole.shares(values))
            utilities = layer.utilities(self.panel, values)
            for lag in np.flatnonzero((past != NO_ACTION).any(axis=1)).tolist():
                weights, means = self.weights * (past[lag] != NO_ACTION), []
                for earlier in range(len(self.alternatives)):
                    supposed = np.where(np.arange(layer.lags)[:, None] == lag, earlier, past)
                    means.append(
                        mixed(layer.by_state(utilities, supposed, values), shares) @ weights / weights.sum()
                    )
                for earlier, name in enumerate(self.alternatives):
                    for outcome, effect in zip(
                        self.alternatives, means[earlier] - means[layer.reference], strict=True
                    ):
                        if earlier != layer.reference:
                            found.setdefault((f"action {name}", lag + 1, outcome), []).append(effect)
        return {key: np.array(found[key]) for key in sorted(found, key=lambda key: key[0])}

    def _passes(self) -> Iterator[tuple[Ints, Floats]]:
        """At most one row of each driver at a time, with the number of rows that it stands for."""
        lengths, first_rows = self.panel.lengths, self.panel.first_rows
        taken = np.minimum(lengths, MAX_PASSES)
        for position in range(taken.max()):
            spacing = (lengths / taken)[position < taken]
            yield first_rows[position < taken] + ((position + 0.5) * spacing).astype(int), spacing

    def _shares(self, cue: Cue, column: Floats) -> Floats:
        """``(points, states, rows)``, with the cue's column replaced."""
        block = self.whole.block
        strengths = block.strengths.copy()
        for position, other in enumerate(self.whole.membership.cues):
            if other.column == cue.column:
                strengths[position] = other.strengths(column, self.panel.first_rows)[block.packing.rows]
        nudged = replace(self.whole, block=replace(block, strengths=strengths))
        return block.packing.unpack(np.array([nudged.shares(values) for values in self.points]))
