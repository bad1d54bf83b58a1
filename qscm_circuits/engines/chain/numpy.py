"""The classical memberships' arithmetic: logits over the states, and recursions along each driver's rows.

``transitions[k, l, row]`` is the probability of moving from state ``k`` to ``l`` just before that row.
"""

from typing import NamedTuple, Protocol

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.packing import Packing, Personal, leading

MAX_INDEX = 300.0
"""Beyond this the odds of two states could overflow."""


class Beliefs(NamedTuple):
    """The states' probabilities, each as ``(states, rows)``."""

    before: Floats
    """Carried over from the last row, before the move."""
    shares: Floats
    """After the move, and before the row's action is seen."""


class Flows(NamedTuple):
    """The log-likelihood's derivatives. If filtered, the first two are probabilities given all actions."""

    moves: Floats
    """``(states, states, rows)``: by the logarithm of each transition."""
    states: Floats
    """``(states, rows)``: by the logarithm of each share."""
    start: Floats
    """``(states, drivers)``: by the start itself."""


class ChainKernels(Protocol):
    """This module, or its compiled twin."""

    def logits(self, packing: Packing, coefficients: Floats, terms: Floats) -> Floats: ...

    def logits_back(self, probabilities: Floats, d_log: Floats) -> Floats: ...

    def forward(
        self, packing: Packing, start: Floats, transitions: Floats, chosen: Floats | None
    ) -> Beliefs: ...

    def backward(
        self, packing: Packing, transitions: Floats, beliefs: Beliefs, d_shares: Floats, *, filtered: bool
    ) -> Flows: ...

    def decayed_sums(
        self, packing: Packing, decay: Personal, terms: Floats, *, reverse: bool = False
    ) -> Floats: ...


def softmax(index: Floats) -> Floats:
    """``(..., states - 1, n)`` to probabilities ``(..., states, n)``. The first state's index is 0."""
    odds = np.empty((*index.shape[:-2], index.shape[-2] + 1, index.shape[-1]))
    first, others = odds[..., :1, :], odds[..., 1:, :]
    np.exp(np.clip(index, -MAX_INDEX, MAX_INDEX, out=others), out=others)
    np.divide(1, 1 + others.sum(axis=-2, keepdims=True), out=first)
    others *= first
    return odds


def softmax_back(probabilities: Floats, d_log: Floats) -> Floats:
    """From derivatives by the probabilities' logarithms to those by the index."""
    return np.asarray(d_log[..., 1:, :] - probabilities[..., 1:, :] * d_log.sum(axis=-2, keepdims=True))


def logits(packing: Packing, coefficients: Floats, terms: Floats) -> Floats:
    """``(logits, states, rows)``, from ``(logits, states - 1, terms)``, or those by drivers, and terms."""
    if coefficients.ndim > 3:
        return softmax(np.einsum("lskr,kr->lsr", coefficients[..., packing.lanes], terms))
    return softmax(coefficients @ terms)


def logits_back(probabilities: Floats, d_log: Floats) -> Floats:
    """:func:`softmax_back` for those, with a row for each index."""
    return softmax_back(probabilities, d_log).reshape(-1, d_log.shape[-1])


def forward(packing: Packing, start: Floats, transitions: Floats, chosen: Floats | None) -> Beliefs:
    """Run the chain from ``(states, drivers)``. Given P(chosen action | state), Bayes' rule filters it."""
    before, shares = np.empty((2, len(start), packing.n_rows))
    belief = start
    for rows, n in packing.steps():
        before[:, rows] = belief[:, :n]
        belief = shares[:, rows] = np.einsum("kr,klr->lr", belief[:, :n], transitions[:, :, rows])
        if chosen is not None:
            belief = belief * chosen[:, rows]
            belief /= belief.sum(axis=0)
    return Beliefs(before, shares)


def backward(
    packing: Packing, transitions: Floats, beliefs: Beliefs, d_shares: Floats, *, filtered: bool
) -> Flows:
    """``d_shares`` is each row's own log-likelihood differentiated by its shares.

    Later rows add to that. In a filtered chain they multiply it instead: this is the backward algorithm.
    """
    later = np.full((len(transitions), packing.n_drivers), float(filtered))
    total = np.empty(d_shares.shape)
    for rows, n in packing.steps(reverse=True):
        total[:, rows] = d_shares[:, rows] * later[:, :n] if filtered else d_shares[:, rows] + later[:, :n]
        later[:, :n] = np.einsum("klr,lr->kr", transitions[:, :, rows], total[:, rows])
    return Flows(beliefs.before[:, None] * transitions * total, beliefs.shares * total, later)


def decayed_sums(packing: Packing, decay: Personal, terms: Floats, *, reverse: bool = False) -> Floats:
    """For ``(quantities, rows)``: ``x[t] = decay * x[t - 1] + terms[t]``, from 0. Or backwards."""
    carried, sums = np.zeros((len(terms), packing.n_drivers)), np.empty(terms.shape)
    for rows, n in packing.steps(reverse=reverse):
        carried[:, :n] = sums[:, rows] = leading(decay, n) * carried[:, :n] + terms[:, rows]
    return sums
