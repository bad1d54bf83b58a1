import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from qscm_circuits.errors import InputError
from qscm_circuits.report.routes import plot_routes
from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.pipeline import prepare
from qscm_circuits.trajectories.routes import _median_of_others
from tests.trajectories import networks, scenes
from tests.trajectories.scenes import assert_same_panel, rows_of, vehicle


def abreast(sides, first_id=0):
    """Cars that drive east one after another, each at its own distance to the left."""
    return pd.concat(
        [vehicle(first_id + n, 20 * n, side * 1j, 10, (20 * n, 20 * n + 6)) for n, side in enumerate(sides)],
        ignore_index=True,
    )


def deviations(prepared):
    return prepared.panel.to_frame().groupby("driver", sort=False)["dev"].mean().tolist()


def test_a_cars_path_is_the_median_of_the_others():
    np.testing.assert_allclose(deviations(prepare(abreast([0, 0.2, 1]))), [0.6, 0.3, 0.9])
    np.testing.assert_allclose(deviations(prepare(abreast([0, 0.2, 0.3, 1]))), [0.3, 0.1, 0.1, 0.8])


def test_the_median_of_others_matches_leaving_each_row_out():
    rng = np.random.default_rng(0)
    offsets = rng.integers(0, 5, (7, 200)).astype(float)
    offsets[2:][rng.random((5, 200)) < 0.5] = np.nan
    expected = [np.nanmedian(np.delete(offsets, row, axis=0), axis=0) for row in range(7)]
    np.testing.assert_array_equal(_median_of_others(offsets), expected)


def test_lanes_and_directions_are_separate_routes():
    westbound = scenes.moved(abreast([0, 0, 0], 6), np.pi, 60)
    prepared = prepare(pd.concat([abreast([0, 0, 0, 3.5, 3.5, 3.5]), westbound]))
    assert prepared.places.groupby("route")["driver"].agg(set).tolist() == [{0, 1, 2}, {3, 4, 5}, {6, 7, 8}]
    np.testing.assert_allclose(deviations(prepared), 0, atol=1e-9)


def test_a_lane_change_deviates_from_the_nearer_lane():
    changing = vehicle(9, 0, 0, 10 + 0.5j, (0, 6))
    prepared = prepare(pd.concat([abreast([0, 0, 0, 3.5, 3.5, 3.5]), changing]))
    np.testing.assert_allclose(rows_of(prepared, 9)["dev"], 0.5 * np.arange(6), atol=1e-6)


def dropped(prepared):
    return prepared.panel.provenance["counts"]["cars"]["dropped"]


def swerving(aside, at, spread):
    """Four cars that keep to a straight road of 200 m, and car 4, which leaves it around ``at`` metres."""
    x = np.arange(0, 200, 0.05)
    ways = [x + 0j] * 4 + [x + 1j * aside * np.exp(-(((x - at) / spread) ** 2))]
    return networks.traffic(ways, cars_each=1)


@pytest.mark.parametrize("lines", [None, {"east": [(0, 0), (200, 0)]}], ids=["median", "centre line"])
@pytest.mark.parametrize(("at", "spread"), [(100, 20), (70, 5), (0, 8), (200, 8)])
def test_a_car_is_never_kept_more_than_five_metres_from_its_path(at, spread, lines):
    near = prepare(swerving(4, at, spread), centre_lines=lines)
    assert not dropped(near)
    for aside in (8, -9.5):
        far = prepare(swerving(aside, at, spread), centre_lines=lines)
        assert far.panel.drivers == [0, 1, 2, 3]
        assert sum(dropped(far).values()) == 1


@pytest.mark.parametrize("count", [1, 4])
def test_a_sharp_detour_leaves_no_trace_in_the_path(count):
    x = np.arange(0, 200, 0.05)
    ways = [x + 0j] * 12 + [x + 9.5j * np.exp(-(((x - 70) / 4) ** 2))] * count
    prepared = prepare(networks.traffic(ways, cars_each=1))
    assert np.abs(prepared.maps["DataFrame"].routes["1"][:, 1]).max() < 0.01
    assert prepared.places.groupby("route")["driver"].agg(set)["1"] == set(range(12))


def test_the_limit_follows_the_route_width():
    prepared = prepare(swerving(9.5, 100, 20), options=FeatureOptions(route_width=4))
    assert prepared.panel["dev"].max() == pytest.approx(9.5, abs=0.4)


def test_the_limit_holds_against_the_median_of_the_others():
    x = np.arange(0, 200, 0.05)
    # The last is 3.9 m from the median of all three, and 5.4 m from that of the other two.
    ways = [x + 1j * aside * np.exp(-(((x - 100) / 8) ** 2)) for aside in (0, -3, 3.9)]
    prepared = prepare(networks.traffic(ways, cars_each=1))
    assert prepared.panel.drivers == [0, 1]
    assert dropped(prepared) == {"strays more than 5 m from its path": 1}


