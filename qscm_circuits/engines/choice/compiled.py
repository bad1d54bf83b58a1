"""The compiled twin of ``numpy.py``, which documents each function."""

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.choice.numpy import MAX_LOG_ODDS, Choices
from qscm_circuits.engines.elementary import clipped_exp, log_by_driver
from qscm_circuits.engines.jit import for_any_layout, inlined, kernel, runs
from qscm_circuits.engines.lanes import LANES, Lanes, like, own, span
from qscm_circuits.engines.packing import Packing


def chosen_probabilities(choices: Choices, coefficients: Floats) -> tuple[Floats, Floats]:
    odds = np.empty((len(coefficients), *choices.contrasts.shape[1:]))
    return chosen_kernel(choices.packing.offsets, *choices[1:], coefficients, MAX_LOG_ODDS, odds), odds


def chosen_only(choices: Choices, coefficients: Floats) -> Floats:
    no_odds = np.empty((0, 0, 0))
    return chosen_kernel(choices.packing.offsets, *choices[1:], coefficients, MAX_LOG_ODDS, no_odds)


def coefficient_scores(choices: Choices, chosen: Floats, odds: Floats, posterior: Floats) -> Floats:
    return for_any_layout(scores_kernel)(choices.packing.offsets, choices.contrasts, chosen, odds, posterior)


def log_totals(packing: Packing, likelihoods: Floats) -> Floats:
    return for_any_layout(log_by_driver)(packing.offsets, likelihoods)


def products_by_driver(packing: Packing, left: Floats, right: Floats) -> Floats:
    return for_any_layout(products_kernel)(packing.offsets, left, right)


@kernel
def chosen_kernel(
    offsets: Ints, contrasts: Floats, available: Floats, coefficients: Floats, limit: float, odds: Floats
) -> Floats:
    """It also fills ``odds``, unless that is empty."""
    n_attributes, n_rejected, n_rows = contrasts.shape
    chosen = np.empty((len(coefficients), n_rows), contrasts.dtype)
    edges = runs(offsets, coefficients.ndim > 2)
    for t in range(len(edges) - 1):
        start, stop = edges[t], edges[t + 1]
        for first in range(0, stop - start, LANES):
            drivers, rows = span(first, stop - start), span(start + first, stop)
            for state in range(len(coefficients)):
                total = like(chosen[state, rows], 1.0)
                for j in range(n_rejected):
                    log_odds = like(total, 0.0)
                    for k in range(n_attributes):
                        log_odds += own(coefficients, (state, k), drivers) * contrasts[k, j, rows]
                    against = clipped_exp(log_odds, limit)
                    if len(available):
                        against *= available[j, rows]
                    if len(odds):
                        odds[state, j, rows] = against
                    total += against
                chosen[state, rows] = 1.0 / total
    return chosen


@kernel
def scores_kernel(
    offsets: Ints, contrasts: Floats, chosen: Floats, odds: Floats, posterior: Floats
) -> Floats:
    n_states, n_rejected, _ = odds.shape
    scores = np.zeros((n_states, len(contrasts), offsets[1]))
    for t in range(len(offsets) - 1):
        start, stop = offsets[t], offsets[t + 1]
        for first in range(0, stop - start, LANES):
            drivers, rows = span(first, stop - start), span(start + first, stop)
            for state in range(n_states):
                share = posterior[state, rows] * chosen[state, rows]
                for k in range(len(contrasts)):
                    pull = like(share, 0.0)
                    for j in range(n_rejected):
                        pull += odds[state, j, rows] * contrasts[k, j, rows]
                    scores[state, k, drivers] -= share * pull
    return scores


@inlined
def mixed(chosen: Floats, shares: Floats, rows: slice) -> Lanes:
    likelihood = shares[0, rows] * chosen[0, rows]
    for state in range(1, len(shares)):
        likelihood += shares[state, rows] * chosen[state, rows]
    return likelihood


@kernel
def mix_kernel(chosen: Floats, shares: Floats) -> Floats:
    likelihood = np.empty(shares.shape[1], shares.dtype)
    for first in range(0, len(likelihood), LANES):
        rows = span(first, len(likelihood))
        likelihood[rows] = mixed(chosen, shares, rows)
    return likelihood


@kernel
def mix_back_kernel(chosen: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    likelihood = np.empty(shares.shape[1])
    d_shares = np.empty(shares.shape)
    posterior = np.empty(shares.shape)
    for first in range(0, len(likelihood), LANES):
        rows = span(first, len(likelihood))
        likelihood[rows] = total = mixed(chosen, shares, rows)
        inverse = 1.0 / total
        for state in range(len(shares)):
            d_shares[state, rows] = slope = chosen[state, rows] * inverse
            posterior[state, rows] = shares[state, rows] * slope
    return likelihood, d_shares, posterior


@kernel
def products_kernel(offsets: Ints, left: Floats, right: Floats) -> Floats:
    sums = np.zeros((len(left), len(right), offsets[1]))
    for t in range(len(offsets) - 1):
        start, stop = offsets[t], offsets[t + 1]
        for first in range(0, stop - start, LANES):
            drivers, rows = span(first, stop - start), span(start + first, stop)
            for m in range(len(left)):
                for n in range(len(right)):
                    sums[m, n, drivers] += left[m, rows] * right[n, rows]
    return sums


mix, mix_back = for_any_layout(mix_kernel), for_any_layout(mix_back_kernel)
