"""The choice layer's arithmetic in NumPy: multinomial logits, and their mixture.

Attributes arrive as *contrasts*: each rejected alternative's value minus the chosen one's. The chosen
alternative's probability is then ``1 / (1 + sum(odds))``, with ``odds = exp(coefficients @ contrasts)``.
"""

from typing import NamedTuple, Protocol

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.packing import Packing

MAX_LOG_ODDS = 600.0
"""Odds stop growing here, so that a wild trial point scores terribly instead of overflowing."""


class Choices(NamedTuple):
    packing: Packing
    contrasts: Floats
    """``(attributes, rejected, rows)``"""
    available: Floats
    """``(rejected, rows)``: 1 or 0. Empty when every alternative is always available."""


class ChoiceKernels(Protocol):
    """This module, or its compiled twin."""

    def chosen_probabilities(self, choices: Choices, coefficients: Floats) -> tuple[Floats, Floats]: ...

    def row_likelihoods(self, choices: Choices, coefficients: Floats, p_defensive: Floats) -> Floats: ...

    def coefficient_scores(
        self, choices: Choices, chosen: Floats, odds: Floats, weights: Floats
    ) -> Floats: ...

    def mix(self, chosen: Floats, p_defensive: Floats) -> Floats: ...

    def mix_back(self, chosen: Floats, p_defensive: Floats) -> tuple[Floats, Floats]: ...

    def dot_by_driver(self, packing: Packing, left: Floats, right: Floats) -> Floats: ...


def chosen_probabilities(choices: Choices, coefficients: Floats) -> tuple[Floats, Floats]:
    """From ``(states, attributes)``: P(chosen | state) as ``(states, rows)``, and the odds behind it."""
    log_odds = np.tensordot(coefficients, choices.contrasts, axes=1)
    odds = np.exp(np.clip(log_odds, -MAX_LOG_ODDS, MAX_LOG_ODDS, out=log_odds), out=log_odds)
    if len(choices.available):
        odds *= choices.available
    return 1 / (1 + odds.sum(axis=1)), odds


def row_likelihoods(choices: Choices, coefficients: Floats, p_defensive: Floats) -> Floats:
    """Both steps in one, which lets the compiled twin store nothing between them."""
    return mix(chosen_probabilities(choices, coefficients)[0], p_defensive)


def coefficient_scores(choices: Choices, chosen: Floats, odds: Floats, weights: Floats) -> Floats:
    """``(states, attributes, drivers)``: the derivative of ``sum(weights * log P(chosen | state))``."""
    pull = odds * (-weights * chosen)[:, None]
    by_row = np.einsum("sjr,ajr->sar", pull, choices.contrasts)
    return np.array([choices.packing.sum_by_driver(state) for state in by_row])


def mix(chosen: Floats, p_defensive: Floats) -> Floats:
    """Each row's likelihood. The first state is neutral and the last defensive; there may be only one."""
    return np.asarray(np.maximum(1 - p_defensive, 0) * chosen[0] + p_defensive * chosen[-1])


def mix_back(chosen: Floats, p_defensive: Floats) -> tuple[Floats, Floats]:
    """Each row's log-likelihood differentiated by P(defensive), and the states' posterior probabilities."""
    likelihood = mix(chosen, p_defensive)
    defensive = p_defensive * chosen[-1] / likelihood
    return (chosen[-1] - chosen[0]) / likelihood, np.array([1 - defensive, defensive])


def dot_by_driver(packing: Packing, left: Floats, right: Floats) -> Floats:
    """Each driver's sum of ``left * right`` over their rows."""
    return np.bincount(packing.lanes, left * right, packing.n_drivers).astype(np.float64, copy=False)
