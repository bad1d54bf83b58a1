"""Traffic lights: reading them, joining them to the samples, and inferring the stop lines."""

import json
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from qscm_circuits.cli import main
from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.models.classical import Classical
from qscm_circuits.report import plot_routes, write_report
from qscm_circuits.trajectories import dlr_ut
from qscm_circuits.trajectories.pipeline import prepare
from tests.trajectories import scenes, sumo_signals

pytestmark = pytest.mark.filterwarnings("error::qscm_circuits.errors.DataWarning")
CYCLE, CYCLES = 40, 6
START = pd.Timestamp("2023-09-24 12:00Z")
LINE = pd.DataFrame({"head": ["east"], "x1": 0, "y1": -2, "x2": 0, "y2": 2})
FEATURES = ["red_ahead", "to_stop_line"]


def lights(**plans):
    """A row for each change. East is red for 20 s, green for 17 s and amber for 3 s."""
    plans = {
        "east": {0: "red", 20: "green", 37: "amber"},
        "north": {0: "green", 15: "amber", 18: "red"},
        "walk": {0: "red", 20: "green", 35: "red"},
    } | plans
    rows = [
        (head, CYCLE * cycle + second, state)
        for cycle in range(CYCLES)
        for head, plan in plans.items()
        for second, state in plan.items()
    ]
    return pd.DataFrame(rows, columns=["head", "time", "state"])


def sampled(log):
    every_second = log.pivot(index="time", columns="head", values="state").reindex(range(CYCLE * CYCLES))
    return every_second.ffill().rename_axis("time").stack().rename("state").reset_index()


def waiting(name, green, front=-1.0, y=0):
    """A car that brakes to stand with its front there, and moves off half a second after ``green``."""
    time = green + np.arange(-80, 36) / 5
    braking, going = np.maximum(green - 9 - time, 0), np.maximum(time - green - 0.5, 0)
    x = front - 2 - braking**2 + going**2
    return scenes.rows(name, time, x + 1j * y, 2 * (braking + going) + 0j, 1)


def passing(name, at, y=0):
    return scenes.vehicle(name, at, 1j * y, 10, (at - 5, at + 4), rate=5)


@cache
def road():
    """A lane that obeys the head east at x = 0, and 8 m beside it one that has no light."""
    cars = []
    for n in range(CYCLES):
        green = CYCLE * n + 20
        cars += [waiting(f"first{n}", green), waiting(f"second{n}", green + 1, -7.0)]
        cars += [passing(f"late{n}", green + 13), passing(f"free{n}", green - 14 + 5 * n, y=-8)]
    return pd.concat(cars, ignore_index=True)


@cache
def given():
    return prepare(road(), signals=lights(), stop_lines=LINE)


def features(prepared):
    return prepared.panel.to_frame()[FEATURES]


def drawn(prepared):
    return plot_routes(prepared, Figure().add_subplot())


def record(prepared):
    return prepared.panel.provenance["signals"]


def dated(table, column="time", start=START):
    return table.assign(**{column: start + pd.to_timedelta((table[column] * 1000).round(), unit="ms")})


def test_the_features_at_a_given_line():
    rows, places = given().panel.to_frame(), given().places
    gap = (-places.x - 2).round(9).where(lambda gap: (gap >= 0) & (places.y == 0))
    np.testing.assert_allclose(rows.to_stop_line, gap, atol=1e-6)
    assert rows.red_ahead.tolist() == (gap.notna() & ~(rows.t % CYCLE).between(20, 36)).tolist()
    assert 0 < rows.red_ahead.sum() < gap.count()
    without = prepare(road())
    pd.testing.assert_frame_equal(rows.drop(columns=FEATURES), without.panel.to_frame())
    assert "traffic light" not in without.summary()

    counts = record(given())["rows"]
    assert sum(counts.values()) == len(rows)
    assert counts["red or amber ahead"] == rows.red_ahead.sum()
    assert counts["no line on its route: red_ahead is 0"] == (places.y != 0).sum()
    assert "your table" in given().summary()
    assert "not given" not in given().summary()


