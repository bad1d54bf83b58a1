"""Each operation and its pullback, in real arithmetic. ``amplitudes.py`` has the readable form.

A state is the real and imaginary parts of alpha, then of beta, and ``g`` holds derivatives by those four.
``c`` and ``s`` are the cosine and sine of half of the angle.
"""

import math

from qscm_circuits.engines.elementary import cos_sin, half_angle
from qscm_circuits.engines.jit import inlined
from qscm_circuits.engines.lanes import Lanes, anywhere, inverse_root, like, where
from qscm_circuits.spec.gates import Decision

ACCEPTED, REDIRECTED, CLAMPED, HELD = map(float, Decision)
MODES = ("safeguard", "monotonic", "none", "imposed")
SAFEGUARD, MONOTONIC, UNCONTROLLED, IMPOSED = range(len(MODES))

State = tuple[Lanes, Lanes, Lanes, Lanes]
Outcome = tuple[Lanes, Lanes, Lanes]
"""Where a gate is accepted, where redirected and where clamped. Elsewhere it is held."""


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
def decide(state: State, angle: Lanes, c: Lanes, s: Lanes, mode: int, tolerance: float) -> Outcome:
    (ar, ai, br, bi), (aa, bb) = state, squares(state)
    lowering = 2.0 * (ar * bi - ai * br) * c - (aa - bb) * s
    refused = (s * lowering > tolerance * abs(s)) & (mode != UNCONTROLLED)
    moved = refused & (aa > tolerance * tolerance) & (mode != MONOTONIC)
    clamped = moved & ((aa <= s * s) | (abs(angle) >= math.pi))
    return ~refused, moved & ~clamped, clamped


@inlined
def decision_of(outcome: Outcome, s: Lanes) -> Lanes:
    accepted, redirected, clamped = outcome
    return where(accepted, ACCEPTED, where(redirected, REDIRECTED, where(clamped, CLAMPED, like(s, HELD))))


@inlined
def outcome_of(decision: Lanes) -> Outcome:
    return decision == ACCEPTED, decision == REDIRECTED, decision == CLAMPED


@inlined
def inverse_moduli(state: State, outcome: Outcome) -> Lanes:
    """``1 / |alpha beta|``, or ``1 / |beta|`` if clamped: the one root that the safeguard needs."""
    aa, bb = squares(state)
    return inverse_root(where(outcome[2], bb, aa * bb))


@inlined
def _factors(state: State, c: Lanes, s: Lanes, outcome: Outcome, inverse: Lanes) -> tuple[Lanes, ...]:
    """Every outcome is ``alpha' = keep_a alpha - i mix beta`` and ``beta' = keep_b beta - i mix alpha``.

    The safeguard keeps both phases, so it mixes nothing.
    """
    (aa, bb), (accepted, redirected, clamped) = squares(state), outcome
    keep, turn = where(accepted | redirected, c, 1.0), where(redirected, abs(s) * inverse, 0.0)
    keep_a, keep_b = where(clamped, 0.0, keep - turn * bb), where(clamped, inverse, keep + turn * aa)
    return keep_a, keep_b, where(accepted, s, 0.0)


@inlined
def _mixed(state: State, keep_a: Lanes, keep_b: Lanes, mix: Lanes) -> State:
    ar, ai, br, bi = state
    return keep_a * ar + mix * bi, keep_a * ai - mix * br, keep_b * br + mix * ai, keep_b * bi - mix * ar


@inlined
def controlled_rx(state: State, c: Lanes, s: Lanes, outcome: Outcome, inverse: Lanes) -> State:
    keep_a, keep_b, mix = _factors(state, c, s, outcome, inverse)
    return _mixed(state, keep_a, keep_b, mix)


@inlined
def controlled_rx_back(
    before: State, g: State, c: Lanes, s: Lanes, outcome: Outcome, inverse: Lanes
) -> tuple[State, Lanes]:
    """The derivatives by the state before, and by the angle."""
    (ar, ai, br, bi), (gar, gai, gbr, gbi), (accepted, redirected, clamped) = before, g, outcome
    (aa, bb), (keep_a, keep_b, mix) = squares(before), _factors(before, c, s, outcome, inverse)
    har, hai, hbr, hbi = _mixed(g, keep_a, keep_b, -mix)
    d_rx = where(accepted, har * bi - hai * br + hbr * ai - hbi * ar, 0.0)

    # The safeguard's factors depend on the moduli, which adds a part along each amplitude.
    d_keep_a, d_keep_b, cube = ar * gar + ai * gai, br * gbr + bi * gbi, inverse * inverse * inverse
    pull = where(redirected, abs(s) * cube * (d_keep_a * bb + d_keep_b * aa), 0.0)
    along_a, along_b = pull * bb, where(clamped, cube * d_keep_b, pull * aa)
    d_geodesic = inverse * (keep_a * aa * d_keep_b - keep_b * bb * d_keep_a)
    return (
        (har + along_a * ar, hai + along_a * ai, hbr - along_b * br, hbi - along_b * bi),
        0.5 * where(redirected, where(s < 0.0, -d_geodesic, d_geodesic), d_rx),
    )


@inlined
def rz(state: State, c: Lanes, s: Lanes) -> State:
    ar, ai, br, bi = state
    return c * ar + s * ai, c * ai - s * ar, c * br - s * bi, c * bi + s * br


@inlined
def rz_back(before: State, g: State, c: Lanes, s: Lanes) -> tuple[State, Lanes]:
    (ar, ai, br, bi), (har, hai, hbr, hbi) = before, rz(g, c, -s)
    return (har, hai, hbr, hbi), 0.5 * (har * ai - hai * ar - hbr * bi + hbi * br)


@inlined
def relax(state: State, a_0: Lanes, b_0: Lanes, weight: Lanes, tolerance: float) -> tuple[State, Lanes]:
    """Also 1 / norm, which is 0 where the mixture vanished."""
    ar, ai = (1.0 - weight) * state[0] + weight * a_0, (1.0 - weight) * state[1]
    br, bi = (1.0 - weight) * state[2] + weight * b_0, (1.0 - weight) * state[3]
    squared_norm = (ar * ar + ai * ai) + (br * br + bi * bi)
    lasts = squared_norm > tolerance * tolerance
    scale = where(lasts, inverse_root(squared_norm), 0.0)
    return (where(lasts, ar * scale, a_0), ai * scale, where(lasts, br * scale, b_0), bi * scale), scale


@inlined
def relax_back(
    before: State, g: State, a_0: Lanes, b_0: Lanes, weight: Lanes, tolerance: float, d_p_defensive: Lanes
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
