"""Tracks in the wrong units are questioned, the advice works, and ordinary traffic raises no alarm."""

import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

from qscm_circuits.cli import main
from qscm_circuits.data.read import read_panel
from qscm_circuits.data.schema import PAPER_SCHEMA
from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.trajectories.pipeline import prepare
from tests.trajectories import networks, scenes
from tests.trajectories.scenes import FOOT, assert_same_panel

pytestmark = pytest.mark.filterwarnings("error::qscm_circuits.errors.DataWarning")
SIZES, VELOCITY = ["length", "width"], ["vx", "vy", "heading"]


def road(speed=10.0, swing=1.5, *, rate=10, seconds=8, pace=0.8, size=(4.5, 1.8), kind="car", cars=12):
    """Two lanes of vehicles whose speed swings about its mean."""
    time, tracks = np.arange(seconds * rate + 1) / rate, []
    for n in range(cars):
        x = speed * time + swing / pace * (np.cos(n) - np.cos(pace * time + n))
        velocity = speed + swing * np.sin(pace * time + n)
        start = n // 2 * np.ceil(30 / speed)
        tracks.append(scenes.rows(n, start + time, x + 3.5j * (n % 2), velocity, 1, size, kind))
    return pd.concat(tracks, ignore_index=True)


def in_unit(tracks, metres):
    return tracks.assign(**{name: tracks[name] / metres for name in ("x", "y", "vx", "vy", *SIZES)})


def in_frames(tracks, name, rate=10):
    return tracks.drop(columns="time").assign(**{name: (tracks.time * rate).round().astype(int)})