def test_the_line_and_its_head_are_inferred_and_shown():
    prepared = prepare(road(), signals=lights())
    pd.testing.assert_frame_equal(features(prepared), features(given()), atol=1e-6)
    (line,) = record(prepared)["lines"]
    assert (line["heads"], line["waited"], line["crossed"], line["at_red"]) == (["east"], 6, 18, 0)
    assert "route 1: head east  " in prepared.summary()
    assert "No line on 1 route: 2" in prepared.summary()
    ax = drawn(prepared)
    assert "east" in [text.get_text() for text in ax.texts]
    assert ax.get_legend().get_texts()[-1].get_text().startswith("inferred stop lines")
    assert drawn(given()).get_legend().get_texts()[-1].get_text().startswith("given stop lines")
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[0, 1.75], [0, -1.75]], atol=0.01)


def test_heads_that_the_cars_cannot_tell_apart_are_all_named():
    twin, longer = {0: "red", 20: "green", 37: "amber"}, {8: "red", 20: "green", 6: "amber"}
    prepared = prepare(road(), signals=lights(twin=twin, longer=longer))
    assert record(prepared)["lines"][0]["heads"] == ["east", "twin", "longer"]
    assert record(prepared)["rows"]["possible heads differ: the likeliest is used"] > 0
    assert "east*" in [text.get_text() for text in drawn(prepared).texts]


@pytest.mark.parametrize("fault", ["another clock", "its head is missing", "one wait", "cars cross at red"])
def test_without_good_evidence_there_is_no_line(fault):
    tracks, log = road(), lights()
    if fault == "another clock":
        log = log.assign(time=log.time - 9)
    elif fault == "its head is missing":
        log = log[log["head"] != "east"]
    elif fault == "one wait":
        tracks = tracks[~tracks.id.str.match("(first|second)[1-9]")]
    else:
        tracks = pd.concat([tracks, *(passing(f"turns{n}", CYCLE * n + 4) for n in (1, 2, 3))])
    with pytest.warns(DataWarning, match="no route has good evidence"):
        prepared = prepare(tracks, signals=log)
    assert not prepared.panel["red_ahead"].any()
    assert prepared.panel["to_stop_line"].isna().all()


def test_a_cars_later_motion_leaves_its_features_unchanged():
    def with_stop_at(overshoot):
        cars = [waiting(f"first{n}", CYCLE * n + 20, -1 - n / 3) for n in range(1, CYCLES)]
        ego = waiting("ego", 20, -2.5)
        braking = np.clip((ego.time - 7) / 4, 0, 1)
        ego["x"] += overshoot * braking**2 * (3 - 2 * braking)
        rows = scenes.rows_of(prepare(pd.concat([*cars, ego]), signals=lights()), "ego")
        return rows.set_index("t").to_stop_line

    before, after = with_stop_at(0), with_stop_at(2)
    np.testing.assert_allclose(before.loc[:7], after.loc[:7], atol=1e-9)
    assert before.loc[:7].count() == 4
    assert before[9] - after[9] == pytest.approx(1)


def test_a_later_state_of_the_light_has_no_say():
    def red_ahead(green):
        log = lights().astype({"time": float})
        log.loc[(log["head"] == "east") & (log.time == 20), "time"] = green
        rows = scenes.rows_of(prepare(road(), signals=log, stop_lines=LINE), "first0")
        return rows.set_index("t").red_ahead.loc[7:9].tolist()

    assert (red_ahead(8), red_ahead(8.001)) == ([1, 0, 0], [1, 1, 0])


@pytest.mark.parametrize(
    "respell",
    [
        sampled,
        lambda log: pd.concat([log, log]).sample(frac=1, random_state=0),
        lambda log: log.replace({"red": " RED", "amber": "Yellow", "green": "G"}).rename(columns=str.title),
    ],
)
def test_other_ways_to_write_the_log(respell):
    prepared = prepare(road(), signals=respell(lights()), stop_lines=LINE)
    pd.testing.assert_frame_equal(features(prepared), features(given()))


def test_dates_meet_across_zones_and_with_unix_seconds():
    tracks, local = dated(road()), dated(lights(), start=START.tz_convert("Europe/Berlin"))
    for log in (local, lights().assign(time=lambda log: log.time + START.timestamp())):
        rows = features(prepare(tracks, signals=log, stop_lines=LINE))
        pd.testing.assert_frame_equal(rows, features(given()))
    with pytest.raises(InputError, match="state no time zone"):
        prepare(tracks, signals=dated(lights(), start=START.tz_localize(None)))


