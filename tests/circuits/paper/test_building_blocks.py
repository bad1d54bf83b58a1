"""The operation and the templates, as they would be used in anyone's QNode."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest
from pennylane import numpy as pnp
from scipy.linalg import expm

from qscm_circuits.circuits import Episode, GeodesicRotation, cue_step, relaxation_step
from qscm_circuits.engines.qubit.numpy import NumpyEngine
from qscm_circuits.errors import InputError
from qscm_circuits.spec.gates import GateSequence
from tests.circuits.reference import close, episode_drive, gradient

PLAIN = GateSequence(control="none")


def qnode(device="default.qubit", **options):
    return qml.qnode(qml.device(device, wires=2), **options)


def test_the_operation_is_valid():
    qml.ops.functions.assert_valid(GeodesicRotation(0.7, -1.9, wires="driver"))


@pytest.mark.parametrize("delta", [0.7, np.array([0.7, -4.0])])
@pytest.mark.parametrize("chi", [-1.9, np.array([-1.9, 0.2])])
def test_matrix_decomposition_and_adjoint_follow_the_equation(delta, chi):
    x, y = qml.X.compute_matrix(), qml.Y.compute_matrix()
    d, c = (np.asarray(angle)[..., None, None] for angle in (delta, chi))
    wanted, gate = expm(-0.5j * d * (np.cos(c) * x + np.sin(c) * y)), GeodesicRotation(delta, chi, wires=0)
    first, second, third = (part.matrix() for part in gate.decomposition())
    close(gate.matrix(), wanted)
    close(third @ second @ first, wanted)
    close(gate.adjoint().matrix(), wanted.conj().swapaxes(-1, -2))


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("controlled", [False, True])
def test_stock_parameter_shift_equals_backprop(device, controlled):
    def circuit(angles):
        qml.Rot(0.3, 1.1, -0.6, wires=0)
        rotate = partial(GeodesicRotation, angles[0], angles[1], wires=0)
        if controlled:
            relaxation_step(rotate, 0.3, ancilla=1, postselect=False)
        else:
            rotate()
        qml.Rot(0.8, 0.5, 0.2, wires=0)
        qml.Hadamard(1)
        return qml.probs(wires=[0, 1])

    angles = pnp.array([0.7, -1.9])
    shifted = qml.jacobian(qnode(device, diff_method="parameter-shift")(circuit))(angles)
    close(shifted, qml.jacobian(qnode(diff_method="backprop")(circuit))(angles))


@pytest.mark.parametrize("control", ["safeguard", "monotonic", "none"])
@pytest.mark.parametrize("diff_method", ["backprop", "parameter-shift"])
def test_a_cue_step_is_the_engines_with_its_derivatives(interface, control, diff_method):
    gates = GateSequence(("a", "b", "c", "d", "e"), ("z", "x", "z", "x", "x"), control)
    angles, theta_0 = np.array([1.2, 0.4, -2.0, 0.5, 2.9]), 1.0

    @qnode(diff_method=diff_method)
    def circuit(angles, theta_0):
        qml.RY(theta_0, wires=1)
        cue_step(angles, wires=1, gates=gates, state=[qml.math.cos(theta_0 / 2), qml.math.sin(theta_0 / 2)])
        return qml.expval(qml.Projector([1], wires=1))

    drive = episode_drive(Episode(gates=gates, angles=[angles], theta_0=theta_0))
    p, pullback = NumpyEngine().differentiate(drive)
    assert NumpyEngine().evolve(drive).decisions.any() == (control != "none")
    close(circuit(angles, theta_0), p[0])
    wanted, found = pullback(np.ones(1)), gradient(interface, circuit, angles, theta_0)
    close(np.hstack(found), [*wanted.angles[:, 0], *wanted.theta_0])


@pytest.mark.slow
def test_under_jit_a_cue_step_works_without_control_and_refuses_with_it(jax):
    def circuit(angles, gates):
        cue_step(angles, wires=0, gates=gates, state=[1, 0])
        return qml.probs(wires=0)

    compiled, angles = jax.jit(qnode()(circuit), static_argnums=1), jax.numpy.array([0.9, 0.3, 0.5])
    close(compiled(angles, PLAIN)[1], np.sin(0.6) ** 2)
    with pytest.raises(InputError, match=r"jit and vmap hide\. Use circuits\.step"):
        compiled(angles, GateSequence())


@pytest.mark.filterwarnings("ignore")  # PyTorch warns of each shape that is read.
def test_a_pytorch_trace_cannot_freeze_a_cue_steps_gates(torch):
    with pytest.raises(InputError, match="would freeze"):
        torch.jit.trace(lambda angles: cue_step(angles, wires=0, state=[1, 0]), torch.ones(3))


def test_plain_cues_broadcast():
    @qnode()
    def circuit(angles):
        cue_step(angles, wires=0, gates=PLAIN)
        return qml.probs(wires=0)

    close(circuit(np.array([[0.2, 3.0], [0.4, 2.0], [1.0, 1.0]]))[:, 1], np.sin([0.3, 2.5]) ** 2)


@pytest.mark.parametrize(
    ("angles", "state", "message"),
    [
        ([1, 2], [1, 0], "one angle for each"),
        ([1, 2, 3], None, "as state="),
        (np.ones((3, 2)), [1, 0], "one driver"),
        ([1, 2, 3], [1, 1], "norm 1"),
    ],
)
def test_a_cue_step_refuses_what_it_cannot_control(angles, state, message):
    with pytest.raises(InputError, match=message):
        cue_step(angles, wires=0, state=state)


def relaxed(relaxation, postselect):
    qml.RY(0.4, wires=0)
    baseline = [np.cos(0.2), np.sin(0.2)]
    relaxation_step(
        lambda: cue_step([2.2, 1.5, 0.7], wires=0, state=baseline),
        relaxation,
        ancilla=1,
        postselect=postselect,
    )
    return qml.probs(wires=0 if postselect else [0, 1])


def test_the_relaxation_circuit_is_the_engines_with_its_derivative():
    episode = Episode(angles=[[2.2, 1.5, 0.7]], theta_0=0.4, relaxation=0.44)
    p, pullback = NumpyEngine().differentiate(episode_drive(episode))
    slope = pullback(np.ones(1)).relaxation[0]

    def postselected(relaxation):
        return qnode(diff_method="backprop")(relaxed)(relaxation, True)[1]

    def divided(relaxation):
        joint = qnode("lightning.qubit", diff_method="parameter-shift")(relaxed)(relaxation, False)
        return joint[2] / (joint[0] + joint[2])

    for route in (postselected, divided):
        close([route(0.44), qml.grad(route)(pnp.array(0.44))], [p[0], slope], 1e-10)
    close(qnode()(relaxed)(0.44, False)[::2].sum(), episode.estimate("postselected").success_probability)


@pytest.mark.parametrize("relaxation", [-0.1, 1.0, np.nan])
def test_relaxation_outside_its_range_is_refused(relaxation):
    with pytest.raises(InputError, match="at least 0 and below 1"):
        relaxation_step(lambda: None, relaxation, ancilla=1)
