"""From the cues to the log-likelihood in one call, given P(chosen action | state).

Every angle, and every index of the jumps' logits, is a weighted sum of the same ``terms``.
"""

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.chain import compiled as chain
from qscm_circuits.engines.channel.compiled import recursion
from qscm_circuits.engines.choice import compiled as logit
from qscm_circuits.engines.elementary import log_by_driver
from qscm_circuits.engines.jit import inlined, kernel
from qscm_circuits.engines.lanes import LANES, like, span


@inlined
def _angles(slopes: Floats, terms: Floats) -> Floats:
    angles = np.empty((len(slopes), terms.shape[1]))
    for first in range(0, terms.shape[1], LANES):
        rows = span(first, terms.shape[1])
        for turn in range(len(slopes)):
            angle = like(terms[0, rows], 0.0)
            for term in range(len(terms)):
                angle += slopes[turn, term] * terms[term, rows]
            angles[turn, rows] = angle
    return angles


@kernel
def driver_terms(
    offsets: Ints, table: Ints, terms: Floats, measured: bool,
    slopes: Floats, logits: Floats, start: Floats, coherence: float, chosen: Floats,
) -> Floats:  # fmt: skip
    """Each driver's log-likelihood."""
    angles, transitions = _angles(slopes, terms), chain.logits_kernel(offsets, logits, terms)
    nothing = np.empty((0, 0))
    evidence = chosen if measured else nothing
    shares = recursion.forward(
        offsets, table, angles, start, transitions, coherence, evidence, nothing, nothing, nothing
    )
    return log_by_driver(offsets, logit.mix_kernel(chosen, shares))


@kernel
def scores(
    offsets: Ints, table: Ints, terms: Floats, measured: bool,
    slopes: Floats, logits: Floats, start: Floats, coherence: float, chosen: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    """The same, and its derivatives by each of the last five arguments: by ``chosen`` for each row, and by
    the others for each driver."""
    angles, transitions = _angles(slopes, terms), chain.logits_kernel(offsets, logits, terms)
    nothing = np.empty((0, 0))
    evidence, turned = chosen if measured else nothing, np.empty((len(start) ** 2, terms.shape[1]))
    shares = recursion.forward(
        offsets, table, angles, start, transitions, coherence, evidence, nothing, turned, nothing
    )
    likelihoods, d_shares, _ = logit.mix_back_kernel(chosen, shares)
    d_angles, d_start, d_transitions, d_coherence, d_chosen = recursion.backward(
        offsets, table, angles, transitions, coherence, measured, turned, shares, d_shares
    )
    return (
        log_by_driver(offsets, likelihoods),
        logit.products_kernel(offsets, d_angles, terms),
        logit.products_kernel(offsets, chain.logits_back_kernel(transitions, d_transitions), terms),
        d_start,
        d_coherence,
        d_chosen,
    )
