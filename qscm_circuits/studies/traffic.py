"""Simulated traffic: cues that persist from one sample to the next, with no actions yet.

Only the panel's size and the cues' availability come from the paper. The distributions are plausible
for a roundabout, and were not fitted to rounD.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.chain.numpy import decayed_sums
from qscm_circuits.engines.packing import Packing

PAPER_DRIVERS, PAPER_ROWS = 9_610, 85_754
SHORTEST_EPISODE = 3


@dataclass(frozen=True)
class Traffic:
    """Each cue is log-normal, and follows an autoregression within a driver's episode."""

    median_gap: float = 7.0
    median_cttc: float = 3.0
    median_deviation: float = 0.75
    spread: float = 0.85
    """The standard deviation of each cue's logarithm."""
    persistence: float = 0.7
    share_with_gap: float = 0.722
    share_with_cttc: float = 0.464

    def draw(self, n_drivers: int, rng: np.random.Generator) -> Panel:
        n_rows = round(n_drivers * PAPER_ROWS / PAPER_DRIVERS)
        extra = rng.multinomial(n_rows - SHORTEST_EPISODE * n_drivers, np.full(n_drivers, 1 / n_drivers))
        lengths = SHORTEST_EPISODE + extra
        packing = Packing(lengths)

        def persistent() -> Floats:
            shocks = rng.standard_normal(n_rows)
            shocks[n_drivers:] *= np.sqrt(1 - self.persistence**2)
            series = np.empty(n_rows)
            series[packing.rows] = decayed_sums(packing, self.persistence, shocks[None])[0]
            return series

        # One series decides both, because a closing vehicle is also a nearby one.
        emptiness, nearness = persistent(), persistent()
        near, closing = emptiness < ndtri(self.share_with_gap), emptiness < ndtri(self.share_with_cttc)
        cttc = self.median_cttc * np.exp(self.spread * (0.6 * nearness + 0.8 * persistent()))
        ahead = np.where(closing, np.cos(rng.uniform(0, np.pi, n_rows)), 0)
        # A faster manoeuvre ends further from a curved path.
        off_path = np.cumsum(rng.gamma([[1.6], [2.0], [2.0]], [[0.28], [0.25], [0.45]], (3, n_rows)), axis=0)
        frame = pd.DataFrame(
            {
                "driver": np.repeat(np.arange(1, n_drivers + 1), lengths),
                "t": np.arange(n_rows) - np.repeat(np.cumsum(lengths) - lengths, lengths),
                "mdist": np.where(near, self.median_gap * np.exp(self.spread * nearness), np.nan),
                "cttc": np.where(closing, cttc, np.nan),
                "dev": self.median_deviation * np.exp(self.spread * persistent()),
                "front": np.maximum(ahead, 0),
                "rear": np.maximum(-ahead, 0),
                **{f"d{j}": distance for j, distance in enumerate(off_path, 1)},
                **{f"o{j}": (~near | (rng.random(n_rows) < 0.75)).astype(np.int64) for j in (1, 2, 3)},
            }
        )
        return Panel(frame.round(3), source="simulated", simulated=True)
