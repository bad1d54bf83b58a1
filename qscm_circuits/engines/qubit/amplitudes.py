"""The paper's equations in NumPy: what each operation does to a pair of amplitudes.

A state is ``(alpha, beta)``, with one entry per driver. A rotation through theta takes ``cos`` and ``sin``,
which are those of theta / 2.
"""

from typing import TypeAlias

import numpy as np

from qscm_circuits.arrays import Bools, Complexes, Floats, Ints
from qscm_circuits.engines.packing import Personal
from qscm_circuits.spec.gates import TOLERANCE, Control, Decision

State: TypeAlias = tuple[Complexes, Complexes]
Baseline: TypeAlias = tuple[Floats, Floats]

# NumPy is slow to convert an enum's members.
ACCEPTED, REDIRECTED, CLAMPED, HELD = map(np.int8, Decision)


def half_angle(theta: Floats) -> tuple[Floats, Floats]:
    """They are also the amplitudes of the baseline state, RY(theta)|0>."""
    half = theta / 2
    return np.cos(half), np.sin(half)


def squared(amplitude: Complexes) -> Floats:
    """The Born rule."""
    return amplitude.real**2 + amplitude.imag**2


def rx(state: State, cos: Floats, sin: Floats) -> State:
    alpha, beta = state
    keep, mix = cos + 0j, -1j * sin
    return keep * alpha + mix * beta, mix * alpha + keep * beta


def rz(state: State, cos: Floats, sin: Floats) -> State:
    alpha, beta = state
    phase = cos + 1j * sin
    return phase.conj() * alpha, phase * beta


def decide(state: State, theta: Floats, cos: Floats, sin: Floats, control: Control) -> Ints:
    """The monotonicity test, and what the safeguard makes of each RX that fails it."""
    decisions = np.full(len(theta), ACCEPTED)
    if control == "none":
        return decisions
    alpha, beta = state
    r_y, r_z = 2 * (alpha.conj() * beta).imag, 1 - 2 * squared(beta)
    # RX lowers P(defensive) by this much. Testing it, and not two probabilities, avoids a cancellation.
    fall = sin * (r_y * cos - r_z * sin)
    (refused,) = (fall > TOLERANCE * np.abs(sin)).nonzero()
    if control == "monotonic":
        decisions[refused] = HELD
    elif refused.size:
        a, b = np.abs(alpha[refused]), np.abs(beta[refused])
        overshoots = np.abs(theta[refused]) >= 2 * np.arctan2(a, b)
        decisions[refused] = np.where(a <= TOLERANCE, HELD, np.where(overshoots, CLAMPED, REDIRECTED))
    return decisions


def geodesic(state: State, cos: Floats, sin: Floats, clamped: Bools) -> State:
    """The rotation toward |1>. It turns the moduli like a plane vector, and keeps both phases."""
    alpha, beta = state
    a, b = np.abs(alpha), np.abs(beta)
    new_a, new_b = turned(a, b, cos, sin, clamped)
    return alpha * (new_a / a), beta * (new_b / b)


def turned(a: Floats, b: Floats, cos: Floats, sin: Floats, clamped: Bools) -> tuple[Floats, Floats]:
    """The moduli after that rotation, which stops at the pole."""
    sin = np.abs(sin)
    return np.where(clamped, 0, a * cos - b * sin), np.where(clamped, 1, b * cos + a * sin)


def controlled_rx(state: State, cos: Floats, sin: Floats, decisions: Ints) -> State:
    """RX where it is accepted, the geodesic rotation where it is redirected, and nothing where it is held."""
    alpha, beta = rx(state, cos, sin)
    held, moved = refusals(decisions)
    if held.size:
        alpha[held], beta[held] = pick(state, held)
    if moved.size:
        alpha[moved], beta[moved] = geodesic(
            pick(state, moved), cos[moved], sin[moved], decisions[moved] == CLAMPED
        )
    return alpha, beta


def refusals(decisions: Ints) -> tuple[Ints, Ints]:
    """The drivers whose state is held, and those whom the safeguard moves."""
    return (decisions == HELD).nonzero()[0], ((decisions == REDIRECTED) | (decisions == CLAMPED)).nonzero()[0]


def pick(state: State, drivers: Ints) -> State:
    return state[0][drivers], state[1][drivers]


def relax(state: State, baseline: Baseline, relaxation: Personal) -> tuple[State, Floats]:
    """Mix with the baseline, and normalise. Also returns 1 / norm, which is 0 where the mixture vanished."""
    alpha = (1 - relaxation) * state[0] + relaxation * baseline[0]
    beta = (1 - relaxation) * state[1] + relaxation * baseline[1]
    norm = np.sqrt(squared(alpha) + squared(beta))
    if (vanished := norm <= TOLERANCE).any():
        alpha[vanished], beta[vanished], norm[vanished] = baseline[0][vanished], baseline[1][vanished], 1
    scale = 1 / norm
    return (scale * alpha, scale * beta), scale * ~vanished
