"""A report that is written again from a run's folder keeps what the run alone knew."""

import re

import pytest

import qscm_circuits as qc
from qscm_circuits.job import pipeline
from qscm_circuits.report.gallery import kept_route_pictures
from tests.studies.test_optional import failing
from tests.trajectories import scenes

pytestmark = [pytest.mark.slow, pytest.mark.may_warn("")]


def test_it_keeps_the_route_map_and_why_a_rival_was_left_out(qscm, tmp_path, monkeypatch):
    failing(monkeypatch, pipeline, "lagged-logit", MemoryError())
    result = qc.run(qc.prepare(scenes.worked_scene()), method="local", errors="none", out=tmp_path / "out")
    path = tmp_path / "out" / "report.html"

    def kept(page):
        text = page.read_text("utf-8")
        assert "Lagged logit took no part. It ran out of memory." in text
        return re.findall(r'<img src="data:image/png.*', text), "There is no route map" in text

    maps, _ = kept(path)
    assert len(maps) == 1
    assert kept_route_pictures(path, qc.simulate(drivers=2)) == []
    qscm(f"report out --driver {result.panel.drivers[0]}")
    assert kept(path) == (maps, False)
    qscm("report out --out other.html")
    assert kept(tmp_path / "other.html") == (maps, False)
    path.unlink()
    qscm("report out")
    assert kept(path) == ([], True)
