"""A fit on other tables, and a stepper on single rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.cli import main

SAVED = Path(__file__).parents[1] / "saved" / "0610aa2"


@pytest.mark.parametrize("name", ["long-qscm", "long-person-class"])
@pytest.mark.parametrize("table", ["long.csv", "long-as-saved.csv"])
def test_what_is_given_row_by_row_needs_no_weights(name, table, tmp_path):
    fit, whole = qc.load_fit(SAVED / "fits" / f"{name}.json"), pd.read_csv(SAVED / table)
    bare = whole.drop(columns="w")
    for method in (fit.predict, fit.posterior_states):
        pd.testing.assert_frame_equal(method(bare), method(whole))
    assert fit.model.simulate(bare, fit)["action"].equals(fit.model.simulate(whole, fit)["action"])
    bare.to_csv(path := tmp_path / "bare.csv", index=False)
    arguments = ["states", path, "--params", SAVED / "fits" / f"{name}.json", "--out", tmp_path / "out.csv"]
    assert main(list(map(str, arguments))) == 0


def test_what_adds_people_up_still_needs_them():
    fit = qc.load_fit(SAVED / "fits" / "long-qscm.json")
    bare = pd.read_csv(SAVED / "long.csv").drop(columns="w")
    for table in (bare, fit.model.read_panel(bare)):
        for method in (fit.model.fit, fit.state_profiles, fit.prediction_table, fit.marginal_effects):
            with pytest.raises(qc.InputError, match="'w'"):
                method(table)


@pytest.mark.parametrize("model", [qc.QSCM, qc.OpenQSCM, lambda spec: qc.OpenQSCM(spec, filtered=True)])
def test_a_stepper_refuses_an_action_that_was_not_on_offer(model):
    spec = qc.Spec(
        cues=[qc.Cue("delay", "delay")],
        alternatives=[qc.Alternative("rail", 1), qc.Alternative("car", 2, available="has_car")],
        neutral={"asc": {"car": 1}},
        defensive={"wary": {"car": 1}},
        lags=1,
    )
    driver = model(spec).stepper(dict.fromkeys(model(spec).parameter_names, 0.5))
    driver.step(delay=1, has_car=1)
    driver.observe("car")
    driver.step(delay=1, has_car=0)
    with pytest.raises(qc.InputError, match="car was not available"):
        driver.observe(2)
    driver.observe("rail")


def test_another_panel_of_the_same_size_is_told_apart_by_what_differs():
    panel = qc.simulate(drivers=100)
    fit, frame = qc.Classical(kind="logit").fit(panel), panel.to_frame()
    moved = frame.assign(dev=frame["dev"] + 0.1, action=np.roll(frame["action"], 1))
    with pytest.raises(
        qc.InputError, match=r"as large, but differs in the column 'action' and the column 'dev'\."
    ):
        fit.own_panel(moved)
    with pytest.raises(qc.InputError, match=r"\(100 drivers.*not on .*\(99 drivers"):
        fit.own_panel(panel.head(99))
    old = qc.load_fit(SAVED / "fits" / "long-qscm.json")
    with pytest.raises(qc.InputError, match="as large, but some of its values differ"):
        old.own_panel(pd.read_csv(SAVED / "long.csv").assign(w=2.0))
