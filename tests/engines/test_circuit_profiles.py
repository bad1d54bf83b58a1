"""Every profile in devices/ is held to the same checks, so adding a file adds a tested device."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest

from qscm_circuits.circuits import Noise
from qscm_circuits.engines.profiles import Profile, load_profile
from qscm_circuits.engines.qubit.circuit import CircuitEngine
from qscm_circuits.errors import InputError
from qscm_circuits.spec.gates import Decision
from tests.circuits.reference import CASES, EVENTFUL, amplitudes, case_drive, case_table, close, episode_drive

ROOT = Path(__file__).parents[2]
PATHS = sorted((ROOT / "devices").glob("*.toml"))
EXACT = [path for path in PATHS if load_profile(path).carries_recursion]


def over(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def noisy_prediction(program, noise):
    """P(defensive) and the success probability, from Qiskit's density matrix and textbook Kraus operators."""
    qasm2, info = pytest.importorskip("qiskit.qasm2"), pytest.importorskip("qiskit.quantum_info")
    p, loss, blur = noise.depolarizing, noise.amplitude_damping, noise.phase_damping
    channel = (
        info.Kraus([np.sqrt(1 - p if x == "I" else p / 3) * info.Pauli(x).to_matrix() for x in "IXYZ"])
        .compose(info.Kraus([np.diag([1, np.sqrt(1 - loss)]), np.diag([np.sqrt(loss)], k=1)]))
        .compose(info.Kraus([np.diag([1, np.sqrt(1 - blur)]), np.diag([0, np.sqrt(blur)])]))
    )
    circuit, channel = qasm2.loads(program, strict=True), info.SuperOp(channel)
    state = info.DensityMatrix.from_label("0" * circuit.num_qubits)
    for step in circuit.data:
        if step.name != "measure":
            wires = [circuit.find_bit(qubit).index for qubit in step.qubits]
            state = state.evolve(step.operation, wires)
            for wire in wires:
                state = state.evolve(channel, [wire])
    neutral, defensive = state.probabilities()[:2]
    return defensive / (neutral + defensive), neutral + defensive


def assert_conforms(profile, form):
    episode = EVENTFUL.head(3) if form == "postselected" else EVENTFUL
    found, ideal = profile.estimate(episode, form), CircuitEngine().p_defensive(episode_drive(episode))[-1]
    p, success = ideal, episode.estimate(form).success_probability
    if profile.noise:
        p, success = noisy_prediction(episode.to_qasm(form), profile.noise)
        assert abs(p - ideal) > 1e-9

    if profile.shots is None:
        close(
            [found.p_defensive, found.lower, found.upper, found.success_probability],
            [p, p, p, success],
            1e-10,
        )
        return
    # One 95% interval in twenty misses, and the seed is the profile's own, so allow two such intervals.
    assert abs(found.p_defensive - p) <= found.upper - found.lower
    assert binomtest(found.kept, profile.shots, min(success, 1)).pvalue > 1e-4
    assert profile.estimate(episode, form) == found


@over(PATHS)
@pytest.mark.parametrize("form", ["postselected", "replay"])
def test_circuits_give_what_the_profile_predicts(path, form):
    assert_conforms(load_profile(path), form)


@pytest.mark.parametrize("form", ["postselected", "replay"])
@pytest.mark.parametrize(
    "settings",
    [
        {"device": "lightning.qubit", "shots": 2000},
        {"device": "default.mixed"},
        {"device": "default.mixed", "noise": Noise(phase_damping=0.02)},
        {"device": "default.mixed", "shots": 2000, "noise": Noise(depolarizing=0.01)},
    ],
)
def test_so_do_other_set_ups(settings, form):
    assert_conforms(Profile(name="other", **settings), form)


