"""Measuring P(defensive) at the end of a circuit: exactly, with shots, or with noise."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pennylane as qml
from pennylane.ops import MidMeasure
from pennylane.tape import QuantumScript
from scipy.stats import binomtest

from qscm_circuits.arrays import Floats
from qscm_circuits.circuits.devices import open_device
from qscm_circuits.circuits.noise import Noise
from qscm_circuits.circuits.qasm import elementary
from qscm_circuits.errors import InputError

MAX_SHOTS = 10_000_000
"""Simulators hold every shot in memory."""


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """P(defensive) after an episode's last sample.

    ``lower`` and ``upper`` are the 95% Clopper-Pearson interval from the ``kept`` shots. It covers sampling
    error, not the bias that noise adds. Without shots, both equal ``p_defensive``.
    """

    p_defensive: float
    lower: float
    upper: float
    success_probability: float
    """The share of runs that pass postselection: 1 for a circuit that has none."""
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
    if shots is not None and not _is_whole(shots, 1, MAX_SHOTS):
        raise InputError(
            f"shots must be a whole number from 1 to {MAX_SHOTS:,}, not {shots!r}. "
            "Leave it out for exact probabilities."
        )
    if not _is_whole(seed, 0, 2**32 - 1):
        raise InputError(f"seed must be a whole number from 0 to 2^32 - 1, not {seed!r}.")
    if not isinstance(noise, Noise):
        raise InputError(f"noise must be a Noise, such as Noise(depolarizing=0.01), not {noise!r}.")
    if noise and device != "default.mixed":
        raise InputError(f"Noise needs the device default.mixed, not {device}. Use it, or remove the noise.")


def estimate(tape: QuantumScript, device: str, shots: int | None, seed: int, noise: Noise) -> Estimate:
    """Run the circuit, keep the runs in which every ancilla reads 0, and count the defensive ones."""
    check_setup(device, shots, seed, noise)
    shots = None if shots is None else int(shots)
    neutral, defensive = _joint_probabilities(tape, device, shots, int(seed), noise)[:, 0]
    success = float(neutral + defensive) if tape.num_wires > 1 else 1.0
    if success == 0:
        raise InputError("No run passed postselection. Use more shots, fewer samples or the replay form.")
    if shots is None:
        p = float(np.clip(defensive / success, 0, 1))
        return Estimate(p_defensive=p, lower=p, upper=p, success_probability=min(success, 1.0))

    kept, hits = round(success * shots), round(defensive * shots)
    lower, upper = map(float, binomtest(hits, kept).proportion_ci(0.95))
    return Estimate(
        p_defensive=hits / kept, lower=lower, upper=upper, success_probability=success, shots=shots, kept=kept
    )


def _joint_probabilities(
    tape: QuantumScript, device: str, shots: int | None, seed: int, noise: Noise
) -> Floats:
    """``(2, outcomes of the ancillas)``.

    No gate touches an ancilla once it is measured, so measuring them all at the end is the same experiment.
    Unlike postselection, that works on every device, and it shows how many runs fail.
    """
    gates = [gate for gate in tape.operations if not isinstance(gate, MidMeasure)]
    if noise:
        compiled = elementary(tape.copy(operations=gates)).operations
        gates = [operation for gate in compiled for operation in (gate, *noise.after(gate))]
    experiment = QuantumScript(gates, [qml.probs(wires=range(tape.num_wires))], shots=shots)
    simulator = open_device(device, wires=tape.num_wires, seed=None if shots is None else seed)
    try:
        [probabilities] = qml.execute([experiment], simulator)
        return np.reshape(probabilities, (2, 2 ** (tape.num_wires - 1)))
    except Exception as error:  # A plugin may raise anything.
        raise InputError(f"{device} cannot run this circuit ({error}). Try default.qubit.") from error


def _is_whole(value: object, least: int, most: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most
