"""PennyLane's behaviour that the circuits rely on or work around. Check these first after an upgrade."""

import autograd
import autograd.numpy as anp
import numpy as np
import pennylane as qml
import pytest
from pennylane import numpy as pnp
from pennylane.tape import QuantumScript

from qscm_circuits.circuits import GeodesicRotation, relaxation_step
from qscm_circuits.circuits.paper.control import squared_modulus
from qscm_circuits.circuits.paper.execution import circuit
from tests.circuits.reference import close

STATES = np.exp(0.7j) * np.array([[0.6, 0.8j], [0.8, -0.6]])


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit"])
def test_state_preparation_keeps_the_global_phase_in_a_batch(name):
    close(qml.QNode(circuit, qml.device(name, wires=1))(STATES, []), STATES)


def test_default_mixed_has_no_global_phase():
    run = qml.QNode(circuit, qml.device("default.mixed", wires=1))
    close(run(1j * STATES[0], []), run(STATES[0], []))


@pytest.mark.parametrize(("name", "circuits"), [("default.qubit", 1), ("lightning.qubit", 2)])
def test_only_default_qubit_broadcasts(name, circuits):
    tape = QuantumScript([qml.StatePrep(STATES, wires=0)], [qml.state()])
    assert len(qml.device(name, wires=1).preprocess_transforms()([tape])[0]) == circuits


def test_lightning_needs_no_preprocessing_for_its_own_gates():
    gates = [qml.StatePrep(STATES[0], wires=0), *(kind(0.3, wires=0) for kind in (qml.RX, qml.RY, qml.RZ))]
    tape = QuantumScript(gates, [qml.state()])
    [processed], _ = qml.device("lightning.qubit", wires=1).preprocess_transforms()([tape])
    assert processed.operations == gates


def test_stock_parameter_shift_refuses_amplitudes():
    with pytest.raises(ValueError, match="state"):
        qml.gradients.param_shift(QuantumScript([qml.RX(0.3, wires=0)], [qml.state()]))


def test_stock_parameter_shift_is_wrong_through_postselection():
    def slope(diff_method):
        @qml.qnode(qml.device("default.qubit"), diff_method=diff_method)
        def relaxed(theta):
            relaxation_step(lambda: qml.RX(theta, wires=0), 0.4, ancilla=1, postselect=False)
            qml.measure(1, postselect=0)
            return qml.expval(qml.Z(0))

        return qml.grad(relaxed)(pnp.array(2.0))

    assert abs(slope("parameter-shift") - slope("backprop")) > 1e-3


def test_a_controlled_gate_with_two_angles_has_no_shift_rule():
    with pytest.raises(qml.exceptions.ParameterFrequenciesUndefinedError):
        _ = qml.ctrl(GeodesicRotation(0.1, 0.2, wires=0), control=1).parameter_frequencies


def test_autograd_pulls_back_by_the_transpose_without_conjugating():
    unitary = qml.Rot.compute_matrix(0.1, 0.2, 0.3)
    close(
        autograd.make_vjp(lambda state: anp.dot(unitary, state))(STATES[0])[0](STATES[1]),
        unitary.T @ STATES[1],
    )
    close(autograd.grad(squared_modulus)(0.6 + 0.8j), 2 * (0.6 - 0.8j))


def test_the_stock_exporter_drops_postselection_and_decimal_points():
    [measurement] = qml.measure(0, postselect=0).measurements
    program = qml.to_openqasm(QuantumScript([qml.RX(1e-8, wires=0), measurement]), measure_all=False)
    assert program.endswith("rx(1e-08) q[0];\nmeasure q[0] -> mcms[0];\n")


def test_default_mixed_cannot_postselect():
    @qml.qnode(qml.device("default.mixed", wires=2))
    def relaxed():
        relaxation_step(lambda: qml.RX(1.0, wires=0), 0.4, ancilla=1)
        return qml.probs(wires=0)

    with pytest.raises(ValueError, match="Postselection is not allowed"):
        relaxed()


def test_is_commuting_takes_any_two_rots_to_commute_if_one_has_several_controls():
    one, other = qml.ctrl(qml.Rot(0.1, 0.2, 0.3, 0), [1, 2]), qml.Rot(1, 2, 3, 0)
    a, b = (qml.matrix(gate, wire_order=range(3)) for gate in (one, other))
    assert qml.is_commuting(one, other) and not np.allclose(a @ b, b @ a)
