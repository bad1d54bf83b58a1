"""The compiled twin of ``numpy.py``, which documents each function."""

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.choice.numpy import MAX_LOG_ODDS, Choices
from qscm_circuits.engines.elementary import clipped_exp
from qscm_circuits.engines.jit import inlined, kernel
from qscm_circuits.engines.packing import Packing

Coefficients = tuple[tuple[float, ...], ...]

CHUNK = 256
"""Rows at a time, so that intermediate sums stay in the first-level cache."""


def chosen_probabilities(choices: Choices, coefficients: Floats) -> tuple[Floats, Floats]:
    return chosen_kernel(choices.contrasts, choices.available, as_tuples(coefficients))


def row_likelihoods(choices: Choices, coefficients: Floats, shares: Floats) -> Floats:
    return row_kernel(choices.contrasts, choices.available, as_tuples(coefficients), shares)


def as_tuples(coefficients: Floats) -> Coefficients:
    """A tuple's length is known at compile time, so each sum of products stays in registers."""
    return tuple(map(tuple, coefficients.tolist()))


def coefficient_scores(choices: Choices, chosen: Floats, odds: Floats, posterior: Floats) -> Floats:
    return scores_kernel(choices.packing.offsets, choices.contrasts, chosen, odds, posterior)


def products_by_driver(packing: Packing, left: Floats, right: Floats) -> Floats:
    return products_kernel(packing.offsets, np.ascontiguousarray(left), np.ascontiguousarray(right))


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
    coefficients: tuple[float, ...],
    j: int,
    start: int,
) -> None:
    """Fill ``odds`` for rejected alternative ``j``, from row ``start`` on, and add them to ``total``."""
    for i in range(len(total)):
        log_odds = 0.0
        for k in range(len(coefficients)):
            log_odds += (
                coefficients[k] * contrasts[k, j, np.uint64(start + i)]
            )  # unsigned: no wraparound check
        odds[i] = clipped_exp(log_odds, MAX_LOG_ODDS)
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
def row_kernel(contrasts: Floats, available: Floats, coefficients: Coefficients, shares: Floats) -> Floats:
    likelihood, totals, odds = np.zeros(shares.shape[1]), np.empty(CHUNK), np.empty(CHUNK)
    for start in range(0, len(likelihood), CHUNK):
        result = likelihood[start : start + CHUNK]
        for state in range(len(coefficients)):
            total, share = totals[: len(result)], shares[state, start : start + CHUNK]
            _fill(total, 1.0)
            for j in range(contrasts.shape[1]):
                _add_odds(total, odds, contrasts, available, coefficients[state], j, start)
            for i in range(len(result)):
                result[i] += share[i] / total[i]
    return likelihood


@kernel
def scores_kernel(
    offsets: Ints, contrasts: Floats, chosen: Floats, odds: Floats, posterior: Floats
) -> Floats:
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
                        share = -posterior[state, row] * chosen[state, row]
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
def mix(chosen: Floats, shares: Floats) -> Floats:
    likelihood = np.zeros(shares.shape[1])
    for state in range(len(shares)):
        _add_products(likelihood, shares[state], chosen[state])
    return likelihood


@kernel
def mix_back(chosen: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    likelihood, d_shares, posterior = mix(chosen, shares), np.empty(shares.shape), np.empty(shares.shape)
    for state in range(len(shares)):
        given, share, slope, after = chosen[state], shares[state], d_shares[state], posterior[state]
        for i in range(len(likelihood)):
            slope[i] = given[i] / likelihood[i]
        for i in range(len(likelihood)):
            after[i] = share[i] * slope[i]
    return likelihood, d_shares, posterior


@kernel
def products_kernel(offsets: Ints, left: Floats, right: Floats) -> Floats:
    sums = np.zeros((len(left), len(right), offsets[1]))
    for m in range(len(left)):
        for n in range(len(right)):
            for t in range(len(offsets) - 1):
                start, stop = offsets[t], offsets[t + 1]
                _add_products(sums[m, n], left[m, start:stop], right[n, start:stop])
    return sums
