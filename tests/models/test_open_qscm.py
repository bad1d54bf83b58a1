import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.cli import main
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.symmetries import relabellings, representative
from qscm_circuits.spec.documents import spec_from_document, spec_to_document
from qscm_circuits.studies.entrants import choose_entrants
from tests.benchmarks.open_optimum import wide_case

# Panels this small cannot identify every parameter, and their fits say so.
pytestmark = pytest.mark.filterwarnings("ignore::qscm_circuits.errors.FitWarning")
EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "open.json"
TRUTH, SERIAL = json.loads(EXAMPLE.read_text(encoding="utf-8")), qc.Runner(jobs=1)
X, Z = ["drift_x", "slope_dist", "slope_cttc"], ["drift_z", "slope_dev"]


def negated(values, names):
    return values | {name: -values[name] for name in names}


@pytest.fixture(scope="module")
def panel():
    return qc.simulate(None, TRUTH, model=qc.OpenQSCM(filtered=True), drivers=300)


def test_the_search_never_ends_below_the_markov_fit():
    """On Markov's own data, and with too few starts to find anything by luck."""
    markov = qc.Classical(kind="markov-filtered")
    panel = qc.simulate(
        None, {name: TRUTH[name] for name in markov.parameter_names}, model=markov, drivers=80
    )
    held = {name: TRUTH[name] for name in TRUTH if name[:2] in ("n_", "d_")}
    options = {"starts": 2, "errors": "none", "fixed": held}
    floor = markov.fit(panel, **options).log_likelihood
    assert qc.OpenQSCM(filtered=True).fit(panel, **options).log_likelihood >= floor


def test_mirror_images_are_reported_as_one_with_the_same_errors(panel):
    model, far = qc.OpenQSCM(filtered=True), negated(TRUTH, X + Z) | {"drift_z": 2 * np.pi - TRUTH["drift_z"]}
    fit, mirrored = (model.fit(panel, method="local", start=start) for start in (TRUTH, far))
    assert fit.params["drift_x"] > 0 and 0 < fit.params["drift_z"] < np.pi
    np.testing.assert_allclose(mirrored.params, fit.params, atol=1e-3)
    np.testing.assert_allclose(mirrored.covariance, fit.covariance, rtol=0.02, atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "like", "flipped"),
    [
        ({}, None, []),
        ({"bounds": {"slope_dev": [-5, 0]}}, None, Z),
        ({"fixed": {"slope_dist": 0.6}}, None, X),
        ({}, negated(TRUTH, ["slope_dist", "slope_cttc"]) | {"drift_x": 0.01}, X),
    ],
)
def test_the_mirror_image_obeys_bounds_fixed_values_and_the_bootstraps_estimates(
    panel, settings, like, flipped
):
    model = qc.OpenQSCM(qc.Spec(**settings))
    objective = Objective(model.evaluator.likelihood(panel, "numpy").holding(model.spec.fixed))
    u = objective.place(negated(TRUTH, X + Z), np.zeros(len(objective.names)))
    found, expected = representative(objective, u, like), negated(TRUTH, flipped)
    np.testing.assert_allclose(objective.natural(found), [expected[name] for name in objective.names])


@pytest.mark.parametrize("n_states", [2, 3])
def test_states_with_the_same_terms_can_swap_names_exactly(panel, n_states):
    states = ["neutral", "defensive", "eager"][:n_states]
    utility = {state: {f"{state}_decel": {"decelerate": 1}} for state in states}
    model = qc.OpenQSCM(
        qc.Spec(states=states, utility=utility, cues=qc.Spec().cues[: 9 - 3 * n_states]), True
    )
    objective = Objective(model.evaluator.likelihood(panel, "compiled"))
    u = np.random.default_rng(0).random(len(objective.names))
    u[[name.startswith("drift_x_neutral") for name in objective.names]] = (
        0.5  # zero: their order would matter
    )
    swaps = relabellings(objective, u)
    assert len(swaps) == 2 * n_states - 3 and min(np.abs(swap - u).max() for swap in swaps) > 0.1
    np.testing.assert_allclose(objective.values_at(np.array(swaps)), objective.value(u), rtol=1e-12)


def test_the_bootstrap_keeps_signs_and_labels(panel):
    held = {name: TRUTH[name] for name in TRUTH if name.startswith(("enter", "stay", "coherence"))}
    fit = qc.OpenQSCM(filtered=True).fit(panel, method="local", start=TRUTH, fixed=held)
    draws = qc.bootstrap(fit, panel, samples=4, runner=SERIAL).draws
    assert (draws["slope_cttc"] < 0).all() and (draws["d_decel"] > draws["n_decel"]).all()


def test_posterior_states_are_probabilities_and_smooth_as_markovs_do(panel):
    model, markov = qc.OpenQSCM(filtered=True), qc.Classical(kind="markov-filtered")

    def posterior(model, values):
        fit = model.fit(few, method="local", errors="none", fixed=values.drop("d_int").to_dict())
        return fit.posterior_states(few)[["p_neutral", "p_defensive"]]

    few, values = panel.head(40), pd.Series(TRUTH)
    turned = posterior(model, values.mask(values.index == "coherence", 1.0))
    assert turned.min(axis=None) >= 0 and np.allclose(turned.sum(axis=1), 1)
    still = posterior(model, values.mask(values.index.isin(X + Z), 0.0))
    np.testing.assert_allclose(still, posterior(markov, values[list(markov.parameter_names)]), atol=1e-5)


