"""Whose the episodes are, their weights, and actions left to be forecast."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from qscm_circuits.data.panel import Panel
from qscm_circuits.data.read import read_panel
from qscm_circuits.data.schema import Column, Schema
from qscm_circuits.data.write import write_panel
from qscm_circuits.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::qscm_circuits.errors.DataWarning")

TRIPS = pd.DataFrame(
    {
        "trip": [1, 1, 2, 3, 3, 4],
        "t": [0, 1, 0, 0, 1, 0],
        "action": [1, 2, 3, 1, 2, 3],
        "x": [0.5, 1.5, 2.5, 3.5, 4.5, 5.5],
        "who": ["zoe", "zoe", "al", "zoe", "zoe", "bo"],
        "w": [2, 2, 0.5, 2, 2, 3],
    }
)
PLAIN = Schema((Column("x"),), "trip")
NAMED = replace(PLAIN, person="who", weight="w")
MARKED = TRIPS.drop(columns="who").assign(trip=["7", "7", "8", "7#2", "7#2", "9"])
CALLED_PERSON = TRIPS.rename(columns={"who": "person"})
PANELS = {
    "named": (TRIPS, NAMED),
    "named person": (CALLED_PERSON, replace(NAMED, person="person")),
    "by row": (TRIPS, replace(NAMED, driver=None)),
    "ids": (MARKED, replace(PLAIN, weight="w")),
    "ids called person": (MARKED.rename(columns={"trip": "person"}), replace(PLAIN, driver="person")),
    "ids are the person": (MARKED, replace(PLAIN, person="trip")),
    "driver called person": (TRIPS.rename(columns={"trip": "person"}), replace(NAMED, driver="person")),
    "person called driver": (TRIPS.rename(columns={"who": "driver"}), replace(NAMED, person="driver")),
}


def test_person_and_weight():
    panel = read_panel(TRIPS, NAMED)
    assert (panel.n_drivers, panel.n_people, panel.people) == (4, 3, ["zoe", "al", "bo"])
    assert (panel.clusters.tolist(), panel.sampling_weights.tolist()) == ([0, 1, 0, 2], [2, 0.5, 3])
    assert panel["person"].tolist() == TRIPS.who.tolist()
    assert panel.description == "DataFrame (4 episodes of 3 people, 6 rows)"
    assert read_panel(TRIPS, replace(NAMED, driver=None)).clusters.tolist() == [0, 0, 1, 0, 0, 2]
    assert read_panel(TRIPS, PLAIN, columns={"person": "who"}).n_people == 3
    plain = read_panel(TRIPS, PLAIN)
    assert plain.sampling_weights is None and "person" not in plain.columns
    others = plain, read_panel(TRIPS, replace(NAMED, weight=None)), read_panel(TRIPS.assign(w=1), NAMED)
    assert len({one.digest for one in (panel, *others)}) == 4


@pytest.mark.parametrize("resample", [False, True])
@pytest.mark.parametrize("case", PANELS)
def test_people_and_weights_come_back(case, resample, tmp_path):
    table, schema = PANELS[case]
    panel = read_panel(table, schema)
    assert panel.n_people == 3
    if resample:
        panel = panel.take_people([0, 2, 0, 1], renumber=True)
        assert panel.n_people == 4
    write_panel(panel, tmp_path / "p.csv")
    other = read_panel(panel, replace(schema, columns=()))
    for source in (tmp_path / "p.csv", panel.to_frame(), Panel(panel.to_frame(), schema), other):
        back = read_panel(source, schema)
        pd.testing.assert_frame_equal(back.to_frame(), panel.to_frame(), check_like=source is other)
        assert back.digest == panel.digest


def test_taking_keeps_people_together_and_copies_apart():
    panel = read_panel(TRIPS, NAMED)
    drawn = panel.take([0, 0, 1, 2, 2], renumber=True)
    assert (drawn.drivers, drawn.clusters.tolist()) == ([1, 2, 3, 4, 5], [0, 1, 2, 0, 1])
    assert drawn.sampling_weights.tolist() == [2, 2, 0.5]
    people = panel.take_people([2, 0])
    assert (people.drivers, people.sampling_weights.tolist()) == ([4, 1, 3], [3, 2])
    assert panel.take_people([0, 0], renumber=True).clusters.tolist() == [0, 0, 1, 1]
    with pytest.raises(InputError, match="renumber=True"):
        panel.take_people([0, 0])


def test_a_panel_of_single_episodes_has_no_person_column():
    panel = read_panel(MARKED, PLAIN)
    assert panel["person"].tolist() == [7, 7, 7, 7, 8, 9]
    for part in (panel.select("7#2", "8"), panel.take([0, 0, 2], renumber=True)):
        assert "person" not in part.to_frame() and "drivers" in part.description


def test_splitting_at_gaps_keeps_the_person():
    gappy = MARKED.assign(t=[0, 1, 0, 0, 5, 0])
    with pytest.warns(DataWarning, match="one person"):
        panel = read_panel(gappy, replace(PLAIN, weight="w"), gaps="split")
    assert (panel.drivers, panel.clusters.tolist()) == (["7", "7#2", "7#2#2", "8", "9"], [0, 0, 0, 1, 2])


def test_a_column_called_person_groups_aloud():
    earlier = read_panel(TRIPS, PLAIN).digest
    with pytest.warns(DataWarning, match="4 episodes those of 3 people"):
        panel = read_panel(CALLED_PERSON, PLAIN)
    assert panel.n_people == 3 and panel.matching(earlier).n_people == 4 and panel.matching("0") is None
    assert read_panel(CALLED_PERSON, PLAIN, columns="person=person").digest == panel.digest
    assert read_panel(CALLED_PERSON, PLAIN, columns="person=trip").digest == earlier
    by_row = read_panel(CALLED_PERSON, replace(PLAIN, driver=None))
    assert by_row.n_people == 6
    with pytest.warns(DataWarning, match="4 episodes those of 3 people"):
        assert read_panel(by_row, PLAIN).digest == panel.digest
    assert read_panel(MARKED.assign(person=TRIPS.who), PLAIN).people == ["zoe", "al", "bo"]
    with pytest.warns(DataWarning, match="not taken to say whose"):
        assert read_panel(TRIPS.assign(person=TRIPS.t), PLAIN).digest == earlier


def test_a_panel_saved_before_people_were_read_keeps_its_grouping(saved):
    earlier = read_panel(TRIPS, PLAIN).digest
    record = {"format_version": 1, "digest": earlier, "file_sha256": "", "provenance": {"seed": 1}}
    saved(json.dumps(record), "panel.csv.provenance.json")
    panel = read_panel(saved(CALLED_PERSON), PLAIN)
    assert (panel.digest, panel.provenance) == (earlier, {"seed": 1})


def test_a_panel_is_regrouped_by_the_column_that_a_schema_names(refusal):
    assert read_panel(read_panel(TRIPS, PLAIN), NAMED).digest == read_panel(TRIPS, NAMED).digest
    assert read_panel(read_panel(TRIPS, NAMED), PLAIN).n_people == 3
    assert read_panel(read_panel(TRIPS, NAMED), replace(PLAIN, driver="who", time=None)).n_drivers == 3
    assert "no column 'home'" in refusal(read_panel(TRIPS, NAMED), replace(PLAIN, person="home"))


@pytest.mark.parametrize(
    ("column", "row", "value", "message"),
    [
        ("who", 1, "al", "line 3, column 'who': 'al' differs from 'zoe' at line 2, of the same episode"),
        ("who", 2, "", "line 4, column 'who': an empty cell is not an id"),
        ("w", 3, 1, "line 5, column 'w': '1.0' differs from '2.0' at line 2, of the same person"),
        ("w", 2, 0, "delete their rows"),
        ("w", 2, -1, "line 4, column 'w': '-1.0' is negative"),
        ("w", 2, np.nan, "line 4, column 'w': an empty cell"),
        ("w", 2, np.inf, "finite number"),
    ],
)
def test_bad_people_and_weights(column, row, value, message, saved, refusal):
    table = TRIPS.copy()
    table.loc[row, column] = value
    assert message in refusal(saved(table), NAMED)


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
def test_last_actions_may_be_left_to_forecast(ending, saved, tmp_path):
    path = saved(TRIPS.assign(action=["1", "", "3", "NA", "", "3"]).iloc[::-1])
    panel = read_panel(path, PLAIN)
    assert panel.action_known.tolist() == [True, False, True, False, False, True]
    np.testing.assert_array_equal(panel.numbers("action"), [1, np.nan, 3, np.nan, np.nan, 3])
    write_panel(panel, tmp_path / f"back.{ending}")
    for source in (tmp_path / f"back.{ending}", panel.to_frame(), read_panel(panel, NAMED).to_frame()):
        assert read_panel(source, PLAIN).action_known.tolist() == panel.action_known.tolist()
    assert read_panel(tmp_path / f"back.{ending}", PLAIN).digest == panel.digest
    assert read_panel(path, PLAIN, require_action=True).digest == panel.digest
    assert read_panel(panel.select(2, 4), PLAIN, require_action=True)["action"].dtype == np.int64
    assert not panel.select(3).action_known.any()


def test_a_fit_needs_some_action_and_none_is_a_word(saved, refusal):
    assert "line 2, column 'action'" in refusal(saved(TRIPS.assign(action="")), PLAIN, require_action=True)
    assert "unknown action" in refusal(saved(TRIPS.assign(action=[1, "none", 3, 1, 2, 3])), PLAIN)


def test_an_alternative_called_yes_is_not_the_one_whose_code_is_1():
    schema = Schema((), alternatives=(("no", 1), ("yes", 2)))
    table = pd.DataFrame({"driver": 1, "t": [0, 1], "action": ["Yes", "no"]})
    panel = read_panel(table, schema)
    assert panel["action"].tolist() == [2, 1]
    assert read_panel(panel, Schema((), alternatives=(("yes", 0), ("no", 1))))["action"].tolist() == [0, 1]
