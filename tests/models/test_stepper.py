"""A classical model's stepper gives what ``states`` does."""

import pytest

import qscm_circuits as qc
from qscm_circuits.likelihood.memberships.registry import memberships
from tests.likelihood.conformance import Case, spec, table
from tests.likelihood.test_conformance import CASES

ROW = {"mdist": 4.0, "cttc": None, "dev": 0.2} | dict.fromkeys(
    ["front", "rear", "d1", "d2", "d3", "o1", "o2", "o3"], 1
)


@pytest.mark.parametrize("lags", [0, 1])
@pytest.mark.parametrize(("name", "n_states"), [case for case in CASES if not memberships()[case[0]].quantum])
def test_it_equals_states_through_a_persons_episodes(name, n_states, lags):
    model = qc.Classical(spec(n_states, lags=lags), kind=name)
    values = dict.fromkeys(model.parameter_names, 0.3) | Case(name, n_states).values.to_dict()
    rows = table().query("who == 1").reset_index(drop=True)
    states, driver = model.states(rows, values), model.stepper(values, age=rows["age"][0])
    assert rows["driver"].nunique() == 2
    for place, row in rows.iterrows():
        if row["t"] == 0:
            driver.reset()
        step = driver.step(**row[list(ROW)])
        found = {"defensive": step.p_defensive} | step.probabilities | (step.shares if n_states > 2 else {})
        assert found == pytest.approx({key: states[f"p_{key}"][place] for key in found}, abs=1e-12)
        driver.observe(row["action"])


def test_an_action_that_is_not_observed_teaches_nothing():
    filtered, plain = qc.Classical(kind="markov-filtered"), qc.Classical(kind="markov")
    values = dict.fromkeys(plain.parameter_names, 0.5) | {"d_decel": 3, "stay_constant": 2}
    told, untold, markov = filtered.stepper(values), filtered.stepper(values), plain.stepper(values)
    for driver in (told, untold, markov):
        driver.step(**ROW)
    told.observe("decelerate")
    expected = markov.step(**ROW).p_defensive
    assert untold.step(**ROW).p_defensive == pytest.approx(expected)
    assert told.step(**ROW).p_defensive != pytest.approx(expected)


@pytest.mark.parametrize("kind", ["logit", "person-class"])
def test_it_asks_for_the_columns_that_it_needs(kind):
    model = qc.Classical(kind=kind)
    with pytest.raises(qc.InputError, match="lacks d1"):
        model.stepper(dict.fromkeys(model.parameter_names, 0.5)).step(dev=0.2)
