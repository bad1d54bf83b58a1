"""The state recursion and its pullback, in real arithmetic. ``amplitudes.py`` has the readable form.

Drivers go through in blocks of ``LANES``. A block's scratch rows are flat, each quantity at a constant
offset, which lets LLVM prove that they do not overlap.
"""

import math
from typing import Any

import numpy as np

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.engines.elementary import cos_sin, half_angle
from qscm_circuits.engines.jit import inlined, kernel
from qscm_circuits.spec.gates import TOLERANCE, Decision

LANES = 128
A_RE, A_IM, B_RE, B_IM, COS, SIN, WIDTH = (slot * LANES for slot in range(7))

# As floats, because selecting among them vectorises better than logic on masks.
ACCEPTED, REDIRECTED, CLAMPED, HELD = map(float, Decision)
MODES = ("safeguard", "monotonic", "none", "imposed")
SAFEGUARD, MONOTONIC, UNCONTROLLED, IMPOSED = range(len(MODES))

Amplitudes = tuple[float, float, float, float]


@inlined
def _load(row: Floats, i: int) -> Amplitudes:
    return row[A_RE + i], row[A_IM + i], row[B_RE + i], row[B_IM + i]


@inlined
def _store(row: Floats, i: int, ar: float, ai: float, br: float, bi: float) -> None:
    row[A_RE + i], row[A_IM + i], row[B_RE + i], row[B_IM + i] = ar, ai, br, bi


@inlined
def _half_angles(row: Floats, angles: Floats) -> None:
    """Few models ever pass half a turn, so the reduction is left to a second loop."""
    beyond = 0
    for i in range(len(angles)):
        row[COS + i], row[SIN + i] = cos_sin(0.5 * angles[i])
        beyond += abs(angles[i]) > math.pi
    for i in range(len(angles) if beyond else 0):
        row[COS + i], row[SIN + i] = half_angle(angles[i])


@inlined
def _controlled_rx(before: Floats, after: Floats, angles: Floats, decisions: Ints, mode: int) -> None:
    for i in range(len(angles)):
        ar, ai, br, bi = _load(before, i)
        c, s = after[COS + i], after[SIN + i]
        aa, bb = ar * ar + ai * ai, br * br + bi * bi
        lowering = 2.0 * (ar * bi - ai * br) * c - (aa - bb) * s
        refused = s * lowering > TOLERANCE * abs(s)
        decision = CLAMPED if (aa <= s * s) | (abs(angles[i]) >= math.pi) else REDIRECTED
        decision = HELD if (aa <= TOLERANCE**2) | (mode == MONOTONIC) else decision
        decision = decision if refused & (mode != UNCONTROLLED) else ACCEPTED
        given = float(decisions[i])
        decision = given if mode == IMPOSED else decision
        decisions[i] = np.int32(decision)

        # Every outcome is alpha' = keep_a alpha - i mix beta, beta' = keep_b beta - i mix alpha.
        inverse = 1.0 / math.sqrt(bb if decision == CLAMPED else aa * bb)
        keep_a = 0.0 if decision == CLAMPED else c - abs(s) * bb * inverse
        keep_b = inverse if decision == CLAMPED else c + abs(s) * aa * inverse
        keep_a = c if decision == ACCEPTED else 1.0 if decision == HELD else keep_a
        keep_b = c if decision == ACCEPTED else 1.0 if decision == HELD else keep_b
        mix = s if decision == ACCEPTED else 0.0
        _store(
            after,
            i,
            keep_a * ar + mix * bi,
            keep_a * ai - mix * br,
            keep_b * br + mix * ai,
            keep_b * bi - mix * ar,
        )


