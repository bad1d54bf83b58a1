"""Intervals, tests, bands and claims agree, and feel neither the weights' scale nor the states' order."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.models.catalogue import model_named
from qscm_circuits.models.results.uncertainty import Uncertainty
from tests.models import choices

pytestmark = pytest.mark.may_warn("")
SERIAL = qc.Runner(jobs=1)
SHARED = choices.SHARED | {"b_cue": {"b": "cue"}}
CUED = {"cues": [qc.Cue("cue", "cue")], "neutral": SHARED, "defensive": SHARED | {"d_c": {"c": 1}}}
MEMBERSHIPS = {
    "logit": {},
    "person-class": {"class_constant": 0.0},
    "markov-filtered": {"enter_constant": -2.0, "stay_constant": 2.0, "initial_defensive": 0.5},
    "qscm": {"theta_max_cue": 1.5, "k_cue": 1.0, "theta_0": 0.3, "relaxation": 0.4},
}


def case(kind, seed, **changes):
    """Coefficients are drawn so that many of them are near the edge of significance."""
    rng, model = np.random.default_rng(seed), model_named(kind, choices.spec(**CUED | changes))
    truth = {name: rng.normal(0, 0.2) for name in model.parameter_names} | MEMBERSHIPS[kind]
    truth |= {"d_c": 3.0} if "d_c" in truth else {}
    return model, choices.chosen(model, truth, people=100)


def fitted(model, table, errors, **options):
    if errors == "posterior":
        return model.fit(table, starts=4, errors=errors, **options)
    fit = model.fit(table, starts=4, **options)
    return qc.bootstrap(fit, table, samples=45, runner=SERIAL) if errors == "bootstrap" else fit


def source_of(fit):
    return Uncertainty(fit, fit.model.evaluator.parameters)


every_kind_of_fit = pytest.mark.parametrize(
    ("kind", "errors"),
    [
        pytest.param(
            kind,
            errors,
            marks=[pytest.mark.slow] * (errors == "bootstrap" or (kind != "logit" and errors != "sandwich")),
        )
        for kind in MEMBERSHIPS
        for errors in ("sandwich", "posterior", "bootstrap")
    ],
)


@every_kind_of_fit
def test_a_printed_p_is_under_5_percent_exactly_when_the_interval_leaves_out_0(kind, errors, tmp_path):
    outcomes = set()
    for seed in range(1 if (kind, errors) == ("qscm", "bootstrap") else 3):
        fit = fitted(*case(kind, seed), errors)
        table = fit.tables()[0]
        for row in (dict(zip(table.header, row, strict=True)) for row in table.rows):
            if row["p"]:
                name, leaves_out = row["Parameter"], not float(row["95% from"]) <= 0 <= float(row["to"])
                assert (float(row["p"].lstrip("<")) < 0.05) == leaves_out, row
                p, (lower, upper) = fit.parameters[name].p_value, fit.conf_int(0.3).loc[name]
                assert (p < 0.3) == (not lower <= 0 <= upper)
                assert not fit.converged or fit.wald_test({name: 0}).p_value == pytest.approx(p, 1e-3, 1e-9)
                outcomes.add(leaves_out)
        fit.save(tmp_path / "fit.json")
        assert qc.load_fit(tmp_path / "fit.json").parameters == fit.parameters
    assert outcomes == {True, False}


@every_kind_of_fit
def test_nothing_but_the_log_likelihood_feels_the_weights_scale(kind, errors):
    """A power of 2 rounds nothing, so that even a jagged search takes the same path."""
    model, table = case(kind, 0, weight="w", penalised=["asc_c"])
    one, other = (
        fitted(model, table.assign(w=table["w"] * scale), errors, penalty=2) for scale in (1, 2**-10)
    )
    pd.testing.assert_frame_equal(one.to_frame(), other.to_frame())
    assert other.log_likelihood == pytest.approx(one.log_likelihood / 1024)
    assert one.log_likelihood == pytest.approx(model.log_likelihood(table, one))
    for name in "aic", "bic", "adjusted_rho_squared", "warnings", "remarks", "rivals":
        assert getattr(one, name) == getattr(other, name)


def test_a_comparison_does_not_feel_the_weights_scale():
    model, table = case("person-class", 0, weight="w")
    options = {
        "spec": model.spec,
        "models": ["person-class", "logit"],
        "folds": 2,
        "starts": 2,
        "runner": SERIAL,
    }
    one, *others = (qc.compare(table.assign(w=table["w"] * scale), **options) for scale in (1, 1e-4, 1e3))
    for other in others:
        assert other.difference("person-class", "logit").clear
        assert repr(other.tables()[1:]) == repr(one.tables()[1:])
        np.testing.assert_allclose(other.to_frame()[["aic", "bic"]], one.to_frame()[["aic", "bic"]])
    assert others[1].held_out.sum().tolist() == pytest.approx(1e3 * one.held_out.sum())


@pytest.mark.parametrize("kind", ["person-class", "markov-filtered"])
@pytest.mark.parametrize(
    "errors",
    [
        "sandwich",
        pytest.param("posterior", marks=pytest.mark.slow),
        pytest.param("bootstrap", marks=pytest.mark.slow),
    ],
)
def test_the_order_of_the_states_changes_nothing(kind, errors):
    """The bound says which state is which."""
    model, table = case(kind, 1, cues=[], bounds={"d_c": (0, np.inf)})
    swapped = model.with_spec(model.spec.replace(states=["defensive", "neutral"]))
    one, other = (fitted(each, table, errors) for each in (model, swapped))
    assert one.bic == pytest.approx(other.bic) and one.state_shares == pytest.approx(
        other.state_shares, abs=1e-4
    )
    ours, theirs = (fit.to_frame().loc[[*SHARED, "d_c"]] for fit in (one, other))
    chance = 0.6 if errors == "posterior" else 0.01
    for column in "estimate", "lower", "upper":
        assert np.isclose(ours[column], theirs[column], rtol=0, atol=chance * ours["se"].to_numpy()).all()


@pytest.mark.parametrize("errors", ["sandwich", "posterior", "bootstrap"])
def test_a_function_gets_the_intervals_of_the_table_and_a_claim_holds_across_them(errors):
    fit = fitted(*case("logit", 0), errors)
    source, frame = source_of(fit), fit.to_frame()
    band = source.of(lambda at: [at[name] for name in fit.free], draws=None)
    np.testing.assert_allclose(
        np.transpose([band.se, band.lower, band.upper]), frame[["se", "lower", "upper"]]
    )
    lower, upper = frame.loc["b_cost", ["lower", "upper"]]
    margin = (upper - lower) / 8
    for slack, expected in (margin, True), (-margin, False):
        assert source.holds(lambda at: at["b_cost"], above=lower - slack) == expected
        assert source.holds(lambda at: at["b_cost"], below=upper + slack) == expected


@pytest.mark.parametrize(("errors", "most"), [("sandwich", 9), ("posterior", 401)])
def test_a_costly_function_is_called_few_times(errors, most):
    calls = []
    band = source_of(fitted(*case("logit", 0), errors)).of(lambda at: calls.append(at) or np.ones((2, 3)))
    assert len(calls) == most and band.lower.shape == (2, 3)


def test_a_jagged_function_gets_the_slope_that_its_jumps_carry():
    fit = fitted(*case("logit", 0), "sandwich")
    se = fit.parameters["b_cost"].se
    band = source_of(fit).of(lambda at: np.round(at["b_cost"] / (se / 200)) * se / 200)
    assert band.se == pytest.approx(se, rel=0.03)


def test_a_function_never_sees_a_value_out_of_bounds():
    model, table = case("logit", 0, bounds={"asc_b": (1, 2), "asc_c": (-2, -1)})
    fit = model.fit(table)
    assert fit.params[["asc_b", "asc_c"]].tolist() == [1, -1]
    band = source_of(fit).of(
        lambda at: (
            at["asc_b"] + at["asc_c"] if at["asc_b"] >= 1 >= -at["asc_b"] and at["asc_c"] <= -1 else np.nan
        )
    )
    assert band.se**2 == pytest.approx(fit.covariance.iloc[:2, :2].sum(axis=None))


def test_only_what_rests_on_a_parameter_without_an_error_has_no_interval():
    model, table = case("logit", 0, neutral=SHARED | {"twin": {"c": 1}})
    source = source_of(model.fit(table))
    assert np.isnan(source.of(lambda at: [at["twin"], at["b_cost"]]).lower).tolist() == [True, False]
    assert not source.holds(lambda at: at["twin"], below=99)


def test_a_rival_widens_a_band_and_a_test_as_it_does_an_interval():
    alone = fitted(*case("logit", 0), "sandwich")
    fit = replace(alone, rivals=[{"gap": 1.0, "parameters": {**alone.params, "b_cost": 3.0}}])
    band = source_of(fit).of(lambda at: at["b_cost"])
    assert [band.lower, band.upper] == pytest.approx(fit.conf_int().loc["b_cost"].tolist())
    assert alone.wald_test("b_cost = 2").p_value < 0.05 < fit.wald_test("b_cost = 2").p_value
