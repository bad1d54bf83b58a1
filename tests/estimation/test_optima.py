"""Searches on hard likelihoods: they settle, or report the optima among which they cannot choose."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qscm_circuits as qc
from qscm_circuits.estimation.diagnoses import FEW_INFORM, Clusters
from qscm_circuits.estimation.inference import Inference, infer
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.rivals import other_fits
from qscm_circuits.models.results.uncertainty import Uncertainty
from tests.models import choices

ROOT = Path(__file__).parents[2]
TWO_TASTES = {"neutral": {"n_cost": choices.COST}, "defensive": {"d_cost": choices.COST}}


def test_a_rival_widens_the_intervals_that_ignore_it(small_fit, tmp_path):
    rival = dict(small_fit.params[small_fit.free]) | {"relaxation": 0.9, "k_dev": 90.0}
    alone = replace(small_fit, rivals=[])
    replace(small_fit, rivals=[{"gap": 1.0, "parameters": rival}]).save(tmp_path / "fit.json")
    fit = qc.load_fit(tmp_path / "fit.json")
    before, after = alone.conf_int(0.1), fit.conf_int(0.1)
    assert before.loc["relaxation", "upper"] < 0.9 < after.loc["relaxation", "upper"]
    assert before.drop(["relaxation", "k_dev"]).equals(after.drop(["relaxation", "k_dev"]))
    curve = fit.response_curve("dev")
    theirs = rival["theta_max_dev"] * curve["value"] / (90 + curve["value"])
    assert (curve["lower"] <= theirs).all() and (alone.response_curve("dev")["lower"] > theirs).any()
    assert "Optima that fit nearly as well" in fit.summary()


@pytest.mark.parametrize(("notes", "count"), [([], 1), ([FEW_INFORM], 0)])
def test_an_error_that_is_known_to_be_too_small_makes_no_rival(notes, count):
    model, table = qc.Classical(choices.spec(), kind="logit"), choices.chosen()
    objective = Objective(model.evaluator.likelihood(table, "compiled"))
    best = objective.coordinates(model.fit(table).params.to_numpy())
    errors = Inference(np.diag([1e-6, 1.0, 1.0]), [notes, [], []])
    rivals, _ = other_fits(objective, best, errors, [best + np.array([0.06, 0, 0])], lambda: 1.0)
    assert len(rivals) == count


def test_states_that_only_swap_names_are_no_rivals():
    model = qc.Classical(choices.spec(**TWO_TASTES), kind="person-class")
    fit = model.fit(choices.chosen(model, {"class_constant": 0.5, "n_cost": -2.0, "d_cost": 0.5}))
    ends = [start["parameters"]["n_cost"] for start in fit.search["starts"] if start["finalist"]]
    assert min(ends) < -1 < 0 < max(ends) and not fit.rivals


def test_states_that_nearly_swap_are_rivals():
    """The data cannot say which class has the term that neither needs."""
    utilities = TWO_TASTES | {"defensive": {"d_cost": choices.COST, "d_cue": {"b": "cue"}}}
    model = qc.Classical(choices.spec(**utilities), kind="person-class")
    table = choices.chosen(model, {"class_constant": 0.5, "n_cost": -2.0, "d_cost": 0.5, "d_cue": 0.01})
    with pytest.warns(qc.FitWarning, match="Another optimum fits nearly as well"):
        fit = model.fit(table)
    for one in fit.parameters["n_cost"], fit.parameters["d_cost"]:
        assert one.lower < -2 and one.upper > 0.5 and one.p_value is None


@pytest.mark.may_warn("identify", "too flat", "No finite", "a few people", "nearly as well", "not settled")
@pytest.mark.parametrize("kind", ["person-class", "markov-filtered", "classical"])
def test_one_class_that_fits_as_well_is_named(kind):
    model = qc.Classical(choices.spec(**TWO_TASTES), kind=kind)
    with pytest.warns(qc.FitWarning, match="One class fits as well|nearly empty"):
        model.fit(choices.chosen(truth={"asc_b": 0, "asc_c": 0, "b_cost": -0.8}))


@pytest.mark.slow
@pytest.mark.may_warn("too flat", "not settled")
def test_the_rival_optima_of_the_iowa_gambling_task_are_reported(shared_data):
    model = qc.QSCM(ROOT / "docs/examples/iowa_gambling.toml")
    fits = []
    for seed in 0, 1:
        with pytest.warns(qc.FitWarning, match="nearly as well"):
            fits.append(model.fit(shared_data / "iowa_gambling.csv", seed=seed))
    for fit, other in fits, fits[::-1]:
        one = fit.parameters["theta_max_win"]
        assert np.ptp([rival["parameters"]["theta_max_win"] for rival in fit.rivals] + [one.estimate]) > 0.5
        assert all(one.lower <= x <= one.upper for x in (1.08, 2.11, other.params["theta_max_win"]))
        assert one.p_value is None


@pytest.mark.may_warn("One person")
def test_several_starts_find_the_optimum_of_one_long_series():
    folder = ROOT / "tests/cases"
    fit = qc.Classical(folder / "bursts.toml", kind="markov-filtered").fit(folder / "bursts.csv")
    assert fit.log_likelihood == pytest.approx(-346.88, abs=0.01) and fit.search["in_best_basin"] > 1


@pytest.mark.parametrize("kind", ["person-class", "markov-filtered", "cue-logit"])
@pytest.mark.parametrize("n_states", [2, 3, 5])
def test_an_optimum_is_known_again_with_its_states_in_any_order(kind, n_states):
    states, rng = [f"s{k}" for k in range(n_states)], np.random.default_rng(n_states)
    utility = {state: {f"{state}_b": {"b": 1}, f"{state}_cost": choices.COST} for state in states}
    more = {"cues": [qc.Cue("cue", "cue")], "initial_covariates": ["ticket"], "neutral": {}, "defensive": {}}
    model = qc.Classical(choices.spec(states=states, utility=utility, **more), kind=kind)
    likelihood = model.evaluator.likelihood(choices.chosen(people=20), "numpy")
    values = dict(zip(likelihood.names, rng.uniform(0.05, 0.95, 999), strict=False))
    order = np.roll(range(n_states), 1).tolist()
    moved = values | model.membership.renamed(values, order) | model.evaluator.layer.relabelled(values, order)
    x, other = (np.array([one[name] for name in likelihood.names]) for one in (values, moved))
    assert likelihood.value(other) == pytest.approx(likelihood.value(x)) and not np.allclose(x, other)
    np.testing.assert_allclose(likelihood.aligned(other, x), x, atol=1e-12)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_plateau_is_no_rival_and_leaves_an_interval_open(tmp_path, seed):
    model, table = choices.rarely_c()
    model.fit(table, seed=seed).save(tmp_path / "fit.json")
    fit = qc.load_fit(tmp_path / "fit.json")
    name = fit.params.idxmin()
    one, far_out = fit.parameters[name], model.log_likelihood(table, {**fit.params, name: -50})
    assert not fit.rivals and fit.log_likelihood - far_out < 1.92
    assert one.lower == -np.inf and one.upper == pytest.approx(one.estimate + 1.96 * one.se, abs=1e-3)
    assert np.isfinite(fit.conf_int().drop(name)).all(axis=None)
    band = Uncertainty(fit, model.evaluator.parameters).of(lambda at: [at[name], np.exp(at[name])])
    assert band.lower[0] == -np.inf and np.isfinite([band.lower[1], *band.upper]).all()


@pytest.mark.parametrize("own", [{"d_cost": choices.COST}, {"n_cost": choices.COST, "d_b": {"b": 1}}])
def test_classes_that_coincide_have_the_errors_of_one_class(own):
    shared = {"asc_b": {"b": 1}, "asc_c": {"c": 1}, "b_cue": {"b": "cue"}}
    spec = choices.spec(neutral=shared | {"n_cost": choices.COST}, defensive=shared | own)
    table, model = choices.chosen(), qc.Classical(spec, kind="person-class")
    logit = qc.Classical(spec, kind="logit").fit(table)
    values = {**logit.params, "class_constant": 0.4, "d_cost": logit.params["n_cost"], "d_b": 0}
    objective = Objective(model.evaluator.likelihood(table, "compiled"))
    u = objective.place(values, np.zeros(len(objective.names)))
    found = infer(objective, u, Clusters(150, "person"), errors="within-piece", small_sample=False)
    errors = dict(zip(objective.names, np.sqrt(np.diag(found.covariance)), strict=True))
    for name in "asc_c", "b_cue":
        assert errors[name] == pytest.approx(logit.parameters[name].se, rel=1e-3)
