"""Running one-qubit circuits from given states, for many drivers at once, on any device that can."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TypeAlias, cast
from weakref import WeakSet

import numpy as np
import pennylane as qml
from pennylane import math
from pennylane.devices import Device
from pennylane.operation import Operation

from qscm_circuits.arrays import Complexes
from qscm_circuits.circuits.devices import diff_methods, open_device
from qscm_circuits.circuits.interfaces import Tensor
from qscm_circuits.circuits.paper.control import Run
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation
from qscm_circuits.circuits.paper.shift import with_shift_rule
from qscm_circuits.errors import InputError
from qscm_circuits.spec.gates import TOLERANCE

Rotate: TypeAlias = Callable[..., Tensor]
"""Takes states, a class of gate and that gate's angles, and gives the states afterwards."""

NEEDS_AMPLITUDES = "relaxation adds exact amplitudes, global phase included"
_BATCH = 256
_named_device = cache(open_device)
_found_exact: WeakSet[Device] = WeakSet()


def circuit(states: Tensor, gates: Sequence[Operation]) -> qml.measurements.StateMP:
    """Pick up where the last circuit stopped, apply the gates, and read the amplitudes."""
    qml.StatePrep(states, wires=0)
    for gate in gates:
        qml.apply(gate)
    return qml.state()


def plain_runner(device: Device) -> Run:
    """Run circuits on ``device`` without derivatives."""
    # The short cut skips the device's transforms. Adding one, such as noise, makes a subclass elsewhere.
    if type(device).__module__.startswith("pennylane_lightning."):
        return partial(_run_one_by_one, device)
    return cast(Run, qml.QNode(circuit, device, interface=None, diff_method=None))


def differentiable_runner(device: Device, diff_method: str) -> Run:
    """Run circuits on ``device`` so that autograd can follow the simulator's arithmetic, or shift angles."""
    if diff_method != "backprop":
        return with_shift_rule(plain_runner(device))
    return cast(Run, qml.QNode(circuit, device, interface="autograd", diff_method="backprop"))


def amplitude_qnode(rotate: Rotate, device: str | Device | None) -> Rotate:
    """Like ``qml.QNode``, but where backpropagation is not on offer, shift the amplitudes.

    PennyLane's own parameter shift refuses ``qml.state()``.
    """
    simulator = device if isinstance(device, Device) else _named_device(device or "default.qubit")
    if simulator not in _found_exact:
        with qml.QueuingManager.stop_recording():
            require_exact(simulator.name, recursion_obstacle(simulator))
        _found_exact.add(simulator)

    if "backprop" in diff_methods(simulator):
        return partial(_in_one_batch, qml.QNode(rotate, simulator, diff_method="backprop"))
    qnode = qml.QNode(rotate, simulator, interface=None, diff_method=None)
    run = with_shift_rule(lambda states, gates: qnode(states, type(gates[0]), *gates[0].data))
    return partial(_in_one_batch, lambda states, gate, *angles: run(states, [gate(*angles, wires=0)]))


def require_exact(name: str, obstacle: str | None) -> None:
    """Refuse a device that has a :func:`recursion_obstacle`."""
    if obstacle is not None:
        raise InputError(
            f"{name} cannot carry the state from one circuit to the next: {obstacle}. Use default.qubit or "
            "lightning.qubit. Or give shots=, or a profile that has shots, to measure the amplitudes instead."
        )


def recursion_obstacle(device: Device) -> str | None:
    """Why the state cannot be carried from circuit to circuit on this device, or None if it can."""
    if device.shots:
        return f"it has shots, which give only counts, and {NEEDS_AMPLITUDES}"
    if device.wires is not None and device.wires.tolist() != [0]:
        return f"it has the wires {device.wires.tolist()}, and the model needs wires=1"

    states = np.exp(0.7j) * np.array([[0.6, 0.8j], [0.8, -0.6]])
    angles = np.array([0.4, 4.1])
    gates = [kind(angles, wires=0) for kind in (qml.RY, qml.RX, qml.RZ)]
    gates.append(GeodesicRotation(angles, angles[::-1], wires=0))
    expected = states
    for gate in gates:
        expected = np.einsum("dij,dj->di", gate.matrix(), expected)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Operator .* does not define a decomposition")  # It then fails.
            found = np.asarray(plain_runner(device)(states, gates))
    except Exception as error:  # A plugin may raise anything.
        return f"it cannot run a one-qubit circuit that returns its state ({error})"

    if found.shape != expected.shape:
        return f"it gives no qubit's state vector (a density matrix has no phase), and {NEEDS_AMPLITUDES}"
    if (gap := np.abs(found - expected).max()) <= TOLERANCE:
        return None
    if np.allclose(np.abs(np.sum(found.conj() * expected, axis=1)), 1) and gap > 1e-4:
        return f"it loses the global phase, and {NEEDS_AMPLITUDES}"
    return f"its amplitudes are off by {gap:.0e} on a test circuit, and {NEEDS_AMPLITUDES}"


def _in_one_batch(rotate: Rotate, state: Tensor, gate: type[Operation], *angles: Tensor) -> Tensor:
    """Devices take one batch axis at most. Nothing is recorded, so this may run inside another QNode."""
    with qml.QueuingManager.stop_recording():
        after = rotate(math.reshape(state, (-1, 2)), gate, *(math.reshape(angle, (-1,)) for angle in angles))
    return math.reshape(after, tuple(state.shape))


def _run_one_by_one(device: Device, states: Complexes, gates: Sequence[Operation]) -> Complexes:
    """Lightning cannot broadcast. A QNode would split the batch, then check and compile every copy.

    Handing the device circuits that are already in its own gates gives the same states much sooner.
    """
    columns = [(type(gate), np.transpose(gate.data).tolist()) for gate in gates]
    measurements = [qml.state()]
    results = np.array(states, dtype=complex)
    for start in range(0, len(states), _BATCH):
        tapes = {}
        for driver in range(start, min(start + _BATCH, len(states))):
            if native := [gate for kind, angles in columns for gate in _native(kind, angles[driver])]:
                preparation = qml.StatePrep(states[driver], wires=0)
                tapes[driver] = qml.tape.QuantumScript([preparation, *native], measurements)
        if tapes:
            results[list(tapes)] = device.execute(tuple(tapes.values()))
    return results


def _native(kind: type[Operation], angles: list[float]) -> list[Operation]:
    if angles[0] == 0:  # An absent cue: the identity.
        return []
    if kind is GeodesicRotation:
        return GeodesicRotation.compute_decomposition(angles[0], angles[1], wires=0)
    return [kind(*angles, wires=0)]
