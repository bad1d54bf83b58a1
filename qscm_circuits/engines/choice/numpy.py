"""The choice layer's arithmetic in NumPy: one multinomial logit per latent state, and their mixture.

Attributes arrive as *contrasts*: each rejected alternative's value minus the chosen one's. The chosen
alternative's probability is then ``1 / (1 + sum(odds))``, with ``odds = exp(coefficients @ contrasts)``.

``chosen`` is P(chosen action | state) and ``shares`` is P(state), both as ``(states, rows)``.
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

    def chosen_only(self, choices: Choices, coefficients: Floats) -> Floats: ...

    def coefficient_scores(
        self, choices: Choices, chosen: Floats, odds: Floats, posterior: Floats
    ) -> Floats: ...

    def mix(self, chosen: Floats, shares: Floats) -> Floats: ...

    def mix_back(self, chosen: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]: ...

    def log_totals(self, packing: Packing, likelihoods: Floats) -> Floats: ...

    def products_by_driver(self, packing: Packing, left: Floats, right: Floats) -> Floats: ...


def chosen_probabilities(choices: Choices, coefficients: Floats) -> tuple[Floats, Floats]:
    """From ``(states, attributes)``, or those by drivers: ``chosen``, and the odds behind it."""
    if coefficients.ndim > 2:
        log_odds = np.einsum("sar,ajr->sjr", coefficients[..., choices.packing.lanes], choices.contrasts)
    else:
        log_odds = np.tensordot(coefficients, choices.contrasts, axes=1)
    odds = np.exp(np.clip(log_odds, -MAX_LOG_ODDS, MAX_LOG_ODDS, out=log_odds), out=log_odds)
    if len(choices.available):
        odds *= choices.available
    return 1 / (1 + odds.sum(axis=1)), odds


def chosen_only(choices: Choices, coefficients: Floats) -> Floats:
    """Without the odds, which the compiled twin then need not store."""
    return chosen_probabilities(choices, coefficients)[0]


def coefficient_scores(choices: Choices, chosen: Floats, odds: Floats, posterior: Floats) -> Floats:
    """``(states, attributes, drivers)``: the derivative of ``sum(posterior * log(chosen))``."""
    pull = odds * (-posterior * chosen)[:, None]
    by_row = np.einsum("sjr,ajr->sar", pull, choices.contrasts)
    return choices.packing.sum_by_driver(by_row)


def logit_curvature(choices: Choices, chosen: Floats, odds: Floats, weights: Floats) -> Floats:
    """``(attributes, attributes)``: minus one logit's Hessian, which sums the contrasts' covariances."""
    size = len(choices.contrasts)
    curvature, chances = np.zeros((size, size)), odds * chosen
    mean = np.zeros((size, len(weights)))
    for contrasts, chance in zip(choices.contrasts.swapaxes(0, 1), chances, strict=True):
        rooted = contrasts * np.sqrt(chance * weights)
        curvature += rooted @ rooted.T
        mean += rooted * np.sqrt(chance)
    return curvature - mean @ mean.T


def mix(chosen: Floats, shares: Floats) -> Floats:
    """Each row's likelihood."""
    return np.asarray(np.einsum("sr,sr->r", shares, chosen))


def mix_back(chosen: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's likelihood, its logarithm's derivatives by the shares, and the states' posterior."""
    likelihood = mix(chosen, shares)
    d_shares = chosen / likelihood
    return likelihood, d_shares, shares * d_shares


def log_totals(packing: Packing, likelihoods: Floats) -> Floats:
    """Each driver's log-likelihood, from the rows' likelihoods."""
    return packing.sum_by_driver(np.log(likelihoods))


def products_by_driver(packing: Packing, left: Floats, right: Floats) -> Floats:
    """From ``(m, rows)`` and ``(n, rows)``: each driver's sums of products, as ``(m, n, drivers)``."""
    return packing.sum_by_driver(left[:, None] * right)
