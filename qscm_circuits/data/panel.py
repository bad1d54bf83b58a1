"""The panel: one checked row per driver and sample."""

import hashlib
import html
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.data.schema import PAPER_SCHEMA, Schema
from qscm_circuits.errors import InputError, suggest


class Panel:
    """Drivers' episodes, sorted by driver and time. Make one with :func:`read_panel`.

    A panel never changes, so a model prepares it once and reuses the work.
    Its keys are always called ``driver``, ``t`` and ``action``, whatever the table called them.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        schema: Schema = PAPER_SCHEMA,
        *,
        source: str = "DataFrame",
        simulated: bool = False,
        provenance: Mapping[str, Any] | None = None,
    ) -> None:
        self._frame = frame.reset_index(drop=True)
        self.schema = schema
        self.source = source
        """The name of the file or data set, without its folder."""
        self.simulated = simulated
        self.provenance = dict(provenance or {})
        """How the panel was made, as JSON values: options, counts, citation."""

    def __len__(self) -> int:
        return len(self._frame)

    def __getitem__(self, column: str) -> "pd.Series[Any]":
        if column not in self.columns:
            raise InputError(f"{self.source} has no column {column!r}. {suggest(column, self.columns)}")
        return self._frame[column].copy()

    def __repr__(self) -> str:
        label = "simulated drivers" if self.simulated else "drivers"
        return f"<Panel {self.source}: {self.n_drivers:,} {label}, {len(self):,} rows>"

    def _repr_html_(self) -> str:
        rows = self._frame.head().to_html(index=False, na_rep="", border=0, max_cols=20)
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{rows}"

    @property
    def description(self) -> str:
        return describe(self.source, self.n_drivers, len(self), self.simulated)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._frame.columns)

    @cached_property
    def lengths(self) -> Ints:
        """The number of samples of each driver."""
        return np.bincount(pd.factorize(self._frame["driver"])[0])

    @cached_property
    def first_rows(self) -> Ints:
        return np.cumsum(self.lengths) - self.lengths

    @property
    def n_drivers(self) -> int:
        return len(self.lengths)

    @property
    def drivers(self) -> list[Any]:
        return self._frame["driver"].iloc[self.first_rows].tolist()

    @cached_property
    def clusters(self) -> Ints:
        """Each episode's person, as a number: ``7#2`` continues ``7`` after a gap or a stop."""
        ids = list(map(str, self.drivers))
        known, stems = set(ids), [name.rpartition("#") for name in ids]
        people = [
            stem if stem in known and part.isdigit() else name
            for name, (stem, _, part) in zip(ids, stems, strict=True)
        ]
        return pd.factorize(np.array(people, object))[0]

    @cached_property
    def digest(self) -> str:
        """A hash of what a model sees: episodes and whose they are, actions and the schema's columns."""
        names = sorted({column.name for column in self.schema.columns} | ({"action"} & set(self.columns)))
        digest = hashlib.sha256(self.lengths.astype("<i8").tobytes())
        if self.clusters.max() + 1 < self.n_drivers:
            digest.update(self.clusters.astype("<i8").tobytes())
        for name in names:
            # Adding zero and replacing NaN gives each value a single bit pattern.
            values = np.nan_to_num(self.numbers(name) + 0.0, nan=np.inf)
            digest.update(name.encode() + values.astype("<f8").tobytes())
        return digest.hexdigest()

    def numbers(self, column: str) -> Floats:
        return self[column].to_numpy(dtype=np.float64)

    def to_frame(self) -> pd.DataFrame:
        """A copy of the rows. Simulated ones say so in a ``simulated`` column."""
        return self._frame.assign(simulated=True) if self.simulated else self._frame.copy()

    def head(self, n_drivers: int = 5) -> "Panel":
        """The first drivers, with all their rows."""
        return self.take(np.arange(min(n_drivers, self.n_drivers)))

    def select(self, *drivers: object) -> "Panel":
        """The drivers with these ids."""
        position = {str(driver): index for index, driver in enumerate(self.drivers)}
        for driver in drivers:
            if str(driver) not in position:
                examples = ", ".join(list(position)[:5])
                raise InputError(f"{self.source} has no driver {driver!r}. Its first ids are {examples}.")
        return self.take(sorted({position[str(driver)] for driver in drivers}))

    def take(self, positions: Sequence[int] | Ints, *, renumber: bool = False) -> "Panel":
        """The drivers at these positions. Renumber them when positions repeat, as in a bootstrap."""
        lengths = self.lengths[positions]
        if not len(lengths):
            raise InputError(f"No driver of {self.source} is selected. Select at least one.")
        shift = self.first_rows[positions] - (np.cumsum(lengths) - lengths)
        frame = self._frame.iloc[np.arange(lengths.sum()) + np.repeat(shift, lengths)]
        if renumber:
            frame = frame.assign(driver=np.repeat(np.arange(1, len(lengths) + 1), lengths))
        return self.with_frame(frame)

    def with_frame(self, frame: pd.DataFrame) -> "Panel":
        """A panel from the same source with other rows, which the caller vouches for."""
        return Panel(
            frame,
            self.schema,
            source=self.source,
            simulated=self.simulated,
            provenance=self.provenance,
        )


def describe(source: str, n_drivers: int, n_rows: int, simulated: bool) -> str:
    """How tables and figures name their data.

    >>> describe("panel.csv", 1200, 10_700, simulated=True)
    'simulated data from panel.csv (1,200 drivers, 10,700 rows)'
    """
    if simulated:
        source = "simulated data" if source == "simulated" else f"simulated data from {source}"
    return f"{source} ({n_drivers:,} driver{'s' * (n_drivers != 1)}, {n_rows:,} rows)"


def with_table_keys(panel: Panel) -> pd.DataFrame:
    """The rows with their keys named as in the schema, and without the keys that it does not have."""
    frame, keys = panel.to_frame(), panel.schema.keys
    # A key that is also one of the schema's columns is there already.
    spare = [key for key in ("driver", "t") if key not in keys or (keys[key] != key and keys[key] in frame)]
    return frame.drop(columns=spare).rename(
        columns={key: name for key, name in keys.items() if name not in frame}
    )
