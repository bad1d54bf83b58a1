"""Against circuits with shots, a planted fault must be told from shot noise."""

import numpy as np
import pytest

import qscm_circuits as qc
from qscm_circuits.circuits.paper import measured
from qscm_circuits.cli import main
from qscm_circuits.engines.qubit import amplitudes
from tests.models.verification.test_engines import FAULTS

BLAME = "Either the engine is at fault"


def verified(drivers=30, **options):
    engine = qc.CircuitEngine(**{"shots": 1000} | options)
    return qc.QSCM().verify(qc.simulate(drivers=drivers), engine=engine, against="numpy"), engine


def test_a_sound_engine_is_within_shot_noise():
    result, engine = verified(shots=100)
    text = " ".join(repr(result).split())
    assert result and "within shot noise" in text and "agrees" not in text.lower() and BLAME not in text
    assert f"in {engine.circuits_used:,} circuits and {engine.shots_used:,} shots" in text
    model, panel = qc.QSCM(), qc.simulate(drivers=30)
    own, second = (float(row[1]) for row in result.tables()[0].rows)
    states = [model.states(panel, qc.PUBLISHED, engine=one)["p_defensive"] for one in (engine, "numpy")]
    assert own < second and own == pytest.approx(np.abs(states[0] - states[1]).mean(), rel=0.4)


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name != "relaxation"))
        for name in FAULTS
        if name != "gradient"
    ],
)
def test_a_planted_fault_is_beyond_it(monkeypatch, fault):
    monkeypatch.setattr(amplitudes, *FAULTS[fault][:2])
    result, _ = verified()
    assert not result and "BEYOND shot noise" in repr(result) and BLAME in repr(result)


@pytest.mark.slow
def test_so_is_a_fault_in_the_measuring_even_on_one_driver(monkeypatch):
    right = measured.amplitudes
    monkeypatch.setattr(measured, "amplitudes", lambda shares: right(shares).conj())
    assert "among built-in drivers" in verified(drivers=1)[0].checks[0].disagreement


def test_the_command_takes_shots(capsys):
    assert main(["verify", "--drivers", "3", "--shots", "100", "--seed", "1", "--engine", "numpy"]) == 0
    assert "circuits of 100 shots on default.qubit, for simulated" in capsys.readouterr().out
    for words in ["--seed", "1"], ["--shots", "9", "--answers", "a.csv"]:
        assert main(["verify", *words]) and "no use for" in capsys.readouterr().err


def test_shots_are_refused_where_a_check_is_exact(vector_panel):
    with pytest.raises(qc.InputError, match="Give it as engine="):
        qc.QSCM().verify(vector_panel, against=qc.CircuitEngine(shots=10))
    with pytest.raises(qc.InputError, match="needs exact circuits"):
        qc.run(vector_panel, engine=qc.CircuitEngine(shots=10))
    with pytest.raises(qc.InputError, match="exact density matrices"):
        qc.OpenQSCM().verify(vector_panel, engine=qc.CircuitEngine(shots=10))
