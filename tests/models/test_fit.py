"""Using and saving a fit."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pennylane as qml
import pytest

import qscm_circuits as qc
from qscm_circuits.display import Table
from qscm_circuits.spec.documents import spec_to_document

SAVED = Path(__file__).parents[1] / "saved"


def test_the_saved_file_has_the_promised_keys(small_fit, small_panel, tmp_path):
    small_fit.save(tmp_path / "fit.json")
    saved = json.loads((tmp_path / "fit.json").read_text())
    heading = [saved[key] for key in ("format_version", "model", "n_drivers", "n_observations", "seed")]
    assert heading == [2, "qscm", 400, len(small_panel), 0]
    assert saved["log_likelihood"] == pytest.approx(
        qc.QSCM().log_likelihood(small_panel, tmp_path / "fit.json"), abs=1e-8
    )
    assert saved["data"]["simulated"] and saved["data"]["sha256"] == small_panel.digest
    assert np.shape(saved["covariance"]) == (17, 17) and "pennylane" in saved["versions"]
    assert len(saved["search"]["starts"]) == 8 and saved["search"]["in_best_basin"] >= 1
    for one in saved["parameters"].values():
        assert one["reason"] if one["se"] is None else one["lower"] <= one["estimate"] <= one["upper"]


def test_an_open_bound_is_saved(small_panel, tmp_path):
    fit = qc.Classical(qc.Spec(bounds={"n_int": [0, np.inf]}), kind="logit").fit(small_panel)
    fit.save(tmp_path / "fit.json")
    assert qc.load_fit(tmp_path / "fit.json").model.spec == fit.model.spec


def test_a_field_with_a_default_may_be_missing(small_fit, tmp_path):
    """So a later release can add one without calling today's files damaged."""
    small_fit.save(path := tmp_path / "fit.json")
    saved = json.loads(path.read_text())
    path.write_text(
        json.dumps({key: value for key, value in saved.items() if key not in ("remarks", "profiles")})
    )
    assert qc.load_fit(path).profiles == {} and qc.load_fit(path).params.equals(small_fit.params)


def test_a_setting_at_its_default_leaves_a_studys_name_alone():
    released = json.loads((SAVED / "3eb8c3c" / "comparison" / "study.json").read_text())["specification"]
    assert spec_to_document(qc.Spec()) == released
    assert spec_to_document(qc.Spec(lags=1)) == released | {"lags": 1}


def test_files_of_format_1_open_whole(tmp_path):
    """Written by release 0.1.0 from simulated data. Never regenerate them."""
    panel, fit = qc.read_panel(SAVED / "panel.csv"), qc.load_fit(SAVED / "fit.json")
    assert panel.simulated and panel.provenance["simulated_actions"]["model"] == "qscm"
    assert fit.model.spec == qc.read_spec(SAVED / "spec.toml")
    assert fit.model.log_likelihood(fit.own_panel(panel), fit) == pytest.approx(fit.log_likelihood, abs=1e-9)
    fit.save(tmp_path / "again.json")
    again, first = (json.loads(path.read_text()) for path in (tmp_path / "again.json", SAVED / "fit.json"))
    assert {key: again[key] for key in first} == first | {"format_version": 2}

    study = shutil.copytree(SAVED / "study", tmp_path / "study")
    recovery = qc.recover(panel, starts=2, runner=qc.Runner(checkpoints=study))
    saved = json.loads((SAVED / "study" / "replicate-0000.json").read_text())["record"]
    assert recovery.fits[0].log_likelihood == saved["qscm"]["log_likelihood"]
    assert (study / "replicate-0000.json").stat().st_mtime == (
        SAVED / "study" / "replicate-0000.json"
    ).stat().st_mtime


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda saved: saved.update(format_version=99), "Upgrade"),
        (lambda saved: saved.pop("format_version"), "not a saved fit"),
        (lambda saved: saved.pop("specification"), "lacks 'specification'"),
        (lambda saved: saved["parameters"].pop("k_dev"), "lacks 'k_dev'"),
        (lambda saved: saved["parameters"]["k_dev"].update(estimate="big"), "k_dev must be a number"),
        (lambda saved: saved["parameters"]["k_dev"].update(se="big"), "damaged"),
        (lambda saved: saved.update(covariance=[[1]]), "damaged"),
        (lambda saved: saved.update(options={}), "damaged"),
        (lambda saved: saved["data"].pop("sha256"), "lacks 'sha256'"),
        (lambda saved: saved["data"]["cues"].pop("dist"), "lacks 'dist'"),
        (lambda saved: saved["data"].update(provenance=[]), "data.provenance must be a table"),
        (lambda saved: saved.update(warnings="none"), "warnings must be a list"),
        (lambda saved: saved.update(converged="no"), "converged must be true or false"),
        (lambda saved: saved.update(n_observations=0), "no rows"),
        (lambda saved: saved.update(bootstrap=[[1.0]]), "do not match"),
        (lambda saved: saved.update(model="mine"), "Unknown model"),
    ],
)
def test_a_damaged_fit_is_refused(small_fit, tmp_path, change, message):
    small_fit.save(path := tmp_path / "fit.json")
    change(saved := json.loads(path.read_text()))
    path.write_text(json.dumps(saved))
    with pytest.raises(qc.InputError, match=message):
        qc.load_fit(path)


