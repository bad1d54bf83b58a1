"""What the QNode under construction holds so far, so that a template can tell when it is misused."""

from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import MidMeasure
from pennylane.wires import Wires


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


def leave_note(gate: Operator, **notes: Any) -> None:
    """Attach notes to a recorded gate, for a later template to read."""
    qml.QueuingManager.update_info(gate, **notes)


def read_note(gate: Operator, name: str) -> Any:
    """The note of that name, or None."""
    return qml.QueuingManager.get_info(gate).get(name)
