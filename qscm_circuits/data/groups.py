"""Rows that belong together, such as one person's or one choice's, and must then agree."""

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Bools, Ints
from qscm_circuits.data.cells import Entries
from qscm_circuits.data.tables import CellTable


class Groups:
    """The rows that share all these keys, numbered in order of appearance."""

    def __init__(self, *keys: Entries) -> None:
        self.of_row: Ints = np.zeros(len(keys[0]), dtype=np.int64)
        for key in keys:
            self.of_row = pd.factorize(self.of_row * len(key) + _codes(key))[0]
        self.first_rows: Ints = np.unique(self.of_row, return_index=True)[1]

    def __len__(self) -> int:
        return len(self.first_rows)

    def total(self, values: Entries) -> Ints:
        """Each group's sum of counts or flags."""
        return np.bincount(self.of_row, values, len(self)).astype(np.int64)

    def differing(self, values: Entries) -> Bools:
        """The rows whose value is not that of their group's first row. Missing values are equal."""
        codes = _codes(values)
        return np.asarray(codes != codes[self.first_rows][self.of_row])

    def require_constant(self, table: CellTable, name: str, values: Entries, group: str, remedy: str) -> None:
        """Refuse a column that changes within a group. The message calls the group ``group``."""
        if (differing := self.differing(values)).any():
            first = int(self.first_rows[self.of_row[differing.argmax()]])
            problem = (
                f"differs from {table.cell(first, name)} at {table.row_name(first)}, of the same {group}"
            )
            raise table.error(differing, name, problem, remedy)


def _codes(values: Entries) -> Ints:
    return pd.factorize(values, use_na_sentinel=False)[0]
