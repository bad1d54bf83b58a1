"""From cue strengths to the log-likelihood in one call, for the paper's response function.

Threads lose more time handing the GIL back and forth between kernels than the kernels take on a small block.
"""

import numpy as np

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.engines.choice import two_states
from qscm_circuits.engines.jit import kernel
from qscm_circuits.engines.packing import Personal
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
    terms, no_states = np.empty((len(curves), offsets[1])), np.empty((0, 0), strengths.dtype)
    for at in range(len(terms)):
        shares = recursion.forward(
            offsets, is_rx, mode, tolerance, strengths, curves[at], theta_0[at], relaxation[at, 0],
            decisions, no_states,
        )  # fmt: skip
        own = two_states.driver_terms(offsets, contrasts, available, coefficients[at], limit, shares, chosen)
        for driver in range(len(own)):
            terms[at, driver] = own[driver]
    return terms


@kernel
def scores(
    offsets: Ints, is_rx: Bools, mode: int, tolerance: float, strengths: Floats, decisions: Floats,
    contrasts: Floats, available: Floats, limit: float,
    curves: Floats, theta_0: Floats, relaxation: Personal, coefficients: Floats, pooled: bool,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    """The same at one point, and its derivatives by each of the four arguments before ``pooled``."""
    states = np.empty((4, strengths.shape[1]))
    decisions = decisions if len(decisions) else np.empty(strengths.shape)
    shares = recursion.forward(
        offsets, is_rx, mode, tolerance, strengths, curves, theta_0, relaxation, decisions, states
    )
    terms, slope, d_coefficients = two_states.scores(
        offsets, contrasts, available, coefficients, limit, shares, pooled
    )
    d_curves, d_theta_0, d_relaxation = recursion.backward(
        offsets, is_rx, tolerance, strengths, curves, theta_0, relaxation, decisions, states, slope, pooled
    )
    return terms, d_curves, d_theta_0, d_relaxation, d_coefficients
