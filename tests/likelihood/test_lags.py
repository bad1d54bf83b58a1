import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc

NAMES = ["decelerate", "maintain", "accelerate"]


def with_lags(model):
    lags = [name for name in model.parameter_names if name.startswith("lag")]
    return qc.PUBLISHED | dict(zip(lags, np.random.default_rng(0).normal(size=len(lags)), strict=True))


def test_lags_equal_columns_made_by_hand(small_panel):
    frame, terms = small_panel.to_frame(), {}
    for lag in (1, 2):
        for code, earlier in enumerate(NAMES, 1):
            frame[f"was_{lag}_{code}"] = (frame.groupby("driver")["action"].shift(lag) == code) * 1.0
            terms |= {f"lag{lag}_{earlier}_to_{now}": {now: f"was_{lag}_{code}"} for now in NAMES[::2]}
    paper, model = qc.Spec(), qc.QSCM(qc.Spec(lags=2))
    by_hand = qc.QSCM(qc.Spec(neutral=paper.neutral | terms, defensive=paper.defensive | terms))
    values = with_lags(model)
    pd.testing.assert_frame_equal(model.states(frame, values), by_hand.states(frame, values), atol=1e-13)
    gradient = model.gradient(frame, values)
    np.testing.assert_allclose(gradient, by_hand.gradient(frame, values)[gradient.index], atol=1e-9)


def test_the_lagged_logit_is_the_logit_with_two_lags_or_more():
    two, three = (qc.Classical(qc.Spec(lags=lags), kind="logit").parameter_names for lags in (2, 3))
    assert qc.Classical(kind="lagged-logit").parameter_names == two and len(two) == 17
    assert qc.Classical(qc.Spec(lags=3), kind="lagged-logit").parameter_names == three


@pytest.fixture(scope="module")
def lagged():
    model = qc.Classical(kind="lagged-logit")
    panel = qc.simulate(None, with_lags(model), model=model, drivers=1500)
    return model.fit(panel), panel


def test_simulated_lags_are_recovered(lagged):
    frame = lagged[0].to_frame()
    assert ((frame["estimate"] - pd.Series(with_lags(lagged[0].model))) / frame["se"]).abs().max() < 3


def test_a_past_actions_effect_is_that_of_changing_it(lagged):
    fit, panel = lagged
    frame = panel.to_frame().query("t < 2")
    braked, kept = (
        fit.predict(frame.assign(action=frame["action"].mask(frame["t"] == 0, code))).query("t == 1")
        for code in (1, 2)
    )
    effect = fit.marginal_effects(frame).loc[("action decelerate", 1, "accelerate"), "effect"]
    assert effect == pytest.approx((braked["p_accelerate"] - kept["p_accelerate"]).mean())


def test_the_stepper_follows_observed_actions(small_panel):
    model, driver = qc.QSCM(qc.Spec(lags=2)), small_panel.select(3)
    values = with_lags(model)
    stepper, states = model.stepper(values), model.states(driver, values)
    rows = driver.to_frame()[[column.name for column in model.spec.schema.columns]].to_dict("records")
    for t, (row, action) in enumerate(zip(rows, driver["action"], strict=True)):
        assert stepper.step(**row).probabilities == pytest.approx({n: states[f"p_{n}"][t] for n in NAMES})
        stepper.observe(NAMES[action - 1] if t % 2 else action)
    stepper.step(**rows[0])
    with pytest.raises(qc.InputError, match=r"call observe"):
        stepper.step(**rows[1])
    with pytest.raises(qc.InputError, match="Did you mean 'maintain'"):
        stepper.observe("maintian")


def test_only_the_last_action_may_be_empty(small_panel):
    model, frame = qc.Classical(kind="lagged-logit"), small_panel.select(3).to_frame()
    with pytest.raises(qc.InputError, match="driver 3, t = 1: the action is empty"):
        model.states(frame.assign(action=frame["action"].where(frame["t"] == 0)), with_lags(model))
    with pytest.raises(qc.InputError, match="action"):
        model.states(frame.drop(columns="action"), with_lags(model))
