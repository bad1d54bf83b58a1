"""The two halves of a sample, to call inside any QNode."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane import math
from pennylane.operation import Operator
from pennylane.wires import Wires

from qscm_circuits.circuits import labels
from qscm_circuits.circuits.interfaces import Tensor, interface_of, is_compiling, is_differentiated, plain
from qscm_circuits.circuits.paper import guards, inputs
from qscm_circuits.circuits.paper.control import CUE_GATES, apply_cues
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation
from qscm_circuits.errors import InputError
from qscm_circuits.spec.gates import GateSequence


def cue_step(
    angles: Tensor,
    wires: Any,
    *,
    gates: GateSequence = inputs.PAPER_GATES,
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
        It is compared with the gates so far, and a warning says if they leave another state.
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
    inputs.check_gates(gates)
    thetas = _by_cue(angles, gates, batch_first)
    if gates.control == "none":
        for name, theta in zip(gates.names, thetas, strict=True):
            inputs.check_cue(name, theta)
        for axis, theta in zip(gates.axes, thetas, strict=True):
            CUE_GATES[axis](theta, wires=wires)
        return

    state, thetas = _one_driver(labels.by_name(state, "state", labels.STATES), thetas, gates)
    guards.check_holds(state, Wires(wires)[0])
    # Making a gate records it. Its matrix then gives the state that control tests next.
    state = apply_cues(_by_matrices, gates, state, thetas, np.zeros(len(thetas), np.int8), wires=wires)
    for last in guards.history(Wires(wires)[0])[-1:]:
        qml.QueuingManager.update_info(last, leaves=plain(state) if len(last.wires) == 1 else None)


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
    body = guards.gates_of(cues)
    wires = Wires.all_wires([gate.wires for gate in body])
    guards.check_first_sample(wires, ancilla)

    qml.RY(turn, wires=ancilla)
    for gate in body:
        # PennyLane has no shift rule for a controlled gate with two angles, but has one for each part.
        for part in gate.decomposition() if isinstance(gate, GeodesicRotation) else [gate]:
            qml.ctrl(part, control=ancilla)
    qml.QueuingManager.update_info(qml.RY(-turn, wires=ancilla), relaxes=wires)
    if not postselect:
        return None
    guards.check_can_succeed(relaxation, ancilla)
    guards.guard_postselection()
    return qml.measure(ancilla, postselect=0)


def ancilla_angle(share: Tensor) -> Tensor:
    """The RY angle that leaves the probability ``share`` in |0>, where the cues do not act."""
    return 2 * math.arccos(math.sqrt(share))


def _by_matrices(state: Tensor, gates: Sequence[Operator]) -> Tensor:
    for gate in gates:
        state = math.dot(gate.matrix(), state)
    return state


def _by_cue(angles: Tensor, gates: GateSequence, batch_first: bool | None) -> list[Tensor]:
    """Each cue's angle, or its batch of them."""
    named = labels.is_labelled_with(angles, "angles", gates.names)
    if named or batch_first or not labels.is_plain_list(angles):
        angles = labels.ordered_angles(angles, gates.names)
    if named or batch_first:
        batch = inputs.checked_angles(angles, gates, interface_of(angles))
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
        state = inputs.checked_amplitudes("state", state, interface)
        if state.ndim == 1:
            return state, inputs.checked_angles(thetas, gates, interface)
    raise InputError(
        "Control chooses the gates for one driver: give one number per cue, and the qubit's two "
        f"amplitudes as state=. For a batch, use circuits.step. {others}"
    )


def _checked_turn(relaxation: Tensor) -> Tensor:
    pull = inputs.checked_relaxation(relaxation, interface_of(relaxation))
    if is_differentiated(pull) and not is_compiling(pull) and not plain(pull).all():
        warnings.warn(
            "At relaxation 0 the ancilla's angle has an infinite slope, so the gradient by relaxation is "
            "not a number. Start a little above 0, or use circuits.step.",
            stacklevel=3,
        )
    return ancilla_angle(pull)
