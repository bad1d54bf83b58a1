"""The compiled twin of ``draws_numpy.py``. It takes one person at a time, with their draws in the lanes.

Its scratch arrays hold ``LANES`` numbers for each entry, along their last axis.
"""

import math

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.choice.draws_numpy import Averages, Spreading
from qscm_circuits.engines.choice.numpy import MAX_LOG_ODDS
from qscm_circuits.engines.elementary import LN_2, clipped_exp
from qscm_circuits.engines.jit import for_any_layout, inlined, kernel
from qscm_circuits.engines.lanes import (
    LANES,
    Lanes,
    at_least,
    at_most,
    exponent,
    like,
    power_of_two,
    slot_for,
    span,
)
from qscm_circuits.spec.random import KINDS, MAX_STRETCH

NORMAL, LOGNORMAL = KINDS.index("normal"), KINDS.index("lognormal")
NEGLIGIBLE = -1000.0
"""In doublings: a smaller weight would leave the range of floating point."""


def averages(
    order: Ints, edges: Ints, log_odds: Floats, available: Floats, shares: Floats, spreading: Spreading,
    slopes: bool,
) -> Averages:  # fmt: skip
    return Averages(*for_any_layout(_averages)(order, edges, log_odds, available, shares, *spreading, slopes))


@inlined
def _coefficient(kind: int, shapes: Floats, m: int, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """See :meth:`Random.at`."""
    median, spread, lower, upper = shapes[m, 0], shapes[m, 1], shapes[m, 2], shapes[m, 3]
    if kind == NORMAL:
        return median + spread * z, like(z, 1.0), z
    stretch = clipped_exp(spread * z, MAX_STRETCH)
    if kind == LOGNORMAL:
        return median * stretch, stretch, median * stretch * z
    share = (median - lower) / (upper - lower)
    inverse = 1.0 / (1.0 - share + share * stretch)
    reach = (upper - lower) * share * (1.0 - share) * inverse
    return median + reach * (stretch - 1.0), stretch * inverse * inverse, reach * stretch * inverse * z


@inlined
def _total(sums: Floats, entry: int) -> float:
    total = 0.0
    for lane in range(LANES):
        total += sums[entry * LANES + lane]
    return total


@kernel
def _averages(
    order: Ints, edges: Ints, log_odds: Floats, available: Floats, shares: Floats,
    kinds: Ints, shapes: Floats, normal: Floats, loadings: Floats, slopes: bool,
) -> tuple[Floats, Floats, Floats, Floats]:  # fmt: skip
    (n_random, n_people, n_draws), (n_states, n_rejected, _) = normal.shape, log_odds.shape
    terms, d_random = np.empty(n_people), np.empty((n_random, 2, n_people))
    d_shares, pulls = np.empty(shares.shape), np.empty(log_odds.shape)

    # A person has a logit for each row and state. The tape holds all their odds, and then P(chosen).
    n_logits = n_states * max([edges[p + 1] - edges[p] for p in range(n_people)])
    linear = np.zeros((n_logits * n_rejected, n_random + 2))  # the loadings, the rest, and availability
    tape, first_sum = np.empty((len(linear) + n_logits) * LANES), 1 + 2 * n_random
    sums = np.empty(first_sum * LANES + len(tape))  # of the weights, then for d_random, then of the tape
    own = np.empty((3, n_random * LANES))
    scales, present = np.empty(LANES), np.ones(n_draws)

    for person in range(n_people):
        rows = order[edges[person] : edges[person + 1]]
        n_odds, n_entries = len(rows) * n_states * n_rejected, len(rows) * n_states * (n_rejected + 1)
        for t, row in enumerate(rows):
            for state in range(n_states):
                for j in range(n_rejected):
                    entry = (t * n_states + state) * n_rejected + j
                    for m in range(n_random):
                        linear[entry, m] = loadings[m, state, j, row]
                    linear[entry, n_random] = log_odds[state, j, row]
                    linear[entry, n_random + 1] = available[j, row] if len(available) else 1.0
        n_sums, top = LANES * (first_sum + n_entries if slopes else 1), -np.inf
        sums[:n_sums] = 0.0

        for first in range(0, n_draws, LANES):
            draws = span(first, n_draws)
            one = like(present[draws], 1.0)
            for m in range(n_random):
                at = slot_for(draws, m)
                own[0, at], own[1, at], own[2, at] = _coefficient(
                    kinds[m], shapes, m, normal[m, person, draws]
                )
            # Short loops whose turns do not wait for each other keep the processor busiest.
            for entry in range(n_odds):
                index = like(one, linear[entry, n_random])
                for m in range(n_random):
                    index += linear[entry, m] * own[0, slot_for(draws, m)]
                tape[slot_for(draws, entry)] = index
            for entry in range(n_odds):
                at = slot_for(draws, entry)
                tape[at] = clipped_exp(tape[at], MAX_LOG_ODDS) * linear[entry, n_random + 1]
            product, doublings = one, 0.0 * one
            for t, row in enumerate(rows):
                likelihood = 0.0 * one
                for state in range(n_states):
                    logit, total = t * n_states + state, one
                    for entry in range(logit * n_rejected, (logit + 1) * n_rejected):
                        total = total + tape[slot_for(draws, entry)]
                    tape[slot_for(draws, n_odds + logit)] = chosen = 1.0 / total
                    likelihood += shares[state, row] * chosen
                product = product * likelihood
                more = exponent(product)  # kept apart, against underflow
                product, doublings = product * power_of_two(-more), doublings + more
                if not slopes:
                    continue
                inverse = 1.0 / likelihood
                for state in range(n_states):
                    logit = t * n_states + state
                    chosen = tape[slot_for(draws, n_odds + logit)]
                    share = chosen * inverse * chosen * shares[state, row]
                    tape[slot_for(draws, n_odds + logit)] = chosen * inverse
                    for entry in range(logit * n_rejected, (logit + 1) * n_rejected):
                        tape[slot_for(draws, entry)] *= share

            # The weights count from the likeliest draw so far.
            scales[slot_for(draws, 0)] = doublings
            highest = top
            for lane in range(min(LANES, n_draws - first)):
                highest = max(highest, scales[lane])
            shrink, top = power_of_two(max(top - highest, NEGLIGIBLE)), highest
            for at_sum in range(n_sums if first and shrink < 1 else 0):
                sums[at_sum] *= shrink
            weight = (
                present[draws] * product * power_of_two(at_most(at_least(doublings - top, NEGLIGIBLE), 0.0))
            )
            sums[slot_for(draws, 0)] += weight
            if slopes:
                for m in range(n_random):
                    at, pull = slot_for(draws, m), 0.0 * one
                    for entry in range(n_odds):
                        pull += linear[entry, m] * tape[slot_for(draws, entry)]
                    sums[slot_for(draws, 1 + 2 * m)] -= weight * pull * own[1, at]
                    sums[slot_for(draws, 2 + 2 * m)] -= weight * pull * own[2, at]
                for entry in range(n_entries):
                    sums[slot_for(draws, first_sum + entry)] += weight * tape[slot_for(draws, entry)]

        weights = _total(sums, 0)
        terms[person] = math.log(weights / n_draws) + top * LN_2
        if slopes:
            for m in range(2 * n_random):
                d_random[m // 2, m % 2, person] = _total(sums, 1 + m) / weights
            for t, row in enumerate(rows):
                for state in range(n_states):
                    logit = t * n_states + state
                    for j in range(n_rejected):
                        pulls[state, j, row] = _total(sums, first_sum + logit * n_rejected + j) / weights
                    d_shares[state, row] = _total(sums, first_sum + n_odds + logit) / weights
    return terms, d_random, d_shares, pulls