def test_a_car_that_strays_from_its_lane_is_not_put_in_the_next():
    lines = {"own": [(0, 0), (200, 0)], "next": [(0, 3.5), (200, 3.5)]}
    assert prepare(swerving(7, 100, 12), centre_lines=lines).panel.drivers == [0, 1, 2, 3]


def test_no_car_is_left_on_the_part_of_a_route_that_its_path_loses():
    # One car drives a whole U, and others its start and its end. The car on the bend prefers another route.
    def part(way, start, end):
        return way[int(start / networks.STEP) : int(end / networks.STEP)]

    whole = networks.lane(0j, 0, (80, 0), (10 * np.pi, np.pi), (100, 0))
    other = networks.lane(
        40.2 - 20j, np.pi / 2, (10 * np.pi, -np.pi / 2), (20, 0), (10 * np.pi, np.pi), (20, 0), (40, -1.5)
    )
    ways = [whole, part(whole, 0, 85), part(whole, 0, 60), part(whole, 105, 211), part(other, 40, 95)]
    prepared = prepare(networks.traffic(ways + [other] * 8, cars_each=1))
    assert prepared.panel["dev"].max() < 0.5
    assert prepared.panel.n_drivers >= 9


def junction(seed=0):
    """Noisy cars that go straight on or turn right, seen for a random part of the way, and their offsets."""
    rng = np.random.default_rng(seed)
    cars, sides = [], rng.normal(0, 0.3, 80)
    for number, side in enumerate(sides):
        along = np.arange(rng.uniform(-70, -10), rng.uniform(25, 80), 0.8)
        direction = np.exp(-1j * np.clip(along / 15, 0, np.pi / 2) * (number % 2))
        bend = 15j * (direction - 1) + direction * (np.minimum(along, 0) + np.maximum(along - 7.5 * np.pi, 0))
        position = (bend if number % 2 else along) + 1j * direction * side
        noise = rng.normal(0, 0.02, (len(along), 2)) @ [1, 1j]
        cars.append(scenes.rows(number, 5 * number + along / 8, position + noise, 8 * direction, direction))
    return pd.concat(cars), sides


@pytest.mark.parametrize("seed", range(3))
def test_fragments_of_any_length_find_their_route(seed):
    tracks, sides = junction(seed)
    prepared = prepare(tracks)
    routes = prepared.places.groupby("driver")["route"].first()
    assert len(routes) == 80
    assert routes[::2].nunique() == routes[1::2].nunique() == 1
    assert routes.nunique() == 2
    np.testing.assert_allclose(deviations(prepared), np.abs(sides), atol=0.2)


def test_a_u_turn_does_not_borrow_the_route_that_it_ends_on():
    along = np.arange(-35, 70, 0.5)
    direction = -np.exp(1j * np.clip(along / 3, 0, np.pi))
    position = 10 + direction * (np.minimum(along, 0) + np.maximum(along - 3 * np.pi, 0) - 3j) + 3j
    turning = scenes.rows(9, (along + 35) / 5, position, 5 * direction, direction)
    assert prepare(pd.concat([abreast([0, 0, 0]), turning])).panel.drivers == [0, 1, 2]


def test_a_track_that_wanders_backwards_while_waiting_keeps_its_route():
    time = np.arange(161) / 10
    x = np.interp(time, [0, 2, 12, 16], [0, 22.5, 18.5, 60])
    waiting = scenes.rows(9, time, x, np.gradient(x, time), 1)
    assert len(rows_of(prepare(pd.concat([abreast([0, 0, 0]), waiting])), 9))


def test_staggered_fragments_join_into_one_route():
    time = np.arange(61) / 10
    turns = [np.exp(1j * (10 * time + 12 * number) / 90) for number in range(16)]
    prepared = prepare(
        pd.concat([scenes.rows(n, time, 90 * turn, 10j * turn, 1j * turn) for n, turn in enumerate(turns)])
    )
    assert (prepared.panel.n_drivers, prepared.places["route"].nunique()) == (16, 1)
    assert prepared.panel.take(range(1, 15))["dev"].max() < 0.05  # the outer two run on alone


def test_samples_past_the_end_of_a_route_are_dropped_and_counted():
    prepared = prepare(pd.concat([abreast([0, 0, 0]), vehicle(9, 0, 0.5j, 10, (0, 10))]))
    assert rows_of(prepared, 9)["t"].tolist() == list(range(7))
    assert prepared.panel.provenance["counts"]["samples"]["dropped"]["past the end of its route"] == 3


