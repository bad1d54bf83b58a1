"""What users saved with each release still opens, predicts, reports and resumes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qscm_circuits as qc
from qscm_circuits.cli import main
from qscm_circuits.studies import runner

pytestmark = pytest.mark.filterwarnings(
    "error::qscm_circuits.errors.DataWarning", "ignore::qscm_circuits.errors.FitWarning"
)

SAVED = Path(__file__).parent / "saved"
EXPECTED = {path.parent.name: json.loads(path.read_text()) for path in sorted(SAVED.glob("*/expected.json"))}
every_release = pytest.mark.parametrize("release", EXPECTED)


def each(kind):
    cases = [(release, name) for release, expected in EXPECTED.items() for name in expected[kind]]
    return pytest.mark.parametrize(("release", "name"), cases)


def saved(release, name):
    return json.loads((SAVED / release / name).read_text(encoding="utf-8"))


def holds(whole, part):
    """Later releases may add keys, and must keep those that were there."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@each("panels")
def test_a_panel_keeps_its_people_and_provenance(release, name):
    expected = EXPECTED[release]["panels"][name]
    spec = expected.get("spec", "commuters.toml" if "commuters" in name else None)
    panel = qc.QSCM(spec and SAVED / release / spec).read_panel(SAVED / release / name)
    assert (panel.n_drivers, len(panel), panel.simulated) == (expected["drivers"], expected["rows"], True)
    assert panel.clusters.tolist() == expected["people"]
    assert holds(panel.provenance, expected["provenance"])
    assert panel.digest == expected["digest"]


@each("fits")
def test_a_fit_opens_whole_and_predicts(release, name, tmp_path):
    fit, document = qc.load_fit(SAVED / release / name), saved(release, name)
    expected = EXPECTED[release]["fits"][name]
    panel = fit.own_panel(SAVED / release / expected["panel"])
    assert (fit.model.name, fit.warnings) == (document["model"], document["warnings"])
    assert (fit.aic, fit.bic) == pytest.approx((expected["aic"], expected["bic"]), rel=1e-12)
    for engine in ("numpy", "compiled"):
        found = fit.model.log_likelihood(panel, fit, engine=engine)
        assert found == pytest.approx(document["log_likelihood"], rel=1e-10)

    table = fit.predict(panel)
    assert set(expected["columns"]) <= set(table.columns)
    for column, values in expected["every_40th_row"].items():
        np.testing.assert_allclose(table[column].iloc[::40], values, rtol=0, atol=1e-10)
        assert table[column].mean() == pytest.approx(expected["means"][column], abs=1e-10)

    for text in (fit.summary(), fit.to_markdown(), fit.to_latex()):
        assert "simulated" in text
    fit.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text(encoding="utf-8"))
    del document["format_version"], document["specification"]["format_version"]
    assert [key for key in document if not holds(again, {key: document[key]})] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "panel"),
    sorted({(release, fit["panel"]) for release, one in EXPECTED.items() for fit in one["fits"].values()}),
)
def test_the_fits_report(release, panel, tmp_path):
    names = [name for name, fit in EXPECTED[release]["fits"].items() if fit["panel"] == panel]
    paths = [str(SAVED / release / name) for name in (panel, *names)]
    assert main(["report", *paths, "--out", str(tmp_path / "report.html")]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for name in names:
        assert f"{saved(release, name)['log_likelihood']:,.2f}" in page


@every_release
def test_a_run_reports(release, tmp_path):
    folder = shutil.copytree(SAVED / release / "run", tmp_path / "run")
    assert main(["report", str(folder)]) == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    for name in ("qscm", "classical"):
        assert f"{saved(release, f'run/{name}.json')['log_likelihood']:,.2f}" in page


@pytest.fixture
def resume(release, tmp_path, monkeypatch):
    """Finishes a copy of a saved study. Returns its result, and the names of the tasks that had to run."""
    ran, run = [], runner._run
    monkeypatch.setattr(runner, "_run", lambda name, task: ran.append(name) or run(name, task))

    def finish(name, study):
        folder = shutil.copytree(SAVED / release / name, tmp_path / name)
        result = study(runner=qc.Runner(checkpoints=folder, jobs=1))
        first_ran = sorted(ran)
        # Now that it holds old and new checkpoints, it must still be one study.
        study(runner=qc.Runner(checkpoints=folder, jobs=1))
        assert sorted(ran) == first_ran
        return result, first_ran

    return finish


@every_release
def test_a_recovery_resumes(release, resume):
    recovery, ran = resume("recovery", lambda **on: qc.recover(drivers=60, starts=2, replicates=2, **on))
    expected = EXPECTED[release]["recovery"]
    assert ran == ["replicate-0001"]
    assert recovery.fits[0].log_likelihood == expected["log_likelihoods"][0]
    assert recovery.true_log_likelihoods == pytest.approx(expected["true_log_likelihoods"])
    assert "over 2 simulated panels" in recovery.summary()


@every_release
def test_a_bootstrap_resumes(release, resume):
    fit, panel = qc.load_fit(SAVED / release / "fits/before-bootstrap.json"), SAVED / release / "panel.csv"
    fit, ran = resume("bootstrap", lambda **on: qc.bootstrap(fit, panel, samples=4, **on))
    assert ran == ["sample-0003"] and len(fit.bootstrap) == 4
    assert fit.bootstrap[:3] == saved(release, "fits/bootstrap.json")["bootstrap"][:3]


@every_release
def test_a_comparison_resumes(release, resume):
    expected, panel = EXPECTED[release]["comparison"], SAVED / release / "panel.csv"
    models = list(expected["held_out"])
    comparison, ran = resume(
        "comparison", lambda **on: qc.compare(panel, models=models, folds=2, starts=2, **on)
    )
    assert ran == ["classical-fold-1", "logit-fold-0", "qscm-fold-1"]
    assert list(map(str, comparison.held_out.index)) == expected["people"]
    # A search among several optima may end elsewhere on another processor. The logit has only one.
    for name in set(models) - {"qscm", "classical"}:
        assert comparison.held_out[name].sum() == pytest.approx(expected["held_out"][name], rel=1e-6)
    for name in models:
        record = saved(release, f"comparison/{name}.json")["record"]
        assert comparison.fits[name].log_likelihood == record["log_likelihood"]
    assert "Verdict:" in comparison.summary()
