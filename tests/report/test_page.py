import html
import re
import warnings
from dataclasses import replace

import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.report import write_report
from tests.trajectories import scenes


def words(path):
    return html.unescape(re.sub(r"<(script|style).*?</\1>|<[^>]*>", "", path.read_text("utf-8"), flags=re.S))


def test_the_report_opens_with_its_findings(report, quantum, comparison):
    opening = words(report).partition("In-sample fit on")[0]
    for phrase in ["The circuits agreed", "The data is simulated", "sees only cttc", comparison.verdict]:
        assert phrase in opening
    assert quantum.warnings
    assert all(warning in opening for warning in quantum.warnings)


def test_a_report_without_a_qubit_keeps_the_label_the_credit_and_users_text(panel, classical, tmp_path):
    counts = {"cars": {"total": 1200, "kept": 1100, "dropped": {"parked <i>badly</i>": 100}}}
    fit = replace(
        classical, data=classical.data | {"provenance": {"counts": counts, "citation": "A & B, 2020"}}
    )
    unlabelled = panel.to_frame().drop(columns="simulated")
    write_report(tmp_path / "r.html", unlabelled, {"<u>mine</u> $\\oops$": fit})
    text = words(tmp_path / "r.html")
    for phrase in [
        "The data is simulated",
        "<u>mine</u>",
        "parked <i>badly</i>",
        "A & B, 2020",
    ]:
        assert phrase in text


def test_fits_of_other_specifications_share_a_report(panel, quantum, quick_fit, tmp_path, explorer_data):
    spec = qc.Spec(cues=[qc.Cue("$<gap>\\oops$", "d2")], carry_forward=False, fixed={"relaxation": 0.2})
    with pytest.warns(qc.FitWarning):
        other = qc.QSCM(spec).fit(panel, method="local")
    write_report(tmp_path / "r.html", panel, [other, quantum], drivers="car 77")
    assert "Q-SCM 2" in words(tmp_path / "r.html")

    data = explorer_data((tmp_path / "r.html").read_text("utf-8"))
    steps = pd.DataFrame(data["drivers"][0]["steps"], columns=data["fields"])
    expected = other.predict(panel.select("car 77"))["p_defensive"]
    assert steps["gate"].tolist() == ["RY", "RX", "Relax"] * len(expected)
    assert steps.groupby("sample")["p"].last().tolist() == expected.round(4).tolist()


def test_bad_input_is_refused_and_writes_nothing(panel, quantum, tmp_path):
    path = tmp_path / "r.html"
    with pytest.raises(qc.InputError, match="Give the same panel"):
        write_report(path, panel.head(50), [quantum])
    with pytest.raises(qc.InputError, match="one or more fits"):
        write_report(path, panel, [])
    with pytest.raises(qc.InputError, match="no driver 'nobody'"):
        write_report(path, panel, [quantum], drivers=["nobody"])
    with pytest.raises(qc.InputError, match="max_samples"):
        write_report(path, panel, [quantum], max_samples=0)
    assert list(tmp_path.iterdir()) == []


def test_the_paper_size_report_is_under_8_mb(quantum, classical, tmp_path, explorer_data):
    panel = qc.simulate()
    # The page's size depends on the panel, not on how well the estimates suit it.
    fits = [replace(fit, data=fit.data | {"sha256": panel.digest}) for fit in (quantum, classical)]
    write_report(tmp_path / "r.html", panel, fits, drivers=[9000])
    assert (tmp_path / "r.html").stat().st_size < 8_000_000

    drivers = {
        one["name"]: one["reason"]
        for one in explorer_data((tmp_path / "r.html").read_text("utf-8"))["drivers"]
    }
    assert drivers["9000"] == "asked for"
    assert {"1", "2", "100", str(panel.drivers[panel.lengths.argmax()])} <= drivers.keys()
    assert f"holds {len(drivers)} of the 9,610 drivers" in words(tmp_path / "r.html")


def test_a_preparation_adds_its_routes_and_counts_but_only_to_its_own_panel(panel, classical, tmp_path):
    prepared = qc.prepare(scenes.worked_scene())
    with warnings.catch_warnings(action="ignore", category=qc.FitWarning):
        fit = qc.Classical(kind="logit").fit(prepared.panel)
    write_report(tmp_path / "r.html", prepared.panel, [fit], prepared=prepared)
    assert "data:image/png" in (tmp_path / "r.html").read_text("utf-8")
    for phrase in ["intended paths found", *prepared.panel.provenance["counts"]["samples"]["dropped"]]:
        assert phrase in words(tmp_path / "r.html")
    with pytest.raises(qc.InputError, match="preparation of that panel"):
        write_report(tmp_path / "r.html", panel, [classical], prepared=prepared)
