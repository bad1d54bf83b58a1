"""The paper's model from measurements alone."""

import pickle
from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest

import qscm_circuits as qc
from qscm_circuits import progress
from qscm_circuits.circuits import GeodesicRotation, Noise, step
from qscm_circuits.circuits.paper import measured
from qscm_circuits.cli import main
from qscm_circuits.errors import InputError
from tests.circuits.reference import EVENTFUL, close, episode_drive, gradient

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SHORT = replace(EVENTFUL.head(2), theta_0=0.7)
SAMPLE = np.exp(2j) * np.array([0.6, 0.8j]), [0.5, 0.7, 0.4], [1, 0], 0.3


class Machine(qml.devices.Device):
    """Like a chip: a few gates, no batches, no global phase, wires of its own, and nothing but counts."""

    def __init__(self):
        super().__init__(wires=["a", "b", "c"])
        self.generator, self.ran = np.random.default_rng(0), []

    def preprocess_transforms(self, execution_config=None):
        native = qml.transforms.decompose(gate_set={"RY", "RZ", "Hadamard", "CNOT", "GlobalPhase"})
        return qml.CompilePipeline(native)

    def execute(self, circuits, execution_config=None):
        self.ran += circuits
        assert all(tape.batch_size is None and set(tape.wires) <= set(self.wires) for tape in circuits)
        bare = [
            one.copy(operations=[g for g in one.operations if g.name != "GlobalPhase"]) for one in circuits
        ]
        return qml.execute(bare, qml.device("default.qubit", seed=self.generator))


@pytest.mark.parametrize("kind", [qml.RX, qml.RZ, GeodesicRotation])
def test_the_two_circuits_give_the_amplitudes_with_their_phase(kind):
    rng = np.random.default_rng(0)
    states = np.vstack([rng.normal(size=(6, 2, 2)) @ [1, 1j], [[-1, 0], [0, 1j], [0, -1]]])
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    gate = kind(*rng.uniform(-7, 7, (kind.num_params, len(states))), wires=0)
    circuits = [measured.interference(states, [gate], phase) for phase in (0, np.pi / 2)]
    tapes = [qml.tape.QuantumScript(gates, [qml.probs([0, 1])]) for gates in circuits]
    shares = np.stack(qml.execute(tapes, qml.device("default.qubit")), axis=1).reshape(-1, 2, 2, 2)
    close(measured.amplitudes(shares), np.einsum("dij,dj->di", gate.matrix(), states))


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", "default.mixed"])
def test_a_step_is_near_the_exact_one_and_repeats_by_its_seed(name):
    first, again, other = (step(*SAMPLE, device=name, shots=10_000, seed=seed) for seed in (1, 1, 2))
    close(first, step(*SAMPLE), 0.06)
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_no_circuit_returns_its_state(monkeypatch):
    exact, asked, stock = SHORT.p_defensive(), [], qml.devices.DefaultQubit.execute

    def watched(self, circuits, execution_config=None):
        asked.extend(
            (type(one).__name__, tape.shots.total_shots) for tape in circuits for one in tape.measurements
        )
        return stock(self, circuits, execution_config)

    monkeypatch.setattr(qml.devices.DefaultQubit, "execute", watched)
    close(SHORT.p_defensive(shots=5000), exact, 0.05)
    close(qc.CircuitEngine(shots=5000).p_defensive(episode_drive(SHORT)), exact, 0.05)
    qc.QSCM().states(
        qc.simulate(drivers=2), qc.PUBLISHED, engine=qc.Profile(name="p", device="default.qubit", shots=5000)
    )
    assert set(asked) == {("ProbabilityMP", 5000)}
    SHORT.p_defensive()
    assert ("StateMP", None) in asked, "the watch would have seen one"


def test_it_runs_on_a_machine_and_counts_what_ran():
    engine = qc.CircuitEngine(machine := Machine(), shots=5000)
    close(engine.p_defensive(episode_drive(SHORT)), SHORT.p_defensive(), 0.05)
    assert engine.circuits_used == len(machine.ran) == 8
    assert engine.shots_used == sum(tape.shots.total_shots for tape in machine.ran)
    assert "8 circuits and 40,000 shots used" in repr(engine)


def test_a_tracker_counts_a_steps_circuits_and_an_absent_cue_takes_none():
    with qml.Tracker(device := qml.device("default.qubit")) as tracker:
        step([1, 0], [[0.5, 0, 0.3], [0, 0, 0], [0, 0, 1]], [1, 0], 0.2, device=device, shots=50)
    assert (tracker.totals["executions"], tracker.totals["shots"]) == (6, 300)


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", "default.mixed"])
def test_a_device_object_keeps_its_own_seed_unless_given_one(name):
    def run(device, seed=None):
        return tuple(step([1, 0], [1, 0, 0], [1, 0], 0, device=device, shots=1000, seed=seed))

    one, twin, other = (qml.device(name, wires=2, seed=seed) for seed in (5, 5, 6))
    assert run(one, 1) == run(one, 1) == run(other, 1) != run(one, 2)
    assert run(one) == run(twin) != run(one)


