"""The derivative of each operation in ``amplitudes.py``.

Each takes the cotangent of the operation's result, ``dL/dRe + i dL/dIm``, and returns that of its input and
the derivative by its parameter.
"""

import numpy as np

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.engines.packing import Personal
from qscm_circuits.engines.qubit.amplitudes import CLAMPED, Baseline, State, pick, refusals, rx, rz, turned


def rx_back(result: State, cos: Floats, sin: Floats, cotangent: State) -> tuple[State, Floats]:
    (alpha, beta), (g_alpha, g_beta) = result, cotangent
    return rx(cotangent, cos, -sin), (g_alpha.conj() * beta + g_beta.conj() * alpha).imag / 2


def rz_back(result: State, cos: Floats, sin: Floats, cotangent: State) -> tuple[State, Floats]:
    (alpha, beta), (g_alpha, g_beta) = result, cotangent
    return rz(cotangent, cos, -sin), (g_alpha.conj() * alpha - g_beta.conj() * beta).imag / 2


def geodesic_back(
    state: State, cos: Floats, sin: Floats, clamped: Bools, cotangent: State
) -> tuple[State, Floats]:
    (alpha, beta), (g_alpha, g_beta) = state, cotangent
    a, b = np.abs(alpha), np.abs(beta)
    new_a, new_b = turned(a, b, cos, sin, clamped)
    # Split each cotangent into a part along the modulus and a part along the phase.
    along_a, along_b = alpha.conj() * g_alpha / a, beta.conj() * g_beta / b
    g_a, g_b = np.where(clamped, 0, along_a.real), np.where(clamped, 0, along_b.real)
    g_alpha = alpha / a * (cos * g_a + np.abs(sin) * g_b + 1j * along_a.imag * new_a / a)
    g_beta = beta / b * (cos * g_b - np.abs(sin) * g_a + 1j * along_b.imag * new_b / b)
    return (g_alpha, g_beta), np.sign(sin) * (new_a * g_b - new_b * g_a) / 2


def controlled_rx_back(
    state: State, result: State, cos: Floats, sin: Floats, decisions: Ints, cotangent: State
) -> tuple[State, Floats]:
    (g_alpha, g_beta), d_theta = rx_back(result, cos, sin, cotangent)
    if decisions.any():
        held, moved = refusals(decisions)
        (g_alpha[held], g_beta[held]), d_theta[held] = pick(cotangent, held), 0
        clamped = decisions[moved] == CLAMPED
        (g_alpha[moved], g_beta[moved]), d_theta[moved] = geodesic_back(
            pick(state, moved), cos[moved], sin[moved], clamped, pick(cotangent, moved)
        )
    return (g_alpha, g_beta), d_theta


def relax_back(
    state: State, result: State, scale: Floats, baseline: Baseline, relaxation: Personal, cotangent: State
) -> tuple[State, Baseline, Floats]:
    """The cotangents of the state and of the baseline, and the derivative by the relaxation."""
    (alpha, beta), (g_alpha, g_beta) = result, cotangent
    radial = (alpha.conj() * g_alpha + beta.conj() * g_beta).real
    h_alpha, h_beta = (g_alpha - radial * alpha) * scale, (g_beta - radial * beta) * scale
    vanished = scale == 0
    return (
        ((1 - relaxation) * h_alpha, (1 - relaxation) * h_beta),
        (
            relaxation * h_alpha.real + vanished * g_alpha.real,
            relaxation * h_beta.real + vanished * g_beta.real,
        ),
        (h_alpha.conj() * (baseline[0] - state[0]) + h_beta.conj() * (baseline[1] - state[1])).real,
    )
