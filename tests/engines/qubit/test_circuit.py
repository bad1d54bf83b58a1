"""The circuit engine: its three gradient routes, its device, and what it refuses."""

import pickle

import numpy as np
import pennylane as qml
import pytest

from qscm_circuits.circuits import step
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.circuit import CircuitEngine
from qscm_circuits.engines.qubit.numpy import NumpyEngine
from qscm_circuits.engines.qubit.protocol import Drive
from qscm_circuits.errors import InputError
from qscm_circuits.spec.gates import Decision, GateSequence
from tests.benchmarks.baseline import Baseline
from tests.circuits.reference import CASES, CUES, EVENTFUL, PANEL, case_drive, close, episode_drive

ROUTES = [
    ("default.qubit", "backprop"),
    ("default.qubit", "parameter-shift"),
    ("lightning.qubit", "parameter-shift"),
]


@pytest.fixture(scope="module", params=ROUTES, ids="-".join)
def engine(request):
    device, diff_method = request.param
    return CircuitEngine(device, diff_method=diff_method)


def make_drive(axes, angles, theta_0, relaxation, *, control="safeguard", lengths=None):
    angles = np.array(angles, float)
    packing = Packing(np.array(lengths or [angles.shape[1]]))
    gates = GateSequence(tuple(f"cue{place}" for place in range(len(axes))), tuple(axes), control)
    return Drive(gates, packing, angles, np.zeros(packing.n_drivers) + theta_0, relaxation)


def assert_same_derivatives(engine, drive, decisions=None):
    cotangent = np.random.default_rng(0).normal(size=drive.packing.n_rows)
    (found, pullback), (wanted, reference) = (
        e.differentiate(drive, decisions) for e in (engine, NumpyEngine())
    )
    close(found, wanted)
    for ours, theirs in zip(pullback(cotangent), reference(cotangent), strict=True):
        close(ours, theirs, 1e-9)


@pytest.mark.parametrize("case", CASES)
def test_derivatives_equal_numpy_on_the_vectors(engine, case):
    assert_same_derivatives(engine, case_drive(case))


def test_log_likelihood_gradient_matches_the_vectors(engine):
    drive, params = case_drive("published"), CASES["published"]["params"]
    rows, choice, likelihoods = drive.packing.rows, Baseline(PANEL), []
    for share in (0.0, 1.0):
        choice.p_defensive = lambda _, share=share: np.full(len(PANEL), share)
        likelihoods.append(choice.choice_probabilities(params)[choice.chosen][rows])
    neutral, defensive = likelihoods

    p, pullback = engine.differentiate(drive)
    found = pullback((defensive - neutral) / (neutral + p * (defensive - neutral)))
    gradient = {"theta_0": found.theta_0.sum(), "relaxation": found.relaxation.sum()}
    for (cue, s), theta, d_theta in zip(CUES.items(), drive.angles, found.angles, strict=True):
        gradient[f"theta_max_{cue}"] = d_theta @ theta / params[f"theta_max_{cue}"]
        gradient[f"k_{cue}"] = -d_theta @ (theta / (params[f"k_{cue}"] + s.to_numpy()[rows]))
    close(list(gradient.values()), [CASES["published"]["gradient"][name] for name in gradient], 1e-5)


@pytest.mark.parametrize("control", ["safeguard", "monotonic", "none"])
@pytest.mark.parametrize("axes", ["", "z", "x", "zzxzzx", "xzxx"])
def test_any_gate_sequence_and_any_real_angles(engine, axes, control):
    rng = np.random.default_rng(len(axes))
    angles = rng.uniform(-8, 8, (len(axes), 12)) * rng.choice([0, 0.1, 1], (len(axes), 12))
    drive = make_drive(axes, angles, rng.uniform(-4, 4, 5), 0.3, control=control, lengths=[3, 1, 3, 2, 3])
    found, wanted = engine.evolve(drive), NumpyEngine().evolve(drive)
    close(found.states, wanted.states)
    np.testing.assert_array_equal(found.decisions, wanted.decisions)
    assert_same_derivatives(engine, drive)