@inlined
def _controlled_rx_back(before: Floats, after: Floats, g: Floats, decisions: Ints, d_angles: Floats) -> None:
    for i in range(len(d_angles)):
        ar, ai, br, bi = _load(before, i)
        gar, gai, gbr, gbi = _load(g, i)
        c, s, decision = after[COS + i], after[SIN + i], decisions[i]
        moved = (decision == REDIRECTED) | (decision == CLAMPED)

        mix, keep = (s, c) if decision == ACCEPTED else (0.0, 1.0)
        har, hai = keep * gar - mix * gbi, keep * gai + mix * gbr
        hbr, hbi = keep * gbr - mix * gai, keep * gbi + mix * gar
        d_rx = 0.5 * (har * bi - hai * br + hbr * ai - hbi * ar) if decision == ACCEPTED else 0.0

        a, b = math.sqrt(ar * ar + ai * ai), math.sqrt(br * br + bi * bi)
        inverse = 1.0 / (a * b)
        over_a, over_b = b * inverse, a * inverse
        new_a, new_b = (0.0, 1.0) if decision == CLAMPED else (a * c - b * abs(s), b * c + a * abs(s))
        g_a = 0.0 if decision == CLAMPED else (ar * gar + ai * gai) * over_a
        g_b = 0.0 if decision == CLAMPED else (br * gbr + bi * gbi) * over_b
        size_a, size_b = (c * g_a + abs(s) * g_b) * over_a, (c * g_b - abs(s) * g_a) * over_b
        turn_a = (ar * gai - ai * gar) * new_a * over_a * over_a * over_a
        turn_b = (br * gbi - bi * gbr) * new_b * over_b * over_b * over_b
        d_geodesic = math.copysign(0.5, s) * (new_a * g_b - new_b * g_a)

        d_angles[i] = d_geodesic if moved else d_rx
        har, hai = (ar * size_a - ai * turn_a, ai * size_a + ar * turn_a) if moved else (har, hai)
        hbr, hbi = (br * size_b - bi * turn_b, bi * size_b + br * turn_b) if moved else (hbr, hbi)
        _store(g, i, har, hai, hbr, hbi)


@inlined
def _rz(before: Floats, after: Floats, n: int) -> None:
    for i in range(n):
        ar, ai, br, bi = _load(before, i)
        c, s = after[COS + i], after[SIN + i]
        _store(after, i, c * ar + s * ai, c * ai - s * ar, c * br - s * bi, c * bi + s * br)


@inlined
def _rz_back(after: Floats, g: Floats, d_angles: Floats) -> None:
    for i in range(len(d_angles)):
        ar, ai, br, bi = _load(after, i)
        gar, gai, gbr, gbi = _load(g, i)
        c, s = after[COS + i], after[SIN + i]
        d_angles[i] = 0.5 * (gar * ai - gai * ar - gbr * bi + gbi * br)
        _store(g, i, c * gar - s * gai, c * gai + s * gar, c * gbr + s * gbi, c * gbi - s * gbr)


@inlined
def _relaxed(state: Amplitudes, a_0: float, b_0: float, relaxation: float) -> tuple[Amplitudes, float]:
    ar, ai = (1.0 - relaxation) * state[0] + relaxation * a_0, (1.0 - relaxation) * state[1]
    br, bi = (1.0 - relaxation) * state[2] + relaxation * b_0, (1.0 - relaxation) * state[3]
    norm = math.sqrt(ar * ar + ai * ai + br * br + bi * bi)
    scale, reset = (1.0 / norm, 0.0) if norm > TOLERANCE else (0.0, 1.0)
    return (ar * scale + reset * a_0, ai * scale, br * scale + reset * b_0, bi * scale), scale


@inlined
def _relax(before: Floats, after: Floats, baseline: Floats, relaxation: float, p_defensive: Floats) -> None:
    for i in range(len(p_defensive)):
        (ar, ai, br, bi), _ = _relaxed(_load(before, i), baseline[A_RE + i], baseline[B_RE + i], relaxation)
        _store(after, i, ar, ai, br, bi)
        p_defensive[i] = br * br + bi * bi


@inlined
def _relax_back(
    before: Floats, g: Floats, baseline: Floats, relaxation: float, d_p_defensive: Floats
) -> None:
    """``g`` also gathers the derivative by theta_0 at ``COS``, and that by the relaxation at ``SIN``."""
    for i in range(len(d_p_defensive)):
        state, a_0, b_0 = _load(before, i), baseline[A_RE + i], baseline[B_RE + i]
        (ar, ai, br, bi), scale = _relaxed(state, a_0, b_0, relaxation)
        gar, gai, gbr, gbi = _load(g, i)
        gbr, gbi = gbr + 2.0 * d_p_defensive[i] * br, gbi + 2.0 * d_p_defensive[i] * bi
        radial = ar * gar + ai * gai + br * gbr + bi * gbi
        har, hai = (gar - radial * ar) * scale, (gai - radial * ai) * scale
        hbr, hbi = (gbr - radial * br) * scale, (gbi - radial * bi) * scale
        g_a_0, g_b_0 = (relaxation * har, relaxation * hbr) if scale > 0.0 else (gar, gbr)
        g[COS + i] += 0.5 * (g_b_0 * a_0 - g_a_0 * b_0)
        g[SIN + i] += har * (a_0 - state[0]) - hai * state[1] + hbr * (b_0 - state[2]) - hbi * state[3]
        _store(
            g,
            i,
            (1.0 - relaxation) * har,
            (1.0 - relaxation) * hai,
            (1.0 - relaxation) * hbr,
            (1.0 - relaxation) * hbi,
        )