def doubts(source, **options):
    """All that is said of the tracks, bar the assumptions that a bare table always gets."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            prepare(source, **options)
        except InputError as error:
            return str(error)
    said = [str(warning.message) for warning in caught]
    return " ".join(note for note in said if not re.search("taken for a car|are given", note))


@pytest.fixture(scope="module")
def truth():
    return prepare(road())


def command(capsys, *words):
    status = main(list(map(str, words)))
    return status, capsys.readouterr().err


def ngsim_in_metres():
    table = scenes.ngsim_table(road())
    return table.assign(
        **{name: table[name] * FOOT for name in ("Local_X", "Local_Y", "v_length", "v_Width", "v_Vel")}
    )


def swapped(table):
    return table.rename(columns={"length": "width", "width": "length"})


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (in_unit(road(), FOOT), "in feet"),
        (in_unit(road(), 0.01), "in centimetres"),
        (in_unit(road(), 0.001), "in millimetres"),
        (in_unit(road(), 0.04), "in pixels"),
        (in_unit(road(), 2.5), "in pixels"),
        (scenes.interaction_table(in_unit(road(), FOOT)), "in feet"),
        (swapped(road()), "swapped"),
        (swapped(scenes.interaction_table(road())), "swapped"),
        (in_frames(road(), "frame"), "clock is probably wrong"),
        (in_frames(road(), "t"), "clock is probably wrong"),
        (in_frames(road(), "time", 1000), "counts milliseconds"),
        (road().assign(time=road().time * 1.2), "clock is probably wrong"),
        (scenes.interaction_table(road()).assign(timestamp_ms=road().time), "clock is probably wrong"),
    ],
)
def test_the_advice_of_a_refusal_gives_the_true_panel(table, cause, truth, tmp_path, capsys):
    table.to_csv(tmp_path / "tracks.csv", index=False)
    words = ("prepare", tmp_path / "tracks.csv", "--out", tmp_path / "panel.csv")
    status, said = command(capsys, *words)
    assert status == 2
    assert cause in said
    assert "contradict" not in said
    about = re.search(r"which is about ([\d.]+\d)", said)
    advice = ["--units", about[1]] if about else shlex.split(re.search(r"`(--[^`]+)`", said)[1])
    assert command(capsys, *words, *advice) == (0, f"Wrote {tmp_path / 'panel.csv'}\n")
    pd.testing.assert_frame_equal(
        read_panel(tmp_path / "panel.csv").to_frame(), truth.panel.to_frame(), atol=1e-6
    )


def test_ngsim_in_metres():
    assert re.search(r"1\.37 m long.*in metres.*--units m", doubts(ngsim_in_metres()))
    assert_same_panel(prepare(ngsim_in_metres(), units="m"), prepare(scenes.ngsim_table(road())))


@pytest.mark.parametrize("name", ["frame", "t", "time"])
@pytest.mark.parametrize(("speed", "rate"), [(10, 10), (30, 10), (8, 25), (10, 5)])
def test_frames_without_velocities(name, speed, rate):
    tracks = road(speed, rate=rate).drop(columns=VELOCITY)
    tracks[["x", "y"]] += np.random.default_rng(0).normal(0, 0.03, (len(tracks), 2))
    frames = in_frames(tracks, name, rate)
    assert re.search("look like frame numbers.*--frame-rate", doubts(frames, columns={"time": name}))
    assert_same_panel(prepare(frames, frame_rate=rate), prepare(tracks))


@pytest.mark.parametrize(
    ("tracks", "said"),
    [
        (in_unit(road(), FOOT).drop(columns=SIZES), "faster than cars' do.*--units"),
        (in_unit(road(30, 0.2), FOOT).drop(columns=[*SIZES, *VELOCITY]), r"top speed is 9\d.*--units"),
        (in_unit(networks.traffic(networks.roundabout()), FOOT).drop(columns=SIZES), "--units"),
        (in_unit(road(), 0.01).drop(columns=SIZES), "top speed is 1.*--units"),
        (in_unit(road(), 1000).drop(columns=SIZES), "no rows.*--units"),
        (in_unit(road(), FOOT).drop(columns="class"), "in feet"),
        (in_unit(road(), FOOT).assign(length=4.5, width=1.8), "faster than cars' do.*--units"),
        (in_unit(road(), FOOT).drop(columns="width"), "in feet"),
        (in_unit(road(size=(16, 2.5)), FOOT).drop(columns="class"), "in feet"),
        (
            road().assign(time=road().time * 1000).drop(columns=VELOCITY),
            "milliseconds.*time_ms.*--frame-rate",
        ),
        (road().rename(columns={"time": "time_ms"}).drop(columns=VELOCITY), "times are not in the unit"),
        (road().assign(vx=road().vx * 2.237), "miles per hour"),
        (
            pd.concat([road(), road().assign(id=road().id + 100, x=road().x + 1)]),
            "overlap another vehicle in 100%",
        ),
    ],
)
def test_other_signs_of_a_wrong_unit(tracks, said):
    assert re.search(said, doubts(tracks))


def test_velocities_per_frame_do_not_vouch_for_the_clock():
    frames = in_frames(road().assign(vx=road().vx / 10), "t")
    assert "look like frame numbers" in doubts(frames)
    with pytest.warns(DataWarning, match="in lengths per frame"):
        assert_same_panel(prepare(frames, frame_rate=10), prepare(road().drop(columns=["vx", "vy"])))


def crowd():
    people = road(1.4, 0.1, seconds=30, size=(0.3, 0.6), kind="pedestrian", cars=60)
    return pd.concat([road(cars=6), people.assign(id=people.id + 100, y=people.y + 20)])


def lorries():
    trucks = road(22, 0.5, size=(16.5, 2.55), kind="truck", cars=60)
    return pd.concat([road(cars=6), trucks.assign(id=trucks.id + 100, y=trucks.y + 7)])


@pytest.mark.parametrize("without", [[], VELOCITY, [*VELOCITY, *SIZES, "class"], ["class"]], ids=str)
@pytest.mark.parametrize(
    "tracks",
    [
        road(38, 1),
        road(9, 6, pace=0.4),
        road(1.5, 1.5, seconds=60, pace=0.3),
        road(1.5, 1.5, seconds=60, pace=0.3, rate=1),
        road(rate=1),
        road(size=(2.7, 1.5)),
        crowd(),
        lorries(),
    ],
    ids=["motorway", "signals", "queue", "queue at 1 Hz", "1 Hz", "small cars", "crowd", "lorries"],
)
def test_ordinary_traffic_raises_no_alarm(tracks, without):
    assert doubts(tracks.drop(columns=without)) == ""


def test_what_the_user_states_is_never_refused():
    with pytest.warns(DataWarning, match="in feet"):
        assert prepare(in_unit(road(), FOOT), units="m").panel.provenance["metres_per_unit"] == 1
    crawl = road(2, 0, seconds=30, rate=1).drop(columns=VELOCITY)
    assert "--frame-rate 1" in doubts(crawl)
    assert doubts(crawl, frame_rate=1) == ""


def test_the_summary_shows_the_medians(truth):
    assert re.search(r"length.* 4\.5\n.*speed.* (9\.9|10\.\d)\n.*duration.* 8\.0\n", truth.summary())


def in_degrees(points, longitude, latitude):
    """Through the lengths of a degree on WGS 84, by their usual series."""
    angle = np.radians(latitude)
    north = 111132.92 - 559.82 * np.cos(2 * angle) + 1.175 * np.cos(4 * angle)
    east = 111412.84 * np.cos(angle) - 93.5 * np.cos(3 * angle) + 0.118 * np.cos(5 * angle)
    return points.assign(x=(longitude + points.x / east + 180) % 360 - 180, y=latitude + points.y / north)


@pytest.mark.parametrize("place", [(10.5, 52.3), (-122.3, 37.8), (179.9996, -16.8)])
def test_longitude_and_latitude_are_projected_on_request(place, tmp_path):
    tracks, line = scenes.moved(road(), 0.6, 0), pd.DataFrame({"line": "a", "x": [0, 82.5], "y": [0, 56.5]})
    in_degrees(tracks, *place).to_csv(tmp_path / "0.csv", index=False)
    assert "--units degrees" in doubts(tmp_path / "0.csv")
    projected = prepare(tmp_path / "0.csv", units="degrees", centre_lines=in_degrees(line, *place))
    assert_same_panel(projected, prepare(tracks, centre_lines=line), tolerance=2e-3)
    assert len(projected.panel.provenance["origins"]) == 1


def test_sumos_longitudes_are_projected_before_its_bumpers_become_centres(tmp_path):
    tracks = scenes.moved(road(), 0.6, 0)
    front = tracks.assign(x=tracks.x + 2.25 * np.cos(0.6), y=tracks.y + 2.25 * np.sin(0.6))
    table = in_degrees(front, 13.4, 52.5).assign(
        angle=90 - np.degrees(0.6), speed=np.hypot(tracks.vx, tracks.vy)
    )
    table = table[["id", "x", "y", "angle", "speed"]].assign(type="own").add_prefix("vehicle_")
    table.assign(timestep_time=tracks.time).to_csv(tmp_path / "fcd.csv", index=False)
    (tmp_path / "a.rou.xml").write_text('<routes><vType id="own" length="4.5"/></routes>')
    assert "--units degrees" in doubts(tmp_path)
    assert_same_panel(prepare(tmp_path, units="degrees"), prepare(tracks), tolerance=2e-3)


def test_what_cannot_be_projected_is_refused():
    assert "not in degrees" in doubts(road().assign(y=120), units="degrees")
    assert "false fixes" in doubts(in_degrees(road(), 10, 52).replace(52.0, 0), units="degrees")
    assert "--units degrees" in doubts(in_degrees(road(), 10, 52).rename(columns={"x": "lon", "y": "lat"}))


def test_centre_lines_share_the_stated_unit():
    feet = prepare(in_unit(road(), FOOT), units="ft", centre_lines={"a": [(0, 1 / FOOT), (300, 1 / FOOT)]})
    assert set(feet.panel["dev"].round(6)) == {1, 2.5}


@pytest.mark.parametrize(
    "option",
    [
        {"units": "yards"},
        {"units": 0},
        {"units": "nan"},
        {"units": True},
        {"frame_rate": -1},
        {"frame_rate": "9"},
    ],
)
def test_impossible_units_are_refused(option):
    assert f"`{next(iter(option))}=` in Python) must be" in doubts(road(), **option)


def test_a_frame_rate_needs_frames(tmp_path):
    assert "no frame numbers" in doubts(scenes.write_dlr(road(), tmp_path), frame_rate=10)


@pytest.mark.parametrize(
    ("save", "option"),
    [
        (lambda table, path: table.to_csv(path, index=False, encoding="gbk"), ["--encoding", "gbk"]),
        (lambda table, path: scenes.write_sheets({"am": table, "pm": table[:5]}, path), ["--sheet", "am"]),
        (lambda table, path: in_unit(table, FOOT).to_csv(path), ["--units", "ft"]),
        (lambda table, path: in_frames(table, "t").to_csv(path), ["--frame-rate", "10"]),
    ],
)
def test_prepare_and_run_accept_what_they_recommend(save, option, tmp_path, capsys, monkeypatch):
    def stop(source, **_):
        raise InputError(f"loaded {len(source.load(PAPER_SCHEMA)[0])} rows")

    monkeypatch.setattr("qscm_circuits.job.pipeline.run", stop)
    monkeypatch.chdir(tmp_path)
    save(road().assign(id=[f"中文车 {n}" for n in road().id]), tmp_path / "tracks.dat")
    for name in ("prepare", "run"):
        assert option[0] in command(capsys, name, "tracks.dat")[1]
    assert command(capsys, "prepare", "tracks.dat", *option)[0] == 0
    assert "loaded 96 rows" in command(capsys, "run", "tracks.dat", *option)[1]


def test_a_command_without_the_option_sends_the_user_to_prepare(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    in_unit(road(), FOOT).to_csv("feet.csv")
    in_unit(road(), FOOT).drop(columns=SIZES).to_csv("bare.csv")
    in_frames(road(), "step").to_csv("steps.csv")
    road().drop(columns="class").to_csv("fine.csv")
    assert re.search("Error: .*--units ft.*`qscm prepare`", command(capsys, "fit", "feet.csv")[1])
    assert "`qscm prepare`" in command(capsys, "states", "bare.csv")[1]
    assert "`qscm prepare`" in command(capsys, "states", "steps.csv", "--columns", "time=step")[1]
    assert "`qscm prepare`" not in command(capsys, "states", "fine.csv")[1]
    assert "`qscm prepare`" not in command(capsys, "prepare", "feet.csv")[1]
