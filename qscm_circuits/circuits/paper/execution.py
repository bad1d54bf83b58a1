"""Running one-qubit circuits from given states, for many drivers at once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pennylane as qml
from pennylane.devices import Device
from pennylane.operation import Operation

from qscm_circuits.arrays import Complexes
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation
from qscm_circuits.circuits.tensors import Tensor

Run: TypeAlias = Callable[[Tensor, Sequence[Operation]], Tensor]
"""Takes ``(drivers, 2)`` states and gates with one angle per driver, and gives the states afterwards."""

_BATCH = 256


def neutral_states(n_drivers: int) -> Complexes:
    """|0> for every driver."""
    return np.tile([1 + 0j, 0j], (n_drivers, 1))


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
    run: Run = qml.QNode(circuit, device, interface=None, diff_method=None)
    return run


def backprop_runner(device: Device) -> Run:
    """Run circuits on ``device`` so that autograd can follow the simulator's own arithmetic."""
    run: Run = qml.QNode(circuit, device, interface="autograd", diff_method="backprop")
    return run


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
