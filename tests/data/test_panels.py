"""What a panel holds, under the paper's schema and others."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from qscm_circuits.data.panel import Panel
from qscm_circuits.data.read import read_panel
from qscm_circuits.data.schema import PAPER_SCHEMA, Column, Schema
from qscm_circuits.data.write import write_panel

TRIPS = b"Person,choice,fare,t\nb,20,1.5,9\na,10,2.5,8\nb,bus,3.5,7\n"
BY_PERSON = Schema((Column("fare", lower=0),), "person", None, "choice", (("bus", 10), ("rail", 20)))
BY_ROW = replace(BY_PERSON, driver=None)


@pytest.mark.parametrize(
    ("ids", "drivers"),
    [
        (["10", "9", "-1"], [-1, 9, 10]),
        (["7", "007", "07"], ["007", "07", "7"]),
        (["car10", " car2 ", "NA"], ["NA", "car2", "car10"]),
        (["1.10", "1.1", "1e1"], ["1.1", "1.10", "1e1"]),
        (["9007199254740993", "9007199254740992", "1"], [1, 9007199254740992, 9007199254740993]),
        (["9223372036854775808", "2", "1"], ["1", "2", "9223372036854775808"]),
    ],
)
def test_ids(ids, drivers, frame, saved):
    rows = frame.head(3).assign(driver=ids)
    for source in (rows, saved(rows), rows.iloc[::-1]):
        assert read_panel(source).drivers == drivers


def test_ids_rounded_by_floating_point_are_refused(frame, refusal):
    assert "Store them as text" in refusal(frame.assign(driver=frame.driver * 1e17))


def test_extra_columns_are_kept(frame, saved):
    extras = {"Speed": ["1.5", "NA"], "lane": ["1", "2"], "zip": ["007", "7"], "note": ["wet", ""]}
    panel = read_panel(saved(frame.head(2).assign(**extras)))
    assert panel.columns == (*frame.columns, *extras)
    np.testing.assert_array_equal(panel["Speed"], [1.5, np.nan])
    assert panel["lane"].dtype == np.int64
    assert panel["zip"].tolist() == ["007", "7"]
    assert panel["note"].isna().tolist() == [False, True]


def test_actions_are_optional_unless_required(frame, saved, refusal):
    for source in (frame.drop(columns="action"), saved(frame.assign(action=""))):
        panel = read_panel(source)
        assert panel.columns == tuple(frame.columns.drop("action"))
        assert "has no column 'action'" in refusal(panel, require_action=True)
    assert "action" in read_panel(frame).columns


def test_simulated_column_labels_the_panel(frame, saved, assert_clean):
    panel = read_panel(saved(frame.assign(Simulated=frame.index == 50)))
    assert panel.simulated and panel.columns == tuple(frame.columns)
    assert_clean(read_panel(frame.assign(simulated=False)))


def test_other_keys_and_alternatives():
    assert read_panel(TRIPS, BY_PERSON).to_frame().to_dict("list") == {
        "driver": ["a", "b", "b"],
        "t": [0, 0, 1],
        "action": [10, 20, 10],
        "fare": [2.5, 1.5, 3.5],
        "t_original": [8, 9, 7],
    }
    by_row = read_panel(TRIPS, BY_ROW)
    assert (by_row.drivers, by_row["Person"].tolist()) == ([1, 2, 3], ["b", "a", "b"])


@pytest.mark.parametrize("schema", [BY_PERSON, BY_ROW])
def test_other_schemas_come_back_from_a_file_or_frame(schema, tmp_path):
    panel = read_panel(TRIPS, schema)
    write_panel(panel, tmp_path / "trips.csv")
    for source in (tmp_path / "trips.csv", panel.to_frame()):
        pd.testing.assert_frame_equal(read_panel(source, schema).to_frame(), panel.to_frame())


def test_panel_is_checked_against_another_schema(frame, refusal):
    rows = read_panel(frame.assign(speed=frame.dev - 1)).to_frame()
    panel = Panel(rows, source="mine.csv", simulated=True, provenance={"seed": 3})
    assert read_panel(panel) is panel

    reversed_codes = (("decelerate", 3), ("maintain", 2), ("accelerate", 1))
    schema = Schema((Column("speed"),), "car", "second", "move", reversed_codes)
    other = read_panel(panel, schema)
    assert (other.schema, other.source, other.simulated) == (schema, "mine.csv", True)
    assert other.provenance == {"seed": 3}
    assert other.columns[:5] == ("driver", "t", "action", "speed", "mdist")
    assert other["action"].tolist() == (4 - frame.action).tolist()
    assert read_panel(other).digest == panel.digest
    assert "'speed': '-0.81' is negative" in refusal(panel, Schema((Column("speed", lower=0),)))
    assert "'3' is an unknown action" in refusal(panel, Schema((), alternatives=(("a", 1), ("b", 2))))


def test_panel_is_regrouped_as_its_table_would_be():
    by_row = read_panel(TRIPS.replace(b"Person", b"person"), BY_ROW)
    assert read_panel(by_row, BY_PERSON).digest == read_panel(TRIPS, BY_PERSON).digest
    assert read_panel(read_panel(TRIPS, BY_ROW), BY_PERSON).drivers == ["a", "b"]
    assert read_panel(read_panel(TRIPS, BY_PERSON), BY_ROW).lengths.tolist() == [1, 1, 1]


def test_misspelt_key_is_not_replaced_by_the_usual_one(frame, saved, refusal):
    assert "has no column 'site'" in refusal(saved(frame), replace(PAPER_SCHEMA, driver="site"))


def test_time_as_a_covariate(frame, refusal):
    schema = replace(PAPER_SCHEMA, columns=(Column("t"),))
    assert read_panel(frame, schema)["t"].tolist() == frame.t.tolist()
    assert "keeps the name 't'" in refusal(frame, replace(schema, time=None))


def test_html_is_escaped(frame, saved):
    page = read_panel(saved(frame.head(2).assign(driver="<b>", **{"<i>": 1}), "a&b.csv"))._repr_html_()
    assert "<b>" not in page and "<i>" not in page
    assert "&lt;b&gt;" in page and "a&amp;b.csv" in page


@pytest.mark.parametrize(
    ("name", "person", "n_alternatives", "size"),
    [("swissmetro.csv", "person", 3, (752, 6768)), ("apollo_mode_choice.csv", "ID", 4, (500, 7000))],
)
def test_published_choice_data(name, person, n_alternatives, size, shared_data):
    alternatives = tuple((f"mode {code}", code) for code in range(1, n_alternatives + 1))
    columns = (Column("av_car", binary=True), Column("time_car"))
    panel = read_panel(shared_data / name, Schema(columns, person, None, "choice", alternatives))
    assert (panel.n_drivers, len(panel)) == size
    assert panel["cost_car"].tolist() == pd.read_csv(shared_data / name).cost_car.tolist()
