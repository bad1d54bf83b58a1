"""Shots and noise, and measuring P(defensive) at the end of a circuit with either or neither."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device
from pennylane.operation import Operation
from pennylane.ops import MidMeasure
from pennylane.tape import QuantumScript
from scipy.stats import binomtest

from qscm_circuits.arrays import Floats
from qscm_circuits.checks import fraction, whole
from qscm_circuits.circuits.devices import open_device, seeded_device
from qscm_circuits.circuits.qasm import elementary
from qscm_circuits.errors import InputError

MAX_SHOTS = 10_000_000
"""Simulators hold every shot in memory."""
USUAL_SHOTS = 10_000
"""For a device that can only sample, when no number is given."""

_NONE_PASSED = "No run passed postselection. Use more shots, fewer samples or the replay form."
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


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """P(defensive) after an episode's last sample, as :meth:`Episode.estimate` measures it.

    Attributes
    ----------
    p_defensive : float
        The probability that the driver's qubit reads 1, among the runs that are kept.
    lower, upper : float
        The exact binomial (Clopper-Pearson) 95% interval. It covers sampling error, not the bias that noise
        adds. Without shots, both equal ``p_defensive``.
    success_probability : float
        The share of runs that pass postselection: 1 for a circuit that has none.
    shots : int or None
        How many times the circuit ran, or None if the probabilities are exact.
    kept : int or None
        How many of those runs passed postselection.

    Examples
    --------
    >>> import numpy as np
    >>> from qscm_circuits.circuits import Episode
    >>> estimate = Episode(angles=[[np.pi / 2, 0, 0]]).estimate(shots=1000)
    >>> estimate.kept, round(estimate.upper - estimate.lower, 2)
    (1000, 0.06)
    """

    p_defensive: float
    lower: float
    upper: float
    success_probability: float
    shots: int | None = None
    kept: int | None = None

    def __str__(self) -> str:
        text = f"P(defensive) = {self.p_defensive:.6f}"
        if self.shots is None:
            passing = f"; postselection succeeds with probability {self.success_probability:.6f}"
            return f"{text} (no shots{passing if self.success_probability < 1 else ''})"
        interval = f"95% interval {self.lower:.6f} to {self.upper:.6f}"
        return f"{text} ({interval}; {self.kept:,} of {self.shots:,} shots kept)"


def check_setup(device: str, shots: object, seed: object, noise: Noise) -> None:
    """Refuse settings that cannot run."""
    if shots is not None:
        whole(shots, "shots", least=1, most=MAX_SHOTS)
    whole(seed, "seed", least=0, most=2**32 - 1)
    if not isinstance(noise, Noise):
        raise InputError(f"noise must be a Noise, such as Noise(depolarizing=0.01), not {noise!r}.")
    if noise and device != "default.mixed":
        raise InputError(f"Noise needs the device default.mixed, not {device}. Use it, or remove the noise.")


def estimate(tape: QuantumScript, device: str, shots: int | None, seed: int, noise: Noise) -> Estimate:
    """Run the circuit, keep the runs in which every ancilla reads 0, and count the defensive ones."""
    check_setup(device, shots, seed, noise)
    shots = None if shots is None else int(shots)
    joint = _run(_experiment(tape, shots, noise), device, int(seed))
    if shots is None and not _is_exact(joint, tape, device):
        shots = USUAL_SHOTS
        warnings.warn(
            f"{device} does not give exact probabilities, so it ran {shots:,} shots. Choose the number with "
            "shots=, or use default.qubit.",
            stacklevel=3,
        )
        joint = _run(_experiment(tape, shots, noise), device, int(seed))
    neutral, defensive = joint[:, 0]
    success = float(neutral + defensive) if tape.num_wires > 1 else 1.0
    if success == 0:
        raise InputError(_NONE_PASSED)
    if shots is None:
        p = float(np.clip(defensive / success, 0, 1))
        return Estimate(p_defensive=p, lower=p, upper=p, success_probability=min(success, 1.0))

    kept, hits = round(success * shots), round(defensive * shots)
    lower, upper = map(float, binomtest(hits, kept).proportion_ci(0.95))
    return Estimate(
        p_defensive=hits / kept, lower=lower, upper=upper, success_probability=success, shots=shots, kept=kept
    )


def probability_qnode(tape: QuantumScript, device: str | Device) -> qml.QNode:
    """A QNode of no arguments that applies the tape's gates, and returns the probabilities of wire 0."""
    simulator = device if isinstance(device, Device) else open_device(device, wires=tape.num_wires)

    def episode() -> Any:
        for gate in tape.operations:
            qml.apply(gate)
        return qml.probs(wires=0)

    if tape.num_wires == 1:
        return qml.QNode(episode, simulator)
    if simulator.name in ("default.qubit", "lightning.qubit"):
        # The one method by which both postselect, with shots and without.
        return qml.QNode(episode, simulator, mcm_method="tree-traversal")
    return qml.transform(_postselect_afterwards)(qml.QNode(episode, simulator))


def _postselect_afterwards(tape: QuantumScript) -> tuple[list[QuantumScript], Callable[[Any], Any]]:
    """A PennyLane transform, for a device that cannot postselect: measure every wire, and divide."""

    def divide(results: Any) -> Any:
        if tape.shots.has_partitioned_shots:
            return tuple(passing(joint) for joint in results[0])
        return passing(results[0])

    def passing(joint: Floats) -> Floats:
        kept = np.reshape(joint, (2, -1))[:, 0]
        if not kept.any():
            raise InputError(_NONE_PASSED)
        return np.asarray(kept / kept.sum())

    return [_experiment(tape, tape.shots, Noise())], divide


def _experiment(tape: QuantumScript, shots: Any, noise: Noise) -> QuantumScript:
    """The circuit with its noise, ending in the probabilities of all its wires.

    No gate touches an ancilla once it is measured, so measuring them all at the end is the same experiment.
    Unlike postselection, that works on every device, and it shows how many runs fail.
    """
    gates = [gate for gate in tape.operations if not isinstance(gate, MidMeasure)]
    with qml.QueuingManager.stop_recording():
        if noise:
            compiled = elementary(QuantumScript(gates)).operations
            gates = [operation for gate in compiled for operation in (gate, *noise.after(gate))]
        return QuantumScript(gates, [qml.probs(wires=range(tape.num_wires))], shots=shots)


def _run(experiment: QuantumScript, device: str, seed: int) -> Floats:
    """``(2, outcomes of the ancillas)``"""
    wires = experiment.num_wires
    opened = (
        seeded_device(device, wires=wires, seed=seed)
        if experiment.shots
        else nullcontext(open_device(device, wires=wires))
    )
    with opened as simulator:
        try:
            [probabilities] = qml.execute([experiment], simulator)
            return np.reshape(probabilities, (2, 2 ** (wires - 1)))
        except Exception as error:  # A plugin may raise anything.
            raise InputError(f"{device} cannot run this circuit ({error}). Try default.qubit.") from error


def _is_exact(joint: Floats, tape: QuantumScript, device: str) -> bool:
    """Some plugins, such as Aer, sample when asked for exact probabilities, and nothing marks the result."""
    if device in ("default.qubit", "default.mixed"):
        return True
    exact = _run(_experiment(tape, None, Noise()), "default.qubit", seed=0)
    return np.allclose(joint, exact, rtol=0, atol=1e-5)  # Single precision passes.
