"""Three ways to predict actions without a model, and the numbers that a fit keeps for them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qscm_circuits.arrays import Bools, Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.likelihood.choice import NO_ACTION, ChoiceLayer
from qscm_circuits.likelihood.people import mean_weight_of, row_weights

MAX_ITERATIONS = 500
PRIOR_ROWS = 0.5
"""Added to each count, so that what was never seen is not impossible."""


def action_habits(layer: ChoiceLayer, panel: Panel) -> dict[str, Any]:
    """The shares with everything on offer, and how often the last action is repeated, if it ever can be."""
    weights = row_weights(panel) * panel.action_known / mean_weight_of(panel)
    actions = np.maximum(layer.actions(panel), 0)  # a skipped row has no weight
    counts = np.bincount(actions, weights, len(layer.alternatives)).astype(float) + PRIOR_ROWS
    shares, last = _shares_if_offered(counts, layer.availability(panel), weights), _repeatable(layer, panel)
    chances, repeats = weights[last.any(axis=0)].sum(), weights[last[actions, np.arange(len(panel))]].sum()
    names = [one.name for one in layer.alternatives]
    return {
        "shares": dict(zip(names, shares.tolist(), strict=True)),
        "repeat_rate": float((repeats + PRIOR_ROWS) / (chances + 2 * PRIOR_ROWS)) if chances else None,
    }


def baselines(layer: ChoiceLayer, panel: Panel, habits: Mapping[str, Any]) -> dict[str, Floats]:
    """Each one's probabilities as ``(alternatives, rows)``, among those on offer."""
    offered, last = layer.availability(panel), _repeatable(layer, panel)
    shares = offered * np.array([habits["shares"][one.name] for one in layer.alternatives])[:, None]
    found = {"guessing": offered / offered.sum(axis=0), "shares": shares / shares.sum(axis=0)}
    if (rate := habits["repeat_rate"]) is not None and last.any():
        others = shares * ~last
        found["repeating"] = np.where(last, rate, (1 - rate * last.any(axis=0)) * others / others.sum(axis=0))
    return found


def _shares_if_offered(counts: Floats, offered: Bools, weights: Floats) -> Floats:
    """A logit of constants alone, by Zermelo's iteration. Plain shares slight what is seldom offered."""
    shares = counts / counts.sum()
    for _ in range(0 if offered.all() else MAX_ITERATIONS):
        odds = counts / (offered @ (weights / (shares @ offered)) + PRIOR_ROWS * len(counts))
        shares, before = odds / odds.sum(), shares
        if np.allclose(shares, before, rtol=1e-7, atol=0):
            break
    return np.asarray(shares)


def _repeatable(layer: ChoiceLayer, panel: Panel) -> Bools:
    """``(alternatives, rows)``: the episode's last action, where it is on offer beside some other."""
    offered, last = layer.availability(panel), np.roll(layer.actions(panel), 1)
    last[panel.first_rows] = NO_ACTION
    return np.asarray((last == np.arange(len(offered))[:, None]) & offered & (offered.sum(axis=0) > 1))
