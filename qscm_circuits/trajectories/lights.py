"""What each signal head shows, at any time."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.trajectories.ragged import changes
from qscm_circuits.trajectories.tracks import SAME_TIME


class State(IntEnum):
    UNKNOWN = 0
    """Also a head that is off or flashing."""
    RED = 1
    AMBER = 2
    GREEN = 3


@dataclass(frozen=True)
class Head:
    """Each state holds from its time until the next. The first, from minus infinity, is unknown."""

    times: Floats
    states: Ints

    @staticmethod
    def of(times: Floats, states: Ints) -> "Head":
        times, states = np.append(-np.inf, times), np.append(State.UNKNOWN, states)
        new = changes(states)
        return Head(times[new], states[new])

    def phase(self, times: Floats) -> Ints:
        """The index of the last change by each time, so that no later state has a say."""
        return np.searchsorted(self.times, times + SAME_TIME, side="right") - 1

    def at(self, times: Floats) -> Ints:
        return self.states[self.phase(times)]

    def says_stop(self, times: Floats) -> Bools:
        return np.isin(self.at(times), (State.RED, State.AMBER))

    def between(self, start: float, end: float) -> tuple[Floats, Ints]:
        """The times and states from ``start`` until ``end``, when the state becomes unknown."""
        times = np.append(start, self.times[(self.times > start) & (self.times < end)])
        return np.append(times, end), np.append(self.at(times), State.UNKNOWN)

    def durations(self, state: State) -> Floats:
        return np.extract(self.states[:-1] == state, np.diff(self.times))

    @cached_property
    def seconds(self) -> Floats:
        """How long it shows each state in all, with 0 for unknown."""
        return np.array([self.durations(state).sum() if state else 0.0 for state in State])

    @cached_property
    def greens(self) -> Floats:
        """When it turns from red to green."""
        return np.extract((self.states[1:] == State.GREEN) & (self.states[:-1] == State.RED), self.times[1:])
