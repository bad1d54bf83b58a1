"""Verification must catch planted faults, and say where they are."""

import pennylane as qml
import pytest

import qscm_circuits as qc
from qscm_circuits.cli import main
from qscm_circuits.engines.qubit import amplitudes, derivatives
from qscm_circuits.engines.qubit.compiled import fused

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
