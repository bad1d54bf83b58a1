"""From cue strengths to the log-likelihood in one call, for the paper's response function.

Threads lose more time handing the GIL back and forth between kernels than the kernels take on a small block.
"""

import numpy as np

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.engines.choice import compiled as logit
from qscm_circuits.engines.elementary import log_by_driver
from qscm_circuits.engines.jit import inlined, kernel
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.compiled import recursion
from qscm_circuits.spec.gates import GateSequence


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
        return log_by_driver(offsets, logit.mix(chosen, shares))
    return log_by_driver(offsets, logit.row_kernel(contrasts, available, coefficients, shares))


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
        log_by_driver(offsets, likelihood),
        _response_scores(offsets, strengths, theta_max, k, d_angles),
        d_theta_0,
        d_relaxation,
        d_coefficients,
    )
