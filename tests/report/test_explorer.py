import html
import json
import sys

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.report import explorer, page
from qscm_circuits.report.selection import select_drivers
from qscm_circuits.report.steps import explorer_data


def test_each_arc_runs_from_one_traced_state_to_the_next(panel):
    model, few = qc.QSCM(), panel.head(20)
    selection = select_drivers(few, model, qc.PUBLISHED, named=(), max_samples=99, max_steps=9999)
    data = explorer_data(selection, model, qc.PUBLISHED)
    steps = pd.DataFrame(
        [row for driver in data["drivers"] for row in driver["steps"]], columns=data["fields"]
    )
    trace = qc.circuits.trace(model.episodes(selection.panel))
    after = trace[["bloch_x", "bloch_y", "bloch_z"]].to_numpy()
    before = np.where((trace["gate"] == "RY").to_numpy()[:, None], [0, 0, 1], np.roll(after, 1, axis=0))
    assert np.array([path[:3] for path in steps["path"]]) / 1000 == pytest.approx(before, abs=6e-4)
    assert np.array([path[-3:] for path in steps["path"]]) / 1000 == pytest.approx(after, abs=6e-4)
    assert np.linalg.norm(np.concatenate(steps["path"]).reshape(-1, 3), axis=1) == pytest.approx(1000, abs=1)

    refused = trace["decision"] != "accepted"
    assert refused.any()
    assert (steps["refused"].map(bool) == refused).all()
    ends = [(1 - path[-1] / 1000) / 2 for path in steps["refused"][refused]]
    assert ends == pytest.approx(trace["candidate_p_defensive"][refused].tolist(), abs=6e-4)


def test_long_episodes_and_long_arcs_leave_the_page_bounded():
    frame = qc.simulate(drivers=2000).to_frame().head(15_000)
    rows = np.arange(len(frame))
    long = qc.read_panel(frame.assign(driver=rows // 500, t=rows % 500, mdist=1.0, cttc=1.0, dev=1.0))
    strong = dict(qc.PUBLISHED, k_dist=1e-3, k_cttc=1e-3, k_dev=1e-3, theta_max_cttc=3.1, theta_max_dev=3.1)
    selection = select_drivers(long, qc.QSCM(), strong, named=(), max_samples=120, max_steps=page.MAX_STEPS)
    data = explorer_data(selection, qc.QSCM(), strong)
    assert {(len(driver["samples"]), driver["length"]) for driver in data["drivers"]} == {(120, 500)}
    assert len(json.dumps(data, separators=(",", ":"))) < 6_000_000
    assert "stop after 120 samples" in selection.note


def test_a_notebook_explorer_needs_no_actions_and_is_small(explorer_data):
    view = explorer(qc.simulate(drivers=500).to_frame().drop(columns="action"), drivers=[499])
    output = view._repr_html_()
    assert len(output.encode()) < 200_000
    assert explorer_data(html.unescape(output))["drivers"][0]["name"] == "499"
    assert "Driver 499 (simulated)" in output.partition("<pre>")[2]


def test_sliders_cover_the_free_parameters_without_changing_them(panel):
    params = dict(qc.PUBLISHED, theta_max_cttc=3.0, k_dev=500.0)  # Both outside their bounds.
    view = explorer(panel.head(2), params, model=qc.QSCM(qc.Spec(fixed={"relaxation": 0.3})))
    del params["relaxation"]
    assert {name: slider.value for name, slider in view.sliders.items()} == pytest.approx(params)


def test_a_slider_updates_the_output_that_is_showing(panel, monkeypatch):
    shown = []
    for name in ("display", "update_display"):
        monkeypatch.setattr(f"IPython.display.{name}", lambda bundle, **how: shown.append((bundle, how)))
    view = explorer(panel.head(2))
    view._ipython_display_()
    view.sliders["theta_0"].value = 1.0
    (controls, _), (before, first), (after, second) = shown
    assert "application/vnd.jupyter.widget-view+json" in controls
    assert first["display_id"] == second["display_id"]
    assert "RY(0.06)" in before["text/html"]
    assert "RY(1.00)" in after["text/html"]


def test_without_ipywidgets_the_message_gives_the_remedies(panel, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(ImportError, match=r"pip install ipywidgets.*sliders=False"):
        explorer(panel.head(1))
    assert explorer(panel.head(1), sliders=False).sliders == {}


def test_a_classical_fit_has_nothing_to_explore(panel, classical):
    with pytest.raises(qc.InputError, match="no qubit"):
        explorer(panel, classical)
