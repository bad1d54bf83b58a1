"""The two halves of a sample, to call inside any QNode."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane import math
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from qscm_circuits.circuits.paper import recording
from qscm_circuits.circuits.paper.control import CUE_GATES, controlled_rx, decide
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation
from qscm_circuits.circuits.paper.gradient_guards import guard_postselection
from qscm_circuits.circuits.paper.inputs import (
    PAPER_GATES,
    check_gates,
    checked_amplitudes,
    checked_angles,
    checked_relaxation,
)
from qscm_circuits.circuits.tensors import Tensor, interface_of, is_compiling, is_differentiated, plain
from qscm_circuits.errors import InputError
from qscm_circuits.spec.gates import GateSequence

_SEVERAL_SAMPLES = "For several samples, chain circuits.step, or call episode.apply(wires, 'postselected')."
_NEGLIGIBLE = 1e-8
"""PennyLane takes a postselected state of this norm for zero, and returns NaN."""


def cue_step(
    angles: Tensor,
    wires: Any,
    *,
    gates: GateSequence = PAPER_GATES,
    state: Tensor = None,
    batch_first: bool | None = None,
) -> None:
    """Apply one sample's cues to a qubit, in order, inside a QNode.

    The model refuses an RX that would lower P(defensive), and the safeguard acts in its place. No circuit can
    look at its own amplitudes, so that choice is classical, and you must say what ``state`` the qubit holds.
    Autograd, JAX and PyTorch can differentiate by ``angles`` and ``state``. The gates depend on their values,
    so ``jit`` and batches need ``GateSequence(control="none")``, or else :func:`step`.

    Parameters
    ----------
    angles : tensor_like, shape (cues,)
        How far each cue turns the qubit, in radians. Under ``control="none"`` it may be a batch.
    wires : int or str
        The driver's qubit.
    gates : GateSequence
        Each cue's axis, and the rule of control. By default the paper's: RX, RX, RZ, with the safeguard.
    state : tensor_like, shape (2,)
        The amplitudes that the qubit holds when the cues arrive. Not needed under ``control="none"``.
    batch_first : bool, optional
        True reads a batch as ``(batch, cues)``, as :func:`step`, :class:`Episode` and ``TorchLayer`` do.
        False reads it as ``(cues, batch)``. So does the default, which warns if the batch is square.

    Returns
    -------
    None
        The gates are recorded in the QNode.

    Examples
    --------
    Here the second RX would swing past the defensive pole, so the safeguard stops there instead:

    >>> import pennylane as qml
    >>> from qscm_circuits.circuits import cue_step
    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit(angles):
    ...     cue_step(angles, wires=0, state=[1, 0])
    ...     return qml.probs(wires=0)
    >>> print(qml.draw(circuit)([2.5, 2.0, 0.3]))
    0: ──RX(2.50)──Geo(0.64,0.00)──RZ(0.30)─┤  Probs
    >>> circuit([2.5, 2.0, 0.3]).round(12)
    array([0., 1.])
    """
    check_gates(gates)
    thetas = _by_cue(angles, gates, batch_first)
    if gates.control == "none":
        for axis, theta in zip(gates.axes, thetas, strict=True):
            CUE_GATES[axis](theta, wires=wires)
        return

    state, thetas = _one_driver(state, thetas, gates)
    _check_continues(state, wires)
    last = None
    for axis, theta in zip(gates.axes, thetas, strict=True):
        if axis == "x":
            applied = controlled_rx(state, theta, decide(state, theta, gates.control), wires)
        else:
            applied = [qml.RZ(theta, wires=wires)]
        for last in applied:
            state = math.dot(last.matrix(), state)
    if last is not None:
        recording.leave_note(last, leaves=plain(state))


def relaxation_step(
    cues: Callable[[], object], relaxation: Tensor, *, ancilla: Any, postselect: bool = True
) -> Any:
    r"""Apply the gates of ``cues`` and relax toward the state before them, inside a QNode.

    .. math:: |\psi_0\rangle \mapsto \big((1 - \lambda) U + \lambda I\big) |\psi_0\rangle

    A helper qubit, the *ancilla*, is put in :math:`\sqrt{\lambda}|0\rangle + \sqrt{1 - \lambda}|1\rangle`.
    The cues :math:`U` act only where it is 1, and it is turned back and measured. Keeping only the runs in
    which it reads 0 (*postselecting*) leaves the vector above, normalised. Their share is its squared norm.

    This is the model's *first* sample, where the state before the cues is the baseline. For later samples,
    use :func:`step` or :meth:`Episode.apply`.

    Parameters
    ----------
    cues : callable
        Takes no arguments and applies the gates, such as ``lambda: cue_step(angles, 0, state=[1, 0])``.
    relaxation : float or tensor_like
        The pull :math:`\lambda`: at least 0, and below 1. A batch needs ``postselect=False``.
    ancilla : int or str
        A wire that is in :math:`|0\rangle`, and that the cues do not touch.
    postselect : bool
        False measures nothing: return both wires' probabilities, and divide. Parameter shift and
        ``default.mixed`` need that, and are refused otherwise.

    Returns
    -------
    pennylane.ops.MeasurementValue or None
        The ancilla's measurement, or None with ``postselect=False``.

    Examples
    --------
    Half of "flip" and half of "stay" is an equal superposition:

    >>> import numpy as np
    >>> import pennylane as qml
    >>> from qscm_circuits.circuits import relaxation_step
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
    turn = _checked_turn(relaxation)
    [ancilla] = Wires(ancilla)
    body = _gates_of(cues)
    wires = Wires.all_wires([gate.wires for gate in body])
    _check_first_sample(wires, ancilla)

    qml.RY(turn, wires=ancilla)
    for gate in body:
        # PennyLane has no shift rule for a controlled gate with two angles, but has one for each part.
        for part in gate.decomposition() if isinstance(gate, GeodesicRotation) else [gate]:
            qml.ctrl(part, control=ancilla)
    recording.leave_note(qml.RY(-turn, wires=ancilla), relaxes=wires)
    if not postselect:
        return None
    _check_can_succeed(relaxation, ancilla)
    guard_postselection(recording.recorded())
    return qml.measure(ancilla, postselect=0)


