"""What every engine of the open model offers. Rows and drivers are in the order of :class:`Packing`."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

from qscm_circuits.arrays import Complexes, Floats
from qscm_circuits.engines.packing import Packing, Personal
from qscm_circuits.spec.turns import Turn


class ChannelDrive(NamedTuple):
    """Everything that moves the density matrices."""

    turns: tuple[Turn, ...]
    packing: Packing
    angles: Floats
    """``(turns, rows)``, in radians."""
    start: Floats
    """``(states, drivers)``: the diagonal before the first sample."""
    transitions: Floats
    """``(states, states, rows)``: the chance of a jump from one state to another, or of none."""
    coherence: Personal
    chosen: Floats | None = None
    """``(states, rows)``: P(chosen action | state), if actions are measurements."""
    unseen: Floats | None = None
    """``(states, alternatives, rows)``: what each state would choose at the rows whose action is not known,
    and 0 at the others. Such rows end an episode, so no likelihood depends on them."""


class ChannelSensitivity(NamedTuple):
    """The log-likelihood's derivatives. Drivers are independent, so each has its own."""

    angles: Floats
    """``(turns, rows)``"""
    start: Floats
    """``(states, drivers)``"""
    transitions: Floats
    """``(states, states, rows)``: by their logarithms."""
    coherence: Floats
    """``(drivers,)``"""
    chosen: Floats
    """``(states, rows)``: by the logarithm of P(chosen action | state). Interference can take it below 0."""


ChannelPullback: TypeAlias = Callable[[Floats], ChannelSensitivity]
"""Takes ``d_shares``: each row's own log-likelihood, differentiated by its shares."""


class ChannelEngine(Protocol):
    def evolve(self, drive: ChannelDrive) -> Complexes:
        """``(rows, states, states)``: the density matrix from which each row's action is chosen."""

    def differentiate(self, drive: ChannelDrive) -> tuple[Floats, ChannelPullback]:
        """The shares, which are those matrices' diagonals as ``(states, rows)``, and their pullback."""