def capped(s, theta_max):
    return theta_max * qml.math.tanh(s)


@pytest.mark.may_warn("The penalty, not the data")  # 100 drivers say little about the second state
def test_a_users_function_is_saved_by_name_only(small_panel, tmp_path):
    model = qc.QSCM(qc.Spec(cues=[qc.Cue("dist", "mdist", encoding="inverse", response=capped)]))
    fit = model.fit(small_panel.head(100), starts=2)
    fit.save(tmp_path / "fit.json")
    assert "theta_max_dist" in qc.load_fit(tmp_path / "fit.json").summary()
    with pytest.raises(qc.InputError, match="functions="):
        qc.load_fit(tmp_path / "fit.json").predict(small_panel)
    loaded = qc.load_fit(tmp_path / "fit.json", functions={"capped": capped})
    pd.testing.assert_frame_equal(loaded.predict(small_panel), fit.predict(small_panel))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (qc.PUBLISHED | {"relaxaton": 0.1}, "Did you mean 'relaxation'"),
        (qc.PUBLISHED | {"relaxation": 1.5}, "from 0 to 1"),
        (qc.PUBLISHED | {"k_dev": 0}, "above 0"),
        (qc.PUBLISHED | {"k_dev": float("nan")}, "must be a number"),
        ({"k_dev": 1}, "No value is given for theta_max_dev"),
        ([1, 2], "numbers by name"),
    ],
)
def test_bad_parameters(vector_panel, params, message):
    with pytest.raises(qc.InputError, match=message):
        qc.QSCM().log_likelihood(vector_panel, params)


def test_the_published_values_cannot_be_changed_by_accident():
    with pytest.raises(TypeError, match="read-only"):
        qc.PUBLISHED["relaxation"] = 0


def test_attainable_rotations_are_those_that_the_paper_states(small_fit):
    published = {
        name: replace(one, estimate=qc.PUBLISHED[name]) for name, one in small_fit.parameters.items()
    }
    angles = replace(small_fit, parameters=published).attainable_rotations()["angle"]
    assert angles.round(2).to_dict() == {"dist": 2.13, "cttc": 0.63, "dev": 2.61}


def test_a_response_band_is_the_delta_method(small_fit):
    point = small_fit.response_curve("dist").iloc[30]
    names, s = ["theta_max_dist", "k_dist"], 1 / (1 + point["value"])
    top, k = small_fit.params[names]
    slope = np.array([s / (k + s), -top * s / (k + s) ** 2])
    se = np.sqrt(slope @ small_fit.covariance.loc[names, names] @ slope)
    assert (point["angle"], point["upper"]) == pytest.approx(
        (top * s / (k + s), top * s / (k + s) + 1.959964 * se)
    )


