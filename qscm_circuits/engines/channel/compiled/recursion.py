"""The recursion and its pullback, in real arithmetic. ``densities.py`` has the readable form.

A Hermitian matrix is held as a real one, row after row: real parts on and above the diagonal, and below it
the imaginary part of the entry above. Each turn is then a few rotations in planes, which ``planes`` lists.
Drivers go through in blocks of ``LANES``, and indices are unsigned so that LLVM can use SIMD.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.elementary import half_angle
from qscm_circuits.engines.jit import inlined, kernel
from qscm_circuits.engines.lanes import own
from qscm_circuits.engines.packing import Personal
from qscm_circuits.spec.turns import Turn

Index = np.uint64

LANES = 256
EXCHANGE, HALF, WHOLE = range(3)
"""A plane turns the difference of two probabilities against a coherence; or two coherences, through half of
the turn's angle or all of it."""


@cache
def planes(turns: Sequence[Turn], n_states: int) -> Ints:
    """Rows of ``turn, kind, p, q, r``. ``p`` turns toward ``q``; in an exchange, ``p - r`` toward ``2 q``."""

    def real(k: int, m: int) -> int:
        return min(k, m) * n_states + max(k, m)

    def toward_imaginary(entry: int, k: int, m: int) -> tuple[int, int]:
        """The plane in which ``entry`` turns toward Im rho[k, m], which may be held with its sign changed."""
        imaginary = max(k, m) * n_states + min(k, m)
        return (entry, imaginary) if k < m else (imaginary, entry)

    table = []
    for position, turn in enumerate(turns):
        others = [m for m in range(n_states) if m not in turn.states]
        if turn.axis == "z":
            [k] = turn.states
            table += [(position, WHOLE, *toward_imaginary(real(k, m), k, m), 0) for m in others]
            continue
        a, b = turn.states
        table.append((position, EXCHANGE, real(a, a), b * n_states + a, real(b, b)))
        for k, partner in (a, b), (b, a):
            table += [(position, HALF, *toward_imaginary(real(k, m), m, partner), 0) for m in others]
    return np.array(table, np.int64).reshape(-1, 5)


@inlined
def _half_angles(halves: Floats, angles: Floats, at: Index, n: Index) -> None:
    for turn in range(len(angles)):
        for i in range(n):
            halves[0, turn, i], halves[1, turn, i] = half_angle(angles[turn, at + i])


@inlined
def _turn(rho: Floats, plane: Ints, halves: Floats, sign: float, n: Index) -> None:
    turn, kind, p, q, r = plane[0], plane[1], plane[2], plane[3], plane[4]
    if kind == EXCHANGE:
        for i in range(n):
            c, s = halves[0, turn, i], sign * halves[1, turn, i]
            gap, coherent = rho[p, i] - rho[r, i], rho[q, i]
            moved = s * (s * gap + 2.0 * c * coherent)
            rho[p, i] -= moved
            rho[r, i] += moved
            rho[q, i] = coherent + s * (c * gap - 2.0 * s * coherent)
    else:
        for i in range(n):
            c, s = halves[0, turn, i], sign * halves[1, turn, i]
            c, s = (1.0 - 2.0 * s * s, 2.0 * c * s) if kind == WHOLE else (c, s)
            rho[p, i], rho[q, i] = c * rho[p, i] - s * rho[q, i], c * rho[q, i] + s * rho[p, i]


@inlined
def _add_slope(d_angles: Floats, effect: Floats, rho: Floats, plane: Ints, at: Index, n: Index) -> None:
    """A coherence counts twice in ``trace(effect rho)``, since it stands on both sides of the diagonal."""
    turn, kind, p, q, r = plane[0], plane[1], plane[2], plane[3], plane[4]
    if kind == EXCHANGE:
        for i in range(n):
            d_angles[turn, at + i] += (
                effect[q, i] * (rho[p, i] - rho[r, i]) - (effect[p, i] - effect[r, i]) * rho[q, i]
            )
    else:
        rate = 2.0 if kind == WHOLE else 1.0
        for i in range(n):
            d_angles[turn, at + i] += rate * (effect[q, i] * rho[p, i] - effect[p, i] * rho[q, i])


