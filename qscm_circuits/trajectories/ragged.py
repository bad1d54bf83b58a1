"""Arithmetic on runs of different lengths that lie end to end in one array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscm_circuits.arrays import Bools, Ints


def changes(values: NDArray[Any]) -> Bools:
    """True at the first element, and wherever the value differs from the one before."""
    first = np.ones(len(values), dtype=bool)
    first[1:] = values[1:] != values[:-1]
    return first


def ranges(first: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """``counts[i]`` consecutive integers from each ``first[i]``, and the ``i`` of each.

    >>> ranges(np.array([5, 0]), np.array([2, 3]))
    (array([5, 6, 0, 1, 2]), array([0, 0, 1, 1, 1]))
    """
    run = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(run)) + (first - (np.cumsum(counts) - counts))[run], run


def latest(marked: Bools) -> Ints:
    """For each element, the index of the last marked one up to it, or -1."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), -1))
