"""From cue strengths to the log-likelihood in one call, for the paper's response function.

Threads lose more time handing the GIL back and forth between kernels than the kernels take on a small block.
"""

import numpy as np

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.engines.choice import compiled as logit
from qscm_circuits.engines.elementary import log_by_driver
from qscm_circuits.engines.jit import kernel
from qscm_circuits.engines.qubit.compiled import recursion


@kernel
def driver_terms(
    offsets: Ints, is_rx: Bools, mode: int, tolerance: float, strengths: Floats, decisions: Floats,
    contrasts: Floats, available: Floats, limit: float,
    curves: Floats, theta_0: Floats, relaxation: Floats, coefficients: Floats, chosen: Floats,
) -> Floats:  # fmt: skip
    """Each driver's log-likelihood at several points, which are the first axis from ``curves`` on.

    Unless ``chosen`` is empty, it stands in for the choice logits.
    """
    terms, given = np.empty((len(curves), offsets[1])), len(chosen) > 0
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
            relaxation[at, 0],
            decisions,
            no_states,
        )
        if not given:
            chosen = logit.chosen_kernel(contrasts, available, coefficients[at], limit, no_odds)
        own = log_by_driver(offsets, logit.mix_kernel(chosen, shares))
        for driver in range(len(own)):
            terms[at, driver] = own[driver]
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
    d_curves, d_theta_0, d_relaxation = recursion.backward(
        offsets, is_rx, tolerance, strengths, curves, theta_0, relaxation, decisions, states, slope
    )
    return log_by_driver(offsets, likelihood), d_curves, d_theta_0, d_relaxation, d_coefficients
