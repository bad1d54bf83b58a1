"""Someone's states beside the circuits': how far apart they are, and the two in words."""

from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Complexes, Floats, Ints
from qscm_circuits.checks import positive
from qscm_circuits.errors import InputError

AMPLITUDE_COLUMNS = ("alpha_re", "alpha_im", "beta_re", "beta_im")
TOLERANCE = 1e-6
"""arccos loses half of its digits near a pole, so honest code can be off by 1e-7."""
LOOSEST = 0.01
"""Beyond this, agreement would say little."""


class Answer(NamedTuple):
    """One driver's states, sample by sample."""

    p_defensive: Floats
    amplitudes: Complexes | None = None
    problem: str | None = None
    """Why there is nothing to compare, as a sentence."""

    @classmethod
    def of_amplitudes(cls, amplitudes: Complexes) -> "Answer":
        return cls(np.abs(amplitudes[:, 1]) ** 2, amplitudes)

    @classmethod
    def unusable(cls, problem: str) -> "Answer":
        return cls(np.array([np.nan]), problem=problem)

    def rows(self, rows: Ints) -> "Answer":
        return Answer(self.p_defensive[rows], None if self.amplitudes is None else self.amplitudes[rows])

    def gaps(self, right: Complexes) -> Floats:
        """``(samples, depths)``: its distance from these amplitudes, at each ``Depth``. NaN is infinite."""
        if self.problem:
            return np.full((1, 3), np.inf)
        gaps = np.tile(np.abs(self.p_defensive - np.abs(right[:, 1]) ** 2), (3, 1))
        if self.amplitudes is not None:
            # A probability, or an entry of the density matrix, moves twice as far as an amplitude.
            ours, theirs = (one[:, :, None] * one[:, None].conj() for one in (right, self.amplitudes))
            gaps[0] /= 3
            gaps[1] = np.abs(ours - theirs).max(axis=(1, 2)) / 3
            gaps[2] = np.abs(self.amplitudes - right).max(axis=1)
        return np.maximum.accumulate(np.nan_to_num(gaps, nan=np.inf, posinf=np.inf)).T

    def against(self, right: Complexes, sample: int, tolerance: float) -> str:
        """What differs at that sample, to follow its place."""
        if self.amplitudes is not None and not np.abs(self.amplitudes - right)[sample].max() <= tolerance:
            theirs, ours = (_complex(one[sample], tolerance) for one in (self.amplitudes, right))
            return f"its amplitudes are {theirs}, and the circuits' are {ours}."
        digits = _digits(tolerance)
        theirs, ours = (f"{p:.{digits}f}" for p in (self.p_defensive[sample], abs(right[sample, 1]) ** 2))
        return f"its P(defensive) is {theirs}, and the circuits' is {ours}."


def checked_tolerance(tolerance: float) -> float:
    if positive(tolerance, "The tolerance") > LOOSEST:
        raise InputError(f"A tolerance of {tolerance:g} would let real slips pass. Give {LOOSEST:g} or less.")
    return float(tolerance)


def _digits(tolerance: float) -> int:
    return int(np.clip(np.ceil(-np.log10(tolerance)), 3, 16))


def _complex(amplitudes: Complexes, tolerance: float) -> str:
    digits = _digits(tolerance)
    return "[" + ", ".join(f"{z.real:z.{digits}f}{z.imag:+z.{digits}f}i" for z in amplitudes) + "]"
