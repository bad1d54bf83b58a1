"""What each operation does to a pair of amplitudes, and its derivative, in NumPy.

A state is ``(alpha, beta)``, with one entry per driver. Each ``*_back`` function takes the cotangent of an
operation's result, ``dL/dRe + i dL/dIm``, and returns that of its input and the derivative by its parameter.
"""

from typing import TypeAlias

import numpy as np

from qscm_circuits.arrays import Bools, Complexes, Floats, Ints
from qscm_circuits.spec.gates import TOLERANCE, Control, Decision

State: TypeAlias = tuple[Complexes, Complexes]
Baseline: TypeAlias = tuple[Floats, Floats]

# NumPy is slow to convert an enum's members.
ACCEPTED, REDIRECTED, CLAMPED, HELD = map(np.int8, Decision)


def half_angle(theta: Floats) -> tuple[Floats, Floats]:
    """The cosine and sine of theta / 2. One tangent gives both, at a fraction of their cost."""
    tangent = np.tan(theta / 4)
    twice_cos_squared = 2 / (1 + tangent**2)
    return twice_cos_squared - 1, twice_cos_squared * tangent


def rx(state: State, cos: Floats, sin: Floats) -> State:
    """RX(theta), given the cosine and sine of theta / 2."""
    alpha, beta = state
    keep, mix = cos.astype(complex), -1j * sin
    return keep * alpha + mix * beta, keep * beta + mix * alpha


def rx_back(result: State, cos: Floats, sin: Floats, cotangent: State) -> tuple[State, Floats]:
    (alpha, beta), (g_alpha, g_beta) = result, cotangent
    return rx(cotangent, cos, -sin), (g_alpha.conj() * beta + g_beta.conj() * alpha).imag / 2


def rz(state: State, cos: Floats, sin: Floats) -> State:
    """RZ(theta), given the cosine and sine of theta / 2."""
    alpha, beta = state
    phase = cos + 1j * sin
    return alpha * phase.conj(), beta * phase


def rz_back(result: State, cos: Floats, sin: Floats, cotangent: State) -> tuple[State, Floats]:
    (alpha, beta), (g_alpha, g_beta) = result, cotangent
    return rz(cotangent, cos, -sin), (g_alpha.conj() * alpha - g_beta.conj() * beta).imag / 2


def decide(state: State, theta: Floats, cos: Floats, sin: Floats, control: Control) -> Ints:
    """The monotonicity test, and what the safeguard makes of each RX that fails it."""
    decisions = np.zeros(len(theta), np.int8)
    if control == "none":
        return decisions
    alpha, beta = state
    r_y, r_z = 2 * (alpha.conj() * beta).imag, 1 - 2 * squared(beta)
    # RX changes P(defensive) by -sin * (r_y cos - r_z sin). Testing the factors avoids a cancellation.
    refused = np.flatnonzero(sin * (r_y * cos - r_z * sin) > TOLERANCE * np.abs(sin))
    if control == "monotonic":
        decisions[refused] = HELD
    elif refused.size:
        a, b = np.abs(alpha[refused]), np.abs(beta[refused])
        overshoots = np.abs(theta[refused]) >= 2 * np.arctan2(a, b)
        moved = np.where(overshoots, CLAMPED, REDIRECTED)
        decisions[refused] = np.where(a <= TOLERANCE, HELD, moved)
    return decisions


def geodesic(state: State, cos: Floats, sin: Floats, clamped: Bools) -> State:
    """The rotation toward |1>. It turns the moduli like a plane vector, and keeps both phases."""
    alpha, beta = state
    a, b = np.abs(alpha), np.abs(beta)
    new_a, new_b = _turned(a, b, cos, sin, clamped)
    return alpha * (new_a / a), beta * (new_b / b)