def ancilla_angle(share: Tensor) -> Tensor:
    """The RY angle that leaves the probability ``share`` in |0>, where the cues do not act."""
    return 2 * math.arccos(math.sqrt(share))


def _by_cue(angles: Tensor, gates: GateSequence, batch_first: bool | None) -> list[Tensor]:
    """Each cue's angle, or its batch of them."""
    if batch_first:
        batch = checked_angles(angles, gates, interface_of(angles))
        return [batch[..., cue] for cue in range(len(gates.axes))]
    thetas = list(angles) if isinstance(angles, Sequence) or math.ndim(angles) else [angles]
    remedy = "If each row is one driver or sample, as in Episode and TorchLayer, pass batch_first=True."
    if len(thetas) != len(gates.axes):
        raise InputError(f"Give one angle for each of the cues {gates.names}, not {len(thetas)}. {remedy}")
    square = {tuple(math.shape(theta)) for theta in thetas} == {(len(thetas),)}
    if square and len(thetas) > 1 and batch_first is None and gates.control == "none":
        warnings.warn(
            f"cue_step reads these {len(thetas)} by {len(thetas)} angles as a row for each cue. {remedy} "
            "If not, batch_first=False silences this.",
            stacklevel=3,
        )
    return thetas


def _one_driver(state: Tensor, thetas: list[Tensor], gates: GateSequence) -> tuple[Tensor, Tensor]:
    """The state and the angles in one interface, provided that control can choose gates from them."""
    others = "For plain rotations, give gates=GateSequence(control='none')."
    if is_compiling(state, thetas):
        raise InputError(
            "cue_step chooses its gates from the values of its arguments, which jit and vmap hide. "
            f"Use circuits.step, which works under both. {others}"
        )
    if state is not None and not any(math.ndim(theta) for theta in thetas):
        interface = interface_of(state, thetas)
        state = checked_amplitudes("state", state, interface)
        if state.ndim == 1:
            return state, checked_angles(thetas, gates, interface)
    raise InputError(
        "Control chooses the gates for one driver: give one number per cue, and the qubit's two "
        f"amplitudes as state=. For a batch, use circuits.step. {others}"
    )


