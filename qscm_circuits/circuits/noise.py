"""Errors in gates and in readout, given as our :class:`Noise` or as PennyLane's ``qml.NoiseModel``."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias

import pennylane as qml
from pennylane.operation import Operation, Operator
from pennylane.ops import Conditional, MidMeasure
from pennylane.tape import QuantumScript, make_qscript

from qscm_circuits.checks import fraction
from qscm_circuits.circuits.qasm import elementary

_CHANNELS = {
    "depolarizing": qml.DepolarizingChannel,
    "amplitude_damping": qml.AmplitudeDamping,
    "phase_damping": qml.PhaseDamping,
}


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Errors that follow every gate, on each wire that the gate touches, and errors in reading the result.

    Each is one of PennyLane's *channels*, with a probability from 0 to 1. They act in the order below.
    For any other errors, give a ``qml.NoiseModel`` wherever this is taken.

    Attributes
    ----------
    depolarizing : float
        The chance of a random X, Y or Z gate: ``qml.DepolarizingChannel``.
    amplitude_damping : float
        The chance that defensive decays to neutral: ``qml.AmplitudeDamping``.
    phase_damping : float
        The chance that the phase between the two amplitudes is lost: ``qml.PhaseDamping``.
    readout : float
        The chance that a measured bit is read as its opposite: ``qml.BitFlip``, just before the measurement.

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
    readout: float = 0.0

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


AnyNoise: TypeAlias = Noise | qml.NoiseModel


def noisy(gates: Sequence[Operator], noise: AnyNoise | None) -> list[Operator]:
    """The gates, broken into elementary ones, each with its errors. Without noise, just the gates."""
    if not noise:
        return list(gates)
    compiled = elementary(QuantumScript(gates))
    if isinstance(noise, Noise):
        return [operation for gate in compiled.operations for operation in (gate, *noise.after(gate))]
    [tape], _ = qml.add_noise(compiled, qml.NoiseModel(noise.model_map, **noise.metadata))
    return list(tape.operations)


def misreadings(wires: Any, noise: AnyNoise | None) -> list[Operator]:
    """The errors that come just before these wires are read."""
    if not isinstance(noise, qml.NoiseModel):
        return [qml.BitFlip(float(noise.readout), wire) for wire in wires] if noise and noise.readout else []
    # Counts, samples and probabilities are one reading, so a rule for any of them applies.
    readings = [kind(wires=wires) for kind in (qml.probs, qml.sample, qml.counts)]
    return [
        error
        for condition, errors in noise.meas_map.items()
        for reading in list(filter(condition, readings))[:1]
        for error in make_qscript(errors)(reading, **noise.metadata).operations
    ]


def warn_if_idle(noise: AnyNoise | None, gates: Sequence[Operator], read: Any) -> None:
    """A model's rules name gates, and may name only such as these circuits lack."""
    if not isinstance(noise, qml.NoiseModel) or misreadings(read, noise):
        return
    plain = [one.base if isinstance(one, Conditional) else one for one in gates]
    parts = elementary(QuantumScript([one for one in plain if not isinstance(one, MidMeasure)])).operations
    if not any(condition(part) for condition in noise.model_map for part in parts):
        warnings.warn(
            "No rule of the noise model applies, so the circuit ran without noise. Its gates are "
            f"{', '.join(sorted({part.name for part in parts}))}, and it reads the wires {list(read)}.",
            stacklevel=1,  # So that it shows once, and not for every circuit.
        )
