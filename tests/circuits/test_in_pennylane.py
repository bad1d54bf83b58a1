"""Our functions inside PennyLane's circuits, and PennyLane's functions on our gates."""

from functools import partial
from itertools import product

import numpy as np
import pennylane as qml
import pytest

import qscm_circuits as qc
from qscm_circuits.circuits import Episode, GeodesicRotation, cue_step, relaxation_step, step, trace
from qscm_circuits.errors import InputError
from tests.circuits.reference import EVENTFUL, close, gradient

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SHORT = EVENTFUL.head(2)
SAMPLE = ([1, 0], [2.2, 0.0, 0.4], [1, 0], 0.2)
TURNED = [np.cos(1.25), -1j * np.sin(1.25)]


def run(*parts):
    return qml.QNode(lambda: ([part() for part in parts], qml.probs(0))[1], qml.device("default.qubit"))()[1]


def open_episode(**settings):
    model = qc.OpenQSCM(qc.Spec(**settings), filtered=True)
    return model.episode(qc.simulate(drivers=1), dict.fromkeys(model.parameter_names, 0.5)).head(2)


@pytest.mark.parametrize(
    "call",
    [
        partial(step, *SAMPLE),
        partial(Episode, angles=[[1, 2, 3]]),
        partial(trace, [SHORT]),
        SHORT.p_defensive,
        SHORT.trace,
        SHORT.estimate,
        SHORT.qnode,
    ],
)
def test_what_applies_no_gates_is_refused_as_a_circuit(call):
    def dropped():
        call()
        qml.RX(0.3, 0)

    for use in (partial(run, dropped), partial(run, call), qml.draw(call), qml.matrix(call, wire_order=[0])):
        with pytest.raises(InputError, match=r"applies no gates.*episode\.apply"):
            use()
    with pytest.raises(InputError, match="applies no gates"):
        run(lambda: relaxation_step(call, 0.2, ancilla=1))
    with pytest.warns(UserWarning, match="No gate follows"):
        run(partial(qml.X, 0), call)


def test_so_is_the_open_episode():
    episode = open_episode()
    for call in (episode.trace, episode.qnode, episode.estimate, partial(episode.sample, 1)):
        with pytest.raises(InputError, match=r"OpenEpisode\.\w+ returns a result.*episode\.qnode"):
            run(call)


def test_a_result_may_be_used_in_a_circuit():
    p = abs(step(*SAMPLE)[1]) ** 2
    close(run(lambda: qml.StatePrep(step(*SAMPLE), 0)), p)
    close(run(lambda: qml.RY(2 * np.arcsin(abs(step(*SAMPLE)[1])), 0)), p)
    close(run(lambda: Episode(angles=[SAMPLE[1]], relaxation=0.2).apply()), p)
    overlap = qml.QNode(lambda: qml.expval(qml.Projector(step(*SAMPLE), 0)), qml.device("default.qubit"))
    close(overlap(), 1 - p)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda cues: cues(),
        lambda cues: relaxation_step(cues, 0.0, ancilla=1),
        lambda cues: (qml.X(1), qml.ctrl(cues, 1)()),
    ],
)
def test_the_state_that_cues_are_given_is_compared_with_the_gates_before(wrap):
    def p_defensive(state):
        return run(partial(qml.RX, 2.5, 0), partial(wrap, partial(cue_step, [2.0, 0, 0], 0, state=state)))

    close(p_defensive(TURNED), 1)
    with pytest.warns(UserWarning, match="overlap is 0.099"):
        p_defensive([1, 0])


@pytest.mark.parametrize(
    ("before", "state", "right"),
    [
        (lambda: None, [0, 1], False),
        (lambda: (qml.H(1), qml.CNOT([1, 0])), np.sqrt([0.5, 0.5]), False),
        (lambda: (qml.X(1), qml.CNOT([1, 0])), [0, 1j], True),
        (lambda: (qml.H(0), qml.measure(0, reset=True)), [1, 0], True),
        (lambda: (qml.X(1), qml.cond(qml.measure(1), qml.X)(0)), [0, 1], True),
        (lambda: (cue_step([2.5, 0, 0], 0, state=[1, 0]), qml.Z(0)), TURNED, False),
        (lambda: (cue_step([2.5, 0, 0], 0, state=[1, 0]), qml.RX(-2.5, 0)), [1, 0], True),
        (lambda: SHORT.head(1).apply([0, 1], "postselected"), [1, 0], False),
        (lambda: qml.StatePrep(TURNED, 0), TURNED, True),
    ],
)
def test_any_earlier_gates_count(before, state, right, recwarn):
    run(before, partial(cue_step, [2.0, 0, 0], 0, state=state))
    assert [("overlap" in str(one.message)) for one in recwarn] == [True] * (not right)


