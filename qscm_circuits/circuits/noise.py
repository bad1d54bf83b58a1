"""Gate noise."""

from dataclasses import asdict, dataclass

import pennylane as qml
from pennylane.operation import Operation

from qscm_circuits.checks import fraction

_CHANNELS = {
    "depolarizing": qml.DepolarizingChannel,
    "amplitude_damping": qml.AmplitudeDamping,
    "phase_damping": qml.PhaseDamping,
}


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Errors that follow every gate, on each wire that the gate touches, for :meth:`Episode.estimate`.

    Each is one of PennyLane's *channels*, with a probability from 0 to 1. They act in the order below.

    Attributes
    ----------
    depolarizing : float
        The chance of a random X, Y or Z gate: ``qml.DepolarizingChannel``.
    amplitude_damping : float
        The chance that defensive decays to neutral: ``qml.AmplitudeDamping``.
    phase_damping : float
        The chance that the phase between the two amplitudes is lost: ``qml.PhaseDamping``.

    Examples
    --------
    >>> import pennylane as qml
    >>> from qscm_circuits.circuits import Noise
    >>> Noise(depolarizing=0.01).after(qml.RX(0.3, wires=0))
    [DepolarizingChannel(0.01, wires=[0])]
    """

    depolarizing: float = 0.0
    amplitude_damping: float = 0.0
    phase_damping: float = 0.0

    def __post_init__(self) -> None:
        for name, strength in asdict(self).items():
            fraction(strength, f"The probability {name}")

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
