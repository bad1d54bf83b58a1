"""Compiling to elementary gates, and writing them as OpenQASM."""

import re
from collections.abc import Iterable, Iterator, Sequence

import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Conditional, MidMeasure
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
    return "\n".join([version, include, *map(_comment, notes), body])


def to_qasm3(
    sections: Iterable[tuple[str, Sequence[Operator]]], kept: Sequence[MidMeasure], notes: Iterable[str]
) -> str:
    """A dynamic circuit on three qubits as OpenQASM 3. The ``kept`` measurements go to ``answers``."""
    bits = {measurement: f"answers[{position}]" for position, measurement in enumerate(kept)}
    lines = ["OPENQASM 3.0;", 'include "stdgates.inc";', *map(_comment, notes)]
    lines += ["qubit[3] q;", f"bit[{len(bits)}] answers;", "bit[1] unread;"]
    for title, gates in sections:
        lines += ["", _comment(title), *(line for gate in gates for line in _statements(gate, bits))]
    return "\n".join([*lines, ""])


def _statements(gate: Operator, bits: dict[MidMeasure, str]) -> Iterator[str]:
    qubits = ", ".join(f"q[{wire}]" for wire in gate.wires)
    if isinstance(gate, MidMeasure):
        yield f"{bits.get(gate, 'unread[0]')} = measure {qubits};"
        yield f"reset {qubits};"
    elif isinstance(gate, Conditional):
        # Qiskit reads only one bit in a condition, so several are nested.
        names = [bits[measurement] for measurement in gate.meas_val.measurements]
        [inner], cases = _statements(gate.base, bits), gate.meas_val.branches.items()
        # Sorted, because PennyLane orders measurements by random ids.
        for case in sorted(sorted(zip(names, outcomes, strict=True)) for outcomes, holds in cases if holds):
            line = inner
            for bit, outcome in case:
                line = f"if ({'' if outcome else '!'}{bit}) {{ {line} }}"
            yield line
    elif gate.name == "CNOT":
        yield f"cx {qubits};"
    else:
        yield f"{gate.name.lower()}({float(gate.data[0])!r}) {qubits};"


def _comment(text: str) -> str:
    """Escaped, so that a line break in a driver's or a cue's name cannot end it."""
    return f"// {text.encode('unicode_escape').decode()}"
