"""Two states' logits, mixed by known shares, in one pass: each contrast is read once, and no odds are stored.

``numpy.py`` has the same arithmetic in steps, for any number of states.
"""

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.choice.compiled import mixed
from qscm_circuits.engines.elementary import clipped_exp, logarithms, multiply_into
from qscm_circuits.engines.jit import inlined, pasted
from qscm_circuits.engines.lanes import LANES, Lanes, like, own, slot_for, span


@inlined
def _chosen(
    contrasts: Floats, available: Floats, coefficients: Floats, limit: float, shares: Floats,
    drivers: slice, rows: slice, odds: Floats,
) -> tuple[Lanes, Lanes]:  # fmt: skip
    """It also fills ``odds``, ``(2, rejected, LANES)``, unless that is empty."""
    total_0 = total_1 = like(shares[0, rows], 1.0)
    for j in range(contrasts.shape[1]):
        log_odds_0, log_odds_1 = like(total_0, 0.0), like(total_1, 0.0)
        for k in range(len(contrasts)):
            log_odds_0 += own(coefficients, (0, k), drivers) * contrasts[k, j, rows]
            log_odds_1 += own(coefficients, (1, k), drivers) * contrasts[k, j, rows]
        odds_0, odds_1 = clipped_exp(log_odds_0, limit), clipped_exp(log_odds_1, limit)
        if len(available):
            odds_0, odds_1 = odds_0 * available[j, rows], odds_1 * available[j, rows]
        if len(odds):
            odds[0, j, slot_for(rows, 0)], odds[1, j, slot_for(rows, 0)] = odds_0, odds_1
        total_0, total_1 = total_0 + odds_0, total_1 + odds_1
    return 1.0 / total_0, 1.0 / total_1


@pasted
def driver_terms(
    offsets: Ints, contrasts: Floats, available: Floats, coefficients: Floats, limit: float, shares: Floats,
    chosen: Floats,
) -> Floats:  # fmt: skip
    """Each driver's log-likelihood. Unless ``chosen`` is empty, it stands in for the logits."""
    products, no_odds = np.empty((2, offsets[1]), shares.dtype), np.empty((0, 0, 0), shares.dtype)
    for t in range(len(offsets) - 1):
        start, stop = offsets[t], offsets[t + 1]
        for first in range(0, stop - start, LANES):
            drivers, rows = span(first, stop - start), span(start + first, stop)
            if len(chosen):
                likelihood = mixed(chosen, shares, rows)
            else:
                chosen_0, chosen_1 = _chosen(
                    contrasts, available, coefficients, limit, shares, drivers, rows, no_odds
                )
                likelihood = shares[0, rows] * chosen_0 + shares[1, rows] * chosen_1
            multiply_into(products, drivers, likelihood, t == 0)
    return logarithms(products)


@pasted
def scores(
    offsets: Ints, contrasts: Floats, available: Floats, coefficients: Floats, limit: float, shares: Floats,
    pooled: bool,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """The same, and its derivatives by the second state's shares, in their place, and by the coefficients.

    The last have a column for each driver, or if ``pooled`` for each lane.
    """
    n_attributes, n_rejected, _ = contrasts.shape
    odds = np.empty((2, n_rejected, LANES))
    products = np.empty((2, offsets[1]))
    d_coefficients = np.zeros((2, n_attributes, LANES if pooled else offsets[1]))
    for t in range(len(offsets) - 1):
        start, stop = offsets[t], offsets[t + 1]
        for first in range(0, stop - start, LANES):
            drivers, rows = span(first, stop - start), span(start + first, stop)
            chosen_0, chosen_1 = _chosen(
                contrasts, available, coefficients, limit, shares, drivers, rows, odds
            )
            joint_0, joint_1 = shares[0, rows] * chosen_0, shares[1, rows] * chosen_1
            multiply_into(products, drivers, joint_0 + joint_1, t == 0)
            inverse = 1.0 / (joint_0 + joint_1)
            shares[1, rows] = (chosen_1 - chosen_0) * inverse
            weight_0, weight_1 = joint_0 * inverse * chosen_0, joint_1 * inverse * chosen_1
            sums = span(0, stop - start - first) if pooled else drivers
            for k in range(n_attributes):
                pull_0, pull_1 = like(inverse, 0.0), like(inverse, 0.0)
                for j in range(n_rejected):
                    pull_0 += odds[0, j, slot_for(rows, 0)] * contrasts[k, j, rows]
                    pull_1 += odds[1, j, slot_for(rows, 0)] * contrasts[k, j, rows]
                d_coefficients[0, k, sums] -= weight_0 * pull_0
                d_coefficients[1, k, sums] -= weight_1 * pull_1
    return logarithms(products), shares[1], d_coefficients