def test_marginal_effects_equal_nudging_each_row_in_turn(small_fit, vector_panel):
    frame = vector_panel.head(3).to_frame()
    effects, nudge = small_fit.marginal_effects(frame, horizon=2)["effect"], 0.02 * frame["mdist"].std(ddof=0)
    changes = {0: [], 1: [], 2: []}
    for row in frame.index[frame["mdist"].notna()]:
        above, below = (
            small_fit.predict(frame.assign(mdist=frame["mdist"] + sign * nudge * (frame.index == row)))
            for sign in (1, -1)
        )
        for lag, found in changes.items():
            if row + lag < len(frame) and frame["driver"][row + lag] == frame["driver"][row]:
                found.append(
                    [(above[c] - below[c])[row + lag] / (2 * nudge) for c in ("p_defensive", "p_decelerate")]
                )
    for lag, found in changes.items():
        assert [effects["dist", lag, "defensive"], effects["dist", lag, "decelerate"]] == pytest.approx(
            np.mean(found, axis=0)
        )
    assert effects["dist", 0, "defensive"] < 0


def test_a_memoryless_models_effects_and_errors_have_a_closed_form(small_panel):
    fit = qc.Classical(kind="cue-logit").fit(qc.simulate(drivers=3000), penalty=0.1)
    effects = fit.marginal_effects(small_panel, horizon=1, errors=True)

    def effect(params):
        p = fit.model.states(small_panel, params)["p_defensive"]
        return params["gamma_dev"] * (p * (1 - p)).mean()

    steps = 1e-6 * np.eye(len(fit.free))
    slope = np.array([effect(fit.params + step) - effect(fit.params - step) for step in steps]) / 2e-6
    now = effects.loc["dev", 0, "defensive"]
    assert now["effect"] == pytest.approx(effect(fit.params), rel=1e-3)
    assert now["se"] == pytest.approx(np.sqrt(slope @ fit.covariance @ slope), rel=0.02)
    assert (effects.xs(1, level="lag")["effect"] == 0).all()


@pytest.mark.parametrize("engine", ["default.qubit", "numpy"])
def test_pennylanes_optimisers_train_the_cost(vector_panel, engine):
    model = qc.QSCM()
    cost, x = model.cost(vector_panel, engine=engine), qml.numpy.array(list(qc.PUBLISHED.values()))
    np.testing.assert_allclose(
        qml.grad(cost)(x), -model.gradient(vector_panel) / len(vector_panel), atol=1e-12
    )
    optimiser, first = qml.AdamOptimizer(0.02), cost(x)
    for _ in range(5):
        x = optimiser.step(cost, x)
    assert cost(x) < first - 0.005


def test_an_episode_traces_to_the_states_table(small_panel, small_fit):
    trace = qc.QSCM().episode(small_panel, small_fit, driver=7).trace().query("step == 'relaxation'")
    np.testing.assert_allclose(
        trace["beta_im"], small_fit.predict(small_panel).query("driver == 7")["beta_im"], atol=1e-12
    )


def test_exports_say_that_the_data_is_simulated(small_fit, tmp_path):
    small_fit.to_csv(tmp_path / "fit.csv")
    assert pd.read_csv(tmp_path / "fit.csv")["simulated"].all()
    for text in (small_fit.summary(), small_fit.to_latex(), small_fit.to_markdown(), small_fit._repr_html_()):
        assert "simulated data" in text and f"{small_fit.params['relaxation']:.4f}" in text


def test_users_text_stays_text():
    table = Table("<b>x</b>", ["name", "value"], [[r"\input{a} & 5% | <i>_$", "-1.5"]], ["*note*\n# x"])
    assert "<b>x" not in table.to_html() and "&lt;i&gt;" in table.to_html()
    assert (
        r"\textbackslash{}input\{a\} \& 5\% \textbar{} \textless{}i\textgreater{}\_\$ & $-$1.5"
        in table.to_latex()
    )
    assert r"| \\input{a} \& 5% \| \<i\>\_\$ | -1.5 |" in table.to_markdown()
    assert r"\*note\* \# x" in table.to_markdown()
