"""Routes from tracks that show only a part of one, or that slip backwards."""

import numpy as np
import pandas as pd
import pytest

from qscm_circuits.trajectories.pipeline import prepare
from qscm_circuits.trajectories.slips import turns_back, without_slips
from tests.trajectories import networks, scenes
from tests.trajectories.networks import in_clips, traffic

NO_ROUTE = "shares its route with too few others"


def without_route(prepared):
    cars = prepared.panel.provenance["counts"]["cars"]
    return cars["dropped"].get(NO_ROUTE, 0) / cars["total"]


def test_interactions_cases_keep_to_a_noise_free_roundabout(tmp_path):
    clips = in_clips(traffic(networks.roundabout()), 4)
    table = scenes.interaction_table(clips.assign(time=clips.time - 4 * clips.recording))
    table.round(6).assign(case_id=clips.recording).to_csv(tmp_path / "ring_train.csv", index=False)
    prepared = prepare(tmp_path)
    assert prepared.panel["dev"].max() < 0.05
    assert without_route(prepared) == 0
    assert not prepared.panel.provenance["notes"]


@pytest.mark.parametrize(
    ("ways", "seconds"),
    [
        (networks.roundabout(), 2),
        (networks.roundabout(), 15),
        (networks.roundabout(11, 8, arms=3), 6),
        (networks.crossroads(), 3),
        (networks.slip_road(), 4),
    ],
)
def test_clips_of_any_length_keep_to_any_junction(ways, seconds):
    prepared = prepare(in_clips(traffic(ways), seconds))
    assert prepared.panel["dev"].max() < 0.1
    assert without_route(prepared) < 0.02


def test_tracks_that_a_tracker_broke_up_are_clips_too():
    tracks = traffic(networks.roundabout())
    assert (
        prepare(tracks.assign(id=(tracks.time // 8).astype(int) * 100 + tracks.id)).panel["dev"].max() < 0.1
    )


def test_clips_keep_their_own_distance_from_the_lane():
    tracks = traffic(networks.slip_road(), cars_each=30, sideways=0.3)
    rows = prepare(in_clips(tracks, 4)).panel.to_frame()
    side = tracks.groupby("id")["side"].first().abs()[rows.driver.str.split(":").str[1].astype(int)]
    assert np.abs(rows["dev"] - side.to_numpy()).median() < 0.1
    assert rows["dev"].median() == pytest.approx(side.median(), abs=0.04)


def test_a_clip_that_leaves_every_route_is_dropped_and_counted():
    veering = traffic([networks.lane(100 + 3.5j, 0, (15, 0), (12, 0.2))], cars_each=1).assign(id=99)
    prepared = prepare(pd.concat([in_clips(traffic(networks.slip_road()), 4), veering.assign(recording=-1)]))
    assert prepared.panel.provenance["counts"]["cars"]["dropped"][NO_ROUTE] == 1
    assert prepared.panel["dev"].max() < 0.1


@pytest.mark.parametrize("write", [scenes.write_ngsim, scenes.write_positions])
@pytest.mark.parametrize(
    ("times", "places"),
    [([0, 2, 8], [2, 0, 30]), ([0, 3, 6, 10], [0, 15, 11, 31]), ([0, 6, 8], [0, 30, 27])],
    ids=["start", "middle", "end"],
)
def test_cars_that_slip_backwards_leave_a_straight_route_straight(write, times, places, tmp_path):
    cars = [scenes.vehicle(n, 20 * n, n % 4 + 0.02j * n, 5, (20 * n, 20 * n + 5)) for n in range(12)]
    time = np.arange(10 * times[-1] + 1) / 10
    x = np.interp(time, times, places)
    position = x + 0.1j + 0.4j * (np.gradient(x) < 0)
    cars += [scenes.rows(n, time + 20 * n, position, np.abs(np.gradient(x, time)), 1) for n in (20, 21)]
    prepared = prepare(write(pd.concat(cars), tmp_path))
    (path,) = prepared.maps[prepared.sites[0]].routes.values()
    assert (np.diff(path[:, 0]) > 0.5).all()
    assert np.ptp(path[:, 1]) < 0.3
    assert without_route(prepared) == 0


def test_a_u_turn_is_not_a_slip():
    for before, after in [(30, 30), (1, 30), (30, 1)]:
        turn = networks.lane(0j, 0, (before, 0), (4 * np.pi, np.pi), (after, 0))[::10]
        np.testing.assert_array_equal(without_slips(turn), turn)
    assert not turns_back(networks.roundabout()[2][::20])
