"""The open model in the explorer, the report and the plots."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.cli import main
from tests.report.test_browser import WALK, choose

TRUTH = json.loads((Path(__file__).parents[2] / "docs" / "examples" / "open.json").read_text("utf-8"))


def test_the_report_follows_an_open_fit_inside_the_ball(visit, panel, tmp_path, explorer_data):
    model, few = qc.OpenQSCM(filtered=True), panel.head(12)
    fit = model.fit(
        few, method="local", errors="none", fixed={k: v for k, v in TRUTH.items() if k != "n_int"}
    )
    fit.save(tmp_path / "fit.json")
    qc.write_panel(few, tmp_path / "panel.csv")
    files = [str(tmp_path / name) for name in ("panel.csv", "fit.json", "report.html")]
    assert main(["report", *files[:2], "--out", files[2]]) == 0
    text = Path(files[2]).read_text(encoding="utf-8")
    assert "No density matrix differed" in text and "How each cue turns the qubit" not in text

    page, states = visit(Path(files[2])), fit.predict(few).query("driver == '<b>x</b>'")
    choose(page, "<b>x</b>")
    seen = pd.DataFrame(page.evaluate(WALK))
    assert seen["gate"].tolist()[:9] == ["Start", "RX", "RX", "RX", "RZ", "RZ", "Jump", "Fade", "Act"]
    assert seen.loc[seen["gate"] == "Fade", "p"].tolist() == states["p_defensive"].round(4).tolist()
    assert "is a measurement" in page.locator("#story").text_content()

    data = explorer_data(text)
    for driver in data["drivers"]:
        paths = [np.reshape(step[data["fields"].index("path")], (-1, 3)) for step in driver["steps"]]
        gaps = [np.abs(before[-1] - after[0]).max() for before, after in pairwise(paths)]
        assert max(gaps) <= 1 and np.linalg.norm(np.vstack(paths), axis=1).max() <= data["radius"] + 1


def test_the_notebooks_explorer_has_sliders_and_refuses_three_states(panel):
    view = qc.report.explorer(panel.head(3), TRUTH, model=qc.OpenQSCM())
    before = view._repr_html_()
    view.sliders["coherence"].value = 0.1
    assert view._repr_html_() != before and "PhaseDamping" in before
    model = qc.OpenQSCM(Path(__file__).parents[2] / "docs" / "examples" / "three_states.toml")
    with pytest.raises(qc.InputError, match="more states than one qubit"):
        qc.report.explorer(panel, dict.fromkeys(model.parameter_names, 0.1), model=model)


def test_the_plots_take_an_open_episode(panel):
    episode = qc.OpenQSCM(filtered=True).episode(panel, TRUTH).head(1)
    labels = {text.get_text() for text in qc.report.plot_bloch(episode).get_legend().get_texts()}
    assert {"RX", "RZ", "jump", "dephasing", "action"} <= labels
    assert "dynamic form" in qc.report.plot_circuit(episode).get_title("left")