@pytest.mark.parametrize("theta_0", [0, np.pi / 2, np.pi])
@pytest.mark.parametrize("relaxation", [0, 1e-9, 0.4])
def test_derivatives_at_and_beside_the_poles(engine, theta_0, relaxation):
    angles = [[0, np.pi, 2, 1], [0, 1, 2, 0], [0, 0.3, 0, 1]]
    assert_same_derivatives(engine, make_drive("xxz", angles, theta_0, relaxation))


def test_imposed_decisions_are_obeyed(engine):
    rng = np.random.default_rng(1)
    drive = make_drive("xzx", rng.uniform(-3, 3, (3, 16)), rng.uniform(0.3, 2, 8), 0.3, lengths=[2] * 8)
    decisions = rng.integers(4, size=(3, 16), dtype=np.int8) * np.int8([[1], [0], [1]])
    given = decisions.copy()
    assert_same_derivatives(engine, drive, decisions)
    np.testing.assert_array_equal(decisions, given)


@pytest.mark.parametrize(
    ("decision", "polar", "slopes"),
    [(Decision.REDIRECTED, 4.0, (-1, 1)), (Decision.CLAMPED, np.pi, (0, 0)), (Decision.HELD, 2.5, (0, 1))],
)
def test_each_imposed_decision_in_closed_form(engine, decision, polar, slopes):
    p, pullback = engine.differentiate(make_drive("x", [[-1.5]], 2.5, 0), np.int8([[decision]]))
    found = pullback(np.ones(1))
    close(p, np.sin(polar / 2) ** 2)
    close([found.angles.item(), found.theta_0.item()], np.multiply(slopes, np.sin(polar) / 2))


@pytest.mark.parametrize("decision", [Decision.REDIRECTED, Decision.CLAMPED])
def test_a_redirection_imposed_at_a_pole_stays_finite(engine, decision):
    p, pullback = engine.differentiate(make_drive("x", [[1.0]], 0, 0), np.int8([[decision]]))
    close(p, np.sin(0.5) ** 2 if decision == Decision.REDIRECTED else 1)
    assert all(np.abs(part).max() < 10 for part in pullback(np.ones(1)))


def test_a_vanishing_relaxed_vector_becomes_the_baseline(engine):
    drive = make_drive("z", [[2 * np.pi]], 0.8, 0.5)
    close(engine.evolve(drive).states, [[np.cos(0.4), np.sin(0.4)]])
    found = engine.differentiate(drive)[1](np.ones(1))
    close([part.item() for part in found], [0, np.sin(0.8) / 2, 0])


def test_the_pullback_can_be_called_again(engine):
    drive = episode_drive(EVENTFUL)
    pullback, cotangent = engine.differentiate(drive)[1], np.arange(6.0)
    first = pullback(cotangent)
    drive.angles[:] = 0
    assert not any(part.any() for part in pullback(0 * cotangent))
    for once, twice in zip(first, pullback(2 * cotangent), strict=True):
        close(2 * once, twice)


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit"])
def test_the_named_device_executes_the_circuits_and_the_shifted_ones(name, monkeypatch):
    engine = CircuitEngine(name, diff_method="parameter-shift")
    execute, seen = engine.device.execute, []
    monkeypatch.setattr(
        engine.device, "execute", lambda tapes, *a, **k: seen.extend(tapes) or execute(tapes, *a, **k)
    )

    def gates_seen():
        circuits = [[(g.name, round(np.ravel(g.data[0]).item(), 6)) for g in t.operations[1:]] for t in seen]
        seen.clear()
        return circuits

    with qml.Tracker(engine.device) as tracker:
        _, pullback = engine.differentiate(make_drive("xz", [[0.5], [0.25]], 0.125, 0.3))
    assert engine.device.name == name
    assert tracker.totals["simulations"] == 2
    assert gates_seen() == [[("RY", 0.125)], [("RX", 0.5), ("RZ", 0.25)]]

    with qml.Tracker(engine.device) as tracker:
        pullback(np.ones(1))
    assert tracker.totals["simulations"] == 4
    assert sorted(gates_seen()) == [
        [("RX", 0.5), ("RZ", 3.391593)],
        [("RX", 3.641593), ("RZ", 0.25)],
        [("RY", 3.266593)],
        [("RZ", -0.25), ("RX", -0.5)],
    ]


