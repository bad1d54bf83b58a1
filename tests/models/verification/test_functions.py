"""`qc.verify` passes honest code, and names the rule that a slip breaks."""

import numpy as np
import pandas as pd
import pennylane as qml
import pytest

import qscm_circuits as qc
from qscm_circuits.circuits import Episode, GateSequence, trace
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.numpy import NumpyEngine
from qscm_circuits.engines.qubit.protocol import Drive
from qscm_circuits.models.verification import conformance
from qscm_circuits.models.verification.drivers import by_decision
from qscm_circuits.spec.gates import DECISION_NAMES
from tests.models.verification import versions
from tests.models.verification.versions import SLIPS, probabilities, scalars, slipped, to_slip_in

pytestmark = pytest.mark.usefixtures("circuits_run_once")
ON_CIRCUITS = conformance.on_circuits


def text(result):
    return " ".join(result.summary().split())


def in_numpy(gates):
    def version(angles, theta_0, relaxation):
        drive = Drive(gates, Packing(np.array([len(angles)])), angles.T, np.array([theta_0]), relaxation)
        return NumpyEngine().evolve(drive).states

    return version


@pytest.mark.parametrize(
    "version",
    [
        versions.matrices,
        scalars,
        lambda *driver: list(versions.quaternions(*driver)),
        to_slip_in,
        probabilities(versions.matrices),
        lambda *driver: pd.Series(probabilities(scalars)(*driver)),
        lambda *driver: pd.DataFrame(scalars(*driver), columns=["alpha", "beta"])[["beta", "alpha"]],
        lambda *driver: qml.numpy.array(scalars(*driver)),
    ],
)
def test_honest_versions_pass(version):
    result = qc.verify(version)
    assert result and result.broken is None and result.episode is None
    assert "No rule is broken" in text(result) and "DIFFERS" not in text(result)
    assert ("cannot show a slip" in text(result)) == (np.ndim(version(np.zeros((1, 3)), 0.0, 0.0)) == 1)


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_fails_under_the_rule_that_points_to_it(slip):
    _, _, *rules = SLIPS[slip]
    for version, rule in (slipped(slip), rules[0]), (probabilities(slipped(slip)), rules[-1]):
        result = qc.verify(version)
        assert not result and result.broken == rule and "No rule is broken" not in text(result)
        assert not any(hint in text(result) for hint in ("gives NaN", "itself agrees"))
        assert "only rounding" not in text(result) or slip in ("a wide pole", "faint cues dropped")
        assert ("wrong way round" in text(result)) == (slip == "weights swapped")


@pytest.mark.parametrize("control", ["safeguard", "monotonic", "none"])
def test_the_drivers_meet_the_decisions_that_they_are_filed_under(control):
    gates = GateSequence(control=control)
    for decision, drivers in by_decision(gates).items():
        table = trace(Episode(angles=one.angles, theta_0=one.theta_0, gates=gates) for one in drivers)
        gravest = table["decision"].map(DECISION_NAMES.index).groupby(table["driver"]).max()
        assert gravest.tolist() == [decision] * len(drivers)


def test_the_example_runs_and_shows_the_slip(capsys):
    version = slipped("no clamp")
    result = qc.verify(version)
    exec(result.example, made := {"to_slip_in": version})  # noqa: S102
    assert len(made["angles"]) == 1 and made["episode"].p_defensive()[0] == pytest.approx(1)
    assert probabilities(version)(made["angles"], made["theta_0"], made["relaxation"])[0] < 0.99
    assert "clamped" in capsys.readouterr().out
    assert result.episode.draw() in result.summary() and "stops there" in text(result)
    assert "<pre>import numpy" in result._repr_html_() and "\n    import numpy" in result.to_markdown()


def test_a_long_driver_is_cut_where_it_first_differs_unless_the_code_looks_ahead():
    assert len(qc.verify(slipped("restarts when long")).episode) == 33

    def looking_ahead(angles, *rest):
        return np.array(scalars(angles, *rest)) * (1 if len(angles) < 40 else 1j)

    assert len(qc.verify(looking_ahead).episode) == 100


def test_only_the_last_broken_rule_has_none_after_it():
    assert "may only follow" in text(qc.verify(slipped("no clamp")))
    assert "may only follow" not in text(qc.verify(slipped("restarts when long")))


