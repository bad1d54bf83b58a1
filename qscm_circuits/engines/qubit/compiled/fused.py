"""From cue strengths to the log-likelihood in one call, for the paper's response function.

Threads lose more time handing the GIL back and forth between kernels than the kernels take on a small block.
"""

import numpy as np

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.engines.choice import compiled as logit
from qscm_circuits.engines.elementary import log_by_driver
from qscm_circuits.engines.jit import inlined, kernel
from qscm_circuits.engines.lanes import LANES, span
from qscm_circuits.engines.qubit.compiled import recursion


@inlined
def _curve_scores(offsets: Ints, strengths: Floats, curves: Floats, d_angles: Floats) -> Floats:
    """``(cues, 2, drivers)``: the chain rule from the angles to ``theta_max`` and ``k``."""
    scores = np.zeros((len(curves), 2, offsets[1]))
    for m in range(len(curves)):
        for t in range(len(offsets) - 1):
            start, stop = offsets[t], offsets[t + 1]
            for first in range(0, stop - start, LANES):
                drivers, rows = span(first, stop - start), span(start + first, stop)
                inverse = 1.0 / (curves[m, 1] + strengths[m, rows])
                by_top = d_angles[m, rows] * strengths[m, rows] * inverse
                scores[m, 0, drivers] += by_top
                scores[m, 1, drivers] -= by_top * curves[m, 0] * inverse
    return scores


@kernel
def driver_terms(
    offsets: Ints, is_rx: Bools, mode: int, tolerance: float, strengths: Floats, decisions: Floats,
    contrasts: Floats, available: Floats, limit: float,
    curves: Floats, theta_0: Floats, relaxation: Floats, coefficients: Floats, chosen: Floats,
) -> Floats:  # fmt: skip
    """Each driver's log-likelihood at several points, which are the first axis from ``curves`` on.

    Unless ``chosen`` is empty, it stands in for the choice logits.
    """
    terms, given = np.empty(theta_0.shape), len(chosen) > 0
    no_states, no_odds = np.empty((0, 0), strengths.dtype), np.empty((0, 0, 0), strengths.dtype)
    for at in range(len(terms)):
        shares = recursion.forward(
            offsets,
            is_rx,
            mode,
            tolerance,
            strengths,
            curves[at],
            theta_0[at],
            relaxation[at],
            decisions,
            no_states,
        )
        if not given:
            chosen = logit.chosen_kernel(contrasts, available, coefficients[at], limit, no_odds)
        for driver, term in enumerate(log_by_driver(offsets, logit.mix_kernel(chosen, shares))):
            terms[at, driver] = term
    return terms


@kernel
def scores(
    offsets: Ints, is_rx: Bools, mode: int, tolerance: float, strengths: Floats, decisions: Floats,
    contrasts: Floats, available: Floats, limit: float,
    curves: Floats, theta_0: Floats, relaxation: float, coefficients: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    """The same at one point, and its derivatives by each of the last four arguments."""
    n_rows = strengths.shape[1]
    states, odds = np.empty((4, n_rows)), np.empty((2, contrasts.shape[1], n_rows))
    decisions = decisions if len(decisions) else np.empty(strengths.shape)
    shares = recursion.forward(
        offsets, is_rx, mode, tolerance, strengths, curves, theta_0, relaxation, decisions, states
    )
    chosen = logit.chosen_kernel(contrasts, available, coefficients, limit, odds)
    likelihood, d_shares, posterior = logit.mix_back_kernel(chosen, shares)
    slope = d_shares[1]
    for i in range(n_rows):
        slope[i] -= d_shares[0, i]
    d_coefficients = logit.scores_kernel(offsets, contrasts, chosen, odds, posterior)
    d_angles, d_theta_0, d_relaxation = recursion.backward(
        offsets, is_rx, tolerance, strengths, curves, theta_0, relaxation, decisions, states, slope
    )
    d_curves = _curve_scores(offsets, strengths, curves, d_angles)
    return log_by_driver(offsets, likelihood), d_curves, d_theta_0, d_relaxation, d_coefficients
