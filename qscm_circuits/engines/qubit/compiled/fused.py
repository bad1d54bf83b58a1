"""From cue strengths to the log-likelihood in one call, for the paper's response function.

Threads lose more time handing the GIL back and forth between kernels than the kernels take on a small block.
"""

import math

import numpy as np

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.engines.choice import compiled as logit
from qscm_circuits.engines.jit import inlined, kernel, polynomial
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.compiled import recursion
from qscm_circuits.spec.gates import GateSequence

MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
ROOT_2, LN_2 = math.sqrt(2), math.log(2)
# ln((1 + z) / (1 - z)) / z as a series in z^2, exact to rounding for a mantissa from 1 to 2.
LOGARITHM = tuple(2 / (2 * k + 1) for k in range(11))


def layout(packing: Packing, gates: GateSequence) -> tuple[Ints, Bools, int]:
    """The kernels' first three arguments."""
    return (
        packing.offsets,
        np.array([axis == "x" for axis in gates.axes]),
        recursion.MODES.index(gates.control),
    )


@inlined
def _angles(strengths: Floats, theta_max: tuple[float, ...], k: tuple[float, ...]) -> Floats:
    angles = np.empty(strengths.shape)
    for cue in range(len(strengths)):
        s, angle, top, half = strengths[cue], angles[cue], theta_max[cue], k[cue]
        for i in range(len(s)):
            angle[i] = top * (s[i] / (half + s[i]))
    return angles


@inlined
def _fill_neutral(shares: Floats) -> None:
    neutral, defensive = shares[0], shares[1]
    for i in range(len(neutral)):
        neutral[i] = max(1.0 - defensive[i], 0.0)


@inlined
def _response_scores(
    offsets: Ints, strengths: Floats, theta_max: tuple[float, ...], k: tuple[float, ...], d_angles: Floats
) -> Floats:
    """``(2, cues, drivers)``: the chain rule from the angles to ``theta_max`` and ``k``."""
    scores = np.zeros((2, len(strengths), offsets[1]))
    for cue in range(len(strengths)):
        d_top, d_half, top, half = scores[0, cue], scores[1, cue], theta_max[cue], k[cue]
        for t in range(len(offsets) - 1):
            s, d_angle = (
                strengths[cue, offsets[t] : offsets[t + 1]],
                d_angles[cue, offsets[t] : offsets[t + 1]],
            )
            for i in range(len(s)):
                inverse = 1.0 / (half + s[i])
                d_top[i] += d_angle[i] * s[i] * inverse
                d_half[i] -= d_angle[i] * s[i] * inverse * top * inverse
    return scores


@kernel
def _log_by_driver(offsets: Ints, likelihoods: Floats) -> Floats:
    """One logarithm per driver, of a running product whose exponent is kept apart against underflow."""
    product, exponent = np.ones(offsets[1]), np.zeros(offsets[1], np.int64)
    for t in range(len(offsets) - 1):
        row = likelihoods[offsets[t] : offsets[t + 1]]
        for i in range(len(row)):
            bits = np.float64(product[i] * row[i]).view(np.int64)
            power = (bits >> MANTISSA_BITS) - EXPONENT_BIAS
            product[i] = np.int64(bits - (power << MANTISSA_BITS)).view(np.float64)
            exponent[i] += power
    for i in range(len(product)):
        z = (product[i] - ROOT_2) / (product[i] + ROOT_2)
        product[i] = z * polynomial(LOGARITHM, z * z) + (exponent[i] + 0.5) * LN_2
    return product


@kernel
def driver_terms(
    offsets: Ints, is_rx: Bools, mode: int, strengths: Floats, contrasts: Floats, available: Floats,
    theta_max: tuple[float, ...], k: tuple[float, ...], theta_0: Floats, relaxation: float,
    coefficients: logit.Coefficients, chosen: Floats,
) -> Floats:  # fmt: skip
    """Each driver's log-likelihood. Unless ``chosen`` is empty, it stands in for the choice logits."""
    angles, shares = _angles(strengths, theta_max, k), np.empty((2, strengths.shape[1]))
    decisions, no_states = np.zeros(angles.shape, np.int8), np.empty((0, 0))
    recursion.forward(offsets, is_rx, angles, theta_0, relaxation, mode, decisions, no_states, shares[1])
    _fill_neutral(shares)
    if len(chosen):
        return _log_by_driver(offsets, logit.mix(chosen, shares))
    return _log_by_driver(offsets, logit.row_kernel(contrasts, available, coefficients, shares))


@kernel
def scores(
    offsets: Ints, is_rx: Bools, mode: int, strengths: Floats, contrasts: Floats, available: Floats,
    theta_max: tuple[float, ...], k: tuple[float, ...], theta_0: Floats, relaxation: float,
    coefficients: logit.Coefficients,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    """Each driver's log-likelihood, and its derivatives by the responses, theta_0, relaxation and logits."""
    angles, shares = _angles(strengths, theta_max, k), np.empty((2, strengths.shape[1]))
    decisions, states = np.zeros(angles.shape, np.int8), np.empty((4, shares.shape[1]))
    recursion.forward(offsets, is_rx, angles, theta_0, relaxation, mode, decisions, states, shares[1])
    _fill_neutral(shares)
    chosen, odds = logit.chosen_kernel(contrasts, available, coefficients)
    likelihood, d_shares, posterior = logit.mix_back(chosen, shares)
    slope = d_shares[1]
    for i in range(len(slope)):
        slope[i] -= d_shares[0, i]
    d_coefficients = logit.scores_kernel(offsets, contrasts, chosen, odds, posterior)
    d_angles, d_theta_0, d_relaxation = recursion.backward(
        offsets, is_rx, angles, theta_0, relaxation, decisions, states, slope
    )
    return (
        _log_by_driver(offsets, likelihood),
        _response_scores(offsets, strengths, theta_max, k, d_angles),
        d_theta_0,
        d_relaxation,
        d_coefficients,
    )
