"""Random parameters, as users meet them. ``likelihood/conformance.py`` tries them in every model."""

import json
import tracemalloc
from dataclasses import replace

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import qscm_circuits as qc
from qscm_circuits.cli import main
from qscm_circuits.engines.choice import draws_numpy
from qscm_circuits.estimation import random_search
from qscm_circuits.likelihood import averaged, design
from qscm_circuits.report import explorer, plot_random_parameter, write_report
from tests.models import choices
from tests.models.electricity import ATTRIBUTES, mixed_logit
from tests.studies.staging import staged

TRUTH = choices.TRUTH | {"sd_asc_b": 1.5}
NODES, MASSES = np.polynomial.hermite_e.hermegauss(60)
MASSES = MASSES / MASSES.sum()
SERIAL = qc.Runner(jobs=1)


def mixed(random=None, draws=200, kind="logit", **more):
    spec = choices.spec(random=random or {"asc_b": "normal"}, random_draws=draws, **more)
    return qc.Classical(spec, kind=kind)


def by_quadrature(table, values):
    """``(nodes, rows, alternatives)``: the probabilities of people whose ``asc_b`` is at each node."""
    constants = np.column_stack(
        [0 * NODES, values["asc_b"] + values["sd_asc_b"] * NODES, 0 * NODES + values["asc_c"]]
    )
    return softmax(
        constants[:, None] + values["b_cost"] * table[list(choices.COST.values())].to_numpy(), axis=2
    )


@pytest.fixture(scope="module")
def table():
    return choices.chosen(mixed(), TRUTH, people=200)


@pytest.fixture(scope="module")
def fit(table):
    return mixed().fit(table)


@pytest.fixture(scope="module")
def vector(vectors):
    found = json.loads((vectors / "random.json").read_text())
    return qc.QSCM(qc.Spec(random=found["random"], random_draws=found["random_draws"])), found


@pytest.mark.parametrize(
    "engine", ["numpy", "default.qubit", pytest.param("compiled", marks=pytest.mark.slow)]
)
def test_every_engine_matches_the_literal_evaluation(vector, vector_panel, engine):
    model, found = vector
    value = model.log_likelihood(vector_panel, found["parameters"], engine=engine)
    assert value == pytest.approx(found["log_likelihood"], abs=1e-9)
    rows = model.row_log_likelihoods(vector_panel, found["parameters"], engine=engine)
    by_person = [found["by_person"][str(driver)] for driver in vector_panel.drivers]
    np.testing.assert_allclose(np.add.reduceat(rows, vector_panel.first_rows), by_person, atol=1e-9)


@pytest.mark.parametrize(
    ("random", "draws", "value", "estimates"),
    [
        (
            ATTRIBUTES, 600, -3888.465,
            [-0.99721, -0.21968, 2.29018, 1.69432, -9.67523, -9.69618,
             0.22073, 0.41155, 1.78403, 1.22962, 2.27571, 1.48622],
        ),
        (
            ATTRIBUTES[1:], 100, -3961.735,
            [-0.879902, -0.217059, 2.092298, 1.490902, -8.581835, -8.583281,
             0.373477, 1.558857, 1.050810, 2.694660, 1.950728],
        ),
    ],
    ids=["xlogit", "mlogit"],
)  # fmt: skip
def test_published_mixed_logits(shared_data, random, draws, value, estimates):
    fit = mixed_logit(random, draws).fit(shared_data / "electricity.csv")
    assert fit.log_likelihood == pytest.approx(value, abs=1e-3)
    np.testing.assert_allclose(fit.params, estimates, atol=1e-3)


def test_the_fit_finds_the_truth_and_is_saved_whole(fit, table, tmp_path):
    for name, true in TRUTH.items():
        assert fit.parameters[name].lower < true < fit.parameters[name].upper
    fit.save(tmp_path / "fit.json")
    loaded = qc.load_fit(tmp_path / "fit.json")
    assert loaded.summary() == fit.summary() and loaded.model.spec == fit.model.spec
    assert loaded.check(table).log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-8)


def test_a_saved_fit_keeps_the_order_that_picks_the_draws(table, tmp_path):
    fit = mixed({"b_cost": "lognormal", "asc_b": "normal"}).fit(table, errors="none")
    fit.save(tmp_path / "fit.json")
    assert list(qc.load_fit(tmp_path / "fit.json").model.spec.random) == ["b_cost", "asc_b"]


