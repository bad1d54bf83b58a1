"""The compiled twin of ``numpy.py``, which documents each function.

Indices are unsigned so that Numba adds no check for negative ones, which would stop LLVM from using SIMD.
"""

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.chain.numpy import Beliefs, Flows
from qscm_circuits.engines.jit import kernel
from qscm_circuits.engines.packing import Packing

_UNFILTERED = np.empty((0, 0))


def forward(packing: Packing, start: Floats, transitions: Floats, chosen: Floats | None) -> Beliefs:
    return Beliefs(
        *_forward(packing.offsets, start.copy(), transitions, _UNFILTERED if chosen is None else chosen)
    )


def backward(
    packing: Packing, transitions: Floats, beliefs: Beliefs, d_shares: Floats, *, filtered: bool
) -> Flows:
    return Flows(*_backward(packing.offsets, transitions, *beliefs, d_shares, filtered))


def decayed_sums(packing: Packing, decay: float, terms: Floats, *, reverse: bool = False) -> Floats:
    return _decayed_sums(packing.offsets, float(decay), np.ascontiguousarray(terms), reverse)


@kernel
def _forward(offsets: Ints, belief: Floats, transitions: Floats, chosen: Floats) -> tuple[Floats, Floats]:
    n_states, _, n_rows = transitions.shape
    before, shares, total = np.empty((n_states, n_rows)), np.zeros((n_states, n_rows)), np.empty(offsets[1])
    for t in range(len(offsets) - 1):
        first, n = np.uint64(offsets[t]), np.uint64(offsets[t + 1] - offsets[t])
        for old in range(n_states):
            for i in range(n):
                before[old, first + i] = belief[old, i]
            for new in range(n_states):
                for i in range(n):
                    shares[new, first + i] += belief[old, i] * transitions[old, new, first + i]
        for state in range(n_states):
            for i in range(n):
                belief[state, i] = shares[state, first + i]
        if len(chosen):
            for i in range(n):
                total[i] = 0.0
            for state in range(n_states):
                for i in range(n):
                    belief[state, i] *= chosen[state, first + i]
                    total[i] += belief[state, i]
            for state in range(n_states):
                for i in range(n):
                    belief[state, i] /= total[i]
    return before, shares


@kernel
def _backward(
    offsets: Ints, transitions: Floats, before: Floats, shares: Floats, d_shares: Floats, filtered: bool
) -> tuple[Floats, Floats, Floats]:
    n_states = len(transitions)
    moves, states = np.empty(transitions.shape), np.empty(shares.shape)
    later, total = np.full((n_states, offsets[1]), 1.0 if filtered else 0.0), np.empty((n_states, offsets[1]))
    for t in range(len(offsets) - 2, -1, -1):
        first, n = np.uint64(offsets[t]), np.uint64(offsets[t + 1] - offsets[t])
        for new in range(n_states):
            for i in range(n):
                own = d_shares[new, first + i]
                total[new, i] = own * later[new, i] if filtered else own + later[new, i]
            for i in range(n):
                states[new, first + i] = shares[new, first + i] * total[new, i]
        for old in range(n_states):
            for i in range(n):
                later[old, i] = 0.0
            for new in range(n_states):
                for i in range(n):
                    onward = transitions[old, new, first + i] * total[new, i]
                    later[old, i] += onward
                    moves[old, new, first + i] = before[old, first + i] * onward
    return moves, states, later


@kernel
def _decayed_sums(offsets: Ints, decay: float, terms: Floats, reverse: bool) -> Floats:
    carried, sums, n_steps = np.zeros((len(terms), offsets[1])), np.empty(terms.shape), len(offsets) - 1
    for quantity in range(len(terms)):
        for step in range(n_steps):
            t = n_steps - 1 - step if reverse else step
            first = np.uint64(offsets[t])
            for i in range(np.uint64(offsets[t + 1] - offsets[t])):
                carried[quantity, i] = decay * carried[quantity, i] + terms[quantity, first + i]
                sums[quantity, first + i] = carried[quantity, i]
    return sums
