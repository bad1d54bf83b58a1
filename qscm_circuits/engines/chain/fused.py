"""A Markov chain's log-likelihood and scores in one call, so that threads seldom wait for the GIL.

Without it, a fit of one long series takes 1.4 times as long on two threads.
"""

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.chain import compiled as chain
from qscm_circuits.engines.choice import compiled as logit
from qscm_circuits.engines.choice.numpy import MAX_LOG_ODDS
from qscm_circuits.engines.elementary import log_by_driver
from qscm_circuits.engines.jit import kernel


@kernel
def scores(
    offsets: Ints, terms: Floats, contrasts: Floats, available: Floats, filtered: bool, unmoved: int,
    start: Floats, logits: Floats, coefficients: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:  # fmt: skip
    """Each driver's log-likelihood, and its derivatives by the last three arguments. It spoils ``start``.

    At the first ``unmoved`` rows the chain stays where it starts.
    """
    odds = np.empty((len(start), contrasts.shape[1], terms.shape[1]))
    chosen = logit.chosen_kernel(offsets, contrasts, available, coefficients, MAX_LOG_ODDS, odds)
    transitions = chain.logits_kernel(offsets, logits, terms)
    for old in range(len(start)):
        for new in range(len(start)):
            transitions[old, new, :unmoved] = old == new
    before, shares = chain.forward_kernel(
        offsets, start, transitions, chosen if filtered else np.empty((0, 0))
    )
    likelihoods, d_shares, posterior = logit.mix_back_kernel(chosen, shares)
    moves, states, d_start = chain.backward_kernel(offsets, transitions, before, shares, d_shares, filtered)
    return (
        log_by_driver(offsets, likelihoods),
        d_start,
        logit.products_kernel(offsets, chain.logits_back_kernel(transitions, moves), terms),
        logit.scores_kernel(offsets, contrasts, chosen, odds, states if filtered else posterior),
    )
