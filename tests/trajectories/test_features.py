import json

import numpy as np
import pandas as pd
import pytest
import shapely

from qscm_circuits.data.read import read_panel
from qscm_circuits.data.write import write_panel
from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.trajectories.boxes import Boxes, gap, overlap
from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.pipeline import is_trajectories, prepare
from tests.trajectories import scenes
from tests.trajectories.scenes import WORKED, WRITERS, assert_same_panel, rows_of, vehicle

pytestmark = pytest.mark.filterwarnings("error::qscm_circuits.errors.DataWarning")
EAST = {"east": [(-100, 0), (300, 0)]}
FEATURES = [*WORKED.columns.drop("action"), "speed"]


def assert_worked(prepared):
    np.testing.assert_allclose(rows_of(prepared, 1)[WORKED.columns], WORKED, atol=1e-6)


@pytest.mark.parametrize("write", WRITERS)
def test_every_format_gives_the_values_worked_out_on_paper(write, scene, reference, tmp_path):
    source = write(scene, tmp_path)
    prepared = prepare(source)
    assert is_trajectories(source)
    assert prepared.panel.provenance["format"] == WRITERS[write]
    assert prepared.panel.simulated == (WRITERS[write] == "sumo")
    assert_worked(prepared)
    assert_same_panel(prepared, reference)


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(("angle", "shift"), [(2.1, 0), (np.pi, -50j), (-0.7, 604755.9 + 5792823.3j)])
def test_turning_and_shifting_changes_nothing(write, angle, shift, scene, reference, tmp_path):
    assert_same_panel(prepare(write(scenes.moved(scene, angle, shift), tmp_path)), reference)


@pytest.mark.parametrize("write", [scenes.write_round, scenes.write_dlr, scenes.write_positions])
@pytest.mark.parametrize("rate", [25, 29.97])
def test_even_acceleration_has_no_interpolation_error(write, rate, reference, tmp_path):
    prepared = prepare(write(scenes.worked_scene(rate), tmp_path, rate))
    assert_worked(prepared)
    assert_same_panel(prepared, reference)


def circling(rate, travelled=lambda time: 8 * time + 2 * np.sin(time)):
    """Five cars on a bend, each on its own radius. Car 0 covers ``travelled(time)`` metres."""
    cars = []
    for number in range(5):
        time = np.arange(int(12 * rate)) / rate
        distance = travelled if number == 0 else lambda time: 8 * time + 2 * np.sin(time)
        radius, speed = 40 + 0.2 * number, (distance(time) - distance(time - 1e-6)) / 1e-6
        turn = np.exp(1j * (distance(time) + 7 * (0, -2, -1, 1, 2)[number]) / radius)
        cars.append(scenes.rows(number, time, radius * turn, 1j * turn * speed, 1j * turn))
    return pd.concat(cars)


@pytest.mark.parametrize("rate", [25, 29.97])
def test_the_frame_rate_changes_only_the_interpolation_error(rate):
    slow, fast = (prepare(circling(hertz)).panel.to_frame() for hertz in (10, rate))
    exact = ["driver", "t", "action", "o1", "o2", "o3"]
    pd.testing.assert_frame_equal(slow[exact], fast[exact])
    np.testing.assert_allclose(slow["mdist"], fast["mdist"], atol=1e-3)
    np.testing.assert_allclose(slow[["dev", "d1", "d2", "d3"]], fast[["dev", "d1", "d2", "d3"]], atol=0.1)
    assert (slow["dev"] - fast["dev"]).abs().median() < 0.005


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("rate", [10, 29.97])
def test_later_speed_leaves_the_features_at_t_unchanged(write, rate, tmp_path):
    if rate != 10 and WRITERS[write] == "ngsim":
        rate = 12.5  # NGSIM counts whole milliseconds
    scene = scenes.worked_scene(rate)
    braking = scene.copy()
    later = (scene.id == 1) & (scene.time > 3)
    braking.loc[later, "x"] -= (scene.time[later] - 3) ** 2
    braking.loc[later, "vx"] -= 2 * (scene.time[later] - 3)
    before, after = (rows_of(prepare(write(version, tmp_path, rate)), 1) for version in (scene, braking))
    np.testing.assert_allclose(before[FEATURES][:3], after[FEATURES][:3], atol=1e-9)
    assert (before["action"][2], after["action"][2]) == (3, 1)


def test_later_speed_on_a_bend_leaves_the_features_at_t_unchanged():
    def braking(time):
        return 8 * time + 2 * np.sin(time) - 0.4 * np.maximum(time - 6, 0) ** 2

    before, after = rows_of(prepare(circling(25)), 0)[:7], rows_of(prepare(circling(25, braking)), 0)[:7]
    exact = ["t", "mdist", "cttc", "front", "rear", "o1", "o2", "o3"]
    pd.testing.assert_frame_equal(before[exact], after[exact])
    # The path is the others' median, but the ego has a say in where its vertices fall.
    np.testing.assert_allclose(before[FEATURES], after[FEATURES], atol=0.01)


