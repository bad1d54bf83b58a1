"""Uses of the templates and of an episode's tape that would go wrong without a word, made to speak up."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
import pennylane as qml
from pennylane import math
from pennylane.operation import Channel, Operation, Operator
from pennylane.ops import Conditional, MidMeasure
from pennylane.ops.functions import bind_new_parameters
from pennylane.ops.functions.is_commuting import non_commuting_operations
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from qscm_circuits.circuits.idle import callers
from qscm_circuits.circuits.interfaces import Tensor, is_compiling, plain
from qscm_circuits.errors import InputError

_SEVERAL_SAMPLES = "For several samples, chain circuits.step, or call episode.apply(wires, 'postselected')."
_MAX_QUBITS = 20
"""The most that a check will simulate."""
_NEGLIGIBLE = 1e-8
"""PennyLane takes a postselected state of this norm for zero, and returns NaN."""
_NO_RULE = (
    "Parameter shift (the default with shots, and on lightning.qubit) and the Hadamard test give a wrong "
    "gradient through postselection. Use default.qubit without shots, which backpropagates. Or give "
    "relaxation_step postselect=False, return the probabilities of both wires, and divide. Or use "
    "circuits.step, whose gradient is right on both devices."
)


def recorded() -> list[Operator]:
    """The gates so far. Inside a transform such as ``qml.ctrl``, only those within it."""
    queue = qml.QueuingManager.active_context()
    return [] if queue is None else [item for item in queue.queue if isinstance(item, Operator)]


def history(wire: Any) -> list[Operator]:
    """The gates on this wire since a measurement last left it in |0>."""
    gates: list[Operator] = []
    for gate in recorded():
        if wire in gate.wires:
            cleared = isinstance(gate, MidMeasure) and (gate.reset or gate.postselect == 0)
            gates = [] if cleared else [*gates, gate]
    return gates


def used(wires: Any) -> list[Any]:
    """Those of the wires that may no longer be in |0>."""
    return [wire for wire in Wires(wires) if history(wire)]


def _relaxed_wires() -> list[Any]:
    """Those that a ``relaxation_step`` has acted on, by the note that each leaves on its last gate."""
    return [wire for gate in recorded() for wire in qml.QueuingManager.get_info(gate).get("relaxes", ())]


def check_holds(state: Tensor, wire: Any) -> None:
    """Warn unless the gates so far leave ``wire`` in ``state``, up to a global phase."""
    modules = {frame.f_globals.get("__name__", "") for frame in callers()}
    gates, known = _leading_to(wire)
    in_qnode = any(name.startswith("pennylane.workflow") for name in modules)
    # Gates that will run backward, or that are only a part of some circuit, may start from any state.
    if "pennylane.ops.op_math.adjoint" in modules or not (gates or in_qnode or known is not None):
        return
    alpha, beta = claimed = plain(state) / np.linalg.norm(plain(state))
    with qml.QueuingManager.stop_recording():
        start = np.array([1, 0]) if known is None else known / np.linalg.norm(known)
        undo = qml.QubitUnitary(np.array([claimed.conj(), [-beta, alpha]]), wire)
        whole = [qml.StatePrep(start, wire), *gates, undo]
        overlap = _chance_of_zero(whole, wire) if gates else abs(np.vdot(start, claimed)) ** 2
    if overlap is None:
        problem = "state= cannot be checked, as the gates so far cannot be simulated. If it is wrong,"
    elif np.allclose(overlap, 1, rtol=0, atol=2e-5):
        return
    else:
        problem = (
            f"The gates so far have left this qubit in another state than state= says, {claimed.round(3)}: "
            f"their overlap is {np.min(overlap):.5f}, not 1. So"
        )
    warnings.warn(f"{problem} the wrong gates may be refused. {_SEVERAL_SAMPLES}", stacklevel=3)


def _leading_to(wire: Any) -> tuple[list[Operator], Any]:
    """The gates that bear on the wire, back to the start or to a state that a ``cue_step`` noted."""
    queues = []  # Those of qml.ctrl, qml.cond and relaxation_step lie within the QNode's.
    while qml.QueuingManager.recording():
        queues.append(qml.QueuingManager.remove_active_queue())
    for queue in reversed(queues):
        qml.QueuingManager.add_active_queue(queue)
    wires, gates = {wire}, list[Operator]()
    for queue, gate in ((one, item) for one in queues for item in reversed(one.queue)):
        if isinstance(gate, Operator) and wires.intersection(gate.wires):
            if len(wires) == 1 and (known := queue.get_info(gate).get("leaves")) is not None:
                return gates[::-1], known
            wires.update(gate.wires, gate.meas_val.wires if isinstance(gate, Conditional) else ())
            gates.append(gate)
    return gates[::-1], None


def _chance_of_zero(gates: list[Operator], wire: Any) -> Any:
    """That the wire reads 0 after these gates. None if they are too wide, or their angles are hidden."""
    noisy = any(isinstance(gate, Channel) for gate in gates)
    width = len(Wires.all_wires([g.wires for g in gates])) + sum(isinstance(g, MidMeasure) for g in gates)
    if width * (1 + noisy) > _MAX_QUBITS or is_compiling([gate.data for gate in gates]):
        return None
    with qml.QueuingManager.stop_recording():
        gates = [bind_new_parameters(g, list(map(plain, g.data))) if g.data else g for g in gates]
        device = qml.device("default.mixed" if noisy else "default.qubit")
        try:
            return qml.execute([QuantumScript(gates, [qml.probs(wires=[wire])])], device)[0][..., 0]
        except (qml.exceptions.DeviceError, ValueError):  # The user's own device will have its say.
            return None


def gates_of(cues: Callable[[], object]) -> list[Operator]:
    if not callable(cues):
        raise InputError("cues must be a function that applies the gates, such as lambda: cue_step(...).")
    with qml.queuing.AnnotatedQueue() as queue:
        cues()
        body = [item for item, _ in queue.items() if isinstance(item, Operator)]
        nested = bool(_relaxed_wires())
    if any(isinstance(gate, MidMeasure) for gate in body):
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


def check_first_sample(wires: Wires, ancilla: Any) -> None:
    if ancilla in wires:
        raise InputError(f"The cues act on wire {ancilla!r}, so it cannot be the ancilla. Give a spare wire.")
    if any(wire in wires for wire in _relaxed_wires()):
        warnings.warn(
            "A second relaxation_step relaxes toward the state that the first one left. Q-SCM relaxes toward "
            f"the baseline, so this is another model. {_SEVERAL_SAMPLES}",
            stacklevel=3,
        )
    elif used([ancilla]):
        warnings.warn(
            f"The ancilla must start in |0>, but wire {ancilla!r} has been used. Give a spare wire.",
            stacklevel=3,
        )


def check_can_succeed(relaxation: Tensor, ancilla: Any) -> None:
    """The two branches can only cancel when their shares are equal. Then simulate the circuit so far."""
    if is_compiling(relaxation) or not np.any(np.abs(2 * plain(relaxation) - 1) <= _NEGLIGIBLE):
        return
    chance = _chance_of_zero(recorded(), ancilla)
    if chance is not None and np.any(chance <= _NEGLIGIBLE**2):
        raise InputError(
            "Postselection can never succeed: the cues turn the state into minus itself, and at relaxation "
            "0.5 the two cancel. Change either, or use circuits.step, which then returns the baseline."
        )


class PostselectionGuard(Operation):  # type: ignore[misc]
    """Does nothing to the qubits. It stands before a postselection whose earlier gates are trainable.

    A postselected probability is a ratio, which no shift rule differentiates, so asking for this gate's
    rule is an error. It also spans every wire, or finite differences would skip the ancilla as idle.
    """

    num_params = 1
    ndim_params = (0,)
    grad_method = "A"

    @property
    def resource_params(self) -> dict[str, Any]:
        return {}

    @property
    def parameter_frequencies(self) -> NoReturn:
        raise InputError(_NO_RULE)

    def generator(self) -> NoReturn:
        raise InputError(_NO_RULE)

    @staticmethod
    def compute_decomposition(zero: Tensor, wires: Any) -> list[Operation]:
        return []

    def eigvals(self) -> Tensor:
        return np.ones(2 ** len(self.wires))

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return "I"


non_commuting_operations.append("PostselectionGuard")  # Like a barrier, it has to stay where it is.
qml.add_decomps(PostselectionGuard, qml.register_resources({}, PostselectionGuard.compute_decomposition))


def guard_postselection() -> None:
    """Record a :class:`PostselectionGuard` that is trainable whenever one of the earlier gates is."""
    earlier = recorded()
    trainable = [angle for gate in earlier for angle in gate.data if math.requires_grad(angle)]
    if trainable:
        zero = sum(0 * math.real(math.sum(angle)) for angle in trainable)
        PostselectionGuard(zero, wires=Wires.all_wires([gate.wires for gate in earlier]))


class FrozenCircuit(QuantumScript):  # type: ignore[misc]
    """An episode's circuit, some of whose angles were worked out from the others and do not follow them."""

    def get_operation(self, idx: int) -> Any:
        """Every gradient transform calls this to shift an angle, and execution never does."""
        _warn_frozen()
        return super().get_operation(idx)

    def bind_new_parameters(self, params: Sequence[Tensor], indices: Sequence[int]) -> Any:
        _warn_frozen()
        return super().bind_new_parameters(params, indices)


def _warn_frozen() -> None:
    warnings.warn(
        "Changing an angle of an episode's circuit does not give the model's value or gradient: the angles "
        "of the safeguard and of relaxation stay frozen. Differentiate episode.p_defensive(...) instead.",
        stacklevel=1,  # So that it shows once, and not for every angle.
    )
