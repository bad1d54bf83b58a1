"""The posterior is the stated one, and says when it cannot be trusted."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.stats import truncnorm

import qscm_circuits as qc
from qscm_circuits.estimation import sampler
from qscm_circuits.estimation.intervals import credible_interval, crowds_its_bound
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


def test_too_few_people_to_check_the_model_are_named():
    with pytest.warns(qc.FitWarning, match="assumes that the model is right, and 1 driver"):
        fit = LOGIT.fit(TABLE.assign(id=1, task=np.arange(len(TABLE))), errors="posterior")
    assert len(fit.warnings) == 1 and fit.to_frame()["se"].notna().all()


def test_chains_that_disagree_are_named(monkeypatch):
    monkeypatch.setattr(sampler, "MIN_STEPS", 12)
    monkeypatch.setattr(sampler, "MAX_STEPS", 12)
    with pytest.warns(qc.FitWarning, match="chains disagree about .* cannot be trusted"):
        fit = LOGIT.fit(TABLE, errors="posterior")
    assert max(fit.posterior["r_hat"].values()) > 1.05 and fit.to_frame()["p_value"].isna().any()


@pytest.mark.may_warn("A local fit", "too flat")
def test_a_draw_that_beats_the_estimate_is_named(small_panel, monkeypatch):
    monkeypatch.setattr("qscm_circuits.estimation.methods.ascend", lambda _, u, **more: (u, 0.0, True))
    with pytest.warns(qc.FitWarning, match="a posterior draw fits .* better"):
        qc.QSCM().fit(
            small_panel,
            fixed=HELD,
            method="local",
            start={"theta_max_dev": 1.5, "k_dev": 1},
            errors="posterior",
        )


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


def test_settings_that_a_posterior_would_ignore_are_refused(logit):
    with pytest.raises(qc.InputError, match="one or the other"):
        qc.bootstrap(logit, TABLE)
    with pytest.raises(qc.InputError, match="small-sample"):
        LOGIT.fit(TABLE, errors="posterior", small_sample=True)


@pytest.mark.parametrize("truth", [2.5, 2.4, 1.75, 1.0, 0.5])
def test_a_ceiling_is_covered_wherever_it_lies_on_its_ridge(truth):
    """The likelihood is normal in 1 / ceiling, and the bound is 2.5. The middle would seldom hold 2.4."""
    ceiling, rng, held = Parameter("a", 0, 2.5), np.random.default_rng(0), []
    for centre in rng.normal(1 / truth, 0.6, 400):
        draws = 1 / truncnorm.ppf(rng.random(1000), (0.4 - centre) / 0.6, np.inf, centre, 0.6)
        lower, upper = credible_interval(ceiling, 1.0, draws, 0.05, top=crowds_its_bound(draws, 0.05))
        held.append(lower <= truth <= upper)
    assert 0.9 <= np.mean(held) <= 0.99


def test_k_follows_its_ceiling_to_the_top_of_the_ridge(qubit):
    def upper_limits(centre):
        chains, ceiling = np.array(qubit.posterior["draws"]), qubit.free.index("theta_max_dev")
        shares = np.linspace(0, 1, chains[..., 0].size + 2)[1:-1].reshape(chains.shape[:2])
        chains[..., ceiling] = 1 / truncnorm.ppf(shares, (1 / np.pi - centre) / 0.1, np.inf, centre, 0.1)
        fit = replace(qubit, posterior=qubit.posterior | {"draws": chains.tolist()})
        return fit.conf_int().loc[["theta_max_dev", "k_dev"], "upper"].tolist()

    k = qubit.draws["k_dev"]
    assert upper_limits(0.35) == pytest.approx([np.pi, k.quantile(0.9975)])
    assert upper_limits(1.0) == pytest.approx([1 / (1 - 0.196), k.quantile(0.975)], rel=0.002)


def test_a_ceiling_far_from_its_bound_keeps_the_middle():
    assert not crowds_its_bound(np.random.default_rng(0).normal(1.5, 0.1, 2000), 0.05)


def test_an_interval_can_hold_a_value_on_a_bound():
    weight, draws = Parameter("w", 0, 1), np.abs(np.random.default_rng(0).normal(0, 0.1, 4000))
    assert credible_interval(weight, 0.1, draws, 0.05) == (0, pytest.approx(0.224, abs=0.01))
    assert credible_interval(replace(weight, lower=-1), 0.1, draws, 0.05)[0] > 0
    assert [credible_interval(weight, x, draws + 0.3, 0.05)[0] > 0 for x in (0.0, 0.3)] == [False, True]