def test_person_values_are_the_means_given_the_actions(fit, table):
    taken = by_quadrature(table, fit.params)[:, np.arange(len(table)), table["choice"] - 1]
    weights = MASSES[:, None] * taken.reshape(len(NODES), -1, 6).prod(axis=2)
    weights, own = weights / weights.sum(axis=0), fit.params["asc_b"] + fit.params["sd_asc_b"] * NODES
    people = fit.person_values(table, errors=True)
    assert np.abs(people["asc_b"] - own @ weights).mean() < 0.02
    assert np.abs(people["se_asc_b"] - np.sqrt(own**2 @ weights - (own @ weights) ** 2)).mean() < 0.02
    assert (people["b_cost"] == fit.params["b_cost"]).all() and "simulated" in people.columns.name


def test_a_scenario_and_effects_are_means_over_people(fit, table):
    changed = table.assign(cost_b=table["cost_b"] + 1)
    before, after = (MASSES @ by_quadrature(one, fit.params).mean(axis=1) for one in (table, changed))
    found = fit.scenario(table, changed)
    np.testing.assert_allclose(found[["before", "after"]].T, [before, after], atol=1e-3)
    assert (found["lower"] < after - before).all() and (after - before < found["upper"]).all()

    chances = by_quadrature(table, fit.params)[..., 1]
    slopes = fit.params["b_cost"] * MASSES @ (chances * (1 - chances))
    effect = fit.marginal_effects(table).loc["cost_b", 0, "b"]
    assert effect["effect"] == pytest.approx(slopes.mean(), abs=1e-3)
    assert effect["elasticity"] == pytest.approx(
        slopes @ table["cost_b"] / (MASSES @ chances).sum(), abs=5e-3
    )


def test_a_random_habit_reaches_simulations_and_scenarios():
    model, table = mixed({"lag1_b_to_b": "normal"}, lags=1), choices.situations(people=3000, tasks=3)
    values = dict.fromkeys(model.parameter_names, 0.0) | {"sd_lag1_b_to_b": 4.0}
    drawn = table.assign(choice=model.simulate(table, values)["action"])
    shares = choices.fit_at(model, values, drawn).scenario(drawn, drawn.assign(cost_a=1.0))["before"]
    assert shares["b"] == pytest.approx((drawn["choice"] == 2).mean(), abs=0.015) and shares["b"] > 0.36


def test_without_actions_a_prediction_is_for_anyone(fit, table):
    chances = fit.predict(table.drop(columns="choice"))[["p_a", "p_b", "p_c"]]
    np.testing.assert_allclose(chances, np.tensordot(MASSES, by_quadrature(table, fit.params), 1), atol=0.01)


def test_no_spread_simulates_the_same_actions(table):
    plain = qc.Classical(choices.spec(), kind="logit").simulate(table, choices.TRUTH, seed=3)
    assert mixed().simulate(table, TRUTH | {"sd_asc_b": 0}, seed=3)["action"].equals(plain["action"])


def test_a_spread_near_zero_is_on_its_bound_with_room_above():
    fit = mixed({"asc_b": "normal", "asc_c": "normal"}).fit(table := choices.chosen(people=200))
    (name, *_) = [name for name in fit.free if fit.params[name] == 0]
    spread = fit.parameters[name]
    assert spread.reason == "on its lower bound" and spread.p_value is None and spread.lower == 0
    at_limit = fit.model.fit(table, fixed={name: spread.upper}, errors="none")
    assert 1 < fit.log_likelihood - at_limit.log_likelihood < 8
    assert fit.log_likelihood >= qc.Classical(choices.spec(), kind="logit").fit(table).log_likelihood - 1e-9


def test_a_spread_is_tested_by_its_square(fit):
    one = replace(fit.parameters["sd_asc_b"], estimate=0.3, se=0.1)
    weak = replace(fit, parameters=fit.parameters | {"sd_asc_b": one})
    assert weak.conf_int().loc["sd_asc_b"].tolist() == pytest.approx(
        [0, (0.09 + 1.96 * 0.06) ** 0.5], abs=1e-4
    )


def test_a_local_fit_leaves_a_spread_of_zero(fit, table):
    local = fit.model.fit(table, method="local", start=TRUTH | {"sd_asc_b": 0})
    np.testing.assert_allclose(local.params, fit.params, atol=1e-4)


def test_too_few_draws_are_warned_of_and_enough_are_not(fit, table):
    assert not fit.warnings and "Twice as many others change its log" in " ".join(fit.summary().split())
    with pytest.warns(qc.FitWarning, match="2 draws for each person are too few.*random_draws = 200"):
        mixed(draws=2).fit(table)
    assert "draws" not in qc.Classical(choices.spec(), kind="logit").fit(table).summary()


