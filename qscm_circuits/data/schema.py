"""Which columns a model needs from a table, and what they may hold."""

import math
from dataclasses import dataclass, field

HAS_ROW = "has_row"
"""A long table's panel has this column for each alternative: 1 where the choice had a row for it, else 0."""


def long_column(column: str, alternative: str) -> str:
    """The panel's name for a long table's column at one alternative.

    >>> long_column("cost", "bus")
    'cost[bus]'
    """
    return f"{column}[{alternative}]"


@dataclass(frozen=True)
class Column:
    """A column and its admissible values.

    Parameters
    ----------
    name
        Its name in the panel and, unless the table is long, in the table.
    lower, upper
        The least and greatest possible values.
    binary
        Only 0 and 1 are allowed.
    may_be_missing
        True for a cue that is absent when there is no such vehicle, or an attribute of an alternative
        that is not always on offer.
    source, alternative
        For a long table: the values are those of its column ``source``, in this alternative's rows.
    marks_availability
        For a long table: 0, not missing, where the choice has no row for the alternative.
    levels, categorical
        The values that a model tests it for; and whether that is its only use, so that it may hold words.
    in_utility_of
        An alternative whose utility takes it as a number, for the message if it holds words.
    if_negative
        What else a message should suggest for a value that is too low.
    """

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    binary: bool = False
    may_be_missing: bool = False
    source: str | None = None
    alternative: str | None = None
    marks_availability: bool = False
    levels: tuple[str | float, ...] = ()
    categorical: bool = False
    in_utility_of: str | None = field(default=None, compare=False, repr=False)
    if_negative: str = field(default="", compare=False, repr=False)

    @classmethod
    def attribute(cls, source: str, alternative: str) -> "Column":
        """A long table's column at one alternative. It is NaN where the choice has no row for that."""
        return cls(
            long_column(source, alternative), may_be_missing=True, source=source, alternative=alternative
        )

    @classmethod
    def availability(cls, alternative: str, source: str | None = None) -> "Column":
        """1 where a long table has a row for the alternative, unless its column ``source`` says 0 there."""
        name = long_column(source or HAS_ROW, alternative)
        return cls(name, binary=True, source=source, alternative=alternative, marks_availability=True)


@dataclass(frozen=True)
class Schema:
    """The layout of a table of choices, in the table's own column names.

    Parameters
    ----------
    columns
        The columns that a model uses.
    driver
        The id of each episode. None makes each choice an episode of its own.
    time
        The order within an episode. None takes its rows in the table's order.
    action
        The chosen alternative's code or name. In a long table it may instead flag the chosen row.
    alternatives
        Each alternative's name, and its code in the action column.
    person
        Who each episode belongs to. By default a column called ``person``, if the table has one that
        has no other role and ``driver`` is not None; otherwise ids such as ``7`` and ``7#2`` are one person.
    weight
        Each person's sampling weight.
    alternative
        In a long table, which has a row for each alternative of each choice, the column that says which.
        ``driver`` and ``time`` then tell the choices apart.
    count
        How many identical people each person stands for. The panel lists them one by one.

    Examples
    --------
    For a long table, list each attribute and an availability once for each alternative.
    Any other column must agree across the rows of a choice.

    >>> from qscm_circuits.data.read import read_panel
    >>> table = b'''id,task,mode,cost,rain,chosen
    ... 7,1,bus,2.5,0,0
    ... 7,1,rail,4.0,0,1
    ... 7,2,bus,3.0,1,1'''
    >>> modes = (("bus", 1), ("rail", 2))
    >>> costs = [Column.attribute("cost", mode) for mode, _ in modes]
    >>> offered = [Column.availability(mode) for mode, _ in modes]
    >>> schema = Schema((*costs, *offered, Column("rain")), "id", "task", "chosen", modes, alternative="mode")
    >>> read_panel(table, schema).to_frame()
       driver  t  action  cost[bus]  cost[rail]  has_row[bus]  has_row[rail]  rain
    0       7  1       2        2.5         4.0             1              1   0.0
    1       7  2       1        3.0         NaN             1              0   1.0
    """

    columns: tuple[Column, ...]
    driver: str | None = "driver"
    time: str | None = "t"
    action: str = "action"
    alternatives: tuple[tuple[str, int], ...] = (("decelerate", 1), ("maintain", 2), ("accelerate", 3))
    person: str | None = None
    weight: str | None = None
    alternative: str | None = None
    count: str | None = None

    @property
    def keys(self) -> dict[str, str]:
        """The table's names for the panel's ``driver``, ``t`` and ``action``, where it has them."""
        names = {"driver": self.driver, "t": self.time, "action": self.action}
        return {key: name for key, name in names.items() if name is not None}

    @property
    def roles(self) -> dict[str, str]:
        """The keys, and the table's names for the person, the weight, the alternative and the count."""
        names = {
            "person": self.person,
            "weight": self.weight,
            "alternative": self.alternative,
            "count": self.count,
        }
        return self.keys | {role: name for role, name in names.items() if name is not None}


PAPER_SCHEMA = Schema(
    columns=(
        Column("mdist", lower=0, may_be_missing=True),
        Column("cttc", lower=0, may_be_missing=True),
        Column("dev", lower=0),
        *(Column(name, lower=0, upper=1) for name in ("front", "rear")),
        *(Column(name, lower=0) for name in ("d1", "d2", "d3")),
        *(Column(name, binary=True) for name in ("o1", "o2", "o3")),
    )
)