def test_routes_do_not_depend_on_the_frame_of_reference_or_the_order_of_rows():
    tracks, _ = junction()
    shuffled = scenes.moved(tracks, 1.0, 604755.9 + 5792823.3j).sample(frac=1, random_state=0)
    assert_same_panel(prepare(tracks), prepare(shuffled))


def test_routes_pool_over_one_sites_recordings_and_never_over_sites(tmp_path):
    for recording, (location, side) in enumerate([(0, 0), (0, 0.2), (0, 1), (1, 0.5), (1, 0.5), (1, 0.5)]):
        scenes.write_round(abreast([side]), tmp_path, recording=recording, location=location)
    prepared = prepare(tmp_path)
    assert prepared.sites == ("location 0", "location 1")
    assert prepared.panel.drivers == [f"{recording}:0" for recording in range(6)]
    assert prepared.panel["mdist"].isna().all()  # all six drive at the same time, but never meet
    np.testing.assert_allclose(deviations(prepared), [0.6, 0.3, 0.9, 0, 0, 0], atol=1e-9)


def test_separate_tables_pool_only_on_request(tmp_path):
    for name, side in zip("abc", [0, 0.2, 1], strict=True):
        abreast([side]).to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.raises(InputError, match=r"too few others \(3\).*centre lines"):
        prepare(tmp_path)
    np.testing.assert_allclose(
        deviations(prepare(tmp_path, options=FeatureOptions(same_site=True))), [0.6, 0.3, 0.9]
    )


def test_centre_lines_replace_the_medians(tmp_path):
    lines = {"east": [(0, 1), (30, 1), (30, 1), (60, 1)], "west": [(60, 0), (0, 0)]}
    table = pd.DataFrame(
        [(name, *xy) for name, line in lines.items() for xy in line], columns=["line", "x", "y"]
    )
    table.to_csv(tmp_path / "lines.csv", index=False)
    for given in (lines, table, tmp_path / "lines.csv"):
        prepared = prepare(abreast([0, 0.2, 30]), centre_lines=given)
        np.testing.assert_allclose(deviations(prepared), [1, 0.8])
        assert set(prepared.places["route"]) == {"east"}
        assert prepared.panel.provenance["counts"]["cars"]["dropped"] == {"near no centre line": 1}


def test_centre_lines_belong_to_one_site():
    tracks = pd.concat([abreast([0, 0, 0]).assign(site=site) for site in "AB"])
    lines = pd.DataFrame({"line": "east", "x": [0, 60], "y": 1})
    np.testing.assert_allclose(
        deviations(prepare(tracks, centre_lines=lines.assign(site="B"))), [0, 0, 0, 1, 1, 1], atol=1e-9
    )
    with pytest.raises(InputError, match="name no site"):
        prepare(tracks, centre_lines=lines)
    with pytest.raises(InputError, match="name the site 'C'"):
        prepare(tracks, centre_lines=lines.assign(site="C"))


@pytest.mark.parametrize(
    "line", [[(0, 0)], [(0, 0), (0, 0)], [(0, 0), (np.nan, 1)], [1, 2], "road", [(0, 0), (1e9, 0)]]
)
def test_an_unusable_centre_line_is_refused(line):
    with pytest.raises(InputError, match="centre line 'east'"):
        prepare(abreast([0]), centre_lines={"east": line})


def test_the_plot_shows_each_route_and_says_what_was_kept(scene, tmp_path):
    prepared = prepare(scenes.write_sumo(pd.concat([scene, vehicle(99, 0, 50j, -10, (0, 3))]), tmp_path))
    ax = plot_routes(prepared, Figure().subplots())
    assert ax.get_title() == "fcd (simulated): 6 of 7 moving cars kept"
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), prepared.maps["fcd"].routes["1"])
    assert [len(tracks.get_segments()) for tracks in ax.collections] == [6, 1]
    ax.figure.savefig(tmp_path / "routes.png")


def test_a_feature_is_drawn_where_it_was_measured(reference):
    dots = plot_routes(reference, Figure().subplots(), feature="mdist").collections[-1]
    np.testing.assert_allclose(dots.get_offsets(), [(0, 0), (10.25, 0), (21, 0)], atol=1e-9)
    np.testing.assert_allclose(dots.get_array(), scenes.WORKED["mdist"][:3])
    actions = plot_routes(reference, Figure().subplots(), feature="action").collections[1:]
    assert [len(dots.get_offsets()) for dots in actions] == [16, 4, 4]
    with pytest.raises(InputError, match="Unknown site"):
        plot_routes(reference, site="elsewhere")
