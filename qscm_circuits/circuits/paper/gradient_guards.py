"""Two gradients that PennyLane would get wrong without a word, and how each is made to speak up."""

import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import pennylane as qml
from pennylane import math
from pennylane.operation import Operation, Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from qscm_circuits.circuits.tensors import Tensor
from qscm_circuits.errors import InputError

_NO_RULE = (
    "Parameter shift (the default with shots, and on lightning.qubit) and the Hadamard test give a wrong "
    "gradient through postselection. Use default.qubit without shots, which backpropagates. Or give "
    "relaxation_step postselect=False, return the probabilities of both wires, and divide. Or use "
    "circuits.step, whose gradient is right on both devices."
)


class PostselectionGuard(Operation):  # type: ignore[misc]
    """Does nothing to the qubits. It stands before a postselection whose earlier gates are trainable.

    A postselected probability is a ratio, which no shift rule differentiates, so asking for this gate's
    rule is an error. It also spans every wire, or finite differences would skip the ancilla as idle.
    """

    num_params = 1
    ndim_params = (0,)
    grad_method = "A"

    def __init__(self, zero: Tensor, wires: Any) -> None:
        super().__init__(zero, wires=wires)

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

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return "I"


qml.add_decomps(PostselectionGuard, qml.register_resources({}, PostselectionGuard.compute_decomposition))


def guard_postselection(earlier: Sequence[Operator]) -> None:
    """Record a :class:`PostselectionGuard` that is trainable whenever one of the ``earlier`` gates is."""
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
