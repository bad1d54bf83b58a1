"""Running circuits with shots, noise, both or neither, and measuring P(defensive) at the end of one."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device
from pennylane.operation import Operator
from pennylane.ops import MidMeasure
from pennylane.tape import QuantumScript
from scipy.stats import binomtest

from qscm_circuits.arrays import Floats
from qscm_circuits.checks import whole
from qscm_circuits.circuits.devices import first_wires, name_of, open_device, seeded_device
from qscm_circuits.circuits.noise import AnyNoise, misreadings, noisy, warn_if_idle
from qscm_circuits.errors import InputError

MAX_SHOTS = 10_000_000
"""Simulators hold every shot in memory."""
USUAL_SHOTS = 10_000
"""For a device that can only sample, when no number is given."""

_NONE_PASSED = "No run passed postselection. Use more shots, fewer samples or the replay form."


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


def checked_device(device: str | Device | None, shots: object, seed: object, noise: object) -> str | Device:
    """The device, by default the usual one for this noise. Refuses settings that cannot run."""
    if shots is not None:
        whole(shots, "shots", least=1, most=MAX_SHOTS)
    if seed is not None:
        whole(seed, "seed", least=0, most=2**32 - 1)
    if not isinstance(noise, AnyNoise | None):
        raise InputError(
            f"noise must be a Noise, such as Noise(depolarizing=0.01), or a qml.NoiseModel, not {noise!r}."
        )
    device = device or ("default.mixed" if noise else "default.qubit")
    if not isinstance(device, str | Device):
        raise InputError(f"device must be a PennyLane device or the name of one, not {device!r}.")
    if noise and (name := name_of(device)) != "default.mixed":
        raise InputError(f"Noise needs the device default.mixed, not {name}. Use it, or remove the noise.")
    return device


def probabilities(
    circuits: Sequence[Sequence[Operator]],
    wires: int,
    device: str | Device,
    shots: int | None,
    seed: int | None,
    noise: AnyNoise | None,
) -> Floats:
    """Run circuits on wires 0, 1 and so on as one job, and read them all: a row of shares for each."""
    opened = (
        seeded_device(device, wires=wires, seed=None if seed is None else int(seed))
        if shots
        else nullcontext(open_device(device, wires=wires))
    )
    with opened as simulator, qml.QueuingManager.stop_recording():
        read = first_wires(simulator, wires)
        if read != list(range(wires)):
            circuits = [[gate.map_wires(dict(enumerate(read))) for gate in gates] for gates in circuits]
        warn_if_idle(noise, circuits[0], read)
        tapes = [
            QuantumScript([*noisy(gates, noise), *misreadings(read, noise)], [qml.probs(read)], shots=shots)
            for gates in circuits
        ]
        try:
            return np.vstack([np.reshape(one, (-1, 2**wires)) for one in qml.execute(tapes, simulator)])
        except Exception as error:  # A plugin may raise anything.
            raise InputError(
                f"{name_of(device)} cannot run this circuit ({error}). Try default.qubit."
            ) from error


def estimate(
    tape: QuantumScript,
    device: str | Device | None,
    shots: int | None,
    seed: int | None,
    noise: AnyNoise | None,
) -> Estimate:
    """Run the circuit, keep the runs in which every ancilla reads 0, and count the defensive ones."""
    device = checked_device(device, shots, seed, noise)
    if shots is None and isinstance(device, Device):
        shots = device.shots.total_shots
    shots = None if shots is None else int(shots)
    joint = _run(tape, device, shots, seed, noise)
    if shots is None and not _is_exact(joint, tape, device):
        shots = USUAL_SHOTS
        warnings.warn(
            f"{name_of(device)} does not give exact probabilities, so it ran {shots:,} shots. Choose the "
            "number with shots=, or use default.qubit.",
            stacklevel=3,
        )
        joint = _run(tape, device, shots, seed, noise)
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


def probability_qnode(
    tape: QuantumScript, device: str | Device, gates: Callable[[], Sequence[Operator]]
) -> qml.QNode:
    """A QNode of no arguments that returns the probabilities of wire 0. ``gates`` may add snapshots."""
    simulator = open_device(device, wires=tape.num_wires)

    def episode() -> Any:
        for gate in gates():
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

    with qml.QueuingManager.stop_recording():
        return [QuantumScript(_unmeasured(tape), [qml.probs(range(tape.num_wires))], tape.shots)], divide


def _unmeasured(tape: QuantumScript) -> list[Operator]:
    """No gate touches an ancilla once it is measured, so measuring all at the end is the same experiment.

    Unlike postselection, that works on every device, and it shows how many runs fail.
    """
    return [gate for gate in tape.operations if not isinstance(gate, MidMeasure)]


def _run(
    tape: QuantumScript, device: str | Device, shots: int | None, seed: int | None, noise: AnyNoise | None
) -> Floats:
    """``(2, outcomes of the ancillas)``"""
    return probabilities([_unmeasured(tape)], tape.num_wires, device, shots, seed, noise).reshape(2, -1)


def _is_exact(joint: Floats, tape: QuantumScript, device: str | Device) -> bool:
    """Some plugins, such as Aer, sample when asked for exact probabilities, and nothing marks the result."""
    if name_of(device) in ("default.qubit", "default.mixed", "lightning.qubit"):
        return True
    exact = _run(tape, "default.qubit", None, None, None)
    return np.allclose(joint, exact, rtol=0, atol=1e-5)  # Single precision passes.
