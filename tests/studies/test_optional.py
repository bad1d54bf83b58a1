"""A rival that cannot be fitted, or is out of all proportion, is left out, and costs no other result."""

import json

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.job import pipeline
from qscm_circuits.studies import cross_validation, optional

pytestmark = pytest.mark.may_warn("")
ALONE = qc.Runner(jobs=1)


def many_alternatives(n_alternatives, drivers=30, length=8):
    rng, names, n = np.random.default_rng(0), [f"a{j}" for j in range(n_alternatives)], drivers * length
    keys = {"driver": np.repeat(range(drivers), length), "t": np.tile(range(length), drivers)}
    columns = {name: rng.random(n) for name in ["cue", *names]}
    frame = pd.DataFrame(
        {**keys, "action": rng.integers(n_alternatives, size=n), **columns, "simulated": True}
    )
    spec = qc.Spec(
        cues=[qc.Cue("cue", "cue")],
        alternatives=[qc.Alternative(name, code) for code, name in enumerate(names)],
        neutral={"b_n": {name: name for name in names}},
        defensive={"b_d": {name: name for name in names}},
    )
    return frame, spec


def failing(monkeypatch, module, name, error, rows=range(10**9)):
    fit_model = module.fit_model

    def fit(model, panel, options):
        if model.name == name and len(panel) in rows:
            raise error
        return fit_model(model, panel, options)

    monkeypatch.setattr(module, "fit_model", fit)


def test_a_run_saves_the_rest_and_says_why_on_the_screen_and_in_the_report(tmp_path):
    (frame, spec), shown = many_alternatives(30), []
    result = qc.run(frame, spec=spec, method="local", out=tmp_path, show=shown.append)
    assert list(result.fits) == ["qscm", "classical"] and list(result.left_out) == ["lagged-logit"]
    for text in ("\n".join(shown), result.summary(), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "Lagged logit took no part. It has 1,741 parameters, against 6 in Q-SCM" in text
    assert json.loads((tmp_path / ".qscm-run.json").read_text())["models"] == ["qscm", "classical"]


def test_a_run_that_fits_every_rival_leaves_none_out():
    frame, spec = many_alternatives(3)
    result = qc.run(frame, spec=spec, method="local")
    assert len(result.fits) == 3 and not result.left_out and "took no part" not in result.summary()


@pytest.mark.parametrize(
    ("error", "why"),
    [(MemoryError(), "It ran out of memory."), (np.linalg.LinAlgError("Singular"), "broke down: Singular.")],
)
def test_a_run_outlives_a_rival_that_fails(monkeypatch, error, why):
    failing(monkeypatch, pipeline, "classical", error)
    frame, spec = many_alternatives(3)
    result = qc.run(frame, spec=spec, method="local")
    assert list(result.fits) == ["qscm", "lagged-logit"] and why in result.left_out["classical"]


def test_a_run_leaves_out_a_rival_with_more_parameters_than_rows():
    frame, spec = many_alternatives(8, drivers=12)
    assert "96 rows for 113 parameters" in qc.run(frame, spec=spec, method="local").left_out["lagged-logit"]


def test_proportion_counts_parameters_and_memory(monkeypatch):
    def check(n_alternatives):
        frame, spec = many_alternatives(n_alternatives)
        first = qc.QSCM(spec)
        optional.require_in_proportion(
            qc.Classical(spec, kind="lagged-logit"), first, first.read_panel(frame)
        )

    check(12)
    with pytest.raises(qc.InputError, match="313 parameters"):
        check(13)
    monkeypatch.setattr(optional, "MOST_BYTES", 1000)
    check(3)  # however large the panel, Q-SCM's fit costs about as much
    with pytest.raises(qc.InputError, match="113 parameters"):
        check(8)


@pytest.mark.parametrize("named", [False, True])
def test_a_comparison_leaves_out_for_its_size_only_a_model_that_was_not_named(monkeypatch, named):
    names = ["logit", "classical", "lagged-logit"]
    monkeypatch.setattr("qscm_circuits.studies.entrants.memberships", lambda: names)
    monkeypatch.setattr(optional, "MOST_PARAMETERS", 10)
    frame, spec = many_alternatives(3)
    comparison = qc.compare(
        frame, spec=spec, models=names if named else None, folds=2, starts=2, runner=ALONE
    )
    assert list(comparison.fits) == (names if named else names[:2])
    assert ("Lagged logit took no part. It has 13 parameters" in comparison.summary()) != named


def test_a_comparison_goes_on_when_a_fold_is_too_small_for_a_model(tmp_path):
    frame, spec = many_alternatives(8, drivers=20)
    runner = qc.Runner(jobs=1, checkpoints=tmp_path)
    for _ in range(2):  # and resumes
        comparison = qc.compare(
            frame, spec=spec, models=["logit", "classical", "lagged-logit"], folds=2, starts=2, runner=runner
        )
        assert list(comparison.held_out) == ["logit", "classical"]
        assert "with a fold held out: DataFrame has 80 rows for 113" in comparison.left_out["lagged-logit"]
    assert not list(tmp_path.glob("lagged-logit-fold-*"))


def test_a_models_variants_go_with_it(monkeypatch):
    failing(monkeypatch, cross_validation, "qscm", MemoryError())
    frame, spec = many_alternatives(3)
    comparison = qc.compare(
        frame, spec=spec, models=["logit", "lagged-logit"], ablations=True, folds=2, runner=ALONE
    )
    assert list(comparison.fits) == ["logit", "lagged-logit"] and not comparison.ablations
    assert comparison.left_out == {"qscm": "Q-SCM took no part. It ran out of memory."}


def test_one_model_is_no_comparison():
    frame, spec = many_alternatives(8, drivers=12)
    with pytest.raises(qc.InputError, match=r"Too few models.*96 rows for 113 parameters"):
        qc.compare(frame, spec=spec, models=["logit", "lagged-logit"], folds=2, runner=ALONE)


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_a_logits_curvature_is_that_of_its_gradient(engine):
    """The formula is what keeps many alternatives quick. Here it meets weights, gaps and a held term."""
    frame, spec = many_alternatives(4)
    offered = (frame["action"] == 3) | (frame["a0"] > 0.5)
    frame = frame.assign(w=1 + frame["driver"] % 3, offered=offered)
    spec = spec.replace(
        weight="w", alternatives=[*spec.alternatives[:3], qc.Alternative("a3", 3, available="offered")]
    )
    likelihood = qc.Classical(spec, kind="lagged-logit").evaluator.likelihood(frame, engine)
    likelihood = likelihood.holding({"lag1_a0_to_a1": 0.3})
    x = np.random.default_rng(1).normal(size=len(likelihood.names))
    slopes = [likelihood.gradient(x - h)[1] - likelihood.gradient(x + h)[1] for h in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(likelihood.curvature(x), np.array(slopes) / 2e-5, atol=1e-6)