def test_gaps_and_overlaps_agree_with_shapely():
    rng = np.random.default_rng(0)

    def random_boxes():
        centre, heading = rng.normal(0, 4, (3000, 2)) @ [1, 1j], np.exp(1j * rng.uniform(0, 7, 3000))
        return Boxes(centre, heading, rng.uniform(0.3, 9, 3000), rng.uniform(0.3, 1.5, 3000))

    def polygons(boxes):
        local = np.outer(boxes.half_length, [1, 1, -1, -1]) + np.outer(boxes.half_width, [1j, -1j, -1j, 1j])
        corners = boxes.centre[:, None] + boxes.heading[:, None] * local
        return shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))

    a, b = random_boxes(), random_boxes()
    np.testing.assert_allclose(gap(a, b), shapely.distance(polygons(a), polygons(b)), atol=1e-9)
    np.testing.assert_array_equal(overlap(a, b), shapely.intersects(polygons(a), polygons(b)))
    assert 0.1 < overlap(a, b).mean() < 0.9


def test_pairs_are_found_across_blocks(monkeypatch, scene, reference):
    monkeypatch.setattr("qscm_circuits.trajectories.interactions.BLOCK", 2)
    monkeypatch.setattr("qscm_circuits.trajectories.clock.FIT_BLOCK", 3)
    assert_same_panel(prepare(scene.drop(columns=["vx", "vy"])), reference)


def test_thresholds_may_differ():
    cars = pd.concat(
        [vehicle(n, 0, 0, 10, (0, 3), gain=gain) for n, gain in enumerate([-0.1, 0.1, 0.4, 0.6])]
    )

    def actions(**thresholds):
        panel = prepare(cars, options=FeatureOptions(**thresholds)).panel
        return panel["action"][panel.first_rows].tolist()

    assert actions() == [2, 2, 3, 3]
    assert actions(decelerate_threshold=0, accelerate_threshold=0.5) == [1, 2, 2, 3]


def test_the_interval_and_radius_are_options(scene):
    rows = rows_of(prepare(scene, options=FeatureOptions(interval=0.5, radius=25)), 1).set_index("t")
    assert rows.index.tolist() == list(range(1, 10))
    assert rows.loc[8, "mdist"] == pytest.approx(21)
    assert rows.loc[2, "d3"] == pytest.approx((21 - 5.5) * 41 / 841)


def stop_and_go():
    """A car that brakes from 8 m/s, waits from t = 4 to 7, and pulls away."""
    time = np.arange(121) / 10
    before, after = np.maximum(4 - time, 0), np.maximum(time - 7, 0)
    return scenes.rows(1, time, after**2 - before**2, 2 * (before + after), 1)


def test_a_stop_is_left_out_and_ends_the_episode():
    prepared = prepare(stop_and_go(), centre_lines=EAST)
    assert prepared.panel.drivers == ["1", "1#2"]
    assert prepared.panel["t"].tolist() == [0, 1, 2, 3, 8, 9, 10, 11]
    assert prepared.panel["person"].tolist() == [1] * 8
    np.testing.assert_allclose(prepared.panel["speed"], [8, 6, 4, 2, 2, 4, 6, 8])
    assert prepared.panel.provenance["counts"]["samples"]["dropped"]["standing, so it cannot decelerate"] == 4
    assert prepared.panel.provenance["options"]["standing"] == "drop"


def test_a_cars_own_id_may_look_like_anothers_episode(tmp_path):
    cars = pd.concat([stop_and_go().assign(id="a"), vehicle("a#2", 20, 0, 10, (20, 23))])
    write_panel(prepare(cars, centre_lines=EAST).panel, tmp_path / "panel.csv")
    people = read_panel(tmp_path / "panel.csv").to_frame().groupby("driver")["person"].first()
    assert people.to_dict() == {"a": "a", "a#3": "a", "a#2": "a#2"}


def test_a_stop_may_be_kept():
    prepared = prepare(stop_and_go(), centre_lines=EAST, options=FeatureOptions(standing="keep"))
    assert prepared.panel["action"].tolist() == [1, 1, 1, 1, 2, 2, 2, 3, 3, 3, 3, 3]
    assert prepared.panel.provenance["sample"]["standing"] == 4 / 12


def test_a_gap_or_a_jump_starts_a_new_episode():
    car = vehicle("a", 0, 0, 10, (0, 14))
    car = car[~car.time.between(3.45, 4.55) & ~car.time.between(6.85, 7.15)].copy()
    car.loc[car.time > 10.5, "x"] += 60
    panel = prepare(car, centre_lines=EAST).panel
    assert panel.to_frame().groupby("driver")["t"].agg(list).to_dict() == {
        "a": [0, 1, 2],
        "a#2": [5, 6, 7, 8, 9],
        "a#3": [11, 12, 13],
    }