def test_peaks_that_the_draws_make_are_searched_and_told(fit, table, monkeypatch):
    assert "searched on 32 draws" in " ".join(fit.summary().split())
    assert "searched" not in mixed(draws=32).fit(table).summary()
    monkeypatch.setattr(random_search, "SAME_OPTIMUM", 1e-15)
    with pytest.warns(qc.FitWarning, match="not settled: with all the draws"):
        mixed(draws=32).fit(table)


def test_only_the_spreads_may_be_free(table):
    fit = mixed().fit(table, fixed=choices.TRUTH)
    assert (
        fit.free == ["sd_asc_b"] and fit.parameters["sd_asc_b"].lower < 1.5 < fit.parameters["sd_asc_b"].upper
    )


def test_weights_count_a_persons_whole_term(table):
    rows = mixed().row_log_likelihoods(table, TRUTH)
    assert mixed(weight="w").log_likelihood(table, TRUTH, engine="compiled") == pytest.approx(
        rows @ table["w"]
    )


@pytest.mark.parametrize("kind", ["logit", "person-class"])
def test_blocks_passes_and_forgotten_draws_change_nothing(table, kind, monkeypatch):
    def found():
        model = mixed(draws=37, kind=kind)
        values = TRUTH | {"class_constant": 0.3} if kind != "logit" else TRUTH
        return [model.log_likelihood(table, values), *model.gradient(table, values)]

    whole = found()
    monkeypatch.setattr(design, "DRAWS_PER_BLOCK", 1000)
    monkeypatch.setattr(design, "DRAWS_KEPT", 0)
    monkeypatch.setattr(averaged, "ROWS_AT_ONCE", 800)
    np.testing.assert_allclose(found(), whole, rtol=1e-11, atol=1e-10)


def test_a_search_samples_whole_people_on_its_own_draws(table):
    model = mixed(person="who")
    whole = model.evaluator.likelihood(model.read_panel(table.assign(who=table["id"] % 150)), "compiled")
    few = whole.on_draws(replace(model.evaluator.draws, count=4), keep=True)
    x, sample = np.array(list(TRUTH.values())), few.sample(100, np.random.default_rng(0))
    part, every = (one.by_person(one.driver_terms(x[None]))[0] for one in (sample, few))
    assert np.count_nonzero(part) == 100
    np.testing.assert_allclose(part[part != 0], every[part != 0])


def test_a_skipped_answer_adds_nothing(table):
    skipped = table["task"] == 2
    gapped, shorter = table.assign(choice=table["choice"].mask(skipped)), table[~skipped]
    shorter = shorter.assign(task=shorter.groupby("id").cumcount())
    assert mixed().log_likelihood(gapped, TRUTH, engine="compiled") == pytest.approx(
        mixed().log_likelihood(shorter, TRUTH)
    )


def test_long_series_and_wild_values_do_not_underflow():
    table = choices.chosen(people=2, tasks=3000)
    for values in TRUTH, TRUTH | {"sd_asc_b": 40}:
        model = mixed(draws=21)
        np.testing.assert_allclose(
            *([model.log_likelihood(table, values, engine=e), *model.gradient(table, values, engine=e)]
              for e in ("numpy", "compiled")), rtol=1e-8,
        )  # fmt: skip


@pytest.mark.parametrize("kind", ["logit", "person-class"])
def test_memory_does_not_grow_with_rows_times_draws(kind):
    table, peaks = choices.chosen(people=4, tasks=250), []
    for draws in 48, 480:
        model = mixed(draws=draws, kind=kind)
        values = TRUTH | {"class_constant": 0.3} if kind != "logit" else TRUTH
        tracemalloc.start()
        model.gradient(table, values)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"random": {"n_decl": "normal"}}, "n_decel"),
        ({"random": {"n_decel": "gauss"}}, "normal"),
        ({"random": {"n_decel": 1}}, "random.n_decel"),
        ({"random": ["n_decel"]}, "table by parameter name"),
        ({"random": {"n_decel": "normal", "sd_n_decel": "normal"}}, "parameter in random"),
        ({"random": {"relaxation": "normal"}}, "outside 0 to 1"),
        ({"random": {"k_dev": "normal"}}, "below 0"),
        ({"random": {"n_decel": "logit-normal"}}, "between two bounds"),
        ({"random": {"n_decel": "normal"}, "random_draws": 0}, "random_draws"),
        ({"random": {"n_decel": "normal"}, "bounds": {"sd_n_decel": (-1, 1)}}, "is a spread"),
        ({"random": {"n_decel": "normal"}, "fixed": {"sd_n_decel": -1}}, "outside its bounds"),
        ({"fixed": {"sd_n_decel": 1}}, "parameter in fixed"),
    ],
)
def test_a_bad_specification_is_refused(spec, words):
    with pytest.raises(qc.InputError, match=words):
        qc.QSCM(qc.Spec(**spec))


