"""The gates of one sample, and the conventions that every engine follows."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, TypeAlias

Axis: TypeAlias = Literal["x", "z"]
Control: TypeAlias = Literal["safeguard", "monotonic", "none"]

TOLERANCE = 1e-12
"""Settles ties in the monotonicity test, being at the pole, and a vanishing relaxed vector."""


class Decision(IntEnum):
    """What control did with a cue's gate. An RZ is always accepted."""

    ACCEPTED = 0
    REDIRECTED = 1
    """Replaced by a rotation through the same angle along the geodesic to the defensive pole."""
    CLAMPED = 2
    """Redirected, and stopped at the pole."""
    HELD = 3
    """Refused with the state left alone: at the pole, or under monotonicity without the safeguard."""


DECISION_NAMES = tuple(decision.name.lower() for decision in Decision)
"""By code, as tables and messages write them."""


@dataclass(frozen=True)
class GateSequence:
    """The cues of one sample, in the order that they act. The defaults are the paper's.

    Attributes
    ----------
    names : tuple of str
        A name for each cue, shown in tables and drawings.
    axes : tuple of {"x", "z"}
        Each cue's gate. RX can change P(defensive), so it suits a threat. RZ changes only the phase.
    control : {"safeguard", "monotonic", "none"}
        What becomes of an RX that would lower P(defensive): it is turned toward the defensive pole
        instead, it is skipped, or it acts all the same.

    Examples
    --------
    >>> from qscm_circuits.circuits import GateSequence
    >>> GateSequence(names=("gap", "rain"), axes=("x", "z"))
    GateSequence(names=('gap', 'rain'), axes=('x', 'z'), control='safeguard')
    """

    names: tuple[str, ...] = ("dist", "cttc", "dev")
    axes: tuple[Axis, ...] = ("x", "x", "z")
    control: Control = "safeguard"
