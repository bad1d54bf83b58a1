"""Noticing when a function that computes a result is taken for one that applies gates, and who calls."""

import dis
import inspect
import warnings
from collections.abc import Iterator
from types import FrameType
from typing import Any

import pennylane as qml
from pennylane.operation import Operator

from qscm_circuits.errors import InputError


def applies_no_gates() -> None:
    """While PennyLane records a circuit, refuse the caller unless its result can be what the circuit is for.

    ``qml.StatePrep(step(...), 0)`` is right, and ``step(...)`` alone does nothing. They differ only in what
    happens next, so this looks at the user's next instruction, and later at the finished circuit.
    """
    if (queue := qml.QueuingManager.active_context()) is None:
        return
    for frame in callers():
        if not frame.f_globals.get("__name__", "").startswith("qscm_circuits.circuits."):
            break
        name = frame.f_code.co_qualname.partition(".__")[0]
    message = (
        f"{name} returns a result, and applies no gates to this circuit. To apply an Episode's gates, call "
        "episode.apply(wires). To run or draw an episode of either model, use episode.qnode(). To go on from "
        "a step's amplitudes, use qml.StatePrep(step(...), wires)."
    )
    following = (one.opname for one in dis.get_instructions(frame.f_code) if one.offset > frame.f_lasti)
    if next(following, None) == "POP_TOP":  # The result is thrown away.
        raise InputError(message)
    earlier = {id(item): item for item in queue.queue}

    def finish() -> Any:
        del queue.items
        if not any(_may_use_a_result(item) for item in queue.queue if id(item) not in earlier):
            if not any(isinstance(item, Operator) for item in queue.queue):
                raise InputError(message)
            warnings.warn(f"{message} No gate follows it here.", stacklevel=1)
        return queue.items()

    queue.items = finish  # PennyLane reads a queue's items when the circuit is complete.


def taking_snapshots() -> bool:
    """Whether ``qml.snapshots`` is running this circuit. Elsewhere they would only clutter it."""
    for frame in callers():
        module = frame.f_globals.get("__name__")
        # On a device that keeps no snapshots itself, such as Lightning, it is a transform of the QNode.
        qnode = frame.f_locals.get("self") if module == "pennylane.workflow.qnode" else None
        if module == "pennylane.debugging.snapshot" or qml.snapshots in getattr(
            qnode, "compile_pipeline", ()
        ):
            return True
    return False


def callers() -> Iterator[FrameType]:
    """The calls in progress, from the innermost outward."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        yield frame


def _may_use_a_result(item: Any) -> bool:
    return isinstance(item, Operator) or bool(getattr(getattr(item, "obs", None), "data", ()))