def test_backprop_broadcasts_and_runs_nothing_more_on_the_way_back():
    device = qml.device("default.qubit")
    engine = CircuitEngine(device)
    with qml.Tracker(device) as tracker:
        _, pullback = engine.differentiate(make_drive("xz", np.full((2, 50), 0.5), 0, 0.3, lengths=[1] * 50))
        pullback(np.ones(50))
    assert (engine.device, engine.diff_method) == (device, "backprop")
    assert (tracker.totals["simulations"], tracker.totals["executions"]) == (2, 100)


def test_lightning_handles_more_drivers_than_one_batch():
    angles = np.random.default_rng(0).uniform(0, 3, (1, 300))
    drive = make_drive("x", angles, 0.2, 0.3, lengths=[1] * 300)
    close(CircuitEngine("lightning.qubit").evolve(drive).states, NumpyEngine().evolve(drive).states)


def test_any_exact_device_will_do():
    assert_same_derivatives(CircuitEngine("reference.qubit"), episode_drive(EVENTFUL))


def test_an_engine_survives_the_trip_to_a_worker(engine):
    copy, drive = pickle.loads(pickle.dumps(engine)), episode_drive(EVENTFUL)  # noqa: S301
    assert (copy.name, copy.diff_method) == (engine.name, engine.diff_method)
    close(copy.p_defensive(drive), engine.p_defensive(drive))


@pytest.mark.parametrize(
    ("device", "diff_method", "message"),
    [
        ("lightning.qubit", "backprop", "What works: .*'parameter-shift' on lightning.qubit"),
        ("lightning.qubit", "adjoint", "What works"),
        ("default.qubit", "finite-diff", "What works"),
        ("default.qbit", None, "Did you mean 'default.qubit'"),
        ("default.mixed", None, "density matrix has no phase"),
        ("default.qutrit", None, "cannot carry the state"),
        ("default.gaussian", None, "cannot carry the state"),
        ("null.qubit", None, "amplitudes are off"),
        (qml.device("default.qubit", wires=2), None, "needs wires=1"),
        (qml.device("lightning.qubit", wires=1, c_dtype=np.complex64), None, "amplitudes are off"),
        (3, None, "must be a PennyLane device"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(device, diff_method, message):
    with pytest.raises(InputError, match=message):
        CircuitEngine(device, diff_method=diff_method)


def test_a_device_that_loses_the_global_phase_is_refused():
    class Forgetful(qml.devices.DefaultQubit):
        def execute(self, circuits, execution_config=None):
            results = super().execute(circuits, execution_config)
            return tuple(state * np.exp(-1j * np.angle(state[..., :1])) for state in results)

    with pytest.raises(InputError, match="loses the global phase"):
        CircuitEngine(Forgetful())


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("gate", [qml.RX, qml.RY, qml.RZ])
def test_noise_added_to_a_device_is_seen_and_refused(name, gate):
    errors = qml.NoiseModel({qml.noise.op_eq(gate): qml.noise.partial_wires(qml.RY, 0.3)})
    device = qml.add_noise(qml.device(name, wires=1), errors)
    with pytest.raises(InputError, match="amplitudes are off"):
        CircuitEngine(device)
    with pytest.raises(InputError, match="amplitudes are off"):
        step([1, 0], [1, 2, 3], [1, 0], 0.2, device=device)


def test_a_harmless_transform_on_lightning_is_applied():
    seen = []

    @qml.transform
    def watch(tape):
        seen.append(tape)
        return [tape], lambda results: results[0]

    engine = CircuitEngine(watch(qml.device("lightning.qubit", wires=1)))
    seen.clear()
    assert_same_derivatives(engine, episode_drive(EVENTFUL.head(2)))
    assert len(seen) > 4


def test_a_device_with_shots_is_refused():
    with pytest.warns(qml.exceptions.PennyLaneDeprecationWarning):
        device = qml.device("default.qubit", shots=10)
    with pytest.raises(InputError, match="it has shots"):
        CircuitEngine(device)
