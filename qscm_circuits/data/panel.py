"""The panel: one checked row per driver and sample."""

import hashlib
import html
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.data.layout import spare_name
from qscm_circuits.data.levels import level_key, level_numbers
from qscm_circuits.data.people import STATES_PEOPLE, people_from_ids, person_column, with_people
from qscm_circuits.data.schema import PAPER_SCHEMA, Schema
from qscm_circuits.display import counted
from qscm_circuits.errors import InputError, suggest


class Panel:
    """Drivers' episodes, sorted by driver and time. Make one with :func:`read_panel`.

    A panel never changes, so a model prepares it once and reuses the work.
    ``len(panel)`` counts its rows, and ``panel[name]`` gives a column.
    Its keys are always called ``driver``, ``t`` and ``action``, whatever the table called them.
    Each ``driver`` is one episode. Where a person has several, the column ``person`` says whose they are.

    Parameters
    ----------
    frame
        Rows that have been checked and sorted. :meth:`to_frame` gives a copy.
    schema
        The columns that were checked, and the table's names for the keys.
    source
        The name of the file or data set, without its folder.
    simulated
        Whether the rows are simulated.
    provenance
        How the panel was made, as JSON values: options, counts, citation.

    Examples
    --------
    >>> import pandas as pd
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.data.schema import Schema
    >>> trips = pd.DataFrame({"driver": [1, 1, 2, 3], "t": [0, 1, 0, 0], "who": ["a", "a", "b", "a"]})
    >>> panel = qc.read_panel(trips, Schema((), person="who"))
    >>> panel
    <Panel DataFrame: 3 episodes of 2 people, 4 rows>
    >>> panel.lengths.tolist(), panel.clusters.tolist(), panel.take_people([0]).drivers
    ([2, 1, 1], [0, 1, 0], [1, 3])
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
        self._frame = with_people(_with_plain_actions(frame.reset_index(drop=True)), schema)
        self.schema = schema
        self.source = source
        self.simulated = simulated
        self.provenance = dict(provenance or {})

    def __len__(self) -> int:
        return len(self._frame)

    def __getitem__(self, column: str) -> "pd.Series[Any]":
        if column not in self.columns:
            raise InputError(f"{self.source} has no column {column!r}. {suggest(column, self.columns)}")
        return self._frame[column].copy()

    def __repr__(self) -> str:
        label = "simulated " * self.simulated
        who = counted(self.n_drivers, f"{label}driver")
        if self.n_people < self.n_drivers:
            who = _episodes_of(self.n_drivers, self.n_people, label)
        return f"<Panel {self.source}: {who}, {counted(len(self), 'row')}>"

    def _repr_html_(self) -> str:
        rows = self._frame.head().to_html(index=False, na_rep="", border=0, max_cols=20)
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{rows}"

    @property
    def description(self) -> str:
        """The panel in words, as tables name it."""
        noun = people_noun(self.schema)
        return describe(self.source, self.n_drivers, len(self), self.simulated, self.n_people, noun)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The columns' names."""
        return tuple(self._frame.columns)

    @cached_property
    def lengths(self) -> Ints:
        """``(n_drivers,)``: the number of rows in each episode."""
        return np.bincount(pd.factorize(self._frame["driver"])[0])

    @cached_property
    def first_rows(self) -> Ints:
        """``(n_drivers,)``: the position of each episode's first row."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def n_drivers(self) -> int:
        """The number of episodes."""
        return len(self.lengths)

    @property
    def drivers(self) -> list[Any]:
        """Each episode's id, in order."""
        return self._frame["driver"].iloc[self.first_rows].tolist()

    @cached_property
    def clusters(self) -> Ints:
        """``(n_drivers,)``: each episode's person, numbered from 0 in order of appearance."""
        return pd.factorize(self._owners)[0]

    @property
    def n_people(self) -> int:
        """The number of people, each of whom has one or more episodes."""
        return int(self.clusters.max()) + 1

    @property
    def people(self) -> list[Any]:
        """Each person's id, in the order of their numbers in ``clusters``."""
        return self._owners.drop_duplicates().tolist()

    @property
    def _owners(self) -> "pd.Series[Any]":
        name = person_column(self.schema)
        return self._frame[name if name in self.columns else "driver"].iloc[self.first_rows]

    @cached_property
    def sampling_weights(self) -> Floats | None:
        """``(n_people,)``: each person's weight, in the order of ``people``. None without weights."""
        if self.schema.weight is None:
            return None
        if self.schema.weight not in self.columns:
            raise InputError(
                f"{self.source} has no column {self.schema.weight!r}, and this result needs the sampling "
                "weights. Add that column, with 1 in every row if everyone counts alike."
            )
        first_episodes = np.unique(self.clusters, return_index=True)[1]
        return self.numbers(self.schema.weight)[self.first_rows[first_episodes]]

    @cached_property
    def action_known(self) -> Bools:
        """``(rows,)``: false where the action is skipped or left to forecast, and everywhere without any.

        ``numbers("action")`` is NaN in those rows.
        """
        if "action" not in self.columns:
            return np.zeros(len(self), dtype=bool)
        return self._frame["action"].notna().to_numpy()

    @cached_property
    def digest(self) -> str:
        """A hash of what a model sees: episodes, people, weights, actions and the schema's columns."""
        return hashlib.sha256(b"".join(content for _, content in self._parts())).hexdigest()

    @cached_property
    def part_digests(self) -> dict[str, str]:
        """A short hash of each of those, to tell where two panels differ."""
        return {name: hashlib.sha256(content).hexdigest()[:12] for name, content in self._parts()}

    def _parts(self) -> Iterator[tuple[str, bytes]]:
        yield "the episodes' lengths", self.lengths.astype("<i8").tobytes()
        if self.n_people < self.n_drivers:
            yield "whose the episodes are", self.clusters.astype("<i8").tobytes()
        for name in sorted(
            {column.name for column in self.schema.columns} | ({"action"} & set(self.columns))
        ):
            # Adding zero and replacing NaN gives each value a single bit pattern.
            values = np.nan_to_num(as_modelled(self, name) + 0.0, nan=np.inf)
            yield f"the column {name!r}", name.encode() + values.astype("<f8").tobytes()
        if self.schema.weight in self.columns and (weights := self.sampling_weights) is not None:
            yield "the sampling weights", b"sampling weights" + weights.astype("<f8").tobytes()

    def matching(self, digest: object) -> "Panel | None":
        """This panel if it has that digest, and None if it is other data.

        Version 0.1 ignored a column called ``person``. For a digest from then, people go by ids alone.
        """
        if digest == self.digest:
            return self
        by_ids = self.grouped_by_ids()
        return by_ids if digest == by_ids.digest else None

    def grouped_by_ids(self) -> "Panel":
        """The same rows, in which only ids such as ``7`` and ``7#2`` make episodes one person's."""
        name, implied = person_column(self.schema), people_from_ids(self._frame["driver"])
        if self.schema.person or np.array_equal(pd.factorize(implied[self.first_rows])[0], self.clusters):
            return self
        return self.with_frame(self._frame.rename(columns={name: spare_name(name, self.columns)}))

    def numbers(self, column: str) -> Floats:
        """``(rows,)``: one column as floats, with NaN where it is empty."""
        return self[column].to_numpy(dtype=np.float64, na_value=np.nan)

    def to_frame(self) -> pd.DataFrame:
        """A copy of the rows. Simulated ones say so in a ``simulated`` column."""
        frame = self._frame.assign(simulated=True) if self.simulated else self._frame.copy()
        if self.n_people < self.n_drivers:
            frame.attrs[STATES_PEOPLE] = True
        return frame

    def head(self, n_drivers: int = 5) -> "Panel":
        """The first ``n_drivers`` episodes, with all their rows."""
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
        """The episodes at these positions, counted from 0.

        ``renumber`` gives them new ids, so that positions may repeat, as in a bootstrap. They keep their
        person, and a second copy of them belongs to a second person.
        """
        positions = np.arange(self.n_drivers)[positions]
        if not len(lengths := self.lengths[positions]):
            raise InputError(f"No driver of {self.source} is selected. Select at least one.")
        frame = self._frame.iloc[_runs(self.first_rows[positions], lengths)]
        copies = pd.Series(positions).groupby(positions).cumcount().to_numpy()
        if not renumber:
            if copies.any():
                raise InputError(f"A driver of {self.source} is selected twice. Give renumber=True.")
            return self.with_frame(frame)
        numbers = {"driver": np.arange(len(lengths))}
        if (name := person_column(self.schema)) in self.columns:
            numbers[name] = pd.factorize(copies * self.n_people + self.clusters[positions])[0]
        return self.with_frame(
            frame.assign(**{key: np.repeat(ids + 1, lengths) for key, ids in numbers.items()})
        )

    def take_people(self, people: Sequence[int] | Ints, *, renumber: bool = False) -> "Panel":
        """Every episode of the people with these numbers in ``clusters``, in the order given.

        With ``renumber``, people may repeat, and each copy is a person of its own.
        """
        counts, by_person = np.bincount(self.clusters), np.argsort(self.clusters, kind="stable")
        return self.take(
            by_person[_runs((np.cumsum(counts) - counts)[people], counts[people])], renumber=renumber
        )

    def with_frame(self, frame: pd.DataFrame) -> "Panel":
        """A panel from the same source with other rows, which the caller vouches for."""
        return Panel(
            frame,
            self.schema,
            source=self.source,
            simulated=self.simulated,
            provenance=self.provenance,
        )


