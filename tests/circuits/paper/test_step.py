"""One whole sample, against the reference vectors and the engines."""

import subprocess
import sys

import numpy as np
import pennylane as qml
import pytest
from pennylane import math

from qscm_circuits.circuits import GateSequence, step
from qscm_circuits.circuits.paper.control import squared_modulus
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.circuit import CircuitEngine
from qscm_circuits.engines.qubit.numpy import NumpyEngine
from qscm_circuits.engines.qubit.protocol import Drive
from qscm_circuits.errors import InputError
from tests.circuits.reference import CASES, EVENTFUL, amplitudes, case_drive, case_table, close, gradient

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
on_both_devices = pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
ANGLES = np.array([[2.2, 0.0, 0.4], [2.0, 2.6, 0.1], [0.3, 0.2, 1.0]])


def chained(drive, device, angles, theta_0, relaxation):
    """``(rows, 2)``, in the drive's packed order."""
    state = baseline = math.stack([math.cos(theta_0 / 2), math.sin(theta_0 / 2)], axis=-1)
    states, taken, drivers = [], [], np.arange(drive.packing.n_drivers)
    for rows, n in drive.packing.steps():
        # Those who have finished repeat another's row, since JAX compiles again for each new shape.
        padded = angles[rows.start + drivers % n]
        state = step(state, padded, baseline, relaxation, device=device, gates=drive.gates)
        taken.extend(len(states) * len(drivers) + drivers[:n])
        states.append(state)
    return math.concatenate(states)[np.array(taken)]


def inputs(drive):
    return drive.angles.T, drive.theta_0, drive.relaxation


def assert_same_gradient(drive, device, interface):
    cotangent = np.random.default_rng(0).normal(size=drive.packing.n_rows)

    def total(*values):
        p = squared_modulus(chained(drive, device, *values)[:, 1])
        return math.sum(p * (math.convert_like(cotangent, p) if interface == "torch" else cotangent))

    by_angles, by_theta_0, by_relaxation = gradient(interface, total, *inputs(drive))
    wanted = NumpyEngine().differentiate(drive)[1](cotangent)
    close(by_angles.T, wanted.angles, 1e-9)
    close(by_theta_0, wanted.theta_0, 1e-9)
    close(by_relaxation, wanted.relaxation.sum(), 1e-9)


def p_defensive(angles, device="default.qubit"):
    return squared_modulus(step([0.6, 0.8], angles, [1, 0], 0.2, device=device)[..., 1])


@on_both_devices
@pytest.mark.parametrize("case", CASES)
def test_chained_steps_match_the_vectors(device, case):
    drive = case_drive(case)
    close(chained(drive, device, *inputs(drive)), amplitudes(case_table(case).iloc[drive.packing.rows]))


@pytest.mark.slow
@on_both_devices
@pytest.mark.parametrize("case", CASES)
def test_the_gradient_is_numpys_on_the_vectors(device, case, interface):
    assert_same_gradient(case_drive(case), device, interface)


@on_both_devices
def test_the_gradient_is_numpys_at_every_decision_and_both_poles(device, interface):
    angles = [[2.5, 1, 0, -0.9, 0.4, 0, 1, 0.3], [2, 2, 0, 0.5, 0.1, 1, 2, 0.2], [0.3, 0, 1, 2, 0, 0, 1, 1]]
    drive = Drive(GateSequence(), Packing(np.full(4, 2)), np.array(angles), np.array([0.1, np.pi, 0, 2]), 0.3)
    assert set(NumpyEngine().evolve(drive).decisions.ravel()) == {0, 1, 2, 3}
    assert_same_gradient(drive, device, interface)


@pytest.mark.parametrize("control", ["safeguard", "monotonic", "none"])
@pytest.mark.parametrize("axes", ["", "z", "zzxzzx", "xzxx"])
def test_it_equals_the_circuit_engine_for_any_gates(axes, control):
    rng = np.random.default_rng(len(axes))
    angles = rng.uniform(-8, 8, (len(axes), 40)) * rng.choice([0, 0.1, 1], (len(axes), 40))
    gates = GateSequence(tuple(map(str, range(len(axes)))), tuple(axes), control)
    drive = Drive(gates, Packing(np.full(20, 2)), angles, rng.uniform(-4, 4, 20), 0.3)
    close(chained(drive, "default.qubit", *inputs(drive)), CircuitEngine().evolve(drive).states)
    if axes:
        assert_same_gradient(drive, "default.qubit", "autograd")


def test_a_vanishing_relaxed_vector_becomes_the_baseline():
    close(step([0.6, 0.8], [0, 0, 2 * np.pi], [0.6, 0.8], 0.5), [0.6, 0.8])


@on_both_devices
def test_a_square_batch_is_read_batch_first_and_any_argument_may_have_it(device):
    states, pulls = np.array([[1, 0], [0.6, 0.8j], [0, 1]]), np.array([0.1, 0.2, 0.3])
    batches = [states, ANGLES, states[::-1], pulls]
    for place in range(4):
        given = [batch if other == place else batch[1] for other, batch in enumerate(batches)]
        apart = [step(*given[:place], row, *given[place + 1 :]) for row in batches[place]]
        close(step(*given, device=device), apart)
    close(p_defensive(np.stack([ANGLES, ANGLES]), device), [p_defensive(ANGLES)] * 2)
    assert step([1, 0], ANGLES[:1], [1, 0], 0.2, device=device).shape == (1, 2)


