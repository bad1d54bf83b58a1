"""The two halves of a sample, to call inside any QNode."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qml

from qscm_circuits.circuits.control import CUE_GATES, controlled_rx, decide
from qscm_circuits.circuits.geodesic import GeodesicRotation, Tensor
from qscm_circuits.errors import InputError
from qscm_circuits.spec.gates import GateSequence

_PAPER = GateSequence()


def cue_step(angles: Tensor, wires: Any, *, gates: GateSequence = _PAPER, state: Tensor = None) -> None:
    r"""Apply one sample's cues to a qubit, in order.

    .. math:: \psi_{m+1} = \mathcal{C}\big(e^{-i \theta_m \sigma_m / 2} \, \psi_m, \; \psi_m\big)

    Control :math:`\mathcal{C}` refuses an RX that would lower P(defensive). No circuit can look at its own
    amplitudes, so the choice of gates is classical: pass the two that the qubit holds as ``state``. Autograd
    can differentiate by both ``angles`` and ``state``. Under ``control="none"`` no state is needed, each
    angle may be a batch, and any interface works.

    Here the second RX would swing past the defensive pole, so the safeguard stops there instead:

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit(angles):
    ...     cue_step(angles, wires=0, state=[1, 0])
    ...     return qml.probs(wires=0)
    >>> print(qml.draw(circuit)([2.5, 2.0, 0.3]))
    0: ──RX(2.50)──Geo(0.64,0.00)──RZ(0.30)─┤  Probs
    >>> circuit([2.5, 2.0, 0.3]).round(12)
    array([0., 1.])
    """
    if len(angles) != len(gates.axes):
        raise InputError(f"Give one angle for each of the cues {gates.names}, not {len(angles)}.")
    if gates.control == "none":
        for axis, theta in zip(gates.axes, angles, strict=True):
            CUE_GATES[axis](theta, wires=wires)
        return

    if state is None or qml.math.shape(state) != (2,) or any(qml.math.ndim(theta) for theta in angles):
        raise InputError(
            "Control chooses the gates for one driver: give one number per cue, and the qubit's two "
            "amplitudes as state=. For plain rotations, give gates=GateSequence(control='none')."
        )
    state = qml.math.stack(list(state)) + 0j
    if not np.isclose(np.linalg.norm(qml.math.unwrap([state])[0]), 1):
        raise InputError("state must have norm 1. Divide it by its norm.")
    for axis, theta in zip(gates.axes, angles, strict=True):
        if axis == "x":
            applied = controlled_rx(state, theta, decide(state, theta, gates.control), wires)
        else:
            applied = [qml.RZ(theta, wires=wires)]
        for gate in applied:
            state = qml.math.dot(gate.matrix(), state)


def relaxation_step(
    cues: Callable[[], object], relaxation: Tensor, *, ancilla: Any, postselect: bool = True
) -> Any:
    r"""Apply the gates of ``cues`` and relax toward the state before them, with one fresh ancilla.

    .. math:: |\psi_0\rangle \mapsto \big((1 - \lambda) U + \lambda I\big) |\psi_0\rangle

    The ancilla is put in :math:`\sqrt{\lambda}|0\rangle + \sqrt{1 - \lambda}|1\rangle`, controls :math:`U`,
    and is turned back. When it then reads 0, the qubit holds the vector above, normalised. That happens with
    probability equal to its squared norm. Returns the ancilla's measurement.

    PennyLane's parameter shift is wrong through postselection, and ``default.mixed`` refuses it. For either,
    pass ``postselect=False``, which measures nothing: take both wires' probabilities, and divide.

    Half of "flip" and half of "stay" is an equal superposition:

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit(relaxation):
    ...     relaxation_step(lambda: qml.RX(np.pi, wires=0), relaxation, ancilla=1)
    ...     return qml.probs(wires=0)
    >>> print(qml.draw(circuit)(0.5))
    0: ───────────╭RX(3.14)──────────────────┤  Probs
    1: ──RY(1.57)─╰●─────────RY(-1.57)──┤↗₀├─┤
    >>> circuit(0.5).round(12)
    array([0.5, 0.5])
    """
    if not qml.math.is_abstract(relaxation) and not qml.math.all((relaxation >= 0) & (relaxation < 1)):
        raise InputError(f"relaxation must be at least 0 and below 1, not {relaxation}.")
    qml.RY(ancilla_angle(relaxation), wires=ancilla)
    for gate in qml.tape.make_qscript(cues)().operations:
        # PennyLane has no shift rule for a controlled gate with two angles, but has one for each part.
        for part in gate.decomposition() if isinstance(gate, GeodesicRotation) else [gate]:
            qml.ctrl(part, control=ancilla)
    qml.RY(-ancilla_angle(relaxation), wires=ancilla)
    return qml.measure(ancilla, postselect=0) if postselect else None


def ancilla_angle(weight: Tensor) -> Tensor:
    """The RY angle that leaves probability ``weight`` in |0>, where the cues do not act."""
    return 2 * qml.math.arccos(qml.math.sqrt(weight))