@inlined
def _initialise(row: Floats, theta_0: Floats) -> None:
    for i in range(len(theta_0)):
        c, s = half_angle(theta_0[i])
        _store(row, i, c, 0.0, s, 0.0)


@inlined
def _copy(source: Floats, target: Floats, n: int) -> None:
    for i in range(n):
        target[i] = source[i]


@kernel
def _apply_cues(
    path: Floats, is_rx: Bools, mode: Any, angles: Floats, decisions: Ints, start: int, stop: int
) -> None:
    """Fill ``path[m + 1]`` with the state after cue ``m``."""
    for m in range(len(is_rx)):
        _half_angles(path[m + 1], angles[m, start:stop])
        if is_rx[m]:
            _controlled_rx(path[m], path[m + 1], angles[m, start:stop], decisions[m, start:stop], mode)
        else:
            _rz(path[m], path[m + 1], stop - start)


@kernel
def forward(
    offsets: Ints, is_rx: Bools, angles: Floats, theta_0: Floats, relaxation: float, mode: int,
    decisions: Ints, states: Floats, p_defensive: Floats,
) -> None:  # fmt: skip
    """Fill ``decisions``, ``p_defensive`` and, unless it has no rows, ``states`` of shape (4, rows)."""
    path, baseline = np.empty((len(is_rx) + 1, WIDTH)), np.empty(WIDTH)
    for first in range(0, len(theta_0), LANES):
        _initialise(baseline, theta_0[first : first + LANES])
        _copy(baseline, path[0], COS)
        for t in range(len(offsets) - 1):
            start = offsets[t] + first
            stop = min(start + LANES, offsets[t + 1])
            if stop <= start:
                break
            _apply_cues(path, is_rx, mode, angles, decisions, start, stop)
            _relax(path[-1], path[0], baseline, relaxation, p_defensive[start:stop])
            for part in range(len(states)):
                _copy(path[0, part * LANES :], states[part, start:], stop - start)


@kernel
def backward(
    offsets: Ints, is_rx: Bools, angles: Floats, theta_0: Floats, relaxation: float,
    decisions: Ints, states: Floats, d_p_defensive: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """The pullback. It replays each step from the state before it, which is cheaper than a full tape."""
    d_angles, d_theta_0, d_relaxation = np.empty(angles.shape), np.empty(len(theta_0)), np.empty(len(theta_0))
    path, baseline, g = np.empty((len(is_rx) + 1, WIDTH)), np.empty(WIDTH), np.empty(WIDTH)
    n_steps = len(offsets) - 1
    for first in range(0, len(theta_0), LANES):
        _initialise(baseline, theta_0[first : first + LANES])
        for i in range(WIDTH):
            g[i] = 0.0
        while offsets[n_steps] - offsets[n_steps - 1] <= first:
            n_steps -= 1
        for t in range(n_steps - 1, -1, -1):
            start = offsets[t] + first
            stop = min(start + LANES, offsets[t + 1])
            for part in range(4):
                source = states[part, offsets[t - 1] + first :] if t else baseline[part * LANES :]
                _copy(source, path[0, part * LANES :], stop - start)
            _apply_cues(path, is_rx, np.int64(IMPOSED), angles, decisions, start, stop)
            _relax_back(path[-1], g, baseline, relaxation, d_p_defensive[start:stop])
            for m in range(len(is_rx) - 1, -1, -1):
                if is_rx[m]:
                    _controlled_rx_back(
                        path[m], path[m + 1], g, decisions[m, start:stop], d_angles[m, start:stop]
                    )
                else:
                    _rz_back(path[m + 1], g, d_angles[m, start:stop])
        for i in range(min(LANES, len(theta_0) - first)):
            through_start = 0.5 * (g[B_RE + i] * baseline[A_RE + i] - g[A_RE + i] * baseline[B_RE + i])
            d_theta_0[first + i], d_relaxation[first + i] = g[COS + i] + through_start, g[SIN + i]
    return d_angles, d_theta_0, d_relaxation
