"""Logits whose coefficients differ between people, averaged over each person's draws, in NumPy.

The states' shares are the same for every draw. ``numpy.py`` explains the contrasts and their odds.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.choice.numpy import MAX_LOG_ODDS
from qscm_circuits.spec.random import KINDS, Random


class Spreading(NamedTuple):
    """The random coefficients."""

    kinds: Ints
    """Positions in ``KINDS``."""
    shapes: Floats
    """``(random, 4)``: the median, the spread, and the two bounds."""
    normal: Floats
    """``(random, people, draws)``"""
    loadings: Floats
    """``(random, states, rejected, rows)``: what each one multiplies in the log odds."""


class Averages(NamedTuple):
    terms: Floats
    """``(people,)``: the log-likelihood. The rest are its derivatives, if they were asked for."""
    d_random: Floats
    """``(random, 2, people)``: by the median and the spread."""
    d_shares: Floats
    """``(states, rows)``"""
    pulls: Floats
    """``(states, rejected, rows)``: minus those by the log odds."""


class DrawKernels(Protocol):
    """This module, or its compiled twin."""

    def averages(
        self, order: Ints, edges: Ints, log_odds: Floats, available: Floats, shares: Floats,
        spreading: Spreading, slopes: bool,
    ) -> Averages: ...  # fmt: skip


def averages(
    order: Ints, edges: Ints, log_odds: Floats, available: Floats, shares: Floats, spreading: Spreading,
    slopes: bool,
) -> Averages:  # fmt: skip
    """Person ``p`` has the rows ``order[edges[p]:edges[p + 1]]``. ``log_odds`` is the part that all share."""
    kinds, shapes, normal, loadings = spreading
    n_random, n_people, n_draws = normal.shape
    people = np.repeat(np.arange(n_people), np.diff(edges))[np.argsort(order)]

    def one_draw(draw: int) -> tuple[Floats, Floats, Floats]:
        """The people's coefficients and their derivatives, P(chosen action | state), and the odds."""
        own = np.empty((n_random, 3, n_people))
        for at, (median, spread, lower, upper) in enumerate(shapes):
            own[at] = Random("", KINDS[kinds[at]], lower, upper, at).at(median, spread, normal[at, :, draw])
        total = log_odds + np.einsum("mr,msjr->sjr", own[:, 0, people], loadings)
        odds = np.exp(np.clip(total, -MAX_LOG_ODDS, MAX_LOG_ODDS)) * (available if len(available) else 1)
        return own, 1 / (1 + odds.sum(axis=1)), odds

    by_draw = [np.bincount(people, np.log((shares * one_draw(d)[1]).sum(axis=0))) for d in range(n_draws)]
    total = logsumexp(by_draw, axis=0)
    d_random, d_shares, pulls = np.zeros((n_random, 2, n_people)), np.zeros(shares.shape), 0 * log_odds
    for draw in range(n_draws if slopes else 0):
        own, chosen, odds = one_draw(draw)
        d_share = np.exp(by_draw[draw] - total)[people] * chosen / (shares * chosen).sum(axis=0)
        pull = odds * (d_share * shares * chosen)[:, None]
        d_shares, pulls = d_shares + d_share, pulls + pull
        for at, by_row in enumerate(np.einsum("sjr,msjr->mr", pull, loadings)):
            d_random[at] -= own[at, 1:] * np.bincount(people, by_row)
    return Averages(total - np.log(n_draws), d_random, d_shares, pulls)
