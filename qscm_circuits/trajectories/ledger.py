"""The account of what was kept, what was dropped and why."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qscm_circuits.arrays import Bools


@dataclass
class Tally:
    """How many of one kind of thing there were, and how many went for each reason."""

    total: int = 0
    dropped: Counter[str] = field(default_factory=Counter)

    def drop(self, reason: str, count: int) -> None:
        if count:
            self.dropped[reason] += int(count)

    def sift(self, kept: Bools, failures: dict[str, Bools]) -> Bools:
        """What remains of ``kept``. Each loss is counted once, under the first reason that applies."""
        for reason, fails in failures.items():
            self.drop(reason, int(np.count_nonzero(kept & fails)))
            kept = kept & ~fails
        return kept

    def as_json(self) -> dict[str, Any]:
        return {"total": self.total, "kept": self.total - self.dropped.total(), "dropped": dict(self.dropped)}


@dataclass
class Ledger:
    """Counts that add up: for each kind, what is kept and what is dropped make the total."""

    files: Tally = field(default_factory=Tally)
    frames: Tally = field(default_factory=Tally)
    tracks: Tally = field(default_factory=Tally)
    cars: Tally = field(default_factory=Tally)
    """The tracks of cars that move through the scene."""
    samples: Tally = field(default_factory=Tally)
    """The samples of those cars."""
    derived: set[str] = field(default_factory=set)
    """What some file does not give at all, so that it comes from the positions."""
    noise: dict[str, float] = field(default_factory=dict)
    """Each file's position noise in metres, or NaN where too little moves to tell."""
    turned: int = 0
    """Samples whose heading pointed backwards, and was turned round."""
    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """What the user should know, and the files that it concerns."""

    def note(self, origin: str, message: str) -> None:
        if origin not in self.notes[message]:
            self.notes[message].append(origin)

    def warnings(self) -> list[str]:
        """One line for each note, however many files it concerns."""
        return [
            f"{files[0]}{f' and {len(files) - 1} more' if files[1:] else ''}: {message}"
            for message, files in self.notes.items()
        ]

    def as_json(self) -> dict[str, Any]:
        return {
            name: getattr(self, name).as_json() for name in ("files", "frames", "tracks", "cars", "samples")
        }
