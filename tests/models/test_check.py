"""fit.check: its numbers against plain arithmetic, and each sentence where it is true and where it is not."""

import json
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from tests.likelihood.conformance import Case
from tests.likelihood.test_conformance import CASES
from tests.models.choices import SHARED, TRUTH, chosen, fit_at, situations, spec

SAVED = Path(__file__).parents[1] / "saved" / "0610aa2"
LOGIT, LAGGED = qc.Classical(spec(), kind="logit"), qc.Classical(spec(lags=1), kind="logit")
FAULTS = ("too short", "too long", "too seldom", "too often", "too little", "too much", "worse than")


def habit(strength):
    """Lag terms that favour repeating. The reference, a, has none of its own."""
    return TRUTH | {
        f"lag1_{old}_to_{new}": strength * ((old == new) - (old == "a")) for old in "abc" for new in "bc"
    }


def said(check):
    return " ".join(check.summary().split())


def faults(check):
    return {words for words in FAULTS if words in said(check)}


@pytest.fixture(scope="module")
def table():
    return chosen()


@pytest.fixture(scope="module")
def fit(table):
    return LOGIT.fit(table)


@pytest.fixture(scope="module")
def sticky():
    return chosen(LAGGED, habit(2), people=120)


def test_the_baselines_take_their_numbers_from_the_fitted_panel(fit, table, sticky, tmp_path):
    fit.save(tmp_path / "fit.json")
    check = qc.load_fit(tmp_path / "fit.json").check(sticky)
    shares = (table["choice"].value_counts() + 0.5) / (len(table) + 1.5)
    last = table.groupby("id")["choice"].shift()
    rate = ((table["choice"] == last).sum() + 0.5) / (last.count() + 1)
    last, own = sticky.groupby("id")["choice"].shift(), sticky["choice"].map(shares)
    repeating = ((1 - rate) * own / (1 - last.map(shares))).mask(sticky["choice"] == last, rate).fillna(own)
    assert check.log_likelihood == pytest.approx(LOGIT.log_likelihood(sticky, fit))
    assert check.scores["per_row"].tolist() == pytest.approx(
        [check.log_likelihood / len(sticky), -np.log(3), np.log(own).mean(), np.log(repeating).mean()]
    )
    assert "the fitted panel's shares" in said(check) and "saved without" not in said(check)


def test_an_older_fit_says_whose_numbers_the_baselines_have(fit, table, sticky):
    old = replace(fit, data={key: value for key, value in fit.data.items() if key != "habits"})
    check = old.check(sticky)
    assert "this panel's own shares" in said(check) and "saved without" in said(check)
    assert "fitted panel's shares" not in said(check)
    assert check.scores["per_row"]["repeating"] > fit.check(sticky).scores["per_row"]["repeating"]
    assert old.check(table).summary() == fit.check(table).summary(), "its own panel has those numbers"


@pytest.mark.parametrize("habits", [3, {}, {"shares": dict.fromkeys("abc", 0), "repeat_rate": 0.5}])
def test_a_damaged_record_is_refused(fit, table, habits):
    with pytest.raises(qc.InputError, match=r"data\.habits, is damaged"):
        replace(fit, data=fit.data | {"habits": habits}).check(table)


def test_runs_shares_and_calibration_count_the_panel(fit, sticky):
    check = fit.check(sticky)
    runs = pd.DataFrame(
        [
            (action, len([*run]))
            for (_, action), run in groupby(zip(sticky["id"], sticky["choice"], strict=True))
        ]
    )
    people = sticky["id"].nunique()
    switches = (len(runs) - people) / (len(sticky) - people)
    assert check.runs["observed"].tolist() == pytest.approx([*runs.groupby(0)[1].mean(), switches])
    p = fit.predict(sticky)[["p_a", "p_b", "p_c"]]
    alike = (p * p.groupby(sticky["id"]).shift()).dropna().sum(axis=1).mean()
    assert check.runs["predicted"].iloc[-1] == pytest.approx(1 - alike, abs=0.01)
    assert check.shares["predicted"].tolist() == pytest.approx(p.mean().tolist())
    bins = (sticky["choice"] == 2).groupby((p["p_b"] * 10).astype(int))
    assert check.calibration.loc["b", "observed"].tolist() == pytest.approx(bins.mean().tolist())
    assert check.calibration.loc["b", "rows"].tolist() == bins.size().tolist()
    assert check.summary() == fit.check(sticky).summary() != fit.check(sticky, seed=1).summary()


