"""The compiled twin of ``numpy.py``, which documents each function."""

import math

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.choice.numpy import MAX_LOG_ODDS, Choices
from qscm_circuits.engines.jit import economised, inlined, kernel, polynomial
from qscm_circuits.engines.packing import Packing

Coefficients = tuple[tuple[float, ...], ...]

CHUNK = 256
"""Rows at a time, so that intermediate sums stay in the first-level cache."""

LN_2, LN_2_REMAINDER = math.log(2), 2.3190468138462996e-17
EXPONENTIAL = economised([1 / math.factorial(k) for k in range(17)], -LN_2 / 2, LN_2 / 2, 12)
# Adding this leaves an integer's biased exponent in the low bits of the sum.
EXPONENT_SHIFT = 2.0**52 + 1023


def chosen_probabilities(choices: Choices, coefficients: Floats) -> tuple[Floats, Floats]:
    return chosen_kernel(choices.contrasts, choices.available, as_tuples(coefficients))


def row_likelihoods(choices: Choices, coefficients: Floats, p_defensive: Floats) -> Floats:
    return row_kernel(choices.contrasts, choices.available, as_tuples(coefficients), p_defensive)


def as_tuples(coefficients: Floats) -> Coefficients:
    """A tuple's length is known at compile time, so each sum of products stays in registers."""
    return tuple(map(tuple, coefficients.tolist()))


def coefficient_scores(choices: Choices, chosen: Floats, odds: Floats, weights: Floats) -> Floats:
    return scores_kernel(choices.packing.offsets, choices.contrasts, chosen, odds, weights)


def dot_by_driver(packing: Packing, left: Floats, right: Floats) -> Floats:
    return _dot_by_driver(packing.offsets, left, right)


@inlined
def _exp(x: float) -> float:
    x = min(max(x, -MAX_LOG_ODDS), MAX_LOG_ODDS)
    doublings = np.rint(x * (1 / LN_2))
    rest = x - doublings * LN_2 - doublings * LN_2_REMAINDER
    power_of_two = np.int64(np.float64(doublings + EXPONENT_SHIFT).view(np.int64) << 52).view(np.float64)
    return float(polynomial(EXPONENTIAL, rest) * power_of_two)


@inlined
def _fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@inlined
def _add_products(target: Floats, left: Floats, right: Floats) -> None:
    for i in range(len(left)):
        target[i] += left[i] * right[i]


@inlined
def _add_odds(
    total: Floats,
    odds: Floats,
    contrasts: Floats,
    available: Floats,
    weights: tuple[float, ...],
    j: int,
    start: int,
) -> None:
    """Fill ``odds`` for rejected alternative ``j``, from row ``start`` on, and add them to ``total``."""
    for i in range(len(total)):
        log_odds = 0.0
        for k in range(len(weights)):
            log_odds += weights[k] * contrasts[k, j, np.uint64(start + i)]  # unsigned: no wraparound check
        odds[i] = _exp(log_odds)
    if len(available):
        for i in range(len(total)):
            odds[i] *= available[j, np.uint64(start + i)]
    for i in range(len(total)):
        total[i] += odds[i]


@kernel
def chosen_kernel(contrasts: Floats, available: Floats, coefficients: Coefficients) -> tuple[Floats, Floats]:
    _, n_rejected, n_rows = contrasts.shape
    chosen, odds = np.empty((len(coefficients), n_rows)), np.empty((len(coefficients), n_rejected, n_rows))
    for start in range(0, n_rows, CHUNK):
        for state in range(len(coefficients)):
            total = chosen[state, start : start + CHUNK]
            _fill(total, 1.0)
            for j in range(n_rejected):
                _add_odds(total, odds[state, j, start:], contrasts, available, coefficients[state], j, start)
            for i in range(len(total)):
                total[i] = 1.0 / total[i]
    return chosen, odds


@kernel
def row_kernel(
    contrasts: Floats, available: Floats, coefficients: Coefficients, p_defensive: Floats
) -> Floats:
    likelihood, totals, odds = (
        np.empty(len(p_defensive)),
        np.empty((len(coefficients), CHUNK)),
        np.empty(CHUNK),
    )
    for start in range(0, len(p_defensive), CHUNK):
        p, result = p_defensive[start : start + CHUNK], likelihood[start : start + CHUNK]
        for state in range(len(coefficients)):
            total = totals[state, : len(p)]
            _fill(total, 1.0)
            for j in range(contrasts.shape[1]):
                _add_odds(total, odds, contrasts, available, coefficients[state], j, start)
        neutral, defensive = totals[0], totals[-1]
        for i in range(len(p)):
            result[i] = max(1.0 - p[i], 0.0) / neutral[i] + p[i] / defensive[i]
    return likelihood


@kernel
def scores_kernel(offsets: Ints, contrasts: Floats, chosen: Floats, odds: Floats, weights: Floats) -> Floats:
    n_states, n_rejected, _ = odds.shape
    scores, pull = np.zeros((n_states, len(contrasts), offsets[1])), np.empty(2 * CHUNK)
    for first in range(0, offsets[1], CHUNK):
        for t in range(len(offsets) - 1):
            start = offsets[t] + first
            n = min(CHUNK, offsets[t + 1] - start)
            if n <= 0:
                break
            for state in range(n_states):
                # Two rejected alternatives at a time, which halves the passes over the scores.
                for j in range(0, n_rejected, 2):
                    other, has_other = min(j + 1, n_rejected - 1), j + 1 < n_rejected
                    for i in range(n):
                        row = np.uint64(start + i)
                        share = -weights[state, row] * chosen[state, row]
                        pull[i], pull[CHUNK + i] = (
                            share * odds[state, j, row],
                            share * odds[state, other, row] * has_other,
                        )
                    for k in range(len(contrasts)):
                        for i in range(n):
                            row = np.uint64(start + i)
                            both = pull[i] * contrasts[k, j, row] + pull[CHUNK + i] * contrasts[k, other, row]
                            scores[state, k, np.uint64(first + i)] += both
    return scores


@kernel
def mix(chosen: Floats, p_defensive: Floats) -> Floats:
    neutral, defensive, likelihood = chosen[0], chosen[-1], np.empty(len(p_defensive))
    for i in range(len(p_defensive)):
        likelihood[i] = max(1.0 - p_defensive[i], 0.0) * neutral[i] + p_defensive[i] * defensive[i]
    return likelihood


@kernel
def mix_back(chosen: Floats, p_defensive: Floats) -> tuple[Floats, Floats]:
    neutral, defensive = chosen[0], chosen[-1]
    slope, posterior = np.empty(len(p_defensive)), np.empty((2, len(p_defensive)))
    is_neutral, is_defensive = posterior[0], posterior[1]
    for i in range(len(p_defensive)):
        p = p_defensive[i]
        inverse = 1.0 / (max(1.0 - p, 0.0) * neutral[i] + p * defensive[i])
        slope[i], is_defensive[i] = (defensive[i] - neutral[i]) * inverse, p * defensive[i] * inverse
        is_neutral[i] = 1.0 - is_defensive[i]
    return slope, posterior


@kernel
def _dot_by_driver(offsets: Ints, left: Floats, right: Floats) -> Floats:
    sums = np.zeros(offsets[1])
    for t in range(len(offsets) - 1):
        _add_products(sums, left[offsets[t] : offsets[t + 1]], right[offsets[t] : offsets[t + 1]])
    return sums
