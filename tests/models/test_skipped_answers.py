"""A row without an action moves the state on, and adds nothing."""

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.job.result import side_by_side
from tests.models.learners import SIGNED, SLOPES, SPEC, TRUTH, TURNS, forward, hmm, tasks

TABLE = tasks().assign(y=lambda rows: rows["y"].mask(rows.index % 5 == 0))
VALUES = TRUTH | SLOPES


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_the_state_moves_on(engine):
    model = hmm(SIGNED)
    assert model.log_likelihood(TABLE, VALUES, engine=engine) == pytest.approx(forward(TABLE, VALUES))
    up, down = (forward(TABLE, VALUES | {"skill": VALUES["skill"] + h}) for h in (1e-6, -1e-6))
    assert model.gradient(TABLE, VALUES, engine=engine)["skill"] == pytest.approx((up - down) / 2e-6)


def test_without_memory_it_is_as_if_the_rows_were_deleted(tmp_path):
    spec = SPEC.replace(utility={"unknown": {"a": {"right": 1}, "b": {"right": "z"}}}, bounds={}, time=None)
    model, kept = qc.Classical(spec, kind="logit"), TABLE.dropna()
    fit, other = model.fit(TABLE), model.fit(kept)
    pd.testing.assert_frame_equal(fit.to_frame(), other.to_frame(), atol=1e-5)
    assert (fit.bic, fit.rho_squared) == pytest.approx((other.bic, other.rho_squared))
    assert "empty in 36 of the 180 rows" in " ".join(fit.tables()[0].notes)
    assert "empty" not in " ".join(other.tables()[0].notes)
    check, plain = fit.check(TABLE), other.check(kept)
    for part in ("shares", "calibration"):
        pd.testing.assert_frame_equal(getattr(check, part), getattr(plain, part), atol=1e-5)
    pd.testing.assert_frame_equal(check.scores[:3], plain.scores[:3], atol=1e-5)
    steps = TABLE.groupby("id")["y"].diff().dropna()
    assert check.runs["observed"].iloc[-1] == pytest.approx((steps != 0).mean())
    assert "Not scored: 36 rows" in " ".join(check.tables()[0].notes)
    assert "Not scored" not in " ".join(plain.tables()[0].notes)
    assert fit.prediction_table(TABLE).to_numpy().sum() == pytest.approx(144)
    fit.save(tmp_path / "fit.json")
    assert qc.load_fit(tmp_path / "fit.json").n_skipped == 36


def test_models_that_need_the_action_refuse():
    with pytest.raises(qc.InputError, match=r"driver 0, t = 0: the action is empty.*lagged"):
        qc.Classical(SPEC, kind="lagged-logit").fit(TABLE)
    model = qc.OpenQSCM(SIGNED, filtered=True)
    for use in (model.log_likelihood, model.states, model.episodes):
        with pytest.raises(qc.InputError, match=r"driver 0, t = 0.*disturbs the state"):
            use(TABLE, VALUES | TURNS)


@pytest.mark.slow
def test_the_circuits_agree():
    model = qc.QSCM(SPEC.replace(cues=[qc.Cue("z", "z", encoding="absolute")]))
    values = dict.fromkeys(model.parameter_names, 0.5) | {"guess": -1}
    assert model.verify(TABLE[:12], values)
    assert qc.OpenQSCM(SIGNED).verify(TABLE[:12], VALUES | TURNS)
    np.testing.assert_allclose(model.row_log_likelihoods(TABLE, values)[::5], 0, atol=1e-12)


@pytest.mark.may_warn("")
def test_notes_speak_of_gaps_only_where_there_are_some():
    spec = SPEC.replace(utility={"unknown": {"a": {"right": 1}}}, bounds={}, time=None)
    model, whole = qc.Classical(spec, kind="logit"), tasks()
    alternate = whole.assign(y=whole["y"].mask(whole.groupby("id").cumcount() % 2 == 1))
    for table, gaps in (alternate, True), (whole.groupby("id").head(1), False):
        fit = model.fit(table)
        said = " ".join([*fit.check(table).tables()[0].notes, *side_by_side({"logit": fit}, {}).notes])
        assert ("No action comes straight after another" in said) == ("rows with an action" in said) == gaps
        assert ("Every episode has one row" in said) != gaps
