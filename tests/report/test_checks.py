"""A check's figures, and its section of the report."""

from dataclasses import replace
from pathlib import Path

import pytest

import qscm_circuits as qc
from tests.models.choices import TRUTH, chosen, spec

LOGIT = qc.Classical(spec(), kind="logit")


@pytest.fixture(scope="module")
def fit():
    return LOGIT.fit(chosen())


@pytest.fixture(scope="module")
def other():
    return chosen(truth=TRUTH | {"b_cost": 0.8})


def test_the_figures_draw_the_checks_numbers(fit, other):
    scores, calibration, runs = qc.report.plot_check(check := fit.check(other))
    assert [text.get_text() for text in scores.texts] == ["fit is worse"] * 3
    assert list(scores.containers[0][0].get_xdata()) == check.scores["lead"][1:].tolist()
    assert (
        list(calibration.lines[2].get_ydata())
        == check.calibration.query("rows >= 10").loc["b", "observed"].tolist()
    )
    assert [bar.get_height() for bar in runs.containers[1]] == check.runs["predicted"][:3].tolist()
    assert runs.get_title("left") == "Runs (simulated)" and not runs.get_xlabel()
    assert "Not judged" in qc.report.plot_check(replace(check, unresponsive=["speed"]))[2].get_xlabel()
    scores, *_ = qc.report.plot_check(fit.check(chosen()))
    assert {text.get_text() for text in scores.texts} == {
        "fit is better"
    } and "in sample" in scores.get_title("left")
    assert len(qc.report.plot_check(fit.check(chosen(tasks=1)))) == 2
    with pytest.raises(qc.InputError, match="3 figures"):
        qc.report.plot_check(check, [scores])


@pytest.mark.slow
def test_the_report_has_its_own_panels_check_and_any_other(fit, other, qscm):
    qc.report.write_report("own.html", chosen(), {"<b>mine</b>": fit})
    page = Path("own.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;mine&lt;/b&gt;, checked in sample" in page and "<b>mine" not in page
    assert "On another panel" not in page and "predicts worse than" not in page
    fit.save("fit.json")
    chosen().to_csv("panel.csv", index=False)
    other.to_csv("other.csv", index=False)
    qscm("report panel.csv fit.json --check other.csv")
    page = Path("report.html").read_text(encoding="utf-8")
    assert (
        page.index("On another panel")
        < page.index("predicts worse than guessing")
        < page.index("In sample, which")
    )


def test_the_report_refuses_another_fits_check(fit, other, tmp_path):
    for checks, words in ((LOGIT.fit(other).check(other), "none of these fits"), (other, "what fit.check")):
        with pytest.raises(qc.InputError, match=words):
            qc.report.write_report(tmp_path / "report.html", chosen(), fit, checks=checks)
