"""Compiling to elementary gates, and writing them as OpenQASM 2."""

import re
from collections.abc import Iterable

import pennylane as qml
from pennylane.ops import MidMeasure
from pennylane.tape import QuantumScript

# All are in the original qelib1.inc, which strict loaders hold to. Controlled RX and RY are not.
_ELEMENTARY = {"RX", "RY", "RZ", "Hadamard", "PauliX", "CNOT", "Toffoli"}


def elementary(tape: QuantumScript) -> QuantumScript:
    """The same circuit, up to a global phase, in the gates that are exported and that noise follows."""
    # PennyLane's graph mode, a global switch, picks other gates, which would change noise and exports.
    with qml.decomposition.toggle_graph_ctx(False):
        [compiled], _ = qml.transforms.decompose(tape, gate_set={*_ELEMENTARY, "GlobalPhase", "MidMeasureMP"})
    return compiled.copy(operations=[gate for gate in compiled.operations if gate.name != "GlobalPhase"])


def to_qasm(tape: QuantumScript, notes: Iterable[str]) -> str:
    """The circuit as OpenQASM 2, with ``notes`` as comments."""
    notes = [*notes, "q[0] is the driver, and c[0] = 1 is defensive."]
    if any(isinstance(gate, MidMeasure) for gate in tape.operations):
        notes.append("POSTSELECTION: keep only the shots in which every bit of mcms is 0.")
    program = qml.to_openqasm(elementary(tape), measure_all=False)
    # The standard wants 1.0e-08 where Python writes 1e-08, and has no way to postselect.
    program = re.sub(r"\((-?\d+)e", r"(\1.0e", program)
    program = re.sub(r"^(measure .* mcms.*)$", r"\1 // postselect 0", program, flags=re.MULTILINE)
    version, include, body = program.split("\n", 2)
    # Escaped, so that a line break in a driver's or a cue's name cannot end the comment.
    comments = [f"// {note.encode('unicode_escape').decode()}" for note in notes]
    return "\n".join([version, include, *comments, body])
