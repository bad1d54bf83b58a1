"""Which columns a model needs from a table, and what they may hold."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    """A numeric column and its admissible values."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    binary: bool = False
    may_be_missing: bool = False
    """True for a cue that is absent when there is no such vehicle."""


@dataclass(frozen=True)
class Schema:
    """The layout of a table of choices, in the table's own column names."""

    columns: tuple[Column, ...]
    driver: str | None = "driver"
    """None makes each row its own driver."""
    time: str | None = "t"
    """None takes each driver's rows in the table's order."""
    action: str = "action"
    alternatives: tuple[tuple[str, int], ...] = (("decelerate", 1), ("maintain", 2), ("accelerate", 3))
    """Each alternative's name, and its code in the action column."""

    @property
    def keys(self) -> dict[str, str]:
        """The table's names for the panel's ``driver``, ``t`` and ``action``, where it has them."""
        names = {"driver": self.driver, "t": self.time, "action": self.action}
        return {key: name for key, name in names.items() if name is not None}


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
