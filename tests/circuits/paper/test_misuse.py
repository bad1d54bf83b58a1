"""Ordinary uses of the templates that would give a wrong number: each is right, or says what to do."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest

from qscm_circuits.circuits import Episode, GateSequence, cue_step, relaxation_step
from qscm_circuits.errors import InputError
from tests.circuits.reference import close, gradient

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PLAIN = GateSequence(control="none")
ROWS = np.array([[0.9, 0.3, 0.5], [1.2, 0.1, 0.2], [0.4, 0.6, 0.1]])
VALUES = np.array([0.4, 0.9, 0.3, 0.5, 0.44])
"""theta_0, three angles and the relaxation."""


def run(function, device="default.qubit", **options):
    return qml.QNode(lambda: (function(), qml.probs(wires=0))[1], qml.device(device), **options)()


def cues(row):
    return partial(cue_step, row, 0, gates=PLAIN)


def first_sample(theta_0, a, b, c, relaxation):
    qml.RY(theta_0, wires=0)
    relaxation_step(cues([a, b, c]), relaxation, ancilla=1)
    return qml.expval(qml.Projector([1], wires=0))


def slope(interface, place, device="default.qubit", **options):
    qnode = qml.QNode(first_sample, qml.device(device, wires=3), **options)
    return gradient(interface, lambda x: qnode(*VALUES[:place], x, *VALUES[place + 1 :]), VALUES[place])[0]


def true_slope(place):
    def model(x):
        return Episode(angles=[x[1:4]], theta_0=x[0], relaxation=x[4]).estimate().p_defensive

    nudge = 1e-6 * np.eye(5)[place]
    return (model(VALUES + nudge) - model(VALUES - nudge)) / 2e-6


@pytest.mark.parametrize("place", [0, 1, 4])
@pytest.mark.parametrize("diff_method", ["best", "finite-diff"])
def test_a_postselected_gradient_is_right_by_backprop_and_finite_differences(place, diff_method):
    close(slope("autograd", place, diff_method=diff_method), true_slope(place), 1e-6)


@pytest.mark.parametrize("place", [0, 1, 4])
@pytest.mark.parametrize(
    "options",
    [
        {"diff_method": "parameter-shift"},
        {"diff_method": "hadamard", "gradient_kwargs": {"aux_wire": 2}},
        {"shots": 100, "mcm_method": "deferred"},
        {"device": "lightning.qubit", "mcm_method": "tree-traversal"},
    ],
)
def test_a_postselected_gradient_by_shift_is_refused(interface, place, options):
    with pytest.raises(InputError, match="postselect=False"):
        slope(interface, place, **options)


def test_shift_still_runs_forward_and_differentiates_gates_after_the_postselection():
    def circuit(theta):
        relaxation_step(cues(ROWS[0]), 0.44, ancilla=1)
        qml.RX(theta, wires=0)
        return qml.expval(qml.Z(0))

    shift, backprop = (
        partial(qml.QNode, device=qml.device("default.qubit"), diff_method=method)
        for method in ("parameter-shift", "backprop")
    )
    close(shift(first_sample)(*qml.numpy.array(VALUES)), backprop(first_sample)(*VALUES))
    close(gradient("autograd", shift(circuit), 0.3), gradient("autograd", backprop(circuit), 0.3))


@pytest.mark.parametrize("postselect", [True, False])
def test_relaxing_in_a_loop_warns_that_it_is_another_model(postselect):
    def loop():
        for ancilla, row in enumerate(ROWS[:2], start=1):
            relaxation_step(cues(row), 0.44, ancilla=ancilla, postselect=postselect)

    with pytest.warns(UserWarning, match=r"another model.*circuits\.step.*episode\.apply"):
        run(loop)


def test_two_drivers_may_each_relax_and_share_an_ancilla():
    def two():
        relaxation_step(partial(cue_step, ROWS[1], "other", gates=PLAIN), 0.2, ancilla=[1])
        relaxation_step(cues(ROWS[0]), 0.44, ancilla=1)

    close(run(two)[1], Episode(angles=ROWS[:1], relaxation=0.44).estimate().p_defensive)


def test_nested_relaxation_names_the_remedy():
    def nested(postselect):
        inner = partial(relaxation_step, cues(ROWS[0]), 0.44, ancilla=1, postselect=postselect)
        relaxation_step(lambda: (inner(), cues(ROWS[1])()), 0.44, ancilla=2)

    with pytest.raises(InputError, match=r"cannot be nested.*episode\.apply"):
        run(partial(nested, True))
    with pytest.warns(UserWarning, match=r"not Q-SCM.*episode\.apply"):
        run(partial(nested, False))


def test_the_ancilla_must_be_a_spare_wire_and_the_cues_a_function():
    with pytest.raises(InputError, match="cannot be the ancilla"):
        run(lambda: relaxation_step(cues(ROWS[0]), 0.44, ancilla=0))
    with pytest.warns(UserWarning, match="has been used"):
        run(lambda: (qml.X(1), relaxation_step(cues(ROWS[0]), 0.44, ancilla=1)))
    with pytest.raises(InputError, match="lambda"):
        run(lambda: relaxation_step(cue_step(ROWS[0], 0, gates=PLAIN), 0.44, ancilla=1))


def test_a_postselection_that_cannot_succeed_says_so():
    with pytest.raises(InputError, match="can never succeed"):
        run(lambda: relaxation_step(cues([0, 0, 2 * np.pi]), 0.5, ancilla=1))
    # Z cancels |1> alone, so the answer depends on the gates that came before.
    close(run(lambda: relaxation_step(partial(qml.Z, 0), 0.5, ancilla=1)), [1, 0])
    with pytest.raises(InputError, match="can never succeed"):
        run(lambda: (qml.X(0), relaxation_step(partial(qml.Z, 0), 0.5, ancilla=1)))


def test_it_says_so_while_differentiating_too(interface):
    qnode = qml.QNode(first_sample, qml.device("default.qubit"))
    with pytest.raises(InputError, match="can never succeed"):
        gradient(interface, qnode, 0.4, 0, 0, 2 * np.pi, 0.5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_gradient_at_no_relaxation_is_warned_of(interface):
    with pytest.warns(UserWarning, match="infinite slope"):
        gradient(interface, qml.QNode(first_sample, qml.device("default.qubit")), *VALUES[:4], 0)


def test_a_stale_state_in_a_loop_of_cues_is_noticed():
    with pytest.warns(UserWarning, match="left this qubit in"):
        run(lambda: [cue_step(row, 0, state=[1, 0]) for row in ROWS[:2]])
    after = [np.cos(0.5), -1j * np.sin(0.5)]
    found = run(lambda: [cue_step([1, 0, 0], 0, state=state) for state in ([1, 0], after)])
    close(found[1], np.sin(1) ** 2)


def test_a_square_batch_keeps_its_reading_with_a_warning():
    by_row, by_column = ([run(cues(angles)) for angles in batch] for batch in (ROWS, ROWS.T))
    for square in (ROWS, ROWS.tolist()):
        with pytest.warns(UserWarning, match="batch_first=True"):
            close(run(cues(square)), by_column)
    close(run(partial(cues(ROWS), batch_first=False)), by_column)
    close(run(partial(cues(ROWS), batch_first=True)), by_row)
    close(run(partial(cues(ROWS[:2]), batch_first=True)), by_row[:2])
    with pytest.raises(InputError, match="batch_first=True"):
        run(cues(ROWS[:2]))


@pytest.mark.parametrize(
    ("angles", "message"),
    [
        ([0.1, np.nan, 0.2], "cttc is nan"),
        (np.array([np.inf, 0, 0]), "dist is inf"),
        ([0.1, 0.2, np.array([0.3, np.nan])], "dev in row 1 is nan"),
        ([0.1, 1j, 0.2], "must be real"),
        ([0.1, None, 0.2], "must be a number"),
    ],
)
def test_plain_rotations_refuse_what_is_no_angle(angles, message):
    with pytest.raises(InputError, match=message):
        qml.draw(cue_step)(angles, 0, gates=GateSequence(control="none"))