def geodesic_back(
    state: State, cos: Floats, sin: Floats, clamped: Bools, cotangent: State
) -> tuple[State, Floats]:
    (alpha, beta), (g_alpha, g_beta) = state, cotangent
    a, b = np.abs(alpha), np.abs(beta)
    new_a, new_b = _turned(a, b, cos, sin, clamped)
    # Split each cotangent into a part along the modulus and a part along the phase.
    along_a, along_b = alpha.conj() * g_alpha / a, beta.conj() * g_beta / b
    g_a, g_b = np.where(clamped, 0, along_a.real), np.where(clamped, 0, along_b.real)
    g_alpha = alpha / a * (cos * g_a + np.abs(sin) * g_b + 1j * along_a.imag * new_a / a)
    g_beta = beta / b * (cos * g_b - np.abs(sin) * g_a + 1j * along_b.imag * new_b / b)
    return (g_alpha, g_beta), np.sign(sin) * (new_a * g_b - new_b * g_a) / 2


def _turned(a: Floats, b: Floats, cos: Floats, sin: Floats, clamped: Bools) -> tuple[Floats, Floats]:
    sin = np.abs(sin)
    return np.where(clamped, 0, a * cos - b * sin), np.where(clamped, 1, b * cos + a * sin)


def controlled_rx(state: State, cos: Floats, sin: Floats, decisions: Ints) -> State:
    """RX where it is accepted, the geodesic rotation where it is redirected, and nothing where it is held."""
    alpha, beta = rx(state, cos, sin)
    if decisions.any():
        held, moved = _refusals(decisions)
        alpha[held], beta[held] = _pick(state, held)
        clamped = decisions[moved] == CLAMPED
        alpha[moved], beta[moved] = geodesic(_pick(state, moved), cos[moved], sin[moved], clamped)
    return alpha, beta


def controlled_rx_back(
    state: State, result: State, cos: Floats, sin: Floats, decisions: Ints, cotangent: State
) -> tuple[State, Floats]:
    (g_alpha, g_beta), d_theta = rx_back(result, cos, sin, cotangent)
    if decisions.any():
        held, moved = _refusals(decisions)
        (g_alpha[held], g_beta[held]), d_theta[held] = _pick(cotangent, held), 0
        clamped = decisions[moved] == CLAMPED
        (g_alpha[moved], g_beta[moved]), d_theta[moved] = geodesic_back(
            _pick(state, moved), cos[moved], sin[moved], clamped, _pick(cotangent, moved)
        )
    return (g_alpha, g_beta), d_theta


def _refusals(decisions: Ints) -> tuple[Ints, Ints]:
    """The drivers whose state is held, and those whom the safeguard moves."""
    refused = np.flatnonzero(decisions != ACCEPTED)
    held = decisions[refused] == HELD
    return refused[held], refused[~held]


def _pick(state: State, drivers: Ints) -> State:
    return state[0][drivers], state[1][drivers]


def relax(state: State, baseline: Baseline, weight: float) -> tuple[State, Floats]:
    """Normalise ``(1 - weight) state + weight baseline``. Also returns 1 / norm, or 0 where it vanished."""
    alpha, beta = ((1 - weight) * now + weight * rest for now, rest in zip(state, baseline, strict=True))
    norm = np.sqrt(squared(alpha) + squared(beta))
    vanished = norm <= TOLERANCE
    norm[vanished] = np.inf
    scale = 1 / norm
    alpha, beta = alpha * scale, beta * scale
    if vanished.any():
        alpha[vanished], beta[vanished] = baseline[0][vanished], baseline[1][vanished]
    return (alpha, beta), scale


def relax_back(
    state: State, baseline: Baseline, weight: float, cotangent: State
) -> tuple[State, Baseline, Floats]:
    """The cotangents of the state and of the baseline, and the derivative by the weight."""
    (alpha, beta), scale = relax(state, baseline, weight)
    g_alpha, g_beta = cotangent
    radial = (alpha.conj() * g_alpha + beta.conj() * g_beta).real
    h_alpha, h_beta = (g_alpha - radial * alpha) * scale, (g_beta - radial * beta) * scale
    vanished = scale == 0
    return (
        ((1 - weight) * h_alpha, (1 - weight) * h_beta),
        (weight * h_alpha.real + vanished * g_alpha.real, weight * h_beta.real + vanished * g_beta.real),
        (h_alpha.conj() * (baseline[0] - state[0]) + h_beta.conj() * (baseline[1] - state[1])).real,
    )


def squared(amplitude: Complexes) -> Floats:
    return amplitude.real**2 + amplitude.imag**2
