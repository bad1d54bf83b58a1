"""Weights, long tables, ratios and tests, against statsmodels where it has them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import chi2

import qscm_circuits as qc
from qscm_circuits.cli import main
from tests.models import choices

TABLE = choices.chosen()


def logit(**changes):
    return qc.Classical(choices.spec(**changes), kind="logit")


@pytest.fixture(scope="module")
def fit():
    return logit().fit(TABLE)


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("scale", [1, 1 / 7, 1e4])
def test_weighted_estimates_and_errors_equal_statsmodels(scale):
    table = TABLE.query("choice < 3").assign(
        task=lambda t: t.groupby("id").cumcount(), w=lambda t: t["w"] * scale
    )
    utility = {"asc_b": {"b": 1}, "b_cost": {"a": "cost_a", "b": "cost_b"}}
    pair = choices.spec().alternatives[:2]
    ours = logit(alternatives=pair, neutral=utility, defensive=utility, weight="w").fit(table)
    terms = sm.add_constant(table["cost_b"] - table["cost_a"])
    theirs = sm.GLM(table["choice"] - 1, terms, sm.families.Binomial(), var_weights=table["w"]).fit(
        cov_type="cluster", cov_kwds={"groups": table["id"], "use_correction": False}, tol=1e-12
    )
    np.testing.assert_allclose(ours.params, theirs.params, atol=1e-5)
    np.testing.assert_allclose(ours.covariance, theirs.cov_params(), rtol=1e-4)
    np.testing.assert_allclose(ours.conf_int(0.2), theirs.conf_int(0.2), atol=1e-5)
    test = theirs.wald_test((np.array([[1, 0], [1, -2]]), [0, 1]), scalar=True)
    found = ours.wald_test("asc_b = 0, asc_b - 1 = 2 * b_cost")
    assert (found.statistic, found.df) == (pytest.approx(test.statistic, rel=1e-4), 2)
    assert ours.null_log_likelihood == pytest.approx(-np.log(2) * table["w"].sum())


@pytest.mark.parametrize("kind", ["logit", "person-class"])
def test_whole_weights_equal_repeated_people(kind):
    spec = choices.spec(defensive=choices.SHARED | {"d_c": {"c": 1}}, bounds={"d_c": (0, np.inf)})
    truth = choices.TRUTH | {"d_c": 3.0, "class_constant": 0.0}
    table = choices.chosen(qc.Classical(spec, kind="person-class"), truth)
    copies = pd.concat(
        [table[table["w"] > copy].assign(id=lambda t, c=copy: t["id"] + 1000 * c) for copy in range(3)]
    )
    weighted = qc.Classical(spec.replace(weight="w"), kind=kind).fit(table, penalty=0.5)
    # A penalty counts against weights that average 1.
    repeated = qc.Classical(spec, kind=kind).fit(copies, penalty=0.5 * table["w"].mean())
    np.testing.assert_allclose(weighted.params, repeated.params, atol=1e-4)
    assert weighted.log_likelihood == pytest.approx(repeated.log_likelihood, abs=1e-3)
    assert weighted.state_shares == pytest.approx(repeated.state_shares, abs=1e-4)
    # Copies are no new evidence, and only the weighted fit knows that.
    assert (weighted.to_frame()["se"] > 1.2 * repeated.to_frame()["se"]).all()


def test_studies_carry_the_weights():
    model, serial = logit(weight="w"), qc.Runner(jobs=1)
    fit = model.fit(TABLE)
    resampled = qc.bootstrap(fit, TABLE, samples=100, runner=serial)
    np.testing.assert_allclose(resampled.to_frame()["se"], fit.to_frame()["se"], rtol=0.25)
    np.testing.assert_allclose(resampled.conf_int(0.5), resampled.draws.quantile([0.25, 0.75]).T)
    held_out = qc.compare(TABLE, spec=model.spec, models=["logit", "lagged-logit"], runner=serial).held_out
    assert fit.log_likelihood - 20 < held_out["logit"].sum() < fit.log_likelihood


def long_form(wide):
    parts = [
        wide.assign(alt=name, cost=wide[f"cost_{name}"], chosen=(wide["choice"] == code) * 1)
        for code, name in enumerate("abc", 1)
    ]
    return pd.concat(parts)[["id", "task", "alt", "cost", "chosen", "w"]].sample(frac=1, random_state=0)


def test_a_long_table_gives_the_wide_tables_fit():
    utility = choices.SHARED | {"b_cost": dict.fromkeys("abc", "cost")}
    long = {"neutral": utility, "defensive": utility, "action": "chosen", "weight": "w"}
    with pytest.raises(qc.InputError, match=r'long form.*alternative = "alt"'):
        logit(**long).fit(long_form(TABLE))
    wide = TABLE.assign(has_c=((TABLE["choice"] == 3) | (TABLE["task"] > 1)) * 1)
    rows = long_form(wide).query("alt != 'c' or chosen == 1 or task > 1")
    offered = [*choices.spec().alternatives[:2], qc.Alternative("c", 3, available="has_c")]
    ours, theirs = (
        logit(alternative="alt", **long).fit(rows),
        logit(alternatives=offered, weight="w").fit(wide),
    )
    pd.testing.assert_frame_equal(ours.to_frame(), theirs.to_frame(), atol=1e-9)
    assert ours.null_log_likelihood == theirs.null_log_likelihood


def test_a_formula_is_not_mistaken_for_its_column():
    utility = {"b_cost": choices.COST | {"a": "cost_a / 100"}}
    with pytest.raises(qc.InputError, match="Formulas are not read: add a column"):
        logit(neutral=utility, defensive=utility).fit(TABLE)


def test_the_null_model_and_the_table_of_predictions(fit):
    assert fit.null_log_likelihood == pytest.approx(-900 * np.log(3))
    assert fit.rho_squared == pytest.approx(1 - fit.log_likelihood / fit.null_log_likelihood)
    assert fit.adjusted_rho_squared == pytest.approx(fit.rho_squared + 3 / fit.null_log_likelihood)
    table = fit.prediction_table(TABLE)
    np.testing.assert_allclose(
        table, fit.predict(TABLE)[["p_a", "p_b", "p_c"]].groupby(TABLE["choice"]).sum()
    )
    # With a full set of constants, a logit reproduces the shares.
    np.testing.assert_allclose(table.sum(), TABLE["choice"].value_counts().sort_index(), atol=1e-3)


def test_intervals_at_95_percent_are_the_fits_own(small_fit):
    own = small_fit.to_frame()[["lower", "upper"]]
    pd.testing.assert_frame_equal(small_fit.conf_int(), own)
    assert (small_fit.conf_int(0.5).diff(axis=1) < own.diff(axis=1))["upper"][own["upper"].notna()].any()
    with pytest.raises(qc.InputError, match="alpha"):
        small_fit.conf_int(95)


def test_a_ratio_by_the_delta_method_and_by_fieller(fit):
    (a, b), v = (
        fit.params[["asc_b", "b_cost"]],
        fit.covariance.loc[["asc_b", "b_cost"], ["asc_b", "b_cost"]].to_numpy(),
    )
    se = 60 * abs(a / b) * np.sqrt(v[0, 0] / a**2 + v[1, 1] / b**2 - 2 * v[0, 1] / (a * b))
    expected = [-60 * a / b, se, -60 * a / b - 1.644854 * se, -60 * a / b + 1.644854 * se]
    assert fit.ratio("asc_b", "b_cost", scale=-60, alpha=0.1).tolist() == pytest.approx(expected, rel=1e-5)
    for limit in fit.ratio("asc_b", "b_cost", method="fieller")[["lower", "upper"]]:
        assert fit.wald_test(f"asc_b = {limit} * b_cost").p_value == pytest.approx(0.05)
    with pytest.warns(qc.FitWarning, match="cannot bound"):
        assert fit.ratio("b_cost", "asc_c", alpha=1e-6, method="fieller")["upper"] == np.inf


def test_one_restriction_is_the_tables_own_test(fit):
    for restriction in ("asc_b", "asc_b = 0", ["-asc_b / 2 == 0"], {"asc_b": 0}):
        assert fit.wald_test(restriction).p_value == pytest.approx(fit.parameters["asc_b"].p_value)


@pytest.mark.parametrize(
    ("restriction", "message"),
    [
        ("asc_bb = 0", "Did you mean 'asc_b'"),
        ("asc_b * asc_c = 0", "linear equation"),
        ("print(1) = 0", "linear equation"),
        ("asc_b = ", "linear equation"),
        ("asc_b / 0 = 1", "linear equation"),
        ("asc_b = 0, 2 * asc_b = 0", "follows from the others"),
        ("1 = 1", "empty"),
        ([], "one or more"),
    ],
)
def test_bad_restrictions(fit, restriction, message):
    with pytest.raises(qc.InputError, match=message):
        fit.wald_test(restriction)


def test_no_test_or_ratio_uses_an_error_that_cannot_be_trusted():
    fit = logit(bounds={"asc_b": (1, 2)}).fit(TABLE)
    for ask in (lambda: fit.wald_test("asc_b = 1"), lambda: fit.ratio("asc_b", "b_cost")):
        with pytest.raises(qc.InputError, match="on its lower bound"):
            ask()


def test_the_likelihood_ratio_test_knows_nested_models(fit):
    own_costs = {"asc_b": {"b": 1}, "asc_c": {"c": 1}} | {f"b_{x}": {x: f"cost_{x}"} for x in "abc"}
    with_cue = choices.SHARED | {"b_cue": {"b": "cue"}}
    for larger, df in [
        (logit(neutral=own_costs, defensive=own_costs), 2),
        (logit(neutral=with_cue, defensive=with_cue), 1),
        (logit(lags=1), 6),
    ]:
        other = larger.fit(TABLE)
        test = fit.likelihood_ratio_test(other, TABLE)
        assert test.p_value == pytest.approx(chi2.sf(2 * (other.log_likelihood - fit.log_likelihood), df))
    assert fit.likelihood_ratio_test(logit().fit(TABLE, fixed={"asc_b": 0.1}), TABLE).df == 1


@pytest.mark.filterwarnings("ignore::qscm_circuits.errors.FitWarning")
def test_the_likelihood_ratio_test_refuses_where_it_does_not_hold(fit, small_fit, small_panel):
    other_terms = {"b_cue": {"b": "cue"}, "b_cost": choices.COST}
    two = choices.spec(defensive=choices.SHARED | {"d_c": {"c": 1}})
    bounded, quick = logit(bounds={"asc_b": (0, 9)}), {"starts": 2, "errors": "none"}
    weighted = logit(weight="w")
    unpenalised = replace(small_fit, options=small_fit.options | {"penalty": 0})
    for one, other, panel, why in [
        (fit, qc.Classical(two).fit(TABLE, **quick), TABLE, "numbers of states"),
        (fit, logit(neutral=other_terms, defensive=other_terms).fit(TABLE), TABLE, "not the larger one with"),
        (bounded.fit(TABLE), bounded.fit(TABLE, fixed={"asc_b": 0}), TABLE, "asc_b on its bound"),
        (weighted.fit(TABLE), weighted.fit(TABLE, fixed={"asc_b": 0}), TABLE, "sampling weights"),
        (fit, replace(logit(lags=1).fit(TABLE), converged=False), TABLE, "did not converge"),
        (fit, fit, TABLE, "same number"),
        (small_fit, small_fit, small_panel, "penalised"),
        (unpenalised, unpenalised, small_panel, "jumps"),
        (fit, logit(lags=1).fit(TABLE.head(600)), TABLE, "same panel"),
    ]:
        with pytest.raises(qc.InputError, match=why):
            one.likelihood_ratio_test(other, panel)


def test_the_likelihood_ratio_test_warns_when_peoples_rows_are_alike():
    tripled = TABLE.loc[TABLE.index.repeat(3)].assign(task=lambda t: t.groupby("id").cumcount())
    with pytest.warns(qc.FitWarning, match=r"People differ [23]\.\d times"):
        logit().fit(tripled).likelihood_ratio_test(logit().fit(tripled, fixed={"asc_b": 0}), tripled)


def test_a_coefficient_that_diverges_is_shown_as_infinite():
    with pytest.warns(qc.FitWarning, match="No finite value of asc_c"):
        fit = logit().fit(TABLE.assign(choice=TABLE["choice"].clip(upper=2)))
    assert fit.tables()[0].rows[1][:3] == ["asc_c", "-inf", ""] and fit.parameters["b_cost"].p_value < 1e-3


def test_settings_that_a_model_cannot_use_are_listed():
    spec = qc.Spec(initial_covariates=["age"], control="none", fixed={"relaxation": 0.3})
    frame = qc.simulate(drivers=60).to_frame().assign(age=lambda rows: rows["driver"] / 60)
    with pytest.warns(qc.FitWarning, match="cannot use initial_covariates"):
        fit = qc.Classical(spec, kind="logit").fit(frame)
    assert fit.unused_settings == [
        "the cues dist, cttc, dev",
        "initial_covariates (age)",
        "utility.defensive",
        "control",
        "fixed.relaxation",
    ]
    assert "does not use" in fit.summary()


def test_the_command_answers_questions_and_keeps_the_fit_if_it_cannot(small_panel, tmp_path, capsys):
    qc.write_panel(small_panel, tmp_path / "panel.csv")
    command = ["fit", str(tmp_path / "panel.csv"), "--model", "logit", "--out", str(tmp_path / "fit.json")]
    assert (
        main(
            [
                *command,
                "--level",
                "0.9",
                "--ratio",
                "n_int/n_dist_path",
                "--test",
                "n_int = 0.2",
                "--predictions",
            ]
        )
        == 0
    )
    fit, printed = qc.load_fit(tmp_path / "fit.json"), capsys.readouterr().out
    numbers = fit.conf_int(0.1).loc["n_int", "upper"], fit.ratio("n_int", "n_dist_path", alpha=0.1)["lower"]
    assert all(f"{number:.4f}" in printed for number in numbers) and "Observed against predicted" in printed
    assert (
        f"{fit.wald_test('n_int = 0.2').statistic:.2f}" in printed
        and max(map(len, printed.split("\n"))) <= 100
    )

    assert main([*command, "--fix", "n_int=0", "--test", "n_int = 1"]) == 2
    assert "fixed" in capsys.readouterr().err and qc.load_fit(tmp_path / "fit.json").params["n_int"] == 0