def test_the_given_device_runs_the_gates_and_lightning_shifts_them():
    device = qml.device("lightning.qubit", wires=1)
    p_defensive(ANGLES[0], device)
    with qml.Tracker(device) as forward:
        p_defensive(ANGLES[0], device)
    assert forward.totals["simulations"] == 5
    with qml.Tracker(device) as both_ways:
        gradient("autograd", lambda angles: p_defensive(angles, device), ANGLES[0])
    assert both_ways.totals["simulations"] > 10


@on_both_devices
def test_it_records_nothing_in_a_qnode_that_calls_it(device):
    @qml.qnode(qml.device("default.qubit"))
    def outer():
        qml.StatePrep(step([1, 0], ANGLES[1], [1, 0], 0.2, device=qml.device(device, wires=1)), wires=0)
        return qml.state()

    close(outer(), step([1, 0], ANGLES[1], [1, 0], 0.2))


@on_both_devices
@pytest.mark.slow
def test_one_jax_compilation_serves_every_decision(jax, device):
    compiled = jax.jit(jax.value_and_grad(lambda angles: p_defensive(angles, device)))
    for angles in EVENTFUL.angles[:3]:
        value, slopes = compiled(angles)
        close([value, *slopes], [p_defensive(angles), *gradient("autograd", p_defensive, angles)[0]])
    close(jax.jit(jax.vmap(lambda angles: p_defensive(angles, device)))(ANGLES), p_defensive(ANGLES))


@pytest.mark.filterwarnings("ignore")  # PyTorch warns of each shape that is checked.
def test_a_pytorch_trace_is_refused(torch):
    with pytest.raises(InputError, match="would freeze"):
        torch.jit.trace(p_defensive, torch.tensor(ANGLES[0]))


def test_pytorchs_functional_gradient_works(torch):
    close(
        torch.func.grad(p_defensive)(torch.tensor(ANGLES[1])), gradient("autograd", p_defensive, ANGLES[1])[0]
    )


def test_a_state_may_be_a_list_of_traced_numbers_real_and_complex(interface):
    def turned(theta):
        state = [math.cos(theta / 2), -1j * math.sin(theta / 2)]
        return squared_modulus(step(state, [0.5, 0, 0], [1, 0], 0)[1])

    close(gradient(interface, turned, 0.3)[0], np.sin(0.8) / 2)


def test_single_precision_is_raised_in_pytorch(torch):
    angles = torch.tensor(ANGLES, dtype=torch.float32)
    close(p_defensive(angles), p_defensive(angles.numpy().astype(float)))


@pytest.mark.slow
def test_single_precision_is_warned_of_in_jax(jax):
    jax.config.update("jax_enable_x64", False)
    with pytest.warns(UserWarning, match="jax_enable_x64"):
        close(p_defensive(jax.numpy.array(ANGLES)), p_defensive(ANGLES), 1e-5)


def test_second_derivatives_are_right_by_backprop_and_refused_by_shift():
    angles, nudge = qml.numpy.array(ANGLES[1]), 1e-6 * np.eye(3)
    slopes = [gradient("autograd", p_defensive, at)[0] for at in (*(angles + nudge), *(angles - nudge))]
    close(qml.jacobian(qml.grad(p_defensive))(angles), np.subtract(slopes[:3], slopes[3:]) / 2e-6, 1e-7)
    with pytest.raises(InputError, match="first derivatives only"):
        qml.jacobian(qml.grad(lambda angles: p_defensive(angles, "lightning.qubit")))(angles)


def test_pytorch_cannot_take_a_second_derivative_by_shift(torch):
    with pytest.raises(InputError, match="first derivatives only"):
        torch.autograd.functional.hessian(lambda x: p_defensive(x, "lightning.qubit"), torch.ones(3))


@pytest.mark.slow
def test_it_imports_neither_jax_nor_pytorch():
    program = """
import sys
import pennylane
loaded = set(sys.modules)
from qscm_circuits.circuits import step
for name in ("default.qubit", "lightning.qubit"):
    step([1, 0], [1, 2, 3], [1, 0], 0.2, device=name)
sys.exit(bool({"jax", "torch"} & (set(sys.modules) - loaded)))
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state": [1, 1]}, "state must have norm 1, not 1.41421"),
        ({"state": [np.nan, 0]}, "norm 1"),
        ({"state": [0, 0, 1]}, "two amplitudes"),
        ({"baseline": 0.1}, r"cos\(theta / 2\)"),
        ({"angles": [1, 2]}, "one angle for each"),
        ({"angles": np.ones((3, 5))}, "along the last axis"),
        ({"angles": [[1, 2, 3], [1, np.inf, 3]]}, "cttc in row 1 is inf"),
        ({"angles": [1j, 2, 3]}, "must be real"),
        ({"angles": ["1", "2", "3"]}, "must be a number"),
        ({"angles": np.ones((0, 3))}, "at least 1"),
        ({"angles": np.ones((4, 3)), "relaxation": np.zeros((4, 1))}, "batch axis comes first"),
        ({"relaxation": 1}, "below 1"),
        ({"relaxation": None}, "must be a number"),
        ({"gates": "xxz"}, "must be a GateSequence"),
        ({"gates": GateSequence(control="safegaurd")}, "Did you mean 'safeguard'"),
        ({"device": "default.mixed"}, "density matrix has no phase"),
        ({"device": "default.qbit"}, "Did you mean 'default.qubit'"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        step(**{"state": [1, 0], "angles": [1, 2, 3], "baseline": [1, 0], "relaxation": 0.2, **changes})
