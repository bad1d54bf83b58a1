"""The rotations of one sample of the open model."""

from itertools import combinations
from typing import NamedTuple

from qscm_circuits.spec.gates import Axis
from qscm_circuits.spec.specification import Spec


class Turn(NamedTuple):
    """One rotation. With two states, it is an RX or an RZ."""

    name: str
    """The cue's, or the drift's."""
    axis: Axis
    states: tuple[int, ...]
    """By position: the pair that an x turn mixes, in order, or the one whose phase a z turn advances."""
    cue: int | None = None
    """The cue's position. A drift has none: its angle is the same at every sample."""

    @property
    def parameter(self) -> str:
        return self.name if self.cue is None else f"slope_{self.name}"

    @property
    def label(self) -> str:
        return f"R{self.axis.upper()} ({self.name})"


def turns_of(spec: Spec) -> tuple[Turn, ...]:
    """An x drift for each pair of states, then the cues, then a z drift for each state but the first."""
    positions = range(len(spec.states))

    def drift(axis: Axis, states: tuple[int, ...]) -> Turn:
        which = [spec.states[state] for state in states] if len(positions) > 2 else []
        return Turn("_".join(["drift", axis, *which]), axis, states)

    cues = []
    for position, cue in enumerate(spec.cues):
        named = cue.states or (spec.states[:2] if cue.axis == "x" else spec.states[1:2])
        cues.append(Turn(cue.name, cue.axis, tuple(sorted(map(spec.states.index, named))), position))
    return (
        *(drift("x", pair) for pair in combinations(positions, 2)),
        *cues,
        *(drift("z", (state,)) for state in positions[1:]),
    )