@pytest.mark.parametrize(
    ("log", "unknown"),
    [
        (sampled(lights()).query("not 40 <= time < 60"), range(43, 60)),
        (lights().query("time >= 20"), range(20)),
        (lights().query("time <= 160"), range(175, 240)),
        (lights().assign(state=lambda log: log.state.mask(log.time == 40, "off")), range(40, 60)),
    ],
)
def test_rows_whose_light_is_not_known_are_counted(log, unknown):
    with pytest.warns(DataWarning, match="light is off or not given"):
        prepared = prepare(road(), signals=log, stop_lines=LINE)
    rows = given().panel.to_frame()
    lost = rows.t.isin(unknown) & rows.to_stop_line.notna()
    assert record(prepared)["rows"]["light off or not given: red_ahead is 0"] == lost.sum()
    assert prepared.panel["red_ahead"].tolist() == rows.red_ahead.mask(lost, 0).tolist()


def test_each_recording_has_its_own_lights():
    tracks = pd.concat([road().assign(recording=1), road().assign(recording=2, time=road().time + 10)])
    log = pd.concat([lights().assign(recording=1), lights().assign(recording="02", time=lights().time + 10)])
    prepared = prepare(tracks, signals=log.astype({"recording": str}))
    assert prepared.panel["red_ahead"].tolist() == 2 * given().panel["red_ahead"].tolist()
    assert record(prepared)["lines"][0]["waited"] == 12
    with pytest.raises(InputError, match=r"does not tell the recordings .*1 and .*2 apart"):
        prepare(tracks, signals=lights())
    with pytest.raises(InputError, match=r"is for 7, but the tracks' recordings are .*1"):
        prepare(tracks, signals=lights().assign(recording=7))


@pytest.mark.parametrize(
    ("log", "lines", "message"),
    [
        (lights().replace("amber", "purple"), None, "index 2, column 'state': 'purple' is not a state"),
        (lights().replace({"red": "3", "green": "5"}), None, "'3' is not a state"),
        (lights().drop(columns="head"), None, "no column 'head'"),
        (lights().assign(time=lights().time.shift()), None, "index 0, column 'time'"),
        (lights().assign(time=lights().time.replace(20, 0)), None, "index 1, .* contradicts an earlier row"),
        (lights().assign(time=lights().time + 3600), None, "run from 3,600 to 3,837 s, .* from 1 to 237 s"),
        (dated(lights()), None, "run from 2023-09-24 12:00:00 to .* UTC"),
        (lights().assign(time=lights().time * 25), None, "amber phases last 75 s.*frames"),
        (lights().query("state != 'amber'").eval("time = time * 1000"), None, "red and green.*milliseconds"),
        (None, LINE, "Give `--signals`"),
        (lights(), LINE.assign(head="eats"), "index 0, column 'head': 'eats' is not a head in .*'east'"),
        (lights(), LINE.assign(y2=-2), "no length"),
        (lights(), LINE.drop(columns="y2"), "no column 'y2'"),
        (lights(), LINE.assign(site="moon"), "'moon' is not a site"),
        (lights(), LINE.assign(y1=50, y2=54), "no route .* crosses any"),
    ],
)
def test_bad_tables_are_refused(log, lines, message):
    with pytest.raises(InputError, match=message):
        prepare(road(), signals=log, stop_lines=lines)


def test_doubtful_lines_are_used_with_a_warning():
    with pytest.warns(DataWarning, match="18 of 18 vehicles cross the line of head north at red"):
        prepare(road(), signals=lights(), stop_lines=LINE.assign(head="north"))
    with pytest.warns(DataWarning, match="no route crosses the stop lines in index 1"):
        prepare(road(), signals=lights(), stop_lines=pd.concat([LINE, LINE.assign(y1=9)], ignore_index=True))


@pytest.mark.parametrize(("name", "times"), [("eats", [60]), ("East", [60, 77])])
def test_a_mistyped_head_is_questioned(name, times):
    log = lights()
    log.loc[(log["head"] == "east") & log.time.isin(times), "head"] = name
    with pytest.warns(DataWarning, match=f"spelling of the heads '{name}'"):
        prepare(road()[~road().id.str.endswith("1")], signals=log, stop_lines=LINE)