def test_one_seed_serves_a_loop_without_its_errors_lining_up():
    errors = [
        (step([1, 0], [theta, 0, 0], [1, 0], 0, shots=100, seed=1)[0] - np.cos(theta / 2)).imag
        for theta in np.linspace(1, 1.01, 25)
    ]
    assert 0.05 < np.std(errors) < 0.2 and abs(np.mean(errors)) < 0.06


@pytest.mark.parametrize("shots", [1, 2])
def test_counts_that_cancel_are_measured_again(shots):
    engine, drive = qc.CircuitEngine(shots=shots), episode_drive(EVENTFUL)
    drive = drive._replace(
        packing=type(drive.packing)(np.ones(300, int)), angles=np.tile([[1.0], [0], [0]], 300)
    )
    close(np.linalg.norm(engine.evolve(drive._replace(theta_0=np.zeros(300))).states, axis=1), 1)
    assert (engine.circuits_used > 600) == (shots > 1)


def test_noise_in_either_form_biases_the_result():
    model = qml.NoiseModel({qml.noise.op_eq("RY"): qml.noise.partial_wires(qml.AmplitudeDamping, 0.2)})
    sample = [1, 0], [2.5, 0, 0], [1, 0], 0
    for noise in Noise(amplitude_damping=0.1), Noise(readout=0.3), model:
        assert abs(step(*sample, shots=10_000, noise=noise)[1]) ** 2 < np.sin(1.25) ** 2 - 0.05


@pytest.mark.slow
def test_it_keeps_the_interface_and_refuses_a_gradient(interface):
    for last in (
        lambda x: step([1, 0], [1, 0, 0], [1, 0], x, shots=10)[1].real,
        lambda x: SHORT.p_defensive(theta_0=x, shots=10)[-1],
    ):
        with pytest.raises(InputError, match=r"no gradient.*counts"):
            gradient(interface, last, 0.2)
    angles = qml.math.asarray(np.array(SAMPLE[1]), like=interface)
    found = step(SAMPLE[0], angles, *SAMPLE[2:], shots=100)
    assert type(found) is type(step(SAMPLE[0], angles, *SAMPLE[2:]))
    close(np.asarray(found), step(*SAMPLE, shots=100))


def test_a_cost_and_a_fit_are_refused(vector_panel):
    model, engine = qc.QSCM(), qc.CircuitEngine(shots=10)
    with pytest.raises(InputError, match="cannot be fitted"):
        model.cost(vector_panel, engine=engine)
    with pytest.raises(InputError, match="cannot be fitted"):
        model.fit(vector_panel, method="local", engine=engine)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 0}, "shots must be"),
        ({"shots": 10.0}, "shots must be"),
        ({"shots": 10, "seed": -1}, "seed must be"),
        ({"noise": Noise(readout=0.1)}, "Give shots"),
        ({"shots": 10, "noise": 0.1}, "must be a Noise"),
        (
            {"shots": 10, "noise": Noise(readout=0.1), "device": "lightning.qubit"},
            "needs the device default.mixed",
        ),
        ({"shots": 10, "device": qml.device("default.qubit", wires=1)}, "needs 2 wires"),
        ({"shots": 10, "device": 3}, "must be a PennyLane device"),
        ({"device": "default.mixed"}, "give shots="),
    ],
)
def test_what_cannot_run_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        step(*SAMPLE, **options)
    with pytest.raises(InputError, match=message):
        qc.CircuitEngine(**options)


def test_an_engine_takes_a_profiles_settings_unless_told_and_survives_pickling():
    profile, drive = qc.Profile(name="p", device="lightning.qubit", shots=50, seed=3), episode_drive(SHORT)
    engine = qc.CircuitEngine(profile, seed=4)
    found = engine.p_defensive(drive)
    close(pickle.loads(pickle.dumps(engine)).p_defensive(drive), found)  # noqa: S301
    close(qc.CircuitEngine("lightning.qubit", shots=50, seed=4).p_defensive(drive), found)
    assert not np.allclose(qc.CircuitEngine(profile).p_defensive(drive), found)
    with pytest.raises(InputError, match="Leave out diff_method"):
        qc.CircuitEngine(profile, diff_method="parameter-shift")


def test_it_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LOG_INTERVAL_SECONDS", 0)
    SHORT.p_defensive(shots=10)
    assert capsys.readouterr().err == "Samples measured: 1/2\nSamples measured: 2/2\n"


def test_the_command_measures_the_steps_form(vectors, capsys):
    command = ["circuit", str(vectors / "panel.csv"), "--form", "steps", "--samples", "2"]
    assert not main([*command, "--shots", "4000"])
    *_, first, second, used = capsys.readouterr().out.splitlines()
    found, exact = np.array([line.split()[1:] for line in (first, second)], float).T
    assert 0 < np.abs(found - exact).max() < 0.05
    assert used == "That took 8 circuits and 32,000 shots."
    assert main([*command, "--engine", "default.qubit"]) and "Add --shots" in capsys.readouterr().err
