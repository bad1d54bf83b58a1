"""Making QNodes that work on whichever device the user names."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TypeAlias
from weakref import WeakSet

import pennylane as qml
from pennylane import math
from pennylane.devices import Device
from pennylane.operation import Operation
from pennylane.tape import QuantumScript

from qscm_circuits.circuits.devices import diff_methods, open_device, recursion_obstacle
from qscm_circuits.circuits.paper.shift import with_shift_rule
from qscm_circuits.circuits.sampling import postselect_afterwards
from qscm_circuits.circuits.tensors import Tensor
from qscm_circuits.errors import InputError

Rotate: TypeAlias = Callable[..., Tensor]
"""Takes states, a class of gate and that gate's angles, and gives the states afterwards."""

_named_device = cache(open_device)
_found_exact: WeakSet[Device] = WeakSet()


def amplitude_qnode(device: str | Device) -> Callable[[Rotate], Rotate]:
    """Like ``qml.qnode(device)``, but where backpropagation is not on offer, shift the amplitudes.

    PennyLane's own parameter shift refuses ``qml.state()``.
    """
    simulator = _exact_device(device)

    def decorate(circuit: Rotate) -> Rotate:
        if "backprop" in diff_methods(simulator):
            return partial(_in_one_batch, qml.QNode(circuit, simulator, diff_method="backprop"))
        qnode = qml.QNode(circuit, simulator, interface=None, diff_method=None)

        def run(states: Tensor, gates: Sequence[Operation]) -> Tensor:
            [gate] = gates
            return qnode(states, type(gate), *gate.data)

        shifting = with_shift_rule(run)
        return partial(
            _in_one_batch, lambda states, gate, *angles: shifting(states, [gate(*angles, wires=0)])
        )

    return decorate


def probability_qnode(tape: QuantumScript, device: str | Device) -> qml.QNode:
    """A QNode of no arguments that applies the tape's gates, and returns the probabilities of wire 0."""
    simulator = device if isinstance(device, Device) else open_device(device, wires=tape.num_wires)

    def episode() -> Tensor:
        for gate in tape.operations:
            qml.apply(gate)
        return qml.probs(wires=0)

    if tape.num_wires == 1:
        return qml.QNode(episode, simulator)
    if simulator.name in ("default.qubit", "lightning.qubit"):
        # The one method by which both postselect, with shots and without.
        return qml.QNode(episode, simulator, mcm_method="tree-traversal")
    return qml.transform(postselect_afterwards)(qml.QNode(episode, simulator))


def _in_one_batch(rotate: Rotate, state: Tensor, gate: type[Operation], *angles: Tensor) -> Tensor:
    """Devices take one batch axis at most. Nothing is recorded, so this may run inside another QNode."""
    with qml.QueuingManager.stop_recording():
        after = rotate(math.reshape(state, (-1, 2)), gate, *(math.reshape(angle, (-1,)) for angle in angles))
    return math.reshape(after, tuple(state.shape))


def _exact_device(device: str | Device) -> Device:
    simulator = device if isinstance(device, Device) else _named_device(str(device))
    if simulator not in _found_exact:
        with qml.QueuingManager.stop_recording():
            obstacle = recursion_obstacle(simulator)
        if obstacle is not None:
            raise InputError(
                f"{simulator.name} cannot carry the state from one circuit to the next: {obstacle}. "
                "Use default.qubit or lightning.qubit. For shots and noise, use an Episode's estimate()."
            )
        _found_exact.add(simulator)
    return simulator
