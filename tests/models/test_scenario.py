"""Scenarios, and the effects of every column."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.models.catalogue import model_named
from tests.likelihood.test_conformance import CASES
from tests.models.choices import SHARED, TRUTH, chosen, fit_at, situations, spec

LOGIT = qc.Classical(spec(), kind="logit")
WARY = {"cues": [qc.Cue("cue", "cue")], "defensive": SHARED | {"d": {"b": 1}, "d_cost": {"c": "cost_c"}}}
P = ["p_a", "p_b", "p_c"]


def drawn_values(model):
    rng = np.random.default_rng(1)
    return {name: rng.uniform(*one.typical) for name, one in model.evaluator.parameters.items()}


@pytest.fixture(scope="module")
def table():
    return chosen()


@pytest.fixture(scope="module")
def fit(table):
    return LOGIT.fit(table)


def dearer(table):
    return table.eval("cost_b = 1.2 * cost_b")


def change(table, params):
    return (LOGIT.states(dearer(table), params)[P] - LOGIT.states(table, params)[P]).mean().to_numpy()


def test_a_scenario_has_the_delta_methods_interval(fit, table):
    found = fit.scenario(table, dearer(table))
    assert list(found) == ["before", "after", "change", "lower", "upper", "simulated"]
    assert found["before"].tolist() == pytest.approx(fit.predict(table)[P].mean().tolist())
    assert found["change"].tolist() == pytest.approx(change(table, fit))
    slopes = (
        np.array([change(table, fit.params + h) - change(table, fit.params - h) for h in 1e-6 * np.eye(3)])
        / 2e-6
    )
    se = np.sqrt(np.diag(slopes.T @ fit.covariance.to_numpy() @ slopes))
    assert (found["upper"] - found["change"]).tolist() == pytest.approx(1.96 * se, rel=0.01)


def test_draws_give_the_interval_where_there_are_any(fit, table):
    draws = [(fit.params * size).tolist() for size in np.linspace(0.5, 3, 11)]
    drawn, rows = replace(fit, bootstrap=draws), table.head(30)
    limits = np.quantile(
        [change(rows, dict(zip(fit.free, one, strict=True))) for one in draws], [0.025, 0.975], axis=0
    )
    assert pytest.approx(limits) == drawn.scenario(rows, dearer(rows))[["lower", "upper"]].to_numpy().T
    own = drawn.marginal_effects(rows, errors=True).loc["cost_b", 0, "b"]
    assert abs((own["upper"] - own["effect"]) / (own["effect"] - own["lower"]) - 1) > 0.2


def test_missing_errors_are_announced(fit, table):
    with pytest.warns(qc.FitWarning, match="has no interval"):
        assert LOGIT.fit(table, errors="none").scenario(table, dearer(table))["lower"].isna().all()
    lacking = replace(fit, parameters=fit.parameters | {"asc_c": qc.ParameterEstimate(fit.params["asc_c"])})
    with pytest.warns(qc.FitWarning, match="no error for asc_c"):
        found = lacking.scenario(table, dearer(table))
    assert found["lower"].isna().all() and found["change"].notna().all()


@pytest.mark.may_warn("no interval")
@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize("name", sorted({name for name, _ in CASES}))
def test_a_scenario_is_the_mean_over_every_sequence_of_actions(name, lags):
    """One person, with an episode of three rows and one of one."""
    model = model_named(name, spec(**WARY, lags=lags, person="who"))
    rows, values = situations(2, 3).head(4).assign(who=0), drawn_values(model)
    every = np.array(list(product([1, 2, 3], repeat=4)))
    copies = pd.concat([rows] * len(every), ignore_index=True).assign(
        choice=every.ravel(), who=np.repeat(range(81), 4)
    )
    copies["id"] += 2 * copies["who"]

    def shares(frame):
        chances = np.exp(model.row_log_likelihoods(frame, values).reshape(-1, 4).sum(axis=1))
        return [chances @ (every == code).mean(axis=1) for code in (1, 2, 3)]

    def changed(frame):
        return dearer(frame).eval("cue = cue / 2")

    found = fit_at(model, values, copies).scenario(rows, changed(rows))
    assert found["before"].tolist() == pytest.approx(shares(copies))
    assert found["after"].tolist() == pytest.approx(shares(changed(copies)))


@pytest.mark.may_warn("no interval")
def test_working_in_groups_changes_nothing(table, monkeypatch):
    model = qc.Classical(spec(**WARY, lags=1), kind="markov-filtered")
    rows = table[table["task"] <= table["id"] % 6]
    fit = fit_at(model, drawn_values(model), rows)
    whole = fit.scenario(rows, dearer(rows))
    monkeypatch.setattr("qscm_circuits.models.results.scenario.AT_ONCE", 9 * 40)
    pd.testing.assert_frame_equal(fit.scenario(rows, dearer(rows)), whole)


def test_weights_and_a_withdrawn_alternative(table):
    offers = [qc.Alternative("a", 1), qc.Alternative("b", 2, available="open"), qc.Alternative("c", 3)]
    rows = table.assign(open=1)
    fit = qc.Classical(spec(alternatives=offers, weight="w"), kind="logit").fit(rows)
    found = fit.scenario(rows, rows.assign(open=0))
    assert found["before"]["b"] == pytest.approx(np.average(fit.predict(rows)["p_b"], weights=rows["w"]))
    assert found["after"]["b"] == 0 and found["after"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda t: t.head(60), "60 rows, and the panel 900"),
        (lambda t: t.eval("id = id + 1"), "driver 1, t = 0 in place of driver 0, t = 0"),
        (lambda t: t.eval("task = task + 1"), "t = 1 in place of"),
        (lambda t: t.assign(choice=1), "cannot set them"),
    ],
)
def test_other_rows_are_refused(fit, table, edit, words):
    with pytest.raises(qc.InputError, match=words):
        fit.scenario(table, edit(dearer(table)))


def test_a_change_that_the_model_cannot_see_is_announced(fit, table, recwarn):
    shuffled = dearer(table).sample(frac=1, random_state=0).drop(columns="choice")
    assert fit.scenario(table, shuffled).equals(fit.scenario(table, dearer(table))) and not recwarn
    with pytest.warns(qc.DataWarning, match="no column that this model uses.*cost_a, cost_b and cost_c"):
        assert not fit.scenario(table, table.eval("cue = 2 * cue"))["change"].any()


def test_too_many_lags_are_refused(table):
    model = qc.Classical(spec(lags=11), kind="logit")
    with pytest.raises(qc.InputError, match="531,441 sequences"):
        fit_at(model, drawn_values(model), table).scenario(table, dearer(table))


def test_a_logits_effects_and_elasticities_have_a_closed_form(fit, table):
    effects, p, slope = fit.marginal_effects(table, errors=True), fit.predict(table), fit.params["b_cost"]
    own, cross = effects.loc["cost_b", 0, "b"], effects.loc["cost_b", 0, "a"]
    assert own["effect"] == pytest.approx((slope * p["p_b"] * (1 - p["p_b"])).mean())
    assert own["elasticity"] == pytest.approx(
        np.average(slope * table["cost_b"] * (1 - p["p_b"]), weights=p["p_b"])
    )
    assert cross["elasticity"] == pytest.approx(
        np.average(-slope * table["cost_b"] * p["p_b"], weights=p["p_a"])
    )
    assert own["elasticity_lower"] < own["elasticity"] < own["elasticity_upper"] < 0
    assert not effects["through_state"].any() and len(effects) == 9
    assert list(effects)[:4] == ["effect", "se", "lower", "upper"]
    assert effects.index.names == ["cue", "lag", "outcome"]


@pytest.mark.parametrize("long", [False, True])
def test_a_cue_that_is_also_in_a_utility_has_its_whole_effect(long):
    shared = {"asc": {"rail": 1}, "b_delay": {"rail": "delay"}}
    modes = [qc.Alternative("rail", 1), qc.Alternative("car", 2)]
    settings = {
        "neutral": shared,
        "defensive": shared | {"d": {"rail": 1}},
        "alternative": "mode" if long else None,
    }
    model = qc.QSCM(qc.Spec(cues=[qc.Cue("delay", "delay", scale=10)], alternatives=modes, **settings))
    rows = pd.DataFrame({"driver": np.repeat(range(50), 4), "t": np.tile(range(4), 50), "action": 1})
    rows["delay"] = 1 + np.random.default_rng(0).exponential(10, 200)
    rows = pd.concat([rows.assign(mode="rail"), rows.assign(mode="car", action=0)]) if long else rows
    truth = {
        "theta_max_delay": 2,
        "k_delay": 1,
        "theta_0": 0.3,
        "relaxation": 0.4,
        "asc": 0.5,
        "b_delay": -0.15,
        "d": 2,
    }
    fit = fit_at(model, truth, rows)
    slopes = []
    for t in range(4):
        above, below = (fit.predict(rows.eval(f"delay = delay + {h} * (t == {t})")) for h in (0.2, -0.2))
        slopes.append((above["p_rail"] - below["p_rail"])[above["t"] == t].mean() / 0.4)
    effects = fit.marginal_effects(rows, horizon=1)
    now, later = effects.loc["delay", 0, "rail"], effects.loc["delay", 1, "rail"]
    assert now["effect"] == pytest.approx(np.mean(slopes), rel=0.01)
    assert now["effect"] < 0 < now["through_state"] and later["effect"] == later["through_state"] != 0
    assert set(effects.index.get_level_values("cue")) == {"delay"}


def test_a_covariate_that_is_also_in_a_utility_has_its_whole_effect(table):
    shared = SHARED | {"b_w": {"b": "w"}}
    model = qc.Classical(spec(neutral=shared, defensive=shared | {"d": {"b": 1}}, initial_covariates=["w"]))
    fit = fit_at(model, TRUTH | {"b_w": -0.2, "d": 2, "gamma_1": -2, "gamma_w": 1}, table)
    above, below = (fit.predict(table.eval(f"w = w + {h}"))["p_b"].mean() for h in (1e-4, -1e-4))
    own = fit.marginal_effects(table).loc["w", 0, "b"]
    assert (
        own["effect"] == pytest.approx((above - below) / 2e-4, rel=1e-3)
        and own["through_state"] > own["effect"]
    )


def test_a_column_named_like_another_columns_cue_keeps_its_own_rows(table):
    model = qc.Classical(spec(**WARY | {"cues": [qc.Cue("cost_b", "cue")]}), kind="markov-filtered")
    effects = fit_at(model, drawn_values(model), table).marginal_effects(table, horizon=0)
    assert list(effects.index.unique("cue")) == ["cost_b", "cost_a", "column cost_b", "cost_c"]