@inlined
def _copy(target: Floats, row: int, to: Index, source: Floats, source_row: int, at: Index, n: Index) -> None:
    for i in range(n):
        target[row, to + i] = source[source_row, at + i]


@inlined
def _fill(target: Floats, row: int, at: Index, n: Index, value: float) -> None:
    for i in range(n):
        target[row, at + i] = value


@inlined
def _jump(
    rho: Floats, transitions: Floats, coherence: Personal, shares: Floats, at: Index, first: Index, n: Index
) -> None:  # fmt: skip
    """Jump and dephase. The new diagonal goes to ``shares``."""
    size = len(shares)
    for new in range(size):
        for i in range(n):
            shares[new, at + i] = max(rho[0, i], 0.0) * transitions[0, new, at + i]
        for old in range(1, size):
            for i in range(n):
                shares[new, at + i] += max(rho[old * size + old, i], 0.0) * transitions[old, new, at + i]
        for other in range(new):
            for i in range(n):
                kept = own(coherence, (), first + i) * math.sqrt(
                    transitions[new, new, at + i] * transitions[other, other, at + i]
                )
                rho[new * size + other, i] *= kept
                rho[other * size + new, i] *= kept


@inlined
def _sandwich(rho: Floats, weights: Floats, at: Index, n: Index) -> None:
    size = len(weights)
    for k in range(size):
        for i in range(n):
            rho[k * size + k, i] *= weights[k, at + i]
        for m in range(k):
            for i in range(n):
                kept = math.sqrt(weights[k, at + i] * weights[m, at + i])
                rho[k * size + m, i] *= kept
                rho[m * size + k, i] *= kept


@inlined
def _weigh(weights: Floats, shares: Floats, chosen: Floats, likelihoods: Floats, at: Index, n: Index) -> None:
    """Each row's likelihood, and ``chosen`` divided by it."""
    for i in range(n):
        likelihoods[at + i] = shares[0, at + i] * chosen[0, at + i]
    for k in range(1, len(shares)):
        for i in range(n):
            likelihoods[at + i] += shares[k, at + i] * chosen[k, at + i]
    for k in range(len(weights)):
        for i in range(n):
            weights[k, i] = chosen[k, at + i] / likelihoods[at + i]


@kernel
def forward(
    offsets: Ints, table: Ints, angles: Floats, start: Floats, transitions: Floats, coherence: Personal,
    chosen: Floats, overlaps: Floats, turned: Floats, states: Floats,
) -> Floats:  # fmt: skip
    """The shares. It fills ``turned`` and ``states``, each ``(states^2, rows)``, unless they have no entries.

    ``chosen`` and ``overlaps`` may be empty too. The overlaps multiply the state after each measurement.
    """
    size, zero, n_rows = len(start), np.uint64(0), transitions.shape[2]
    rho, halves = np.empty((size * size, LANES)), np.empty((2, len(angles), LANES))
    shares, weights, likelihoods = np.empty((size, n_rows)), np.empty((size, LANES)), np.empty(n_rows)
    for first in range(0, offsets[1], LANES):
        rho[:] = 0.0
        for k in range(size):
            _copy(
                rho, k * size + k, zero, start, k, np.uint64(first), np.uint64(min(LANES, offsets[1] - first))
            )
        for t in range(len(offsets) - 1):
            if offsets[t] + first >= offsets[t + 1]:
                break
            at, n = np.uint64(offsets[t] + first), np.uint64(min(LANES, offsets[t + 1] - offsets[t] - first))
            _half_angles(halves, angles, at, n)
            for plane in table:
                _turn(rho, plane, halves, 1.0, n)
            for entry in range(len(turned)):
                _copy(turned, entry, at, rho, entry, zero, n)
            _jump(rho, transitions, coherence, shares, at, np.uint64(first), n)
            for k in range(size):
                _copy(rho, k * size + k, zero, shares, k, at, n)
            for entry in range(len(states)):
                _copy(states, entry, at, rho, entry, zero, n)
            if len(chosen):
                _weigh(weights, shares, chosen, likelihoods, at, n)
                _sandwich(rho, weights, zero, n)
            for entry in range(len(overlaps)):
                for i in range(n):
                    rho[entry, i] *= overlaps[entry, at + i]
    return shares