def test_ablations_take_away_coherence_and_the_measurement():
    entrants = choose_entrants(None, ["open", "open-filtered", "qscm"], ablations=True)
    unmeasured, incoherent = (
        entrants.models[f"open-filtered-no-{part}"] for part in ("measurement", "coherence")
    )
    assert not unmeasured.sees_actions and incoherent.sees_actions
    assert incoherent.spec.fixed == {"coherence": 0, "drift_z": 0, "slope_dev": 0}
    assert entrants.ablations["open-no-coherence"] == "open"


def test_a_cues_states_are_checked_and_saved_only_when_given():
    assert "states" not in spec_to_document(qc.Spec())["cues"][0]
    spec = qc.Spec(cues=[qc.Cue("dev", "dev", axis="z", states=["neutral"])])
    assert spec_from_document(json.loads(json.dumps(spec_to_document(spec)))).cues == spec.cues
    with pytest.raises(qc.InputError, match="mixes two states"):
        qc.Cue("dev", "dev", states=["neutral"])
    with pytest.raises(qc.InputError, match="state of cue 'dev'"):
        qc.Spec(cues=[qc.Cue("dev", "dev", axis="z", states=["sleepy"])])


def test_settings_that_a_model_cannot_use_are_listed(panel):
    def unused(model):
        return model.fit(panel.head(20), method="local", errors="none").unused_settings

    spec = qc.Spec(
        cues=[qc.Cue("dev", "dev", response="linear", max_angle=1, states=["defensive", "neutral"])]
    )
    assert unused(qc.OpenQSCM(spec)) == ["the max_angle of dev", "the response of dev"]
    assert unused(qc.QSCM(spec)) == ["the states of dev"]
    assert unused(qc.OpenQSCM()) == []


def test_a_slope_has_each_models_own_bounds():
    spec = qc.Spec(cues=[qc.Cue("dev", "dev", response="linear")], fixed={"slope_dev": -1})
    assert qc.OpenQSCM(spec).bounds.loc["slope_dev", "lower"] == -np.inf
    with pytest.raises(qc.InputError, match="outside its bounds"):
        qc.QSCM(spec)


def test_a_specification_that_it_cannot_take_leaves_it_out_of_a_comparison():
    clash = qc.Spec(defensive={"coherence": {"decelerate": 1}}, fixed={"coherence": 5})
    assert "Rename that coefficient" in choose_entrants(clash, None, ablations=False).left_out["open"]
    states = list("abcde")
    with pytest.raises(qc.InputError, match="at most 4 states"):
        qc.OpenQSCM(qc.Spec(states=states, utility={state: {state: {"maintain": 1}} for state in states}))


@pytest.mark.slow
def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    given = ["--model", "open-filtered", "--params", str(EXAMPLE)]
    assert main(["simulate", *given, "--drivers", "60", "--out", "panel.csv"]) == 0
    assert main(["verify", "panel.csv", *given, "--drivers", "2", "--engine", "default.mixed"]) == 0
    assert (
        main(["circuit", "panel.csv", *given, "--samples", "2", "--shots", "9", "--trace", "--out", "d.qasm"])
        == 0
    )
    assert Path("d.qasm").read_text(encoding="utf-8").startswith("OPENQASM 3.0;")
    assert main(["recover", *given, "--drivers", "60", "--method", "local", "--jobs", "1"]) == 0
    output = capsys.readouterr().out
    assert "purity" in output and "On default.qubit" in output and "Markov, filtered" in output


@pytest.mark.slow
def test_it_beats_the_markov_model_on_its_own_data():
    panel = qc.simulate(None, TRUTH, model=qc.OpenQSCM(filtered=True), drivers=2000)
    comparison = qc.compare(panel, models=["open-filtered", "markov-filtered"], folds=2, runner=SERIAL)
    assert "Open Q-SCM, filtered beats" in comparison.verdict
    fit = comparison.fits["open-filtered"]
    assert fit.log_likelihood > fit.model.log_likelihood(panel, TRUTH)


@pytest.mark.slow
def test_the_search_leaves_a_false_peak_in_the_phases():
    """On this panel five of the twelve starts agree on aliased phases, and none finds the true ones."""
    model, rng = qc.OpenQSCM(filtered=True), np.random.default_rng([0, 34])
    panel = qc.simulate(None, TRUTH, model=model, drivers=3000, seed=int(rng.integers(2**31)))
    fit = model.fit(panel, seed=int(rng.integers(2**31)), errors="none")
    assert fit.log_likelihood > model.log_likelihood(panel, TRUTH, engine="compiled")


@pytest.mark.slow
def test_the_search_finds_large_turns_that_frequent_jumps_can_mimic():
    model, truth, panel = wide_case("open-filtered", 17)
    fit = model.fit(panel, errors="none")
    assert fit.log_likelihood > model.log_likelihood(panel, truth, engine="compiled")
