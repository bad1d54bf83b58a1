"""The posterior is the stated one, and says when it cannot be trusted."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qscm_circuits as qc
from qscm_circuits.estimation.intervals import credible_interval
from qscm_circuits.spec.parameter import Parameter
from tests.models import choices

TABLE, LOGIT = choices.chosen(), qc.Classical(choices.spec(), kind="logit")
CURVE = ["theta_max_dev", "k_dev"]
HELD = {name: value for name, value in qc.PUBLISHED.items() if name not in CURVE}


@pytest.fixture(scope="module")
def logit():
    return LOGIT.fit(TABLE, errors="posterior")


@pytest.fixture(scope="module")
def qubit(small_panel):
    return qc.QSCM().fit(small_panel, fixed=HELD, starts=8, errors="posterior")


def prior_of(fit, name):
    return map(float, fit.posterior["priors"][name].split("(")[1].split(")")[0].split(","))


def test_the_draws_match_a_sum_over_a_grid_despite_jumps_and_a_curved_ridge(qubit, small_panel):
    tops, log_ks = np.meshgrid(np.linspace(0.01, np.pi, 150), np.linspace(np.log(0.001), np.log(20), 300))
    likelihood = qc.QSCM().evaluator.likelihood(small_panel, "compiled").holding(HELD)
    density = likelihood.values_at(np.column_stack([tops.ravel(), np.exp(log_ks.ravel())]))
    (mean, deviation), (shape, scale) = (prior_of(qubit, name) for name in CURVE)
    density += stats.norm.logpdf(tops.ravel(), mean, deviation)
    density += stats.lomax.logpdf(np.exp(log_ks.ravel()), shape, scale=scale) + log_ks.ravel()
    weights = np.exp(density - density.max())
    for grid, draws in (tops, qubit.draws["theta_max_dev"]), (log_ks, np.log(qubit.draws["k_dev"])):
        below = [
            weights[grid.ravel() <= x].sum() / weights.sum() for x in draws.quantile([0.05, 0.25, 0.5, 0.9])
        ]
        np.testing.assert_allclose(below, [0.05, 0.25, 0.5, 0.9], atol=0.04)


@pytest.mark.may_warn("not identify", "One class")
def test_a_curve_that_the_data_says_nothing_of_keeps_its_prior(small_panel):
    frame = small_panel.to_frame()
    frame.loc[frame["t"] != frame.groupby("driver")["t"].transform("max"), "dev"] = (
        0.0  # a phase that comes too late
    )
    fit = qc.QSCM().fit(frame, fixed=HELD | {"relaxation": 0.0}, starts=2, errors="posterior")
    shape, scale = prior_of(fit, "k_dev")
    np.testing.assert_allclose(
        stats.lomax.cdf(fit.draws["k_dev"].quantile([0.1, 0.5, 0.9]), shape, scale=scale),
        [0.1, 0.5, 0.9],
        atol=0.05,
    )
    assert "the prior sets this interval" in fit.parameters["k_dev"].reason


def test_a_smooth_true_model_gets_the_sandwichs_errors_and_keeps_its_estimates(logit):
    plain = LOGIT.fit(TABLE)
    pd.testing.assert_series_equal(logit.params, plain.params)
    np.testing.assert_allclose(logit.to_frame()["se"], plain.to_frame()["se"], rtol=0.15)
    np.testing.assert_allclose(logit.conf_int(), logit.to_frame()[["lower", "upper"]])
    assert logit.posterior["dispersion"] == 1 and not logit.warnings
    assert all(word in logit.summary() for word in ("R-hat", "ESS", "normal(0, ", "from the posterior"))


def test_the_priors_follow_the_columns_units(logit):
    cents = LOGIT.fit(
        TABLE.assign(**{name: 100 * TABLE[name] for name in choices.COST.values()}), errors="posterior"
    )
    assert list(prior_of(cents, "b_cost")) == pytest.approx(
        np.array([*prior_of(logit, "b_cost")]) / 100, rel=0.01
    )
    np.testing.assert_allclose(
        100 * cents.conf_int().loc["b_cost"], logit.conf_int().loc["b_cost"], atol=0.02
    )


def test_people_who_repeat_themselves_widen_the_posterior(logit):
    """Four copies of each row tell no more than one."""
    repeated = pd.concat([TABLE.assign(task=TABLE["task"] + 6 * copy) for copy in range(4)])
    with pytest.warns(qc.FitWarning, match="People differ more than the model allows"):
        fit = LOGIT.fit(repeated, errors="posterior")
    assert 3.5 < fit.posterior["dispersion"] < 5.5
    np.testing.assert_allclose(fit.to_frame()["se"], logit.to_frame()["se"], rtol=0.25)
    believed = LOGIT.fit(repeated, errors="posterior", cluster="row")
    np.testing.assert_allclose(believed.to_frame()["se"], logit.to_frame()["se"] / 2, rtol=0.15)


@pytest.mark.may_warn("People differ")
def test_sampling_weights_do_not_count_as_more_people():
    model = qc.Classical(choices.spec(weight="w"), kind="logit")
    fit = model.fit(TABLE.assign(w=1000 * TABLE["w"] ** 3), errors="posterior")
    sandwich = model.fit(TABLE.assign(w=TABLE["w"] ** 3))
    np.testing.assert_allclose(fit.to_frame()["se"], sandwich.to_frame()["se"], rtol=0.35)


@pytest.mark.may_warn("No finite value")
def test_an_interval_that_only_the_prior_holds_is_flagged():
    fit = LOGIT.fit(TABLE.assign(choice=TABLE["choice"].clip(upper=2)), errors="posterior")
    never = fit.parameters["asc_c"]
    assert "the prior sets this interval" in never.reason and -20 < never.lower < never.upper < -4
    assert not fit.parameters["b_cost"].reason


@pytest.mark.slow
def test_the_seed_fixes_the_draws_on_any_thread_count(monkeypatch):
    panel, draws = qc.simulate(drivers=3000), []
    for count, seed in ("1", 0), ("3", 0), ("3", 1):
        monkeypatch.setenv("NUMBA_NUM_THREADS", count)
        draws.append(
            qc.QSCM().fit(panel, fixed=HELD, starts=8, seed=seed, errors="posterior").posterior["draws"]
        )
    assert draws[0] == draws[1] != draws[2]


def test_the_draws_give_the_curves_bands(qubit):
    curve = qubit.response_curve("dev").iloc[50]
    angles = qubit.draws["theta_max_dev"] * curve["strength"] / (qubit.draws["k_dev"] + curve["strength"])
    np.testing.assert_allclose(curve[["lower", "upper"]], angles.quantile([0.025, 0.975]))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_draws_are_saved_and_arviz_agrees(qubit, small_fit, tmp_path):
    import arviz

    qubit.save(tmp_path / "fit.json")
    opened = qc.load_fit(tmp_path / "fit.json")
    assert opened.posterior == qubit.posterior and opened.summary() == qubit.summary()
    data = opened.to_arviz()
    assert (
        dict(data["posterior"].sizes) == {"chain": 8, "draw": 250}
        and "simulated" in data["posterior"].attrs["data"]
    )
    for name in CURVE:
        assert float(arviz.rhat(data)[name]) == pytest.approx(qubit.posterior["r_hat"][name], abs=0.005)
        assert float(arviz.ess(data)[name]) == pytest.approx(qubit.posterior["ess"][name], rel=0.02)
    with pytest.raises(qc.InputError, match='errors="posterior"'):
        small_fit.to_arviz()


@pytest.mark.parametrize(
    "change",
    [
        {"draws": [[[1.0]]]},
        {"draws": []},
        {"draws": [[], []]},
        {"r_hat": {}},
        {"dispersion": "1"},
        {"ess": None},
    ],
)
def test_damaged_draws_are_refused(logit, tmp_path, change):
    logit.save(path := tmp_path / "fit.json")
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"posterior": document["posterior"] | change}))
    with pytest.raises(qc.InputError, match=r"fit\.json"):
        qc.load_fit(path)


def test_settings_that_a_posterior_would_ignore_are_refused():
    with pytest.raises(qc.InputError, match="small-sample"):
        LOGIT.fit(TABLE, errors="posterior", small_sample=True)


def test_an_interval_can_hold_a_value_on_a_bound():
    weight, draws = Parameter("w", 0, 1), np.abs(np.random.default_rng(0).normal(0, 0.1, 4000))
    assert credible_interval(weight, draws, 0.05) == (0, pytest.approx(0.224, abs=0.01))
    assert credible_interval(replace(weight, lower=-1), draws, 0.05)[0] > 0
    assert credible_interval(weight, draws + 0.3, 0.05)[0] > 0
    k = Parameter("k", 1e-3, 100, log_scale=True)
    assert credible_interval(k, 1e-3 * np.exp(20 * draws), 0.05) == (1e-3, pytest.approx(0.09, rel=0.2))


def test_a_bound_cuts_a_prior_and_does_not_move_it(logit):
    bounded = qc.Classical(choices.spec(bounds={"asc_b": (0, np.inf)}), kind="logit")
    priors = bounded.fit(TABLE, errors="posterior", steps=1000).posterior["priors"]
    assert priors["asc_b"] == logit.posterior["priors"]["asc_b"] + " from 0 to inf"


@pytest.mark.parametrize(("mean", "sd"), [(-0.7, 0.05), (-0.5, 0.01), (3.0, 100.0)])
def test_a_chosen_prior_is_weighed_against_the_data(logit, tmp_path, mean, sd):
    model = qc.Classical(choices.spec(priors={"b_cost": {"mean": mean, "sd": sd}}), kind="logit")
    model.fit(TABLE, errors="posterior").save(tmp_path / "fit.json")
    fit, data = qc.load_fit(tmp_path / "fit.json"), logit.draws["b_cost"]
    expected = np.average([mean, data.mean()], weights=[sd**-2, 1 / data.var()])
    assert fit.draws["b_cost"].mean() == pytest.approx(expected, abs=0.012)
    assert fit.posterior["priors"]["b_cost"] == f"normal({mean:g}, {sd:g})" and fit.model.spec == model.spec
    assert ("the prior sets" in fit.to_frame()["reason"]["b_cost"]) == (sd < 1)


@pytest.mark.may_warn("not identify", "One class")
def test_a_chosen_prior_is_normal_in_k_itself(small_panel):
    model = qc.QSCM(qc.Spec(priors={"k_dev": {"mean": 2, "sd": 0.5}}))
    fit = model.fit(small_panel.to_frame().assign(dev=0.0), fixed=HELD, starts=2, errors="posterior")
    assert fit.draws["k_dev"].agg(["mean", "std"]).tolist() == pytest.approx([2, 0.5], abs=0.05)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("n_int = 1", "must have a mean and an sd"),
        ("n_int = { mean = 1, sigma = 1 }", "must have a mean and an sd"),
        ("n_int = { mean = 1, sd = 0 }", "priors.n_int.sd must be a positive"),
        ("n_int = { mean = inf, sd = 1 }", "priors.n_int.mean must be a finite"),
        ("n_itn = { mean = 1, sd = 1 }", "parameter in priors.*n_int"),
    ],
)
def test_mistakes_in_priors(tmp_path, line, message):
    (path := tmp_path / "mine.toml").write_text(f"[priors]\n{line}")
    with pytest.raises(qc.InputError, match=message):
        qc.read_spec(path)


def test_a_prior_goes_with_its_cue():
    assert not qc.Spec(priors={"k_dev": {"mean": 2, "sd": 1}}).reorder("dist").priors


def test_the_command_takes_steps_and_a_bootstrap_and_exports_no_command(qscm, tmp_path):
    qc.write_panel(qc.simulate(drivers=60), tmp_path / "panel.csv")
    line = "fit panel.csv --model logit --errors posterior --steps 1500 --bootstrap 4 --jobs 1 --export t.md"
    assert "8 chains of 1,500 steps" in qscm(line).out
    assert "from 4 bootstrap samples" in (tmp_path / "t.md").read_text()
    assert "steps is for a posterior" in qscm("fit panel.csv --steps 1500", status=2).err


def test_a_posterior_that_advises_a_bootstrap_can_have_one():
    repeated = pd.concat([TABLE.assign(task=TABLE["task"] + 6 * copy) for copy in range(4)])
    with pytest.warns(qc.FitWarning, match="--bootstrap"):
        fit = LOGIT.fit(repeated, errors="posterior")
    for text in fit.to_latex(), fit.to_markdown():
        assert "People differ more" in text and "bootstrap" not in text
    with pytest.warns(qc.FitWarning, match="only 20 samples"):
        resampled = qc.bootstrap(fit, repeated, samples=20, runner=qc.Runner(jobs=1))
    assert resampled.draws.shape == (20, 3) and resampled.posterior == fit.posterior
    np.testing.assert_allclose(resampled.conf_int().T, resampled.draws.quantile([0.025, 0.975]))
    assert "People differ" not in resampled.summary()


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("cluster", "count"), [("driver", 150), ("row", 900)])
def test_arviz_gets_every_name_and_a_log_likelihood(cluster, count):
    import arviz

    utility = {"chain": {"b": 1}, "a/b": {"c": 1}, "a_b": choices.COST, "held": {"b": "cue"}}
    model = qc.Classical(choices.spec(neutral=utility, defensive=utility), kind="logit")
    fit = model.fit(TABLE, errors="posterior", fixed={"held": 0.1}, cluster=cluster)
    data = fit.to_arviz(TABLE)
    assert list(data["posterior"].data_vars) == ["chain_", "a_b_", "a_b"]
    terms = data["log_likelihood"]["actions"].to_numpy()
    assert terms.shape == (8, 250, count)
    assert terms[0, 0].sum() == pytest.approx(
        model.log_likelihood(TABLE, {**fit.params, **fit.draws.iloc[0]})
    )
    loo = arviz.loo(data)
    elpd = loo.elpd_loo if arviz.__version__.startswith("0.") else loo.elpd
    assert elpd == pytest.approx(fit.log_likelihood - 3, abs=1)