def test_what_has_no_meaning_is_refused(vector, vector_panel, table):
    model, values = vector[0], vector[1]["parameters"]
    with pytest.raises(qc.InputError, match="No value is given for sd_n_decel"):
        model.log_likelihood(vector_panel, qc.PUBLISHED)
    with pytest.raises(qc.InputError, match="logit-normal parameter relaxation = 1 is outside"):
        model.log_likelihood(vector_panel, values | {"relaxation": 1})
    with pytest.raises(qc.InputError, match="angles cannot be given"):
        model.cost(vector_panel, engine="numpy")(
            np.array(list(values.values())), model.angles(vector_panel, values)
        )
    with pytest.raises(qc.InputError, match="link a person's rows"):
        mixed().fit(table, cluster="row")
    with pytest.raises(qc.InputError, match="no random parameter"):
        qc.Classical(choices.spec(), kind="logit").fit(table).person_values(table)


def test_a_model_says_which_it_does_not_use(table):
    fit = mixed({"relaxation": "logit-normal"}).fit(table)
    assert fit.unused_settings == ["random.relaxation"] and not fit.model.sees_actions
    idle = qc.Classical(choices.spec(random_draws=50), kind="logit").fit(table)
    assert idle.unused_settings == ["random_draws, since nothing is listed under random"]


def test_an_episode_and_a_stepper_take_one_persons_values(vector, vector_panel):
    model, values = vector[0], vector[1]["parameters"]
    own = choices.fit_at(model, values, vector_panel).person_values(vector_panel).loc[3]
    assert own["relaxation"] != values["relaxation"]
    right = qc.QSCM().states(vector_panel.select(3), own)["p_defensive"]
    np.testing.assert_allclose(model.episode(vector_panel, own, driver=3).p_defensive(), right, atol=1e-12)
    row = vector_panel.select(3).to_frame().iloc[0][["mdist", "cttc", "dev"]]
    assert model.stepper(own).step(**row).p_defensive == pytest.approx(right[0])
    assert explorer(vector_panel, own, model=model, sliders=False).params == own.to_dict()


def test_amplitudes_are_shown_only_where_all_draws_share_them(vector, vector_panel):
    assert "alpha_re" not in vector[0].states(vector_panel, vector[1]["parameters"])
    model = qc.QSCM(qc.Spec(random={"n_decel": "normal"}, random_draws=5))
    assert "alpha_re" in model.states(vector_panel, qc.PUBLISHED | {"sd_n_decel": 1})
    alike = {name: 0 if name.startswith("sd_") else x for name, x in vector[1]["parameters"].items()}
    plain = {name: x for name, x in alike.items() if name in qc.PUBLISHED}
    pd.testing.assert_frame_equal(
        vector[0].states(vector_panel, alike), qc.QSCM().states(vector_panel, plain)
    )


def test_verify_checks_the_mean_over_draws(vector_panel, monkeypatch):
    model = qc.QSCM(qc.Spec(random={"n_decel": "normal"}, random_draws=5))
    found = model.verify(panel := vector_panel.head(3), against="numpy")
    assert found and "first 3 people, over 5 draws each" in found.about_draws
    assert "not checked" in model.verify(panel.to_frame().drop(columns="action"), against="numpy").about_draws
    assert qc.QSCM().verify(panel, against="numpy").about_draws is None
    monkeypatch.setattr(draws_numpy, "logsumexp", lambda terms, axis: np.mean(terms, axis) + np.log(5))
    assert "over the draws of person 1" in model.verify(panel, against="numpy").checks[0].disagreement


@pytest.mark.slow
@pytest.mark.parametrize("filtered", [False, True])
def test_circuits_take_each_persons_own_coherence(vector_panel, filtered):
    random = {"coherence": "logit-normal", "slope_dist": "normal", "n_decel": "normal"}
    assert qc.OpenQSCM(qc.Spec(random=random, random_draws=3), filtered).verify(vector_panel.head(3))


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"carry_forward": False},
        {"cues": [qc.Cue("dev", "dev", response=lambda s, top, bend: top * anp.tanh(s / bend))]},
    ],
)
def test_other_qubits_take_random_parameters(vector_panel, settings):
    plain = qc.QSCM(qc.Spec(**settings))
    random = {"relaxation": "logit-normal", plain.parameter_names[0]: "lognormal"}
    assert qc.QSCM(qc.Spec(random=random, random_draws=3, **settings)).verify(vector_panel.head(3))