def test_each_fault_is_named_where_it_is_and_nowhere_else(fit, table, sticky):
    assert faults(fit.check(table)) == set()
    assert faults(fit.check(sticky)) == {"too short", "too often"}
    assert faults(LAGGED.fit(sticky).check(sticky)) == set()
    assert faults(LAGGED.fit(sticky).check(table)) >= {"too long", "too seldom"}
    assert not faults(LAGGED.fit(sticky).check(table)) & {"too short", "too often"}
    fond_of_c = said(fit.check(chosen(truth=TRUTH | {"asc_c": 1})))
    assert "too little of c (" in fond_of_c and "too much of a (" in fond_of_c
    assert "too much of c" not in fond_of_c


def test_better_worse_and_cannot_tell(fit, table):
    everything = "guessing, the fitted panel's shares and repeating the last action."
    assert fit.check(table).findings == [f"It predicts better than {everything}"]
    reverse = fit.check(chosen(truth=TRUTH | {"b_cost": 0.8}))
    assert reverse.findings[0] == f"It predicts worse than {everything}" and "better" not in said(reverse)
    assert fit.check(table.head(12)).findings == [f"This panel cannot tell it from {everything}"]
    guesser = fit_at(LOGIT, dict.fromkeys(TRUTH, 0.0), table)
    assert "This panel cannot tell it from guessing" in said(guesser.check(table))


@pytest.mark.slow
@pytest.mark.parametrize(("people", "rare"), [(4, 0), (40, -5)])
def test_a_true_model_is_seldom_blamed(people, rare):
    """People differ in their class, so their rows are not independent."""
    model = qc.Classical(spec(defensive=SHARED | {"d": {"b": 1}}), kind="person-class")
    truth, rows = TRUTH | {"d": 2.5, "class_constant": 0, "asc_c": rare}, model.read_panel(situations(people))
    fit = fit_at(model, truth, chosen(model, truth))
    blamed = [
        bool(faults(fit.check(model.simulate(rows, truth, seed=seed), seed=seed + 500)))
        for seed in range(100)
    ]
    assert sum(blamed) <= 7


def test_runs_are_not_judged_when_a_column_holds_the_last_action(fit, sticky):
    """This model is the true one, and would be blamed for a column that cannot follow its actions."""
    last = sticky.groupby("id")["choice"].shift()
    rows = sticky.assign(**{f"was_{name}": 1 * (last == code) for code, name in enumerate("abc", 1)})
    shared = SHARED | {"again": {name: f"was_{name}" for name in "abc"}}
    model = qc.Classical(spec(neutral=shared, defensive=shared), kind="logit")
    check = fit_at(model, TRUTH | {"again": 2}, rows).check(rows)
    assert faults(check) == set() and "not judged: was_a, was_b and was_c would" in said(check)
    assert check.runs["lower"].isna().all() and "not judged" not in said(fit.check(rows))


def test_one_person_gives_no_verdict(fit, table):
    check = fit.check(chosen(truth=TRUTH | {"b_cost": 0.8}, people=1, tasks=30))
    assert check.findings == ["The panel rests on one person, so no difference can be told from chance."]
    assert "95% confidence" not in said(check) and "nan" not in said(check)
    assert "one person" not in said(fit.check(table)) and "95% confidence" in said(fit.check(table))


def test_in_sample_is_said_only_when_true(fit, table, sticky):
    own, other = fit.check(table), fit.check(sticky)
    assert own.in_sample and "checked in sample" in said(own) and "flatters" in said(own)
    assert not other.in_sample and "checked in sample" not in said(other) and "flatters" not in said(other)
    assert "one row" not in said(own) and "left out" not in said(own)


def test_one_row_episodes_have_no_runs(fit, table):
    lone = chosen(tasks=1)
    check = fit.check(lone)
    assert check.runs.empty and list(check.scores.index) == ["fit", "guessing", "shares"]
    assert "Every episode has one row" in said(check) and "Mean run" not in said(check)
    check = LOGIT.fit(lone).check(table)
    assert "Repeating is left out" in said(check) and len(check.runs) == 4