def test_another_convention_is_a_note(monkeypatch):
    ours = in_numpy(GateSequence())
    assert "see the note" not in text(qc.verify(ours))

    def refusing_ties(angles, theta_0, relaxation):
        return ours(angles, theta_0 + 1e-10, relaxation)

    def undefined_when_it_vanishes(angles, theta_0, relaxation):
        return ours(angles, theta_0, relaxation) * (np.nan if angles.max() > 6 else 1)

    for version, rule in (refusing_ties, "a tie"), (undefined_when_it_vanishes, "a mixture that vanishes"):
        result = qc.verify(version)
        assert result and [line.rule for line in result.lines if "note" in line.verdict] == [f"Open: {rule}"]
        assert f"Open: {rule}. " in text(result)

    # A tie has two right outcomes, and not any.
    result = qc.verify(lambda angles, theta_0, pull: ours(angles, theta_0 + (theta_0 == np.pi / 2) / 9, pull))
    assert not result and result.broken == "Open: a tie"


def halving(angles, theta_0, relaxation):
    angles /= 2
    return scalars(2 * angles, theta_0, relaxation)


@pytest.mark.parametrize(
    ("version", "message"),
    [
        (lambda *driver: 1 / 0, "it raised ZeroDivisionError"),
        (lambda angles: angles, "it raised TypeError"),
        (lambda *driver: None, "it returned None, and not numbers"),
        (lambda *driver: "yes", "it returned 'yes', and not numbers"),
        (lambda *driver: scalars(*driver)[-1], "it returned the shape (2,) for 1 sample"),
        (lambda *driver: np.transpose(scalars(*driver)), "it returned the shape (2, 1)"),
        (lambda *driver: [0.1, *probabilities(scalars)(*driver)], "it returned the shape (2,)"),
        (lambda *driver: np.array(scalars(*driver))[:, 1] * 1j, "one complex number for each sample"),
        (lambda *driver: [[1, 0], [1]], "rows of different lengths"),
        (lambda *driver: pd.DataFrame(scalars(*driver), columns=["a", "b"]), "no column p_defensive"),
        (lambda angles, *_: np.zeros(len(angles)) / 0, "gives NaN or infinity"),
        (halving, "it changed the array of angles"),
    ],
)
def test_what_cannot_be_compared_fails_with_the_reason(version, message):
    result = qc.verify(version)
    assert not result and message in text(result)
    assert qc.verify(scalars), "the cases are unharmed"


def test_rounding_and_a_phase_in_the_output_alone_get_a_hint():
    def rounded(*driver):
        return probabilities(scalars)(*driver).round(4)

    assert "If that is only rounding" in text(qc.verify(rounded)) and qc.verify(rounded, tolerance=1e-4)
    result = qc.verify(lambda *driver: 1j * np.array(scalars(*driver)))
    assert result.broken == "The global phase" and "P(defensive) itself agrees" in text(result)


@pytest.mark.parametrize(
    "gates",
    [
        GateSequence(control="none"),
        GateSequence(control="monotonic"),
        GateSequence(("gap",), ("x",)),
        GateSequence(("a", "b", "c", "d"), ("z", "x", "z", "x")),
    ],
)
def test_other_gates_have_their_own_rules(gates):
    assert qc.verify(in_numpy(gates), gates=gates)
    other = GateSequence(gates.names, gates.axes, "none" if gates.control == "safeguard" else "safeguard")
    result = qc.verify(probabilities(in_numpy(other)), gates=gates)
    expected = {"none": "accepted", "monotonic": "held", "safeguard": "redirected"}[gates.control]
    assert result.broken == f"Control: {expected}"
    exec(result.example.replace("print", "repr"), {"function": in_numpy(other)})  # noqa: S102


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"function": qc.simulate(drivers=1)}, "model.verify"),
        ({"tolerance": 0.5}, "would let real slips pass"),
        ({"tolerance": float("nan")}, "positive"),
        ({"gates": ("x", "z")}, "GateSequence"),
        ({"gates": GateSequence(("a",), ("y",))}, "axis"),
        ({"device": "numpy"}, "Unknown PennyLane device"),
        ({"device": "default.mixed"}, "cannot carry the state"),
    ],
)
def test_bad_arguments_are_refused(monkeypatch, arguments, message):
    monkeypatch.setattr(conformance, "on_circuits", ON_CIRCUITS)
    with pytest.raises(qc.InputError, match=message):
        qc.verify(**{"function": scalars} | arguments)


def test_the_answers_come_from_the_device(monkeypatch):
    monkeypatch.setattr(conformance, "on_circuits", ON_CIRCUITS)
    with qml.Tracker(device := qml.device("default.qubit", wires=1)) as tracker:
        assert qc.verify(scalars, device=device)
    assert tracker.totals["simulations"] > 200


@pytest.mark.slow
def test_our_own_episode_passes_on_lightning(monkeypatch):
    monkeypatch.setattr(conformance, "on_circuits", ON_CIRCUITS)

    def traced(angles, theta_0, relaxation):
        trace = Episode(angles=angles, theta_0=theta_0, relaxation=relaxation).trace()
        return trace.query("step == 'relaxation'")

    assert qc.verify(traced, device="lightning.qubit", tolerance=1e-11)
