"""Each operation and its pullback, in real arithmetic. ``amplitudes.py`` has the readable form.

A state is the real and imaginary parts of alpha, then of beta, and ``g`` holds derivatives by those four.
``c`` and ``s`` are the cosine and sine of half of the angle.
"""

import math

from qscm_circuits.engines.elementary import cos_sin, half_angle
from qscm_circuits.engines.jit import inlined
from qscm_circuits.engines.lanes import Lanes, anywhere, like, sqrt, where
from qscm_circuits.spec.gates import Decision

ACCEPTED, REDIRECTED, CLAMPED, HELD = map(float, Decision)
MODES = ("safeguard", "monotonic", "none", "imposed")
SAFEGUARD, MONOTONIC, UNCONTROLLED, IMPOSED = range(len(MODES))

State = tuple[Lanes, Lanes, Lanes, Lanes]


@inlined
def halves(angle: Lanes) -> tuple[Lanes, Lanes]:
    """Few models ever pass half a turn, and the others need no reduction."""
    return half_angle(angle) if anywhere(abs(angle) > math.pi) else cos_sin(0.5 * angle)


@inlined
def squares(state: State) -> tuple[Lanes, Lanes]:
    """The Born rule."""
    ar, ai, br, bi = state
    return ar * ar + ai * ai, br * br + bi * bi


@inlined
def decide(state: State, angle: Lanes, c: Lanes, s: Lanes, mode: int, tolerance: float) -> Lanes:
    (ar, ai, br, bi), (aa, bb) = state, squares(state)
    lowering = 2.0 * (ar * bi - ai * br) * c - (aa - bb) * s
    refused = (s * lowering > tolerance * abs(s)) & (mode != UNCONTROLLED)
    decision = where((aa <= s * s) | (abs(angle) >= math.pi), CLAMPED, like(s, REDIRECTED))
    decision = where((aa <= tolerance * tolerance) | (mode == MONOTONIC), HELD, decision)
    return where(refused, decision, ACCEPTED)


@inlined
def inverse_moduli(state: State, decision: Lanes) -> Lanes:
    """``1 / |alpha beta|``, or ``1 / |beta|`` if clamped: the one root that the safeguard needs."""
    aa, bb = squares(state)
    return 1.0 / sqrt(where(decision == CLAMPED, bb, aa * bb))


@inlined
def _stretches(state: State, c: Lanes, s: Lanes, inverse: Lanes, clamped: Lanes) -> tuple[Lanes, Lanes]:
    """The safeguard keeps both phases, so it only multiplies alpha and beta by these."""
    (aa, bb), turn = squares(state), abs(s) * inverse
    return where(clamped, 0.0, c - turn * bb), where(clamped, inverse, c + turn * aa)


@inlined
def controlled_rx(state: State, c: Lanes, s: Lanes, decision: Lanes, inverse: Lanes) -> State:
    """Every outcome is ``alpha' = keep_a alpha - i mix beta`` and ``beta' = keep_b beta - i mix alpha``."""
    ar, ai, br, bi = state
    accepted, held = decision == ACCEPTED, decision == HELD
    keep_a, keep_b = _stretches(state, c, s, inverse, decision == CLAMPED)
    keep_a, keep_b = (
        where(accepted, c, where(held, 1.0, keep_a)),
        where(accepted, c, where(held, 1.0, keep_b)),
    )
    mix = where(accepted, s, 0.0)
    return keep_a * ar + mix * bi, keep_a * ai - mix * br, keep_b * br + mix * ai, keep_b * bi - mix * ar


