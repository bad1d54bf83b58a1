"""A distribution that imitates the posterior, and proposes the sampler's moves.

Each coordinate is bent so that earlier draws of it would be normal, which straightens curved ridges and takes
in long tails. In those coordinates ``z`` it is Student's t, with the draws' correlations: a t copula.
"""

import numpy as np
from scipy.special import ndtr

from qscm_circuits.arrays import Floats

KNOTS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
"""Each bend is straight between these values of ``z``, and beyond the outer ones."""
FREEDOM = 12.0
"""The degrees of freedom. Tails that are too light would trap a chain that strays into them."""


class Imitation:
    def __init__(self, draws: Floats) -> None:
        quantiles = np.quantile(draws, ndtr(KNOTS), axis=0)
        self._slopes = np.maximum(np.diff(quantiles, axis=0), 0.05 * draws.std(axis=0) + 1e-12)
        heights = np.cumsum(np.vstack([np.zeros(draws.shape[1]), self._slopes]), axis=0)
        self._heights = heights - heights[len(KNOTS) // 2] + quantiles[len(KNOTS) // 2]
        self._each = np.arange(draws.shape[1])
        self._centre = (z := self._bent(draws)).mean(axis=0)
        self._root = np.linalg.cholesky(np.cov(z.T) + 1e-3 * np.eye(draws.shape[1]))

    def _bent(self, u: Floats) -> Floats:
        piece = (u[:, None] > self._heights[1:-1]).sum(axis=1)
        return np.asarray(
            KNOTS[piece] + (u - self._heights[piece, self._each]) / self._slopes[piece, self._each]
        )

    def standardised(self, u: Floats) -> Floats:
        """Rows of coordinates, as uncorrelated ones. Changing one of those moves only it and later ones."""
        return np.linalg.solve(self._root, (self._bent(u) - self._centre).T).T

    def located(self, standard: Floats) -> tuple[Floats, Floats]:
        """The way back, and the logarithm of this distribution's density there, less a constant."""
        z = self._centre + standard @ self._root.T
        piece = np.searchsorted(KNOTS[1:-1], z)
        slopes = self._slopes[piece, self._each]
        tails = (FREEDOM + z.shape[1]) / 2 * np.log1p((standard**2).sum(axis=1) / FREEDOM)
        return self._heights[piece, self._each] + slopes * (z - KNOTS[piece]), -tails - np.log(slopes).sum(
            axis=1
        )


def renewed(standard: Floats, renewal: Floats, rng: np.random.Generator) -> Floats:
    """A move that would leave the imitation as it is: the preconditioned Crank-Nicolson step.

    ``renewal`` says how much of each coordinate is drawn anew, from 0 to 1.
    """
    chains, size = standard.shape
    spread = np.sqrt((FREEDOM + (standard**2).sum(axis=1)) / rng.chisquare(FREEDOM + size, chains))
    fresh = spread[:, None] * rng.standard_normal(standard.shape)
    return np.asarray(np.sqrt(1 - renewal**2) * standard + renewal * fresh)
