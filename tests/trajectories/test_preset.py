"""The paper's sample, on a roundabout that SUMO simulates."""

import shutil

import numpy as np
import pandas as pd
import pytest

from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.trajectories.pipeline import prepare
from tests.trajectories import scenes, sumo_roundabout
from tests.trajectories.sumo_roundabout import CENTRE, RADIUS

pytestmark = pytest.mark.filterwarnings("error::qscm_circuits.errors.DataWarning")


@pytest.fixture(scope="module")
def simulation(tmp_path_factory):
    """The folder, and what SUMO knows of each car: its turn, and how near the centre it began and ended."""
    pytest.importorskip("sumo", reason="needs the eclipse-sumo package")
    folder = tmp_path_factory.mktemp("roundabout")
    parts = sumo_roundabout.write_roundabout(folder)
    rows = pd.concat([scene.assign(driver=f"{n}:" + scene.id.astype(str)) for n, scene in parts.items()])
    rows = rows[rows["class"] == "car"].assign(r=lambda rows: np.abs(rows.x + 1j * rows.y - CENTRE))
    cars = rows.groupby("driver").agg(
        turn=("turn", "first"), first=("r", "first"), last=("r", "last"), least=("r", "min")
    )
    return folder, cars.assign(whole=cars[["first", "last"]].min(axis=1) > sumo_roundabout.VIEW - 2)


@pytest.fixture(scope="module")
def sample(simulation):
    return prepare(simulation[0] / "round", preset="paper")


def test_the_ring_is_measured_from_the_tracks(sample):
    x, y, radius = sample.maps["location 0"].ring
    assert abs(x + 1j * y - CENTRE) < 0.3
    assert radius == pytest.approx(RADIUS + 1.5, abs=1)


def test_only_cars_that_enter_circulate_and_exit_are_kept(simulation, sample):
    cars = simulation[1]
    bypassing = cars.turn.str.startswith("bypass")
    circulating = cars[(cars.least < RADIUS + 1.5) & (cars[["first", "last"]].min(axis=1) > RADIUS + 1.5)]
    kept = cars.loc[sample.panel.drivers]
    dropped = sample.panel.provenance["counts"]["cars"]["dropped"]

    assert set(kept.index) <= set(circulating.index)
    assert len(kept) + dropped.get("shares its route with too few others", 0) == len(circulating)
    assert len(kept) >= 0.8 * len(circulating)
    assert kept.turn.str.startswith("right").sum() >= 3  # right turns by way of the ring stay
    assert 10 < (bypassing & cars.whole).sum() <= dropped["channelised right turn"] <= bypassing.sum()


def test_the_routes_are_sumos_routes(simulation):
    folder, cars = simulation
    prepared = prepare(folder / "round")
    counts = prepared.panel.provenance["counts"]["cars"]
    found = prepared.places.groupby(prepared.places["driver"].str.partition("#")[0])["route"].first()
    pairs = cars[cars.whole].join(found, how="inner")[["turn", "route"]].drop_duplicates()
    assert pairs.turn.is_unique
    assert pairs.route.is_unique
    assert counts["kept"] >= 0.8 * counts["total"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3], ids=["a path shrinks", "a rare route ends just past a fork"])
def test_no_car_is_on_a_wrong_route(seed, tmp_path):
    pytest.importorskip("sumo", reason="needs the eclipse-sumo package")
    parts = sumo_roundabout.write_roundabout(tmp_path, seed=seed)
    prepared = prepare(tmp_path / "round")
    cars = sumo_roundabout.against_sumo(prepared, parts)
    assert not cars["wrong"].any()
    assert cars["dev"].max() <= 5
    assert len(cars) >= 0.85 * prepared.panel.provenance["counts"]["cars"]["total"]


def test_the_papers_counts_stand_beside_ours(sample):
    lines = {line.split("  ")[0]: line.split() for line in sample.summary().splitlines()}
    assert lines["drivers"][-2:] == [f"{sample.panel.n_drivers:,}", "9,610"]
    assert lines["rows"][-2:] == [f"{len(sample.panel):,}", "85,754"]
    paper = [lines[name][-1] for name in ("decelerate", "maintain", "accelerate", "with mdist", "with cttc")]
    assert paper == ["68.8%", "14.7%", "16.5%", "72.2%", "46.4%"]
    assert sample.panel.simulated
    assert "simulated" in sample.summary()
    assert sample.panel.provenance["options"]["standing"] == "keep"


def test_other_locations_are_left_out(simulation, sample, scene, tmp_path):
    shutil.copytree(simulation[0] / "round", tmp_path / "data")
    scenes.write_round(scene, tmp_path / "data", recording=0, location=1)
    prepared = prepare(tmp_path, preset="paper")
    assert prepared.panel.digest == sample.panel.digest
    assert prepared.panel.provenance["counts"]["files"]["dropped"] == {"not Neuweiler (locationId 0)": 1}


def test_sumos_own_output_is_read(simulation):
    prepared = prepare(simulation[0] / "sumo" / "fcd.xml.gz")
    counts = prepared.panel.provenance["counts"]
    assert prepared.panel.simulated
    assert counts["cars"]["kept"] >= 0.8 * counts["cars"]["total"]
    assert counts["tracks"]["dropped"]["another motor vehicle, used as a neighbour"] > 0
    assert prepared.panel["dev"].quantile(0.99) < 1.6  # half a lane


def test_a_two_lane_ring_elsewhere_is_measured_and_questioned(tmp_path):
    cars = []
    for number in range(12):
        radius, along = (17, 21)[number % 2], np.arange(-30, 110, 0.8)
        direction = np.exp(1j * np.clip(along / radius, 0, 3.5))
        beyond = np.minimum(along, 0) + np.maximum(along - 3.5 * radius, 0)
        position = direction * (beyond - 1j * radius)
        cars.append(
            scenes.rows(number, 20 * number + np.arange(len(along)) / 10, position, 8 * direction, direction)
        )
    with pytest.warns(DataWarning, match="not where Neuweiler's is"):
        prepared = prepare(scenes.write_round(pd.concat(cars), tmp_path), preset="paper")
    np.testing.assert_allclose(prepared.maps["location 0"].ring, (0, 0, 22.5), atol=0.4)


def test_the_preset_refuses_other_data(scene, tmp_path):
    with pytest.raises(InputError, match="is for rounD"):
        prepare(scene, preset="paper")
    with pytest.raises(InputError, match="No vehicle circulates"):
        prepare(scenes.write_round(scene, tmp_path), preset="paper")
    with pytest.raises(InputError, match=r"not Neuweiler.*Leave out the preset"):
        prepare(scenes.write_round(scene, tmp_path, location=2), preset="paper")
