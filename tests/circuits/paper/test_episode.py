"""One driver's trace, and the circuits made from it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from scipy.linalg import expm

from qscm_circuits.circuits import Episode, Noise, trace
from qscm_circuits.engines.qubit.numpy import NumpyEngine
from qscm_circuits.errors import InputError
from qscm_circuits.spec.gates import GateSequence
from tests.circuits.reference import (
    CASES,
    EVENTFUL,
    amplitudes,
    case_episodes,
    case_table,
    close,
    episode_drive,
)

PAULIS = np.array([gate.compute_matrix() for gate in (qml.X, qml.Y, qml.Z)])
UNUSUAL = Episode(
    gates=GateSequence(("a", "b", "c"), ("z", "x", "x"), "monotonic"),
    angles=[[1, -2, 7], [0.5, 3, -1], [-4, 0, 2]],
    theta_0=-0.7,
    relaxation=0.9,
)
EPISODES = [EVENTFUL, UNUSUAL, *(case_episodes(case)[0] for case in CASES)]
CANCELLING = Episode(angles=[[0, 0, 2 * np.pi]], theta_0=0.8, relaxation=0.5)


def final_state(episode):
    return NumpyEngine().evolve(episode_drive(episode)).states[-1]


@pytest.mark.parametrize("case", CASES)
def test_the_trace_matches_the_vectors(case):
    table, wanted = trace(case_episodes(case)), case_table(case)
    relaxed = table[table.step == "relaxation"]
    close(amplitudes(relaxed), amplitudes(wanted))
    close(relaxed[["driver", "t", "p_defensive"]], wanted[["driver", "t", "p_defensive"]])
    for cue in ("dist", "cttc"):
        assert list(table.decision[table.cue == cue]) == list(wanted[f"control_{cue}"])


@pytest.mark.parametrize("episode", [EVENTFUL, UNUSUAL, CANCELLING, EPISODES[3]])
def test_each_row_of_the_trace_follows_from_the_one_before(episode):
    table = episode.trace()
    states = amplitudes(table)
    before = np.vstack([[1, 0], states[:-1]])

    def rotated(angles, axes):
        return np.einsum("nij,nj->ni", expm(-0.5j * np.einsum("n,na,aij->nij", angles, axes, PAULIS)), before)

    close(rotated(table.applied_angle, table.filter(like="axis_")), states)
    own_axes = np.transpose([table.gate == name for name in ("RX", "RY", "RZ")])
    gates = table.step != "relaxation"
    close(rotated(table.angle, own_axes)[gates], amplitudes(table, "candidate_")[gates])
    close(table.filter(like="bloch_"), np.einsum("ni,aij,nj->na", states.conj(), PAULIS, states).real)
    assert (table.p_defensive.diff()[table.step == "cue"] > -1e-12).all()
    assert (table.candidate_p_defensive < table.p_defensive.shift())[table.decision != "accepted"].all()
    assert not table.isna().any(axis=None)


def test_tracing_together_equals_tracing_apart():
    episodes = [
        replace(EVENTFUL.head(2), driver="b", simulated=True),
        replace(EVENTFUL, driver="a", theta_0=2),
    ]
    apart = pd.concat([episode.trace() for episode in episodes], ignore_index=True)
    pd.testing.assert_frame_equal(trace(episodes), apart, atol=1e-12)
    assert list(apart.simulated) == [True] * 9 + [False] * 25
    for impossible in ([], [EVENTFUL, UNUSUAL]):
        with pytest.raises(InputError, match="the same gates"):
            trace(impossible)


@pytest.mark.parametrize("episode", [*EPISODES, CANCELLING])
def test_the_replay_ends_in_the_engines_state_phase_included(episode):
    tape = episode.circuit("replay").copy(measurements=[qml.state()])
    close(qml.execute([tape], qml.device("default.qubit"))[0], final_state(episode))


@pytest.mark.parametrize(("episode", "n"), [(EVENTFUL, 1), (EVENTFUL, 5), *((e, 3) for e in EPISODES[1:])])
def test_the_postselected_circuit_matches_the_engine(episode, n):
    episode = episode.head(n)
    wanted = abs(final_state(episode)[1]) ** 2
    [measured_midway] = qml.execute([episode.circuit("postselected")], qml.device("default.qubit"))
    close([measured_midway[1], episode.estimate("postselected").p_defensive], wanted, 1e-10)


def test_a_tape_made_inside_a_qnode_applies_nothing_and_says_so():
    @qml.qnode(qml.device("lightning.qubit", wires=1))
    def circuit():
        for gate in EVENTFUL.head(3).circuit("replay").operations:
            qml.apply(gate)
        return qml.state()

    with pytest.warns(UserWarning, match=r"applies no gates.*episode\.apply"):
        close(circuit(), final_state(EVENTFUL.head(3)))


def test_the_success_probability_is_the_squared_norm_of_the_mixture():
    episode = Episode(angles=[[np.pi, 0, 0]], relaxation=0.25)
    close(episode.estimate("postselected").success_probability, 0.75**2 + 0.25**2)
    assert episode.estimate("replay").success_probability == 1


def test_classical_angles_are_listed():
    episode = EVENTFUL.head(2)
    assert list(episode.classical_angles("steps").gate) == ["Geo"]
    assert list(episode.classical_angles("replay").gate) == ["Rot", "Geo", "Rot"]
    assert list(episode.classical_angles("postselected").gate) == ["RY", "Geo", "RY"]
    assert episode.head(1).classical_angles("postselected").empty
    assert list(episode.trace().query("classical").gate) == ["Relax", "RX", "Relax"]


@pytest.mark.parametrize("form", ["replay", "postselected"])
def test_intervals_cover_the_engines_value(form):
    episode = EVENTFUL.head(1)
    wanted = abs(final_state(episode)[1]) ** 2
    estimates = [episode.estimate(form, shots=1000, seed=seed) for seed in range(60)]
    assert sum(found.lower <= wanted <= found.upper for found in estimates) >= 54
    assert len({found.p_defensive for found in estimates}) > 20
    first = estimates[0]
    close(first.upper - first.lower, 2 * 1.96 * np.sqrt(wanted * (1 - wanted) / first.kept), 3e-3)
    assert f"{first.kept:,} of 1,000 shots kept" in str(first)


def test_depolarizing_noise_shrinks_the_bloch_vector_at_every_gate():
    episode = EVENTFUL.head(1)  # RY, three cues, and a Rot that compiles to three rotations.
    r_z = episode.trace().bloch_z.iloc[-1] * (1 - 4 * 0.03 / 3) ** 7
    close(episode.estimate(noise=Noise(depolarizing=0.03)).p_defensive, (1 - r_z) / 2)


@pytest.mark.parametrize(
    ("episode", "form"),
    [
        *((e, "replay") for e in EPISODES),
        (EVENTFUL.head(1), "postselected"),
        (EVENTFUL.head(5), "postselected"),
    ],
)
def test_qiskit_loads_the_export_strictly_and_agrees(episode, form):
    qasm2, info = pytest.importorskip("qiskit.qasm2"), pytest.importorskip("qiskit.quantum_info")
    program = replace(episode, driver="Zoë\nx q[0];", simulated=True).to_qasm(form)
    circuit = qasm2.loads(program, strict=True)
    ancillas = len(episode) if form == "postselected" else 0
    assert circuit.count_ops()["measure"] == ancillas + 1
    assert program.count("// postselect 0") == ancillas
    assert ("POSTSELECTION" in program) == bool(ancillas)
    assert "(simulated)" in program

    state = info.Statevector(circuit.remove_final_measurements(inplace=False))
    neutral, defensive = state.probabilities()[:2]
    close(defensive / (neutral + defensive), abs(final_state(episode)[1]) ** 2, 1e-10)
    close(neutral + defensive, episode.estimate(form).success_probability, 1e-10)


def test_an_episode_cannot_be_changed_from_outside():
    angles = np.ones((2, 3))
    episode = Episode(angles=angles, t=np.array([4, 9]))
    angles[:] = 0
    table = episode.trace()
    table["angle"] = 0
    assert list(episode.trace().angle[1:4]) == [1, 1, 1]
    assert (episode.head(1).t, len(episode.head(7))) == ((4,), 2)
    with pytest.raises(ValueError, match="read-only"):
        episode.angles[0, 0] = 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"angles": [1, 2, 3]}, r"shape is \(3,\)"),
        ({"angles": np.zeros((0, 3))}, "a row for each sample"),
        ({"angles": [[1, 2, 3], [1]]}, "a row for each sample"),
        ({"angles": [[1j, 2, 3]]}, "real number"),
        ({"angles": [[1, np.nan, 3]]}, "cttc at sample 0 is nan"),
        ({"theta_0": "a"}, "theta_0 must be a number"),
        ({"relaxation": 1}, "below 1"),
        ({"t": [1, 2]}, "2 labels for 1 sample\\."),
    ],
)
def test_a_bad_episode_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Episode(**{"angles": [[1, 2, 3]], **changes})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EVENTFUL.head(0), "1 or more"),
        (lambda: EVENTFUL.circuit("postselected"), "at most 5 samples"),
        (lambda: EVENTFUL.to_qasm("steps"), "'replay' or 'postselected'"),
        (lambda: EVENTFUL.draw("replya"), "Did you mean 'replay'"),
        (lambda: EVENTFUL.estimate(shots=0), "shots must be"),
        (lambda: EVENTFUL.estimate(noise=0.1), "must be a Noise"),
        (lambda: EVENTFUL.estimate(device="default.qubit", noise=Noise(depolarizing=0.1)), "default.mixed"),
        (lambda: EVENTFUL.estimate(device="default.qutrit"), "cannot run this circuit"),
        (lambda: CANCELLING.circuit("postselected"), "can never succeed"),
        (lambda: replace(CANCELLING, relaxation=0.501).estimate("postselected", shots=5), "No run passed"),
    ],
)
@pytest.mark.filterwarnings("ignore:Operator .* does not define a decomposition")
def test_what_cannot_run_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
