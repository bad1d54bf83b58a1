"""Categories, products and logs give what columns made by hand give."""

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc

WET, LOG = {"column": "sky", "is": "wet"}, {"column": "time", "apply": "log"}
TERMS = {"asc": 1, "b_wet": WET, "b_log": LOG, "b_both": ["time", WET, 0.5]}
BY_HAND = {"asc": 1, "b_wet": "wet", "b_log": "log", "b_both": "both"}
TRUTH = {"asc": 0.3, "b_wet": 1.0, "b_log": -0.8, "b_both": -0.4}


def spec(terms, **more):
    utility = {name: {"rail": term} for name, term in terms.items()}
    modes = [qc.Alternative("bus", 1), qc.Alternative("rail", 2)]
    return qc.Spec(**{"cues": [], "alternatives": modes, "neutral": utility, "defensive": utility} | more)


def logit(terms, **more):
    return qc.Classical(spec(terms, **more), kind="logit")


def by_hand(table):
    wet = 1.0 * (table["sky"].str.strip().str.lower() == "wet")
    return table.assign(wet=wet, log=np.log(table["time"]), both=table["time"] * wet / 2)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"driver": np.repeat(range(100), 4), "t": np.tile(range(4), 100)})
    rows = rows.assign(sky=rng.choice(["wet", " Wet", "dry", "none"], 400), time=rng.uniform(0.01, 5, 400))
    return logit(BY_HAND).simulate(by_hand(rows), TRUTH).to_frame()


@pytest.fixture(scope="module")
def fit(table):
    return logit(TERMS).fit(table)


def test_the_fit_and_its_uses_are_those_of_columns_made_by_hand(table, fit):
    plain = logit(BY_HAND).fit(table)
    pd.testing.assert_frame_equal(fit.to_frame(), plain.to_frame())
    pd.testing.assert_frame_equal(fit.check(table).scores, plain.check(table).scores)
    dry = table.assign(sky="dry")
    pd.testing.assert_frame_equal(fit.scenario(table, dry), plain.scenario(table, by_hand(dry)))
    chances, stepper = fit.predict(table)["p_rail"], fit.model.stepper(fit)
    for row in table[:8].itertuples():
        step = stepper.step(sky=row.sky, time=row.time)
        assert step.probabilities["rail"] == pytest.approx(chances[row.Index])
    slope = fit.params["b_log"] / table["time"] + fit.params["b_both"] * table["wet"] / 2
    effects = fit.marginal_effects(table)["effect"]
    assert effects["time", 0, "rail"] == pytest.approx((chances * (1 - chances) * slope).mean())
    assert len(effects) == 2


def test_a_column_may_be_both_a_number_and_a_category(table):
    table = table.assign(size=table["t"] + 1)
    fit = logit({"b": "size", "c": {"column": "size", "is": 2}}).fit(table)
    chances = fit.predict(table)["p_rail"]
    expected = fit.params["b"] * (chances * (1 - chances)).mean()
    assert fit.marginal_effects(table)["effect"]["size", 0, "rail"] == pytest.approx(expected)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize("is_long", [False, True])
def test_panels_and_fits_come_back(table, fit, tmp_path, ending, is_long):
    model = logit(TERMS, alternative="mode" if is_long else None)
    if is_long:
        bus = table.assign(mode="bus", sky="fog", time=0.0)
        lone = bus[:1].assign(driver=999, action=1)
        table = pd.concat([bus, table.assign(mode="rail"), lone], ignore_index=True)
    own = model.fit(panel := model.read_panel(table))
    assert own.log_likelihood == pytest.approx(fit.log_likelihood)
    qc.write_panel(panel, path := tmp_path / f"panel.{ending}")
    own.save(tmp_path / "fit.json")
    back = qc.load_fit(tmp_path / "fit.json")
    assert back.model.spec == model.spec and back.own_panel(path).digest == panel.digest


def test_nested_terms_are_recognised(table, fit):
    small = logit({"asc": 1, "other": [WET | {"is": "WET"}, "time"]}).fit(table)
    assert fit.likelihood_ratio_test(small, table).df == 2
    with pytest.raises(qc.InputError, match="not the larger one"):
        fit.likelihood_ratio_test(logit({"asc": 1, "b_log": "time"}).fit(table), table)


@pytest.mark.slow
def test_the_circuits_and_the_formula_agree(table):
    model = qc.QSCM(spec(TERMS, cues=[qc.Cue("time", "time")], defensive={"b_wet": {"bus": WET}}))
    assert model.verify(table[:8], dict.fromkeys(model.parameter_names, 0.5))


def test_what_is_refused(table, fit):
    with pytest.raises(qc.InputError, match=r"'sky' never is 'wte'.*Wet, dry, none, wet"):
        logit({"b": WET | {"is": "wte"}}).fit(table)
    with pytest.raises(qc.InputError, match="driver 1, t = 2: time is 0 or less"):
        fit.predict(table.assign(time=table["time"].where(table.index != 6, 0)))
    with pytest.raises(qc.InputError, match="time is 0 or less"):
        fit.model.stepper(fit).step(sky="wet", time=0)
    with pytest.raises(qc.InputError, match=r"index 6.*a category is needed"):
        fit.predict(table.assign(sky=table["sky"].where(table.index != 6)))
    with pytest.raises(qc.InputError, match=r'{ rail = { column = "sky", is = "dry" } }'):
        logit({"b": "sky"}).fit(table.assign(sky="dry"))
    with pytest.raises(qc.InputError, match="Write a plain number"):
        logit({"b": "time"}).fit(table.assign(time=["min", *table["time"][1:]]))
    for term in ([], {"column": "sky"}, WET | LOG, LOG | {"apply": "eval"}, WET | {"is": ["a"]}, [None]):
        with pytest.raises(qc.InputError, match=r"utility\.neutral\.b\.rail"):
            spec({"b": term})


def test_a_fit_lists_the_reference_levels_so_that_a_slip_shows(table):
    table = table.assign(sky=["wett", *table["sky"][1:]])
    notes, plain = (" ".join(logit(terms).fit(table).tables()[0].notes) for terms in (TERMS, BY_HAND))
    assert "In sky, the levels that no term names are the reference: dry, none, wett." in notes
    assert "reference" not in plain
