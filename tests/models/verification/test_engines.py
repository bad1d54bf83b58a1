"""Verification must catch planted faults, and say where they are."""

import pennylane as qml
import pytest

import qscm_circuits as qc
from qscm_circuits.cli import main
from qscm_circuits.engines.choice import numpy as logit
from qscm_circuits.engines.qubit import amplitudes, derivatives
from qscm_circuits.engines.qubit.compiled import fused
from qscm_circuits.engines.qubit.numpy import NumpyEngine
from qscm_circuits.likelihood.choice import ChoiceLayer

rx, rz, relax, geodesic, decide = (
    getattr(amplitudes, name) for name in ("rx", "rz", "relax", "geodesic", "decide")
)
rz_back = derivatives.rz_back
FAULTS = {
    "sign of RX": (
        "rx",
        lambda state, cos, sin: rx(state, cos, -sin),
        "driver 1, sample t = 0, gate RX (dist)",
    ),
    "sign of RZ": (
        "rz",
        lambda state, cos, sin: rz(state, cos, -sin),
        "driver 1, sample t = 0, gate RZ (dev)",
    ),
    "global phase of RZ": (
        "rz",
        lambda state, cos, sin: tuple(part * (cos + 1j * sin) for part in rz(state, cos, sin)),
        "driver 1, sample t = 0, gate RZ (dev)",
    ),
    "sign of the geodesic": ("geodesic", lambda *args: tuple(-part for part in geodesic(*args)), "gate RX ("),
    "no safeguard": ("decide", lambda *args: decide(*args[:-1], "none"), "accepted, not clamped"),
    "relaxation": (
        "relax",
        lambda state, baseline, weight: relax(state, baseline, weight**2),
        "t = 0, gate relaxation",
    ),
    "gradient": (
        "rz_back",
        lambda *args: (rz_back(*args)[0], -rz_back(*args)[1]),
        "driver 1, the gradient by theta_max_dev",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught_and_located(monkeypatch, capsys, vectors, fault):
    name, faulty, where = FAULTS[fault]
    monkeypatch.setattr(derivatives if name.endswith("_back") else amplitudes, name, faulty)
    assert main(["verify", str(vectors / "panel.csv")]) == 1
    output = " ".join(capsys.readouterr().out.split())
    assert where in output and output.count("DISAGREES") == 1


def test_a_fault_in_the_compiled_likelihood_is_caught(monkeypatch, vector_panel):
    right = fused.driver_terms
    monkeypatch.setattr(fused, "driver_terms", lambda *args: 1.000001 * right(*args))
    verification = qc.QSCM().verify(vector_panel)
    assert not verification and "compiled: the log-likelihood is" in repr(verification)


def test_sound_engines_pass(capsys):
    assert main(["verify"]) == 0
    assert capsys.readouterr().out.count("agrees") == 2


def test_without_actions_it_says_what_was_not_checked(vector_panel):
    verification = qc.QSCM().verify(vector_panel.to_frame().drop(columns="action"))
    assert verification.passed and "were not checked" in repr(verification)


def test_a_fast_engine_cannot_be_the_reference(vector_panel):
    with pytest.raises(qc.InputError, match="Name a device"):
        qc.QSCM().verify(vector_panel, engine="numpy")


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_the_named_device_runs_the_likelihood_and_its_shifted_circuits(vector_panel, device):
    engine, panel = qc.CircuitEngine(device, diff_method="parameter-shift"), vector_panel.head(2)
    with qml.Tracker(engine.device) as plain:
        qc.QSCM().log_likelihood(panel, engine=engine)
    with qml.Tracker(engine.device) as shifted:
        qc.QSCM().gradient(panel, engine=engine)
    assert engine.device.name == device
    assert shifted.totals["executions"] > 2 * plain.totals["executions"] >= 2 * len(panel)


def faulty(method, wrong):
    def replaced(self, *arguments):
        return wrong(getattr(NumpyEngine, method)(self, *arguments), *arguments)

    return type("Mine", (NumpyEngine,), {"name": "mine", method: replaced})()


@pytest.mark.parametrize(
    ("method", "wrong", "message"),
    [
        ("p_defensive", lambda p, _: 1 - p, "its p_defensive is off"),
        ("differentiate", lambda both, *_: (1 - both[0], both[1]), "of differentiate is off"),
        ("differentiate", lambda both, *_: (both[0], lambda d: both[1](2 * d)), "the gradient by"),
        (
            "differentiate",
            lambda both, _, held=None: (both[0] ** (1 + (held is not None)), both[1]),
            "decision held",
        ),
    ],
)
def test_every_method_of_an_engine_is_checked(vector_panel, method, wrong, message):
    [check] = qc.QSCM().verify(vector_panel, against=faulty(method, wrong)).checks
    assert message in check.disagreement


def test_a_wrong_probability_shows_without_actions_too(vector_panel):
    engine = faulty("p_defensive", lambda p, _: 1 - p)
    assert not qc.QSCM().verify(vector_panel.to_frame().drop(columns="action"), against=[engine])


def test_the_decisions_are_counted_and_those_never_met_are_covered(monkeypatch):
    panel = qc.simulate(drivers=5)
    states, verification = qc.QSCM().states(panel), qc.QSCM().verify(panel, against="numpy")
    redirected = (states[["control_dist", "control_cttc"]] == "redirected").sum(axis=None)
    assert verification and verification.decisions["redirected"] == redirected > 0
    assert "never met clamped or held" in " ".join(verification.summary().split())
    assert "never met" not in qc.QSCM().verify(qc.simulate(drivers=100), against="numpy").summary()

    monkeypatch.setattr(amplitudes, "geodesic", lambda *args: geodesic(*args[:-1], args[-1] & False))
    [check] = qc.QSCM().verify(panel, against="numpy").checks
    assert check.amplitude_error < 1e-12 and "built-in drivers whose RX is clamped" in check.disagreement


@pytest.mark.parametrize("control", ["none", "monotonic"])
def test_a_decision_that_cannot_occur_is_not_missed(vector_panel, control):
    verification = qc.QSCM(qc.Spec(control=control)).verify(vector_panel)
    assert verification and list(verification.decisions) == ["accepted", "held"][: 1 + (control != "none")]


@pytest.mark.parametrize(
    ("target", "name", "wrong", "message"),
    [
        (ChoiceLayer, "coefficients", lambda right, *args: right(*args)[::-1], "a choice probability is off"),
        (ChoiceLayer, "past", lambda right, *args: right(*args)[::-1], "a choice probability is off"),
        (
            logit,
            "coefficient_scores",
            lambda right, *args: 1.01 * right(*args),
            "not the log-likelihood's slope",
        ),
    ],
)
def test_what_the_circuits_share_with_numpy_has_a_witness(
    monkeypatch, vector_panel, target, name, wrong, message
):
    model, right = qc.QSCM(qc.Spec(lags=2)), getattr(target, name)
    assert model.verify(vector_panel, against="numpy")
    monkeypatch.setattr(target, name, lambda *args: wrong(right, *args))
    [check] = qc.QSCM(model.spec).verify(vector_panel, against="numpy").checks
    assert message in check.disagreement


def test_only_a_device_is_a_reference_and_something_must_be_checked(vector_panel):
    with pytest.raises(qc.InputError, match="mine engine runs no circuits"):
        qc.QSCM().verify(vector_panel, engine=faulty("p_defensive", lambda p, _: p))
    with pytest.raises(qc.InputError, match="names no engine"):
        qc.QSCM().verify(vector_panel, against=())
    assert not qc.Verification("default.qubit", "a panel", [])
