"""Amplitudes from measurements alone, global phase included. This is our addition to the paper.

No measurement of the driver can see the global phase, and relaxation needs it. So an ancilla in |+> splits
the run in two. Where it is 0 the driver is in |+>, a known reference. Where it is 1 the driver is prepared
and turned, to the amplitudes ``psi``. Joining the two branches makes them interfere:

    P(ancilla 0, driver k) - P(ancilla 1, driver k) = Re(psi_k) / sqrt(2)

A second circuit, with a quarter turn of the ancilla's phase, gives the imaginary parts.
"""

import zlib
from collections.abc import Sequence

import numpy as np
import pennylane as qml
from pennylane import math
from pennylane.devices import DefaultMixed, DefaultQubit, Device
from pennylane.operation import Operation, Operator

from qscm_circuits.arrays import Complexes, Floats, Ints
from qscm_circuits.circuits.devices import first_wires, generators, open_device
from qscm_circuits.circuits.interfaces import Tensor, is_compiling, is_differentiated, plain
from qscm_circuits.circuits.noise import AnyNoise
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation
from qscm_circuits.circuits.sampling import checked_device, probabilities
from qscm_circuits.errors import InputError
from qscm_circuits.progress import progress

DRIVER, ANCILLA = 0, 1
NO_GRADIENT = (
    "Amplitudes from shots have no gradient, and cannot be fitted: they are counts, which move in jumps, and "
    "their noise flips control's decisions. Fit or differentiate without shots, and then run the result with "
    "them."
)
_JOB_DRIVERS, _JOB_SHOTS = 150, 2_000_000
"""The most in one job. Services limit its circuits, and simulators hold every shot in memory."""
_ATTEMPTS = 20


def interference(state: Complexes, gates: Sequence[Operation], phase: Floats) -> list[Operator]:
    """The circuit for the real parts at ``phase`` 0, or for the imaginary parts at π/2."""
    alpha, beta = state[..., 0], state[..., 1]
    polar = 2 * np.arctan2(np.abs(beta), np.abs(alpha))
    return [
        qml.Hadamard(ANCILLA),
        qml.Hadamard(DRIVER),
        # Prepare, by rotations: a device may drop the phase of a StatePrep.
        qml.CRY(polar - np.pi / 2, [ANCILLA, DRIVER]),
        qml.CRZ(np.angle(beta) - np.angle(alpha), [ANCILLA, DRIVER]),
        # The state's global phase is a phase between the ancilla's two branches.
        qml.RZ((np.angle(alpha) + np.angle(beta)) / 2 - phase, ANCILLA),
        *(part for gate in gates for part in _controlled(gate)),
        qml.Hadamard(ANCILLA),
    ]


def amplitudes(shares: Floats) -> Complexes:
    """From ``(..., real or imaginary, driver's bit, ancilla's bit)``. Shot noise leaves the norm near 1."""
    parts = np.sqrt(2) * (shares[..., 0] - shares[..., 1])
    return np.asarray(parts[..., 0, :] + 1j * parts[..., 1, :])


def _controlled(gate: Operation) -> list[Operator]:
    if isinstance(gate, GeodesicRotation):
        there, turn, back = gate.decomposition()  # Where the turn does not act, the other two cancel.
        return [there, qml.ctrl(turn, ANCILLA), back]
    return [qml.ctrl(gate, ANCILLA)]


class Meter:
    """Runs those circuits on a device, and counts them."""

    def __init__(
        self, device: str | Device | None, shots: int, seed: int | None, noise: AnyNoise | None
    ) -> None:
        given = checked_device(device, shots, seed, noise)
        self.device, self.shots, self.noise, self.circuits = open_device(given, wires=2), int(shots), noise, 0
        first_wires(self.device, 2)
        self.seed = (seed or 0) if isinstance(given, str) else seed
        self._source = self.device if generators(self.device) else given  # A plugin may need opening anew.
        # Other devices would split a batch themselves, or cannot. A noise model's rules expect one angle.
        self._broadcasts = type(self.device) in (DefaultQubit, DefaultMixed)
        self._broadcasts &= not isinstance(noise, qml.NoiseModel)

    def rotate(self, state: Tensor, gate: type[Operation], *angles: Tensor) -> Tensor:
        """For ``step``: the same, for one gate, in any shape and interface."""
        with qml.QueuingManager.stop_recording():
            turn = gate(*(plain(angle).ravel() for angle in angles), wires=DRIVER)
        return math.convert_like(self(plain(state).reshape(-1, 2), [turn]).reshape(state.shape), state)

    def __call__(self, states: Complexes, gates: Sequence[Operation]) -> Complexes:
        """``(drivers, 2)``: the states after the gates, which have an angle for each driver."""
        after = np.array(states, complex)
        waiting = np.flatnonzero(
            np.any([gate.data[0] != 0 for gate in gates], axis=0)
        )  # An absent cue is free.
        size = int(np.clip(_JOB_SHOTS // (2 * self.shots), 1, _JOB_DRIVERS))
        with progress(f"Shots on {self.device.name}", len(waiting)) as advance:
            for attempt in range(_ATTEMPTS):
                for start in range(0, len(waiting), size):
                    drivers = waiting[start : start + size]
                    after[drivers] = self._measure(states, gates, drivers, attempt)
                    advance(len(drivers))
                # A few shots can cancel exactly, and leave no direction. Those drivers are measured again.
                if not len(waiting := np.flatnonzero(~after.any(axis=1))):
                    return np.asarray(after / np.linalg.norm(after, axis=1, keepdims=True))
        raise InputError(f"The counts of {self.device.name} show no interference at all. Try default.qubit.")

    @qml.QueuingManager.stop_recording()  # type: ignore[untyped-decorator]
    def _measure(
        self, states: Complexes, gates: Sequence[Operation], drivers: Ints, attempt: int
    ) -> Complexes:
        who, phases = np.repeat(drivers, 2), np.tile([0, np.pi / 2], len(drivers))
        circuits = [
            interference(
                states[who[k]], [type(g)(*(a[who[k]] for a in g.data), DRIVER) for g in gates], phases[k]
            )
            for k in ([slice(None)] if self._broadcasts else range(len(who)))
        ]
        seed = self.seed
        if seed is not None:
            # Each job gets a stream of its own. If a loop's steps shared one, their errors would add up.
            job = np.column_stack(
                [
                    drivers,
                    states[drivers].real,
                    states[drivers].imag,
                    *(a[drivers] for g in gates for a in g.data),
                ]
            )
            mark = zlib.crc32((job.round(6) + 0.0).tobytes())
            seed = int(np.random.SeedSequence([seed, mark, attempt]).generate_state(1)[0] // 2)
        shares = probabilities(circuits, 2, self._source, self.shots, seed, self.noise)
        self.circuits += len(who)
        return amplitudes(shares.reshape(-1, 2, 2, 2))


def meter_for(
    device: str | Device | None, shots: int | None, seed: int | None, noise: AnyNoise | None, *inputs: Tensor
) -> Meter | None:
    """None without shots. With them, refuses ``inputs`` whose gradient is wanted, or that have no values."""
    checked_device(device, shots, seed, noise)
    if shots is None:
        if noise:
            raise InputError("Noise leaves no amplitudes to hand over, so they must be measured. Give shots.")
        return None
    if is_compiling(inputs):
        raise InputError("With shots, each circuit is built from measured values, which jit and vmap hide.")
    if is_differentiated(inputs):
        raise InputError(NO_GRADIENT)
    return Meter(device, shots, seed, noise)