@inlined
def _jump_back(
    effect: Floats, rho: Floats, transitions: Floats, coherence: Personal, measured: bool,
    d_transitions: Floats, d_coherence: Floats, d_chosen: Floats, onward: Floats,
    at: Index, first: Index, n: Index,
) -> None:  # fmt: skip
    """Carry the effect back through dephasing and the jump. ``rho`` is the state before them."""
    size = len(transitions)
    for old in range(size):
        _fill(onward, old, np.uint64(0), n, 0.0)
        for new in range(size):
            for i in range(n):
                share = transitions[old, new, at + i] * effect[new * size + new, i]
                onward[old, i] += share
                d_transitions[old, new, at + i] = share * rho[old * size + old, i]
    lasting = onward[size]
    for k in range(size):
        _copy(effect, k * size + k, np.uint64(0), onward, k, np.uint64(0), n)
        for m in range(k):
            upper, lower = m * size + k, k * size + m
            for i in range(n):
                kept = math.sqrt(transitions[k, k, at + i] * transitions[m, m, at + i])
                lasting[i] = kept * (effect[upper, i] * rho[upper, i] + effect[lower, i] * rho[lower, i])
                kept *= own(coherence, (), first + i)
                effect[upper, i] *= kept
                effect[lower, i] *= kept
            for i in range(n):
                d_coherence[first + i] += 2.0 * lasting[i]
            for state in (k, m):
                for i in range(n):
                    d_transitions[state, state, at + i] += own(coherence, (), first + i) * lasting[i]
                for i in range(n if measured else np.uint64(0)):
                    d_chosen[state, at + i] += own(coherence, (), first + i) * lasting[i]


@kernel
def backward(
    offsets: Ints, table: Ints, angles: Floats, transitions: Floats, coherence: Personal, measured: bool,
    turned: Floats, shares: Floats, d_shares: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    """The fields of ``ChannelSensitivity``. Turns can be undone, so only the state after the last is kept."""
    size, zero, n_steps = len(shares), np.uint64(0), len(offsets) - 1
    d_angles, d_transitions = np.zeros(angles.shape), np.empty(transitions.shape)
    d_start = np.empty((size, offsets[1]))
    d_coherence = np.zeros(offsets[1])
    d_chosen = np.empty(shares.shape)
    rho, effect = np.empty((size * size, LANES)), np.empty((size * size, LANES))
    halves, scratch = np.empty((2, len(angles), LANES)), np.empty((size + 1, LANES))
    for first in range(0, offsets[1], LANES):
        effect[:] = 0.0
        for k in range(size):
            effect[k * size + k] = 1.0 if measured else 0.0
        while offsets[n_steps] - offsets[n_steps - 1] <= first:
            n_steps -= 1
        for t in range(n_steps - 1, -1, -1):
            at, n = np.uint64(offsets[t] + first), np.uint64(min(LANES, offsets[t + 1] - offsets[t] - first))
            if measured:
                _sandwich(effect, d_shares, at, n)
                for k in range(size):
                    for i in range(n):
                        d_chosen[k, at + i] = effect[k * size + k, i] * shares[k, at + i]
            else:
                for k in range(size):
                    for i in range(n):
                        effect[k * size + k, i] += d_shares[k, at + i]
                        d_chosen[k, at + i] = d_shares[k, at + i] * shares[k, at + i]
            for entry in range(len(turned)):
                _copy(rho, entry, zero, turned, entry, at, n)
            _jump_back(
                effect, rho, transitions, coherence, measured,
                d_transitions, d_coherence, d_chosen, scratch, at, np.uint64(first), n,
            )  # fmt: skip
            _half_angles(halves, angles, at, n)
            for position in range(len(table) - 1, -1, -1):
                _add_slope(d_angles, effect, rho, table[position], at, n)
                _turn(effect, table[position], halves, -1.0, n)
                if position:
                    _turn(rho, table[position], halves, -1.0, n)
        for k in range(size):
            lanes = np.uint64(min(LANES, offsets[1] - first))
            _copy(d_start, k, np.uint64(first), effect, k * size + k, zero, lanes)
    return d_angles, d_start, d_transitions, d_coherence, d_chosen