def people_noun(schema: Schema) -> str:
    """People are drivers if their column says so, or if they choose among the paper's manoeuvres."""
    if schema.driver is None and schema.person is None:
        return "episode"
    manoeuvres = dict(schema.alternatives).keys() == dict(PAPER_SCHEMA.alternatives).keys()
    return "driver" if manoeuvres or schema.driver == "driver" else "person"


def describe(
    source: str,
    n_drivers: int,
    n_rows: int,
    simulated: bool,
    n_people: int | None = None,
    noun: str = "driver",
) -> str:
    """How tables and figures name their data.

    >>> describe("panel.csv", 1200, 10_700, simulated=True)
    'simulated data from panel.csv (1,200 drivers, 10,700 rows)'
    >>> describe("panel.csv", 1200, 10_700, simulated=False, n_people=900)
    'panel.csv (1,200 episodes of 900 people, 10,700 rows)'
    """
    if simulated:
        source = "simulated data" if source == "simulated" else f"simulated data from {source}"
    who = counted(n_drivers, noun)
    if n_people is not None and n_people < n_drivers:
        who = _episodes_of(n_drivers, n_people)
    return f"{source} ({who}, {counted(n_rows, 'row')})"


def as_modelled(panel: Panel, name: str) -> Floats:
    """A column's numbers or, for categories, a number for each level that the model tells apart."""
    for column in panel.schema.columns:
        if column.name == name and column.categorical:
            return level_numbers(panel[name], sorted(set(map(level_key, column.levels)), key=str))
    return panel.numbers(name)