def test_cues_that_are_undone_or_stand_alone_may_start_anywhere():
    cues = partial(cue_step, [0.4, 0.3, 0.2], 0, state=[1, 0])
    close(run(cues, qml.adjoint(cues)), 0)
    close(qml.matrix(cue_step, wire_order=[0])([2.0, 0, 0], 0, state=TURNED) @ TURNED, [0, -1j])


def test_a_state_that_cannot_be_checked_is_said_to_be():
    with pytest.warns(UserWarning, match="cannot be checked"):
        qml.draw(lambda: (qml.MultiRZ(0.1, range(30)), cue_step([1, 0, 0], 0, state=[1, 0])))()


ANGLES = [(0.7, 0.4), (1.9, 0.4), (0.7, 1.0), (0.7, 0), (0.7, np.pi), (-0.7, np.pi / 2), (0, 0.4)]


def test_commutation_is_that_of_the_matrices():
    ours = [GeodesicRotation(*angles, 0) for angles in ANGLES]
    others = [qml.X(0), qml.RY(0.3, 0), qml.Z(0), qml.H(0), qml.X(1), qml.CNOT([0, 1]), qml.CNOT([1, 0])]
    for one, other in product(ours, [*ours, *others, qml.ctrl(ours[0], 1)]):
        a, b = (qml.matrix(gate, wire_order=[0, 1]) for gate in (one, other))
        assert qml.is_commuting(one, other) == qml.is_commuting(other, one) == np.allclose(a @ b, b @ a)
    assert len(qml.commutation_dag(SHORT.qnode())().get_nodes()) == len(SHORT.circuit().operations)


@pytest.mark.parametrize("angles", [*ANGLES, (-7.0, -2.0), (2 * np.pi, 1.0)])
def test_simplifying_and_powers_keep_the_matrix(angles):
    gate = GeodesicRotation(*angles, 0)
    close(qml.matrix(qml.simplify(gate)), gate.matrix())
    [root] = qml.pow(gate, 0.5).decomposition()
    close(root.matrix() @ root.matrix(), gate.matrix())


def test_simplifying_keeps_the_gradient_by_the_axis(interface):
    @qml.simplify
    @qml.qnode(qml.device("default.qubit"))
    def along_x(chi):
        GeodesicRotation(0.7, chi, 0)
        return qml.expval(qml.X(0))

    close(gradient(interface, along_x, 0.0)[0], np.sin(0.7))


@pytest.mark.parametrize("name", ["compile", "merge_rotations", "commute_controlled", "single_qubit_fusion"])
def test_the_compiler_keeps_the_result(name):
    @qml.qnode(qml.device("default.qubit"))
    def mixed():
        qml.H(1)
        GeodesicRotation(0.7, 0.4, 0)
        qml.ctrl(GeodesicRotation(1.2, 2.0, 0), 1)
        return qml.probs(0)

    applied = qml.QNode(lambda: (SHORT.apply([2, 1, 0], "postselected"), qml.probs(2))[1], mixed.device)
    for qnode in (mixed, applied, SHORT.qnode(), SHORT.qnode("postselected")):
        close(getattr(qml.transforms, name)(qnode)(), qnode(), 1e-7)


def test_without_a_limit_every_sample_is_drawn():
    for episode in (EVENTFUL, open_episode()):
        assert episode.draw(max_samples=None) == episode.draw(max_samples=len(episode))
        for bad in ("3", 0, 1.5):
            with pytest.raises(InputError, match="max_samples must be"):
                episode.draw(max_samples=bad)


def test_an_export_with_lagged_actions_repeats():
    episode = open_episode(lags=1)
    assert len({episode.to_qasm() for _ in range(5)}) == 1