@inlined
def controlled_rx_back(
    before: State, g: State, c: Lanes, s: Lanes, decision: Lanes, inverse: Lanes
) -> tuple[State, Lanes]:
    """The derivatives by the state before, and by the angle."""
    (ar, ai, br, bi), (gar, gai, gbr, gbi) = before, g
    accepted, clamped = decision == ACCEPTED, decision == CLAMPED
    mix, keep = where(accepted, s, 0.0), where(accepted, c, 1.0)
    har, hai = keep * gar - mix * gbi, keep * gai + mix * gbr
    hbr, hbi = keep * gbr - mix * gai, keep * gbi + mix * gar
    d_rx = where(accepted, 0.5 * (har * bi - hai * br + hbr * ai - hbi * ar), 0.0)

    # The safeguard's pullback has a part along each amplitude, for its size, and one across, for its phase.
    (aa, bb), (keep_a, keep_b) = squares(before), _stretches(before, c, s, inverse, clamped)
    over_aa, over_bb = inverse * inverse * bb, inverse * inverse * where(clamped, 1.0, aa)
    along_a, along_b = where(clamped, 0.0, ar * gar + ai * gai), where(clamped, 0.0, br * gbr + bi * gbi)
    size_a = c * along_a * over_aa + abs(s) * inverse * along_b
    size_b = c * along_b * over_bb - abs(s) * inverse * along_a
    turn_a, turn_b = (ar * gai - ai * gar) * keep_a * over_aa, (br * gbi - bi * gbr) * keep_b * over_bb
    d_geodesic = 0.5 * inverse * (keep_a * aa * along_b - keep_b * bb * along_a)

    moved = (decision == REDIRECTED) | clamped
    return (
        where(moved, ar * size_a - ai * turn_a, har),
        where(moved, ai * size_a + ar * turn_a, hai),
        where(moved, br * size_b - bi * turn_b, hbr),
        where(moved, bi * size_b + br * turn_b, hbi),
    ), where(moved, where(s < 0.0, -d_geodesic, d_geodesic), d_rx)


@inlined
def rz(state: State, c: Lanes, s: Lanes) -> State:
    ar, ai, br, bi = state
    return c * ar + s * ai, c * ai - s * ar, c * br - s * bi, c * bi + s * br


@inlined
def rz_back(before: State, g: State, c: Lanes, s: Lanes) -> tuple[State, Lanes]:
    (ar, ai, br, bi), (har, hai, hbr, hbi) = before, rz(g, c, -s)
    return (har, hai, hbr, hbi), 0.5 * (har * ai - hai * ar - hbr * bi + hbi * br)


@inlined
def relax(state: State, a_0: Lanes, b_0: Lanes, weight: float, tolerance: float) -> tuple[State, Lanes]:
    """Also 1 / norm, which is 0 where the mixture vanished."""
    ar, ai = (1.0 - weight) * state[0] + weight * a_0, (1.0 - weight) * state[1]
    br, bi = (1.0 - weight) * state[2] + weight * b_0, (1.0 - weight) * state[3]
    norm = sqrt(ar * ar + ai * ai + br * br + bi * bi)
    lasts = norm > tolerance
    scale = where(lasts, 1.0 / norm, 0.0)
    return (where(lasts, ar * scale, a_0), ai * scale, where(lasts, br * scale, b_0), bi * scale), scale


@inlined
def relax_back(
    before: State, g: State, a_0: Lanes, b_0: Lanes, weight: float, tolerance: float, d_p_defensive: Lanes
) -> tuple[State, Lanes, Lanes]:
    """The derivatives by the state before, by theta_0, and by the weight."""
    (ar, ai, br, bi), scale = relax(before, a_0, b_0, weight, tolerance)
    gar, gai, gbr, gbi = g[0], g[1], g[2] + 2.0 * d_p_defensive * br, g[3] + 2.0 * d_p_defensive * bi
    radial = ar * gar + ai * gai + br * gbr + bi * gbi
    har, hai = (gar - radial * ar) * scale, (gai - radial * ai) * scale
    hbr, hbi = (gbr - radial * br) * scale, (gbi - radial * bi) * scale
    g_a_0, g_b_0 = where(scale > 0.0, weight * har, gar), where(scale > 0.0, weight * hbr, gbr)
    return (
        ((1.0 - weight) * har, (1.0 - weight) * hai, (1.0 - weight) * hbr, (1.0 - weight) * hbi),
        0.5 * (g_b_0 * a_0 - g_a_0 * b_0),
        har * (a_0 - before[0]) - hai * before[1] + hbr * (b_0 - before[2]) - hbi * before[3],
    )
