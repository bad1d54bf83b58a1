"""From the cues to the log-likelihood in one call, given P(chosen action | state).

Every angle, and every index of the jumps' logits, is a weighted sum of the same ``terms``.
"""

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.channel.compiled import recursion
from qscm_circuits.engines.channel.compiled.recursion import Index
from qscm_circuits.engines.choice import compiled as logit
from qscm_circuits.engines.elementary import clipped_exp, log_by_driver
from qscm_circuits.engines.jit import inlined, kernel

CHUNK = 512
"""Rows at a time, so that intermediate sums stay in the first-level cache."""


@inlined
def _weighted_sum(target: Floats, weights: Floats, terms: Floats, at: Index, n: Index) -> None:
    for i in range(n):
        target[at + i] = weights[0] * terms[0, at + i]
    for term in range(1, len(terms)):
        weight = weights[term]
        if weight != 0.0:
            for i in range(n):
                target[at + i] += weight * terms[term, at + i]


@kernel
def _drive(terms: Floats, slopes: Floats, logits: Floats, max_index: float) -> tuple[Floats, Floats]:
    """The angles and the transitions. ``logits`` is ``(states, states - 1, terms)``."""
    size, n_rows = len(logits), terms.shape[1]
    angles, transitions = np.empty((len(slopes), n_rows)), np.empty((size, size, n_rows))
    for first in range(0, n_rows, CHUNK):
        at, n = np.uint64(first), np.uint64(min(CHUNK, n_rows - first))
        for turn in range(len(slopes)):
            _weighted_sum(angles[turn], slopes[turn], terms, at, n)
        for old in range(size):
            total = transitions[old, 0]
            for new in range(1, size):
                odds = transitions[old, new]
                _weighted_sum(odds, logits[old, new - 1], terms, at, n)
                for i in range(n):
                    odds[at + i] = clipped_exp(odds[at + i], max_index)
                    total[at + i] = odds[at + i] + (1.0 if new == 1 else total[at + i])
            for i in range(n):
                total[at + i] = 1.0 / total[at + i]
            for new in range(1, size):
                for i in range(n):
                    transitions[old, new, at + i] *= total[at + i]
    return angles, transitions


@kernel
def _index_slopes(transitions: Floats, d_log: Floats) -> Floats:
    """From derivatives by the transitions' logarithms, which it overwrites, to those by the indices."""
    size, _, n_rows = transitions.shape
    d_index = np.empty((size * (size - 1), n_rows))
    for old in range(size):
        total = d_log[old, 0]
        for new in range(1, size):
            for i in range(n_rows):
                total[i] += d_log[old, new, i]
        for new in range(1, size):
            for i in range(n_rows):
                d_index[old * (size - 1) + new - 1, i] = (
                    d_log[old, new, i] - transitions[old, new, i] * total[i]
                )
    return d_index


@kernel
def driver_terms(
    offsets: Ints, table: Ints, terms: Floats, max_index: float, measured: bool,
    slopes: Floats, logits: Floats, start: Floats, coherence: float, chosen: Floats,
) -> Floats:  # fmt: skip
    """Each driver's log-likelihood."""
    (angles, transitions), nothing = _drive(terms, slopes, logits, max_index), np.empty((0, 0))
    evidence = chosen if measured else nothing
    shares = recursion.forward(
        offsets, table, angles, start, transitions, coherence, evidence, nothing, nothing, nothing
    )
    return log_by_driver(offsets, logit.mix(chosen, shares))


@kernel
def scores(
    offsets: Ints, table: Ints, terms: Floats, max_index: float, measured: bool,
    slopes: Floats, logits: Floats, start: Floats, coherence: float, chosen: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    """The same, and its derivatives by each of the last five arguments: by ``chosen`` for each row, and by
    the others for each driver."""
    (angles, transitions), nothing = _drive(terms, slopes, logits, max_index), np.empty((0, 0))
    evidence, turned = chosen if measured else nothing, np.empty((len(start) ** 2, terms.shape[1]))
    shares = recursion.forward(
        offsets, table, angles, start, transitions, coherence, evidence, nothing, turned, nothing
    )
    likelihoods, d_shares, _ = logit.mix_back(chosen, shares)
    d_angles, d_start, d_transitions, d_coherence, d_chosen = recursion.backward(
        offsets, table, angles, transitions, coherence, measured, turned, shares, d_shares
    )
    return (
        log_by_driver(offsets, likelihoods),
        logit.products_kernel(offsets, d_angles, terms),
        logit.products_kernel(offsets, _index_slopes(transitions, d_transitions), terms),
        d_start,
        d_coherence,
        d_chosen,
    )
