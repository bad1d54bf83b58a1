"""The row order in which engines work: step by step, longest episodes first."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from qscm_circuits.arrays import Floats, Ints

T = TypeVar("T", bound=np.generic)
SHORT_STEP = 500
"""With fewer drivers to a step, a Python loop over the steps costs more than their arithmetic."""
Personal: TypeAlias = float | Floats
"""A parameter: one number for all drivers or, if it is random, one for each."""


def leading(value: Personal, n: int) -> Personal:
    """That of the first ``n`` drivers, who are those still driving."""
    return value[:n] if isinstance(value, np.ndarray) else value


def stacked(values: Sequence[Personal]) -> Floats:
    """``(values,)``, or ``(values, drivers)`` if any is each driver's own."""
    return np.array(np.broadcast_arrays(*values) if np.ndarray in map(type, values) else values, float)


class Packing:
    """Episodes of any length, packed without padding.

    Every driver's first sample comes first, then every second sample, and so on. Drivers are sorted by
    decreasing length, so those still driving at a step are a prefix of them, and its rows are one slice.

    >>> packing = Packing(np.array([2, 3]))
    >>> packing.drivers, packing.rows
    (array([1, 0]), array([2, 0, 3, 1, 4]))
    >>> list(packing.steps())
    [(slice(0, 2, None), 2), (slice(2, 4, None), 2), (slice(4, 5, None), 1)]
    """

    def __init__(self, lengths: Ints, subset: Ints | None = None, order: Ints | None = None) -> None:
        """Pack a panel whose drivers have these ``lengths``, or only the drivers at ``subset``.

        ``order`` lists the panel's rows driver by driver, when they do not already lie that way.
        """
        chosen = np.arange(len(lengths)) if subset is None else subset
        self.drivers: Ints = chosen[np.argsort(-lengths[chosen], kind="stable")]
        """For each lane, its driver's position in the panel."""
        active = len(chosen) - np.cumsum(np.bincount(lengths[chosen]))[:-1]
        self.offsets: Ints = np.concatenate([[0], np.cumsum(active)]).astype(np.int64)
        """Step ``t`` owns the packed rows from ``offsets[t]`` to ``offsets[t + 1]``."""
        step = np.repeat(np.arange(len(active)), active)
        self.lanes: Ints = np.arange(len(step)) - self.offsets[step]
        """For each packed row, its lane."""
        self.rows: Ints = (np.cumsum(lengths) - lengths)[self.drivers][self.lanes] + step
        """For each packed row, its row in the panel."""
        if order is not None:
            self.rows = order[self.rows]
        self.n_drivers, self.n_rows, self.n_steps = len(chosen), len(step), len(active)

    @cached_property
    def _steps(self) -> list[tuple[slice, int]]:
        edges = self.offsets.tolist()
        return [(slice(start, stop), stop - start) for start, stop in pairwise(edges)]

    def steps(self, *, reverse: bool = False) -> Iterator[tuple[slice, int]]:
        """Each step's packed rows, and how many drivers they are."""
        return reversed(self._steps) if reverse else iter(self._steps)

    def unpack(self, values: NDArray[T]) -> NDArray[T]:
        """A whole panel's values, from packed order along the last axis to the panel's own."""
        return np.take(values, self._packed_rows, axis=-1)

    @cached_property
    def _packed_rows(self) -> Ints:
        return np.argsort(self.rows)

    @cached_property
    def lone_rows(self) -> "Packing":
        """The same rows in the same order, each as an episode of its own."""
        return Packing(np.ones(self.n_rows, np.int64))

    def sum_by_driver(self, values: Floats) -> Floats:
        """``(..., rows)`` to ``(..., drivers)``."""
        if self.n_rows < SHORT_STEP * self.n_steps:
            sums = [np.bincount(self.lanes, one, self.n_drivers) for one in values.reshape(-1, self.n_rows)]
            return np.reshape(sums, (*values.shape[:-1], self.n_drivers)).astype(np.float64, copy=False)
        totals = np.zeros((*values.shape[:-1], self.n_drivers))
        for rows, n in self.steps():
            totals[..., :n] += values[..., rows]
        return totals

    def previous(self, values: Floats, first: Floats | float) -> Floats:
        """Along the last axis: each row's value at its driver's previous sample, or ``first`` before any."""
        result = np.empty(values.shape)
        result[..., : self.n_drivers] = first
        result[..., self.n_drivers :] = np.take(values, self._previous_rows, axis=-1)
        return result

    @cached_property
    def _previous_rows(self) -> Ints:
        active = np.diff(self.offsets)
        return np.asarray(np.arange(self.n_drivers, self.n_rows) - np.repeat(active[:-1], active[1:]))
