"""Cues that may be negative."""

import pytest

import qscm_circuits as qc
from tests.models.learners import SIGNED, SLOPES, SPEC, TRUTH, TURNS, forward, hmm, tasks


def test_a_signed_cue_enters_as_it_is():
    table, values = tasks(), TRUTH | SLOPES
    assert hmm(SIGNED).log_likelihood(table, values) == pytest.approx(forward(table, values))
    model = qc.OpenQSCM(SIGNED)
    step = model.stepper(values | TURNS).step(z=table["z"][1])
    assert table["z"][1] < 0
    assert step.p_defensive == pytest.approx(model.states(table[1:2], values | TURNS)["p_known"][0])


def test_the_message_names_the_key_only_where_it_would_help():
    with pytest.raises(qc.InputError, match=r'is negative.*encoding = "signed"'):
        hmm(SPEC.replace(cues=[qc.Cue("z", "z")])).read_panel(tasks())
    with pytest.raises(qc.InputError, match="is negative") as caught:
        hmm(SPEC.replace(cues=[qc.Cue("z", "z", encoding="inverse")])).read_panel(tasks())
    assert "signed" not in str(caught.value)


def test_models_with_curves_refuse_it():
    for make in (qc.QSCM, lambda spec: qc.Classical(spec, kind="curved-markov")):
        with pytest.raises(qc.InputError, match=r"z is signed.*response curve"):
            make(SIGNED)
