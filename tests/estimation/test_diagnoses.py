"""A fit names the true reason for doubt, and its advice works."""

import re

import numpy as np
import pytest

import qscm_circuits as qc
from tests.models import choices

TABLE = choices.chosen()
QUBIT = {"theta_max_cue": 2.8, "k_cue": 1.0, "theta_0": 0.0, "relaxation": 0.3}
SERIAL = qc.Runner(jobs=1)


def logit(**changes):
    return qc.Classical(choices.spec(**changes), kind="logit")


def qscm(**changes):
    return qc.QSCM(choices.spec(cues=[qc.Cue("cue", "cue")], **changes))


def test_an_estimate_that_only_the_penalty_holds_is_flagged():
    with pytest.warns(qc.FitWarning, match="The penalty, not the data, sets asc_c"):
        fit = logit(penalised=["asc_c"]).fit(TABLE.assign(choice=TABLE["choice"].clip(upper=2)), penalty=0.1)
    assert fit.parameters["asc_c"].p_value is None and fit.parameters["b_cost"].p_value < 1e-3
    assert not logit(penalised=["asc_c"]).fit(TABLE, penalty=0.1).parameters["asc_c"].reason


def test_a_state_that_never_chooses_an_alternative_is_flagged():
    model = qscm(neutral=choices.SHARED, defensive={"b_cost": choices.COST, "d_c": {"c": 1}})
    table = choices.chosen(model, QUBIT | choices.TRUTH | {"asc_c": 2.0, "d_c": -30.0}, people=300)
    with pytest.warns(qc.FitWarning, match="sets d_c"):
        assert model.fit(table, fixed=QUBIT).params["d_c"] > -10


def test_a_penalty_that_depends_on_units_names_the_scale():
    model = qscm(neutral={"n_cost": choices.COST}, defensive={"d_cost": choices.COST})
    table = choices.chosen(model, QUBIT | {"n_cost": -0.3, "d_cost": -2.0})
    assert not model.fit(table, fixed=QUBIT).warnings
    thousands = table.assign(**{column: table[column] / 1000 for column in choices.COST.values()})
    with pytest.warns(qc.FitWarning, match=r"penalty.*d_cost.*scale.*about 0\.002"):
        assert len(model.fit(thousands, fixed=QUBIT).warnings) == 1


@pytest.fixture(scope="module")
def cued():
    model = qscm(defensive=choices.SHARED | {"d_c": {"c": 1}})
    return model, choices.chosen(model, QUBIT | choices.TRUTH | {"d_c": 3.0}, people=300)


@pytest.mark.may_warn("A local fit", "too flat", "nearly empty", "identify", "penalty", "scale")
@pytest.mark.parametrize("unit", [1e4, 1e-5])
def test_a_bound_that_depends_on_units_names_the_scale(cued, unit):
    model, table = cued
    held = {name: QUBIT[name] for name in ("theta_0", "relaxation", "theta_max_cue")}
    fit = model.fit(table.assign(cue=table["cue"] * unit), fixed=held | {"d_c": 3.0}, method="local")
    assert any("Set that cue's scale" in warning for warning in fit.warnings)
    assert not any("scale" in warning for warning in model.fit(table, fixed=held, method="local").warnings)


@pytest.mark.may_warn("A local fit")
def test_a_bound_where_the_scores_vanish_gets_a_profile_interval(cued):
    (model, table), held = cued, {name: QUBIT[name] for name in ("theta_max_cue", "k_cue", "relaxation")}
    fit = model.fit(table, fixed=held, method="local", start={"theta_0": 0.0}, penalty=0)
    one = fit.parameters["theta_0"]
    assert (one.estimate, one.lower, one.reason) == (0, 0, "on its lower bound")
    at_the_limit = model.fit(table, fixed=held | {"theta_0": one.upper}, penalty=0, errors="none")
    assert fit.log_likelihood - at_the_limit.log_likelihood == pytest.approx(1.92, abs=0.4)


def test_a_coefficient_that_one_person_informs_gets_no_p_value():
    utility = choices.SHARED | {"b_season": {"b": "season"}}
    model = logit(neutral=utility, defensive=utility)
    with pytest.warns(qc.FitWarning, match="Only a few people inform b_season"):
        fit = model.fit(TABLE.assign(season=(TABLE["id"] == 3) * 1))
    assert fit.parameters["b_season"].p_value is None and fit.parameters["b_cost"].p_value < 1e-3
    assert model.fit(TABLE.assign(season=(TABLE["id"] < 30) * 1)).parameters["b_season"].p_value > 0


def test_few_people_are_not_mistaken_for_no_identification():
    one = TABLE.assign(id=1, task=np.arange(len(TABLE)))
    with pytest.warns(qc.FitWarning, match="--cluster row"):
        fit = logit().fit(one)
    assert {p.reason for p in fit.parameters.values()} == {"one cluster gives no clustered error"}
    with pytest.raises(qc.InputError, match="One person cannot be resampled"):
        qc.bootstrap(fit, one)
    by_row = logit().fit(one, cluster="row")
    resampled = qc.bootstrap(by_row, one, samples=100, runner=SERIAL)
    np.testing.assert_allclose(resampled.to_frame()["se"], by_row.to_frame()["se"], rtol=0.25)

    three = TABLE.assign(id=TABLE["id"] % 3, task=lambda rows: rows.groupby("id").cumcount())
    with pytest.warns(qc.FitWarning, match="only 3 people"):
        assert "identif" not in logit().fit(three).summary()


@pytest.mark.may_warn("identify", "The penalty, not the data", "a few people")
def test_the_advice_for_perfect_prediction_works():
    table = TABLE.assign(choice=TABLE[list(choices.COST.values())].to_numpy().argmin(axis=1) + 1)
    with pytest.warns(qc.FitWarning, match="No finite value"):
        fit = logit().fit(table, penalty=0.1)
    assert any("the penalty" in setting for setting in fit.unused_settings)
    (advised,) = re.findall(r'penalised = \["(\w+)"\]', " ".join(fit.warnings))
    mended = logit(penalised=[advised]).fit(table, penalty=0.1)
    assert mended.converged and mended.to_frame()["se"].notna().all()
