"""Average marginal effects of the cues, now and at later samples.

A cue is nudged at one sample of each driver, and the model is run again. The nudge is finite, so the
average includes the jumps at which a control decision flips; a within-piece derivative would miss them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.data.panel import Panel
from qscm_circuits.errors import InputError
from qscm_circuits.estimation.inference import Z_95
from qscm_circuits.estimation.options import whole
from qscm_circuits.estimation.result import Result
from qscm_circuits.models.likelihood import mixtures
from qscm_circuits.models.membership import Values
from qscm_circuits.models.model import Model, PanelLike
from qscm_circuits.progress import track
from qscm_circuits.spec.cues import Cue

NUDGE = 0.02
"""As a share of the column's standard deviation, to either side."""
MAX_PASSES = 40
"""A longer episode is nudged at this many evenly spaced samples, each standing for its neighbours."""


def marginal_effects(
    fit: Result, model: Model, source: PanelLike, horizon: int, errors: bool
) -> pd.DataFrame:
    panel = model.read_panel(source, require_action=model._sees_actions)
    lags = range(min(whole(horizon, "The horizon", least=0), int(panel.lengths.max()) - 1) + 1)
    cues = model._design(panel, actions=model._sees_actions).cues
    if not cues:
        raise InputError(
            f"No cue enters the {model.name} model's membership, so there is no effect to average."
        )
    shifts = _shifts(fit) if errors else []
    points = [
        dict(zip(fit.parameters, fit.params + sign * shift, strict=True))
        for shift, _ in shifts
        for sign in (1, -1)
    ]
    effects = _Effects(model, panel, [model._values(fit), *points], lags)
    results = np.stack([effects.of(cue) for cue in cues], axis=1).reshape(1 + len(points), -1)

    outcomes = ["defensive", *(alternative.name for alternative in model.spec.alternatives)]
    index = pd.MultiIndex.from_product(
        [[cue.name for cue in cues], lags, outcomes], names=["cue", "lag", "outcome"]
    )
    frame = pd.DataFrame({"effect": results[0]}, index=index)
    if errors:
        slopes = (results[1::2] - results[2::2]) / (2 * np.array([size for _, size in shifts]))[:, None]
        se = np.sqrt((slopes**2).sum(axis=0))
        frame = frame.assign(se=se, lower=results[0] - Z_95 * se, upper=results[0] + Z_95 * se)
    return frame.assign(simulated=True) if panel.simulated or fit.data["simulated"] else frame


def _shifts(fit: Result) -> list[tuple["pd.Series[float]", float]]:
    """A step along each axis of the covariance, and its length in standard errors."""
    covariance = fit.covariance
    if lost := list(covariance.index[np.isnan(np.diag(covariance))]):
        raise InputError(
            f"The fit has no error for {', '.join(lost)}, so its effects can have none. Leave errors off."
        )
    eigenvalues, vectors = np.linalg.eigh(covariance)
    shifts = []
    for axis in (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T:
        shift = pd.Series(axis, index=covariance.index).reindex(fit.params.index, fill_value=0.0)
        # Long enough to span many jumps, but never so long that a saturation constant nears zero.
        constants = shift.index.str.startswith("k_")
        size = 0.25 / max(1.0, *(shift[constants] / fit.params[constants]).abs(), 1.0)
        shifts.append((size * shift, size))
    return shifts


class _Effects:
    """The effects at several sets of parameter values, which share the work of nudging."""

    def __init__(self, model: Model, panel: Panel, points: Sequence[Values], lags: range) -> None:
        self.model, self.panel, self.points, self.lags = model, panel, points, lags
        self.design = model._design(panel, actions=model._sees_actions)
        self.ends = np.repeat(panel.first_rows + panel.lengths, panel.lengths)
        ones = np.ones(len(panel))
        self.per_unit = [
            np.vstack(
                [ones, np.subtract(*(model._layer.probabilities(panel, values, p) for p in (ones, 0 * ones)))]
            )
            for values in points
        ]
        """For each point, how each outcome moves with P(defensive)."""

    def of(self, cue: Cue) -> Floats:
        """``(points, lags, outcomes)``, averaged over the samples at which the cue is present."""
        column = self.panel.numbers(cue.column)
        present = ~np.isnan(column)
        nudge = NUDGE * (float(np.std(column[present])) or 1.0) if present.any() else 0.0
        totals, counts = (
            np.zeros((len(self.points), len(self.lags), len(self.per_unit[0]))),
            np.zeros(len(self.lags)),
        )
        for rows, weights in track(list(self._passes()), f"Effects of {cue.name}"):
            rows, weights = rows[present[rows]], weights[present[rows]]
            above, below = column.copy(), column.copy()
            above[rows] += nudge
            below[rows] = np.maximum(below[rows] - nudge, cue.schema_column.lower)
            changes = self._p_defensive(cue, above) - self._p_defensive(cue, below)
            for lag in self.lags:
                lasts = rows + lag < self.ends[rows]
                later, scale = rows[lasts] + lag, (weights / (above[rows] - below[rows]))[lasts]
                counts[lag] += weights[lasts].sum()
                for total, change, per_unit in zip(totals, changes, self.per_unit, strict=True):
                    total[lag] += per_unit[:, later] @ (change[later] * scale)
        if not counts.all():
            raise InputError(
                f"{self.panel.source} has no sample with {cue.column} that is followed by "
                f"{np.argmin(counts)} more. "
                "Use a shorter horizon, or a panel in which the cue occurs."
            )
        return totals / counts[:, None]

    def _passes(self) -> Iterator[tuple[Ints, Floats]]:
        """At most one row of each driver at a time, with the number of rows that it stands for."""
        lengths, first_rows = self.panel.lengths, self.panel.first_rows
        taken = np.minimum(lengths, MAX_PASSES)
        for position in range(taken.max()):
            spacing = (lengths / taken)[position < taken]
            yield first_rows[position < taken] + ((position + 0.5) * spacing).astype(int), spacing

    def _p_defensive(self, cue: Cue, column: Floats) -> Floats:
        """``(points, rows)``, with the cue's column replaced."""
        (block,) = self.design.blocks(split=False)
        strengths = block.strengths.copy()
        for position, other in enumerate(self.design.cues):
            if other.column == cue.column:
                strengths[position] = other.strengths(column, self.panel.first_rows)[block.packing.rows]
        (part,) = mixtures(
            self.design, self.model._backend("compiled"), [block._replace(strengths=strengths)]
        )
        return block.packing.unpack(np.array([part.p_defensive(values) for values in self.points]))