@over(EXACT)
@pytest.mark.parametrize("case", CASES)
def test_exact_profiles_match_the_vectors(path, case):
    drive = case_drive(case)
    found, wanted = CircuitEngine(path).evolve(drive), case_table(case).iloc[drive.packing.rows]
    close(found.states, amplitudes(wanted))
    decisions = [[Decision(code).name.lower() for code in cue] for cue in found.decisions]
    assert decisions == [list(wanted.control_dist), list(wanted.control_cttc), ["accepted"] * len(wanted)]


@over([path for path in PATHS if path not in EXACT])
def test_other_profiles_are_engines_only_with_shots(path):
    drive, shots = episode_drive(EVENTFUL.head(2)), load_profile(path).shots
    if shots is None:
        with pytest.raises(InputError, match=rf"{path.stem} cannot carry the state .*: it .*give shots="):
            CircuitEngine(path)
    engine = CircuitEngine(path, shots=None if shots else 10_000)
    assert 0 < np.abs(engine.p_defensive(drive) - CircuitEngine().p_defensive(drive)).max() < 0.05


def test_the_four_set_ups_resolve_by_name(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert repr(CircuitEngine("exact")) == "CircuitEngine('exact', diff_method='backprop')"
    assert CircuitEngine("exact", diff_method="parameter-shift").diff_method == "parameter-shift"
    assert CircuitEngine("exact-lightning").device.name == "lightning.qubit"
    assert "shots" in load_profile("shots").obstacle
    assert "noise" in load_profile("noise").obstacle
    with pytest.raises(InputError, match="Did you mean 'shots'"):
        load_profile("shot")


def test_device_names_work_without_the_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CircuitEngine("lightning.qubit").name == "lightning.qubit"
    with pytest.raises(InputError, match=r"give its path, or its name if it is in \./devices"):
        load_profile("exact")
    with pytest.raises(InputError, match=r"Cannot read absent\.toml"):
        load_profile("absent.toml")


def test_a_profile_chooses_the_gradient():
    profile = replace(load_profile("default.qubit"), diff_method="parameter-shift")
    assert CircuitEngine(profile).diff_method == "parameter-shift"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_profile_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_bytes(
        'device = "default.mixed"\r\nshots = 5\r\n[noise]\r\nphase_damping = 1\r\n'.encode(encoding)
    )
    assert load_profile(path) == Profile(
        name="mine", device="default.mixed", shots=5, noise=Noise(phase_damping=1)
    )


QUBIT, MIXED = 'device = "default.qubit"\n', 'device = "default.mixed"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "No device is named"),
        ("device = default.qubit", "not valid TOML.*line 1"),
        ('device = "default.qbit"', "Did you mean 'default.qubit'"),
        ("device = [1]", "Unknown PennyLane device"),
        (QUBIT + "shot = 5", "Did you mean 'shots'"),
        (QUBIT + "shots = 0", "shots must be a whole number"),
        (QUBIT + "shots = 1.5", "shots must be a whole number"),
        (QUBIT + "shots = true", "shots must be a whole number"),
        (QUBIT + 'shots = "5"', "shots must be a whole number"),
        (QUBIT + "seed = -1", "seed must be a whole number"),
        (QUBIT + "description = 1", "description must be text"),
        (QUBIT + 'diff_method = "parameter_shift"', "Did you mean 'parameter-shift'"),
        (QUBIT + "format_version = 2", "this release reads 1"),
        (QUBIT + "[noise]\ndepolarizing = 0.1", "Noise needs the device default.mixed"),
        (MIXED + "noise = 0.1", "noise must be a table"),
        (MIXED + "depolarizing = 0.1", r"below a line \[noise\]"),
        (MIXED + "[noise]\nshots = 5", r"above the line \[noise\]"),
        (MIXED + "[noise]\ndepolarising = 0.1", "Did you mean 'depolarizing'"),
        (MIXED + "[noise]\ndepolarizing = 2", "depolarizing must be at least 0 and at most 1"),
        (MIXED + "[noise]\ndepolarizing = nan", "depolarizing must be a number"),
    ],
)
def test_a_mistake_names_the_file_and_the_remedy(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        load_profile(tmp_path / "mine.toml")
