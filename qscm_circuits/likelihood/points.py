"""Several sets of parameter values at once, as searches and the sampler ask for them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qscm_circuits.arrays import Floats


class Points:
    """A table with a row for each point, and a column for each parameter, at its place in ``positions``."""

    def __init__(self, positions: Mapping[str, int], table: Floats) -> None:
        self._positions, self._table = positions, table
        self._taken: dict[tuple[tuple[str, ...], Any], Floats] = {}

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Iterator[dict[str, float]]:
        return (dict(zip(self._positions, row, strict=True)) for row in self._table.tolist())

    def columns(self, names: tuple[str, ...], kind: Any = np.float64) -> Floats:
        """``(points, names)``. They are kept, since every block of drivers asks for the same ones."""
        if (names, kind) not in self._taken:
            taken = self._table.take([self._positions[name] for name in names], axis=1)
            self._taken[names, kind] = taken.astype(kind, copy=False)
        return self._taken[names, kind]
