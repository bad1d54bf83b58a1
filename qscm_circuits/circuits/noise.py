"""Gate noise."""

from dataclasses import asdict, dataclass
from numbers import Real

import pennylane as qml
from pennylane.operation import Operation

from qscm_circuits.errors import InputError

_CHANNELS = {
    "depolarizing": qml.DepolarizingChannel,
    "amplitude_damping": qml.AmplitudeDamping,
    "phase_damping": qml.PhaseDamping,
}


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Channels that follow every gate, in this order, on each wire that the gate touches.

    Each number is the probability that PennyLane's channel of the same name takes.

    >>> Noise(depolarizing=0.01).after(qml.RX(0.3, wires=0))
    [DepolarizingChannel(0.01, wires=[0])]
    """

    depolarizing: float = 0.0
    amplitude_damping: float = 0.0
    phase_damping: float = 0.0

    def __post_init__(self) -> None:
        for name, strength in asdict(self).items():
            if isinstance(strength, bool) or not isinstance(strength, Real) or not 0 <= float(strength) <= 1:
                raise InputError(f"{name} must be a probability from 0 to 1, such as 0.01, not {strength!r}.")

    def __bool__(self) -> bool:
        return any(asdict(self).values())

    def after(self, gate: Operation) -> list[Operation]:
        """The channels that follow this gate."""
        return [
            channel(float(strength), wires=wire)
            for wire in gate.wires
            for name, channel in _CHANNELS.items()
            if (strength := getattr(self, name))
        ]