def test_each_site_has_its_own_lights_and_lines():
    tracks = pd.concat([road().assign(site="a"), road().assign(site="b", time=road().time + 10)])
    log = pd.concat([lights().assign(site="a"), lights().assign(site="b", time=lights().time + 10)])
    prepared = prepare(tracks, signals=log, stop_lines=LINE.assign(site="b"))
    assert prepared.panel["red_ahead"].tolist() == 2 * given().panel["red_ahead"].tolist()
    assert [line["inferred"] for line in record(prepared)["lines"]] == [True, False]
    with pytest.raises(InputError, match="names no site"):
        prepare(tracks, signals=log, stop_lines=LINE)


def test_where_heads_share_a_line_the_cars_choose():
    prepared = prepare(road(), signals=lights(), stop_lines=pd.concat([LINE.assign(head="north"), LINE]))
    pd.testing.assert_frame_equal(features(prepared), features(given()))


def test_dlrs_own_lights_are_read_without_asking(tmp_path):
    log = sampled(lights()).replace({"red": 3, "green": 5, "amber": 7, "east": 1, "north": 2, "walk": 3})
    log = dated(log.rename(columns={"time": "timestamp", "head": "id"}), "timestamp")
    tracks = scenes.write_dlr(road().assign(id=pd.factorize(road().id, sort=True)[0]), tmp_path)

    def archive(log):
        with zipfile.ZipFile(tmp_path / "dlr.zip", "w") as zipped:
            zipped.write(tracks, "raw_data/trajectories/a.csv")
            zipped.writestr("raw_data/traffic_lights/b.csv", log.to_csv(index=False))
        return tmp_path / "dlr.zip"

    pd.testing.assert_frame_equal(features(prepare(archive(log))), features(given()), atol=1e-6)
    for damaged in (log.replace(7, 77), log.head(30)):
        with pytest.warns(DataWarning, match="the traffic lights are left out"):
            assert "red_ahead" not in prepare(archive(damaged)).panel.columns


def test_the_commands_take_both_tables(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, table in {"tracks": road(), "signals": lights(), "lines": LINE}.items():
        table.to_csv(f"{name}.csv", index=False)
    options = ["--signals", "signals.csv", "--stop-lines", "lines.csv"]
    assert main(["prepare", "tracks.csv", *options]) == 0
    pd.testing.assert_frame_equal(pd.read_csv("panel.csv")[FEATURES], features(given()))
    saved = json.loads((tmp_path / "panel.csv.provenance.json").read_text())["provenance"]["signals"]
    assert (saved["source"], saved["stop_lines"]) == ("signals.csv", "lines.csv")
    assert main(["prepare", "tracks.csv", *options, "--out", "signals.csv"]) == 2
    assert "also an input" in capsys.readouterr().err
    assert main(["run", "panel.csv", *options]) == 2
    assert "options for trajectories do not apply" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["crossroads", "skewed T, actuated", "free right turns", "two junctions"])
def test_against_sumos_own_lights_and_lines(name, tmp_path):
    pytest.importorskip("sumo")
    folder = sumo_signals.simulate(sumo_signals.ROADS[name], tmp_path, seed=1)
    prepared = prepare(folder / "fcd.csv", signals=folder / "signals.csv")
    rows, wrong, _ = sumo_signals.against_sumo(prepared, folder)
    assert not wrong
    assert (rows.red_ahead == rows.true_red).mean() > 0.97 > 1 - rows.true_red.mean()
    assert (rows.to_stop_line - rows.true_distance).abs().median() < 0.5


@pytest.mark.slow
def test_dlr_ut_when_it_is_cached():
    if dlr_ut.cached() is None:
        pytest.skip("needs DLR-UT in the cache: run `qscm prepare dlr-ut` once")
    prepared = prepare("dlr-ut")
    braking = (prepared.panel["action"] == 1).groupby(prepared.panel["red_ahead"]).mean()
    assert braking[1] > 0.85 > 0.25 > braking[0]
    assert len(record(prepared)["lines"]) == 18


@pytest.mark.filterwarnings("ignore::qscm_circuits.errors.FitWarning")
def test_the_report_counts_the_rows_by_their_light(tmp_path):
    for prepared, has_lights in (given(), True), (prepare(road()), False):
        fit = Classical(kind="logit").fit(prepared.panel, errors="none")
        write_report(tmp_path / "report.html", prepared.panel, fit)
        counted = f"{given().panel['red_ahead'].sum()} red or amber ahead"
        assert (counted in (tmp_path / "report.html").read_text(encoding="utf-8")) == has_lights