def test_compare_ranks_it_with_those_that_see_actions(table):
    specs = {"alike": choices.spec(), "differ": mixed(draws=50).spec}
    comparison = qc.compare(table, spec=specs, models=["logit"], folds=2, runner=SERIAL)
    assert comparison.best == "logit@differ"
    assert comparison.to_frame()["sees_actions"].to_dict() == {"logit@differ": True, "logit@alike": False}


def test_more_random_parameters_earn_the_qubit_no_credit():
    def verdict(**random):
        return staged({"qscm": 100, "curved-markov": 0}, spec=qc.Spec(random=random)).verdict

    assert "no rival like it has as many random" in verdict(n_decel="normal", relaxation="logit-normal")
    assert "quantum layer helps here" in verdict(n_decel="normal")


def test_lags_mistake_differences_for_habit_unless_constants_are_random(table):
    habit = "lag1_b_to_b"
    assert qc.Classical(choices.spec(lags=1), kind="logit").fit(table).parameters[habit].p_value < 0.01
    assert mixed(lags=1).fit(table).parameters[habit].p_value > 0.05


@pytest.mark.slow
@pytest.mark.may_warn("only 40 samples")
def test_the_bootstrap_agrees_with_the_sandwich(fit, table):
    resampled = qc.bootstrap(mixed(draws=48).fit(table), table, samples=40, runner=SERIAL)
    assert resampled.parameters["sd_asc_b"].se == pytest.approx(fit.parameters["sd_asc_b"].se, rel=0.35)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qscm_circuits.errors.FitWarning")
def test_a_qubits_fit_is_recovered_and_reported(tmp_path):
    held = {name: value for name, value in qc.PUBLISHED.items() if name not in ("relaxation", "n_decel")}
    spec = qc.Spec(random={"n_decel": "normal", "relaxation": "logit-normal"}, random_draws=16, fixed=held)
    truth = qc.PUBLISHED | {"sd_n_decel": 1.0, "sd_relaxation": 0.5}
    study = qc.recover(params=truth, spec=spec, drivers=300, runner=SERIAL)
    (fit, *_), panel = study.fits, qc.simulate(None, truth, model=qc.QSCM(spec), drivers=60)
    assert fit.parameters["sd_n_decel"].lower < 1 < fit.parameters["sd_n_decel"].upper
    assert "searched without the random parameters" in " ".join(fit.summary().split())
    fits = [qc.QSCM(spec).fit(panel, starts=2), qc.Classical(spec).fit(panel, starts=2)]
    assert "searched without" not in " ".join(fits[0].summary().split())
    write_report(tmp_path / "report.html", panel, fits)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ", for the median person" in page
    assert "Only Q-SCM lets relaxation differ between drivers." in page and "lets n_decel" not in page
    assert "the median person&#39;s values" in page and "How n_decel differs between people" in page


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qscm_circuits.errors.FitWarning")
@pytest.mark.parametrize(("drivers", "spread", "warned"), [(100, 0.0, True), (1500, 1.5, False)])
def test_a_faint_spread_of_the_qubit_is_warned_of(drivers, spread, warned):
    model = qc.QSCM(qc.Spec(random={"relaxation": "logit-normal"}, random_draws=16, fixed=qc.PUBLISHED))
    fit = model.fit(qc.simulate(None, {"sd_relaxation": spread}, model=model, drivers=drivers))
    assert any("cannot tell sd_relaxation from 0" in one for one in fit.warnings) == warned
    assert (fit.parameters["sd_relaxation"].lower == 0) == warned


def test_the_picture_is_a_density(fit, table):
    from matplotlib.figure import Figure

    ax = plot_random_parameter(fit, "asc_b", Figure().subplots(), people=fit.person_values(table))
    x, y = ax.lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(0.99, abs=0.002) and "simulated" in ax.get_title("left")
    with pytest.raises(qc.InputError, match="asc_b"):
        plot_random_parameter(fit, "asc_c")


def test_the_command_writes_each_persons_values(fit, table, tmp_path):
    fit.save(saved := tmp_path / "fit.json")
    table.to_csv(panel := tmp_path / "panel.csv", index=False)
    command = [
        "states",
        str(panel),
        "--params",
        str(saved),
        "--out",
        str(tmp_path / "states.csv"),
        "--people",
    ]
    assert main([*command, str(tmp_path / "states.csv")]) == 2
    assert main([*command, str(tmp_path / "people.csv")]) == 0
    written = pd.read_csv(tmp_path / "people.csv")
    assert list(written) == ["person", "asc_b", "se_asc_b", "simulated"]
    np.testing.assert_allclose(written["asc_b"], fit.person_values(table)["asc_b"])
