"""The compiled twin of ``numpy.py``, which documents each function."""

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.chain.numpy import MAX_INDEX, Beliefs, Flows
from qscm_circuits.engines.elementary import clipped_exp
from qscm_circuits.engines.jit import as_argument, for_any_layout, kernel, runs
from qscm_circuits.engines.lanes import LANES, like, own, span
from qscm_circuits.engines.packing import Packing, Personal

_UNFILTERED = np.empty((0, 0))


def forward(packing: Packing, start: Floats, transitions: Floats, chosen: Floats | None) -> Beliefs:
    return Beliefs(
        *for_any_layout(forward_kernel)(
            packing.offsets, start.copy(), transitions, _UNFILTERED if chosen is None else chosen
        )
    )


def backward(
    packing: Packing, transitions: Floats, beliefs: Beliefs, d_shares: Floats, *, filtered: bool
) -> Flows:
    return Flows(*for_any_layout(backward_kernel)(packing.offsets, transitions, *beliefs, d_shares, filtered))


def logits(packing: Packing, coefficients: Floats, terms: Floats) -> Floats:
    return for_any_layout(logits_kernel)(packing.offsets, coefficients, terms)


def decayed_sums(packing: Packing, decay: Personal, terms: Floats, *, reverse: bool = False) -> Floats:
    return for_any_layout(_decayed_sums)(packing.offsets, as_argument(decay), terms, reverse)


@kernel
def logits_kernel(offsets: Ints, coefficients: Floats, terms: Floats) -> Floats:
    n_logits, n_others = coefficients.shape[:2]
    probabilities = np.empty((n_logits, n_others + 1, terms.shape[1]))
    edges = runs(offsets, coefficients.ndim > 3)
    for t in range(len(edges) - 1):
        start, stop = edges[t], edges[t + 1]
        for first in range(0, stop - start, LANES):
            drivers, rows = span(first, stop - start), span(start + first, stop)
            for one in range(n_logits):
                total = like(terms[0, rows], 1.0)
                for other in range(n_others):
                    index = like(total, 0.0)
                    for term in range(len(terms)):
                        index += own(coefficients, (one, other, term), drivers) * terms[term, rows]
                    probabilities[one, other + 1, rows] = odds = clipped_exp(index, MAX_INDEX)
                    total += odds
                probabilities[one, 0, rows] = share = 1.0 / total
                for other in range(n_others):
                    probabilities[one, other + 1, rows] *= share
    return probabilities


@kernel
def logits_back_kernel(probabilities: Floats, d_log: Floats) -> Floats:
    n_logits, n_states, n_rows = probabilities.shape
    d_index = np.empty((n_logits * (n_states - 1), n_rows))
    for first in range(0, n_rows, LANES):
        rows = span(first, n_rows)
        for one in range(n_logits):
            total = d_log[one, 0, rows]
            for state in range(1, n_states):
                total += d_log[one, state, rows]
            for state in range(1, n_states):
                slope = d_log[one, state, rows] - probabilities[one, state, rows] * total
                d_index[one * (n_states - 1) + state - 1, rows] = slope
    return d_index


@kernel
def forward_kernel(
    offsets: Ints, belief: Floats, transitions: Floats, chosen: Floats
) -> tuple[Floats, Floats]:
    n_states, _, n_rows = transitions.shape
    before, shares = np.empty((n_states, n_rows)), np.empty((n_states, n_rows))
    for t in range(len(offsets) - 1):
        start, stop = offsets[t], offsets[t + 1]
        for first in range(0, stop - start, LANES):
            drivers, rows = span(first, stop - start), span(start + first, stop)
            total = like(belief[0, drivers], 0.0)
            for new in range(n_states):
                before[new, rows], share = belief[new, drivers], like(total, 0.0)
                for old in range(n_states):
                    share += belief[old, drivers] * transitions[old, new, rows]
                shares[new, rows] = share
                if len(chosen):
                    total += share * chosen[new, rows]
            for state in range(n_states):
                share = shares[state, rows]
                belief[state, drivers] = share * chosen[state, rows] / total if len(chosen) else share
    return before, shares


@kernel
def backward_kernel(
    offsets: Ints, transitions: Floats, before: Floats, shares: Floats, d_shares: Floats, filtered: bool
) -> tuple[Floats, Floats, Floats]:
    n_states = len(transitions)
    moves, states = np.empty(transitions.shape), np.empty(shares.shape)
    later, totals = np.full((n_states, offsets[1]), 1.0 if filtered else 0.0), np.empty((n_states, LANES))
    for t in range(len(offsets) - 2, -1, -1):
        start, stop = offsets[t], offsets[t + 1]
        for first in range(0, stop - start, LANES):
            drivers = span(first, stop - start)
            rows = span(start + first, stop)
            every = span(0, stop - start - first)
            for new in range(n_states):
                now = d_shares[new, rows]
                totals[new, every] = total = (
                    now * later[new, drivers] if filtered else now + later[new, drivers]
                )
                states[new, rows] = shares[new, rows] * total
            for old in range(n_states):
                total = like(before[old, rows], 0.0)
                for new in range(n_states):
                    onward = transitions[old, new, rows] * totals[new, every]
                    moves[old, new, rows] = before[old, rows] * onward
                    total += onward
                later[old, drivers] = total
    return moves, states, later


@kernel
def _decayed_sums(offsets: Ints, decay: Personal, terms: Floats, reverse: bool) -> Floats:
    carried, sums, n_steps = np.zeros((len(terms), offsets[1])), np.empty(terms.shape), len(offsets) - 1
    for quantity in range(len(terms)):
        for step in range(n_steps):
            t = n_steps - 1 - step if reverse else step
            start, stop = offsets[t], offsets[t + 1]
            for first in range(0, stop - start, LANES):
                drivers, rows = span(first, stop - start), span(start + first, stop)
                sums[quantity, rows] = carried[quantity, drivers] = (
                    own(decay, (), drivers) * carried[quantity, drivers] + terms[quantity, rows]
                )
    return sums


logits_back = for_any_layout(logits_back_kernel)