def with_table_keys(panel: Panel) -> pd.DataFrame:
    """The rows with their keys named as in the schema, and without the keys that it does not have."""
    frame, keys = panel.to_frame(), table_names(panel.schema)
    # A key that is also one of the schema's columns is there already.
    there = {key for key, name in keys.items() if name in frame and name not in ("driver", "t", *keys)}
    spare = [key for key in ("driver", "t") if key not in keys or key in there]
    return frame.drop(columns=spare).rename(columns={key: keys[key] for key in keys.keys() - there})


def table_names(schema: Schema) -> dict[str, str]:
    """The table's name for each column that a panel calls by its role."""
    if schema.person is None or schema.person == schema.driver:
        return schema.keys
    return schema.keys | {person_column(schema): schema.person}


def _episodes_of(n_episodes: int, n_people: int, label: str = "") -> str:
    return f"{n_episodes:,} {label}episodes of {n_people:,} {'person' if n_people == 1 else 'people'}"


def _runs(starts: Ints, lengths: Ints) -> Ints:
    """The runs of consecutive numbers with these starts and lengths, end to end."""
    return np.asarray(np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths))


def _with_plain_actions(frame: pd.DataFrame) -> pd.DataFrame:
    """Actions are int64 when all are known, pandas' nullable Int64 when some are, and absent when none is."""
    if "action" not in frame or not isinstance(frame["action"].dtype, pd.Int64Dtype):
        return frame
    if (known := frame["action"].notna()).all():
        return frame.astype({"action": np.int64})
    return frame if known.any() else frame.drop(columns="action")