def _check_continues(state: Tensor, wires: Any) -> None:
    for gate in recording.history(Wires(wires)[0])[-1:]:
        held = recording.read_note(gate, "leaves")
        if held is not None and not np.isclose(abs(np.vdot(held, plain(state))), 1):
            warnings.warn(
                f"The last cue_step left this qubit in {held.round(3)}, but state= says "
                f"{plain(state).round(3)}, so the wrong gates may be refused. {_SEVERAL_SAMPLES}",
                stacklevel=3,
            )


def _checked_turn(relaxation: Tensor) -> Tensor:
    pull = checked_relaxation(relaxation, interface_of(relaxation))
    if is_differentiated(pull) and not is_compiling(pull) and not plain(pull).all():
        warnings.warn(
            "At relaxation 0 the ancilla's angle has an infinite slope, so the gradient by relaxation is "
            "not a number. Start a little above 0, or use circuits.step.",
            stacklevel=3,
        )
    return ancilla_angle(pull)


def _gates_of(cues: Callable[[], object]) -> list[Operator]:
    if not callable(cues):
        raise InputError("cues must be a function that applies the gates, such as lambda: cue_step(...).")
    with qml.queuing.AnnotatedQueue():
        cues()
        body = recording.recorded()
        nested = any(recording.read_note(gate, "relaxes") for gate in body)
    if any(isinstance(gate, qml.ops.MidMeasure) for gate in body):
        raise InputError(
            f"A measurement or another relaxation_step cannot be nested in the cues. {_SEVERAL_SAMPLES}"
        )
    if nested:
        warnings.warn(
            "Nested relaxation_steps are not Q-SCM unless the outer pull is lowered to allow for the runs "
            f"that the inner one discards. {_SEVERAL_SAMPLES}",
            stacklevel=3,
        )
    return body


def _check_first_sample(wires: Wires, ancilla: Any) -> None:
    if ancilla in wires:
        raise InputError(f"The cues act on wire {ancilla!r}, so it cannot be the ancilla. Give a spare wire.")
    if any(
        wire in wires for gate in recording.recorded() for wire in recording.read_note(gate, "relaxes") or ()
    ):
        warnings.warn(
            "A second relaxation_step relaxes toward the state that the first one left. Q-SCM relaxes toward "
            f"the baseline, so this is another model. {_SEVERAL_SAMPLES}",
            stacklevel=3,
        )
    elif recording.used([ancilla]):
        warnings.warn(
            f"The ancilla must start in |0>, but wire {ancilla!r} has been used. Give a spare wire.",
            stacklevel=3,
        )


def _check_can_succeed(relaxation: Tensor, ancilla: Any) -> None:
    """The two branches can only cancel when their shares are equal. Then simulate the circuit so far."""
    gates = recording.recorded()
    if is_compiling(relaxation, [gate.data for gate in gates]):
        return
    if not np.any(np.abs(2 * plain(relaxation) - 1) <= _NEGLIGIBLE):
        return
    with qml.QueuingManager.stop_recording():
        gates = [
            qml.ops.functions.bind_new_parameters(g, list(map(plain, g.data))) if g.data else g for g in gates
        ]
        try:
            [chances] = qml.execute(
                [QuantumScript(gates, [qml.probs(wires=[ancilla])])], qml.device("default.qubit")
            )
        except (
            qml.exceptions.DeviceError
        ):  # Such as a noise channel. The user's own device will have its say.
            return
    if np.any(chances[..., 0] <= _NEGLIGIBLE**2):
        raise InputError(
            "Postselection can never succeed: the cues turn the state into minus itself, and at relaxation "
            "0.5 the two cancel. Change either, or use circuits.step, which then returns the baseline."
        )