def test_a_car_does_not_interact_with_its_own_trailer():
    towing, following = vehicle(1, 0, 0, 10, (0, 6)), vehicle(3, 0, -15, 10, (0, 6))
    trailer = vehicle(2, 0, -4.5, 10, (0.4, 6), size=(3, 2), kind="trailer")
    prepared = prepare(pd.concat([towing, trailer, following]), centre_lines=EAST)
    np.testing.assert_allclose(rows_of(prepared, 1)["mdist"], 11)
    np.testing.assert_allclose(rows_of(prepared, 3)["mdist"][1:], 7)


def test_a_parked_car_is_a_neighbour_that_lies_along_the_traffic():
    cars = pd.concat([vehicle(1, 2, 0, 10j, (0, 4)), vehicle(2, 2, 5, 0, (0, 4))])
    prepared = prepare(
        cars.drop(columns=["vx", "vy", "heading"]), centre_lines={"north": [(0, -30), (0, 30)]}
    )
    assert prepared.panel.drivers == [1]
    assert rows_of(prepared, 1).set_index("t").loc[2, "mdist"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("fault", "what"),
    [
        (lambda scene: scene.assign(vx=-scene.vx, vy=-scene.vy), "the velocities contradict"),
        (lambda scene: scene.assign(vx=3.6 * scene.vx, vy=3.6 * scene.vy), "the velocities contradict"),
        (lambda scene: scene.assign(heading=np.pi / 2 - scene.heading), "the headings contradict"),
        (
            lambda scene: scene.assign(heading=scene.heading + np.pi * (scene.id == 1)),
            "some tracks' headings",
        ),
        (lambda scene: scene.assign(vx=scene.vx.mask(scene.id == 1)), "some velocities are missing"),
        (lambda scene: scene.assign(heading=scene.heading.mask(scene.id == 5)), "some headings are missing"),
    ],
)
def test_values_that_the_positions_contradict_are_replaced_with_a_warning(fault, what, scene):
    with pytest.warns(DataWarning, match=f"{what}.*derived from positions are used"):
        prepared = prepare(fault(scene))
    assert_worked(prepared)
    assert what in prepared.summary()


def test_derived_velocities_are_smoothed():
    car = vehicle(1, 0, 0, 10, (0, 25), rate=25).drop(columns=["vx", "vy", "heading"])
    car[["x", "y"]] += np.random.default_rng(0).normal(0, 0.03, (len(car), 2))
    prepared = prepare(car, centre_lines=EAST)
    assert np.abs(prepared.places["speed"] - 10).max() < 0.25  # differences of frames would be out by 1 m/s
    assert set(prepared.panel["action"]) == {2}


def test_one_frame_a_second_is_enough():
    car = vehicle(1, 0, 0, 10, (0, 6), gain=1, rate=1).drop(columns=["vx", "vy", "heading"])
    np.testing.assert_allclose(prepare(car, centre_lines=EAST).places["speed"], [10.5, 12, 13, 14, 15])


def test_the_counts_add_up(scene):
    scene.loc[3, "x"] = np.nan
    with pytest.warns(DataWarning) as caught:
        prepared = prepare(pd.concat([scene, scene[5:7], vehicle(99, 0, 500j, -10, (0, 3))]))
    counts = prepared.panel.provenance["counts"]
    assert len(caught) == 2
    assert counts["frames"]["dropped"] == {"no time or position": 1, "repeats its vehicle's time": 2}
    assert (counts["tracks"]["total"], counts["tracks"]["kept"], counts["cars"]["total"]) == (13, 7, 7)
    assert counts["cars"]["dropped"] == {"shares its route with too few others": 1}
    assert counts["cars"]["kept"] == prepared.panel.n_drivers
    assert counts["samples"]["kept"] == len(prepared.panel) == len(prepared.places)
    assert "shares its route with too few others" in prepared.summary()


def test_the_saved_panel_reads_back_with_its_record_and_no_path(scene, tmp_path):
    panel = prepare(scenes.write_round(scene, tmp_path / "tracks")).panel
    write_panel(panel, tmp_path / "panel.csv")
    again = read_panel(tmp_path / "panel.csv")
    assert (again.digest, again.provenance) == (panel.digest, panel.provenance)
    assert tmp_path.name not in json.dumps(panel.provenance)
    assert not is_trajectories(tmp_path / "panel.csv")


@pytest.mark.parametrize(
    "option",
    [
        {"interval": 0},
        {"radius": np.nan},
        {"smoothing": "1"},
        {"decelerate_threshold": -1},
        {"min_route_vehicles": 1},
    ],
)
def test_impossible_options_are_refused(option):
    with pytest.raises(InputError, match=next(iter(option))):
        FeatureOptions(**option)