def test_weights_count_as_copies_and_their_scale_does_not(table, sticky):
    model = qc.Classical(spec(weight="w"), kind="logit")
    fit = fit_at(model, TRUTH, table)
    check, scaled = (
        fit.check(sticky),
        fit_at(model, TRUTH, table.eval("w = w / 999")).check(sticky.eval("w = w * 50")),
    )
    pd.testing.assert_frame_equal(check.to_frame(), scaled.to_frame())
    assert check.log_likelihood == pytest.approx(model.log_likelihood(sticky, fit))
    copies = fit.check(
        pd.concat(
            [sticky[sticky["w"] > n].assign(id=lambda t, n=n: t["id"] + 1000 * n, w=1) for n in range(3)]
        )
    )
    for part, column in (("scores", "per_row"), ("runs", "observed"), ("shares", "predicted")):
        pd.testing.assert_series_equal(getattr(check, part)[column], getattr(copies, part)[column])


def test_baselines_choose_only_among_what_is_on_offer():
    offers = [
        qc.Alternative("a", 1),
        qc.Alternative("b", 2, available="ticket"),
        qc.Alternative("c", 3, available="far"),
    ]
    model = qc.Classical(spec(alternatives=offers), kind="logit")
    rows = situations().assign(far=lambda t: (t["cue"] > 3).astype(int))
    panel = model.simulate(rows, TRUTH)
    check = model.fit(panel).check(panel)
    assert check.scores["per_row"]["guessing"] == pytest.approx(
        -np.log(1 + rows["ticket"] + rows["far"]).mean()
    )
    constants = model.fit(panel, fixed={"b_cost": 0}).log_likelihood / len(panel)
    assert check.scores["per_row"]["shares"] == pytest.approx(constants, abs=1e-4)
    assert check.calibration.loc["b", "rows"].sum() == rows["ticket"].sum()
    assert faults(check) == set()


def test_an_action_that_never_occurs(fit, table):
    check = fit.check(table.assign(choice=table["choice"].replace(3, 1)))
    assert np.isnan(check.runs["observed"]["c"]) and "nan" not in said(check)
    assert "too much of c" in said(check)


@pytest.mark.parametrize("name", ["long-qscm", "long-person-class"])
def test_a_released_fit_of_a_long_weighted_table(name):
    fit = qc.load_fit(SAVED / "fits" / f"{name}.json")
    check = fit.check(SAVED / "long.csv")
    assert check.in_sample and check.log_likelihood == pytest.approx(fit.log_likelihood)


@pytest.mark.parametrize(("name", "n_states"), CASES)
def test_every_model_is_checked(name, n_states, monkeypatch):
    monkeypatch.setattr("qscm_circuits.models.results.checking.SIMULATIONS", 5)
    case = Case(name, n_states)
    check = fit_at(case.model, case.values, case.panel).check(case.panel)
    assert check.log_likelihood == pytest.approx(case.model.log_likelihood(case.panel, case.values))
    assert check.shares["predicted"].tolist() == pytest.approx(case.chances(case.panel).mean(axis=0))


def test_runs_are_in_seconds_where_the_panel_knows_its_interval(fit, sticky):
    panel = LOGIT.read_panel(sticky)
    timed = qc.Panel(panel.to_frame(), panel.schema, provenance={"options": {"interval": 0.5}})
    run = fit.check(panel).runs["observed"]["b"]
    assert f"{run / 2:.2f} s observed" in said(fit.check(timed))
    assert f"{run:.2f} samples observed" in said(fit.check(panel)) and "seconds" not in said(fit.check(panel))


def test_the_command(fit, table, sticky, qscm):
    fit.save("fit.json")
    sticky.to_csv("other.csv", index=False)
    printed = qscm("check fit.json other.csv --export check.csv --plot check.svg")
    assert "Its runs are too short" in printed.out.split("\n\n")[0] and "Warning" not in printed.err
    written = pd.read_csv("check.csv")
    assert written["per_row"][0] == pytest.approx(fit.check(sticky).scores["per_row"]["fit"])
    assert written["simulated"].all() and "<svg" in Path("check.svg").read_text()
    assert "also an input" in qscm("check fit.json other.csv --export other.csv", 2).err
    sticky.drop(columns="choice").to_csv("bare.csv", index=False)
    assert "choice" in qscm("check fit.json bare.csv", 2).err
    Path("values.json").write_text(json.dumps(TRUTH))
    assert "not a saved fit" in qscm("check values.json other.csv", 2).err
