"""Tables with a row for each alternative of each choice, and names that are formulas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from qscm_circuits.data.read import read_panel
from qscm_circuits.data.schema import Column, Schema, long_column
from qscm_circuits.data.write import write_panel
from qscm_circuits.errors import DataWarning

MODES = (("a", 1), ("b", 2), ("c", 3))
LONG = pd.DataFrame(
    {
        "person": [1, 1, 1, 1, 1, 2, 2, 2],
        "task": [1, 1, 1, 2, 2, 1, 1, 1],
        "alt": list("abcacabc"),
        "cost": [1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5],
        "wait": [1, 2, 3, 4, 5, 6, 7, 8],
        "cue": [0.1, 0.1, 0.1, 0.2, 0.2, 0.3, 0.3, 0.3],
        "open": [1, 1, 1, 1, 1, 1, 0, 1],
        "w": [2, 2, 2, 2, 2, 3, 3, 3],
        "chosen": [0, 1, 0, 0, 1, 1, 0, 0],
    }
)


def schema_of(attribute="cost", available=None, **changes):
    columns = [Column.attribute(attribute, name) for name, _ in MODES]
    columns += [Column.availability(name, available) for name, _ in MODES]
    schema = Schema(
        (*columns, Column("cue")), "person", "task", "chosen", MODES, weight="w", alternative="alt"
    )
    return replace(schema, **changes)


def test_pivot():
    panel = read_panel(LONG, schema_of(available="open"))
    assert (panel.lengths.tolist(), panel["action"].tolist()) == ([2, 1], [2, 3, 1])
    np.testing.assert_array_equal(panel[long_column("cost", "b")], [2.5, np.nan, 7.5])
    assert (panel["open[b]"].tolist(), panel["has_row[b]"].tolist()) == ([1, 0, 0], [1, 0, 1])
    assert (panel["cue"].tolist(), panel.sampling_weights.tolist()) == ([0.1, 0.2, 0.3], [2, 3])


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (LONG.sample(frac=1, random_state=0), {}),
        (LONG.assign(alt=LONG.alt.map(dict(MODES))), {}),
        (LONG.assign(alt=LONG.alt.map(dict(MODES)) - 1), {"action_codes": [0, 1, 2]}),
        (LONG.assign(chosen=LONG.chosen == 1), {}),
        (LONG.assign(chosen=np.where(LONG.chosen, "Yes", "no")), {}),
        (LONG.assign(chosen=[2, 2, 2, 3, 3, 1, 1, 1]), {}),
        (LONG.assign(chosen=list("bbbccaaa")), {}),
        (LONG.rename(columns={"cost": "price", "alt": "mode"}), {"columns": "cost=price,alternative=mode"}),
        (LONG.rename(columns=str.upper).to_csv(sep=";", decimal=",").encode(), {}),
    ],
    ids=range(9),
)
def test_forms_of_one_table(table, options):
    assert read_panel(table, schema_of(), **options).digest == read_panel(LONG, schema_of()).digest


@pytest.mark.parametrize("chosen", [[0, 1, 1, 0], [1, 1, 0, 0]], ids=["flags", "codes"])
def test_flags_are_told_from_the_codes_0_and_1(chosen):
    table = pd.DataFrame({"case": [1, 1, 2, 2], "alt": [0, 1, 0, 1], "chosen": chosen})
    schema = Schema((), "case", None, "chosen", (("stay", 0), ("go", 1)), alternative="alt")
    assert read_panel(table, schema)["action"].tolist() == [1, 0]


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("schema", [schema_of(), schema_of(available="open", driver=None, person="person")])
def test_pivoted_panel_comes_back(schema, ending, tmp_path):
    panel = read_panel(LONG, schema)
    write_panel(panel, tmp_path / f"p.{ending}")
    for source in (tmp_path / f"p.{ending}", panel.to_frame()):
        pd.testing.assert_frame_equal(read_panel(source, schema).to_frame(), panel.to_frame())


@pytest.mark.parametrize("other", [schema_of("wait", "open"), schema_of("w")])
def test_pivoted_panel_serves_another_schema(other):
    assert read_panel(read_panel(LONG, schema_of()), other).digest == read_panel(LONG, other).digest


def test_a_last_choice_may_be_left_to_forecast():
    table = LONG.assign(chosen=[0, 1, 0, None, None, 1, 0, 0])
    assert read_panel(table, schema_of()).action_known.tolist() == [True, False, True]
    assert not read_panel(table, schema_of(), require_action=True).action_known.all()
    assert not read_panel(LONG.drop(columns="chosen"), schema_of()).action_known.any()


@pytest.mark.parametrize(
    ("column", "row", "value", "message"),
    [
        ("chosen", 4, 0, "line 5, column 'chosen': '0' begins a choice in which no row is chosen"),
        ("chosen", 2, 1, "line 4, column 'chosen': '1' flags a second chosen row, after line 3"),
        ("chosen", 2, 2, "line 4, column 'chosen': '2' is neither 0 nor 1"),
        ("chosen", 2, "", "line 4, column 'chosen': an empty cell differs"),
        ("alt", 2, "a", "line 4, column 'alt': 'a' is in this choice already, at line 2"),
        ("alt", 7, "d", "line 9, column 'alt': 'd' is an unknown alternative"),
        ("cost", 7, "dear", "line 9, column 'cost': 'dear' is not a number"),
        ("cue", 4, 0.9, "line 6, column 'cue': '0.9' differs from '0.2' at line 5, of the same choice"),
        ("w", 4, 9, "line 6, column 'w': '9' differs"),
        ("task", 4, "", "line 6, column 'task'"),
    ],
)
def test_errors_name_the_long_rows(column, row, value, message, saved, refusal):
    table = LONG.astype(object)
    table.loc[row, column] = value
    assert message in refusal(saved(table), schema_of())


def test_other_refusals(refusal):
    assert "has no row for it" in refusal(LONG.assign(chosen=[2, 2, 2, 2, 2, 1, 1, 1]), schema_of())
    assert "index 3: this choice has no row for 'b'" in refusal(LONG, schema_of(columns=()))
    assert "no column 'fare'" in refusal(LONG, schema_of("fare"))
    assert "no column 'mode'" in refusal(LONG, schema_of(alternative="mode"))
    for keys in ({"time": None}, {"time": None, "driver": None}):
        assert "tell every choice" in refusal(LONG, schema_of(**keys))


@pytest.mark.parametrize("time", ["task", None])
@pytest.mark.parametrize("column", ["cost", "cost_a"])
def test_a_long_table_is_recognised(column, time, refusal):
    message = refusal(LONG, Schema((Column(column),), "person", time, "chosen", MODES))
    assert "is in long form" in message and 'alternative = "alt" under [data]' in message


def test_a_long_table_that_passes_for_wide_is_questioned(refusal):
    first = np.random.default_rng(0).integers(2, size=30)
    table = pd.DataFrame({"alt": ["stay", "go"] * 30, "chosen": np.c_[first, 1 - first].ravel()})
    with pytest.warns(DataWarning, match="seems to be in long form"):
        read_panel(table, Schema((), None, None, "chosen", (("stay", 0), ("go", 1))))
    wide = LONG.assign(task=range(8), chosen=[0, 1, 2, 0, 1, 2, 2, 1])
    assert "coded 0, 1, 2" in refusal(wide, Schema((), "person", "task", "chosen", MODES))


@pytest.mark.parametrize(
    "formula", ["cost / 100", "log(cost)", "cost*wait", "-cost", "cost-wait", "cost > 2"]
)
def test_formulas_are_refused_and_never_mapped(formula, refusal):
    wide = Schema((Column("fare"), Column(formula)), None, None, "alt", MODES)
    for schema in (wide, schema_of(formula)):
        message = refusal(LONG, schema)
        assert "Formulas are not read: add a column" in message and "--columns" not in message
    assert read_panel(LONG.assign(fare=1, **{formula: 7}), wide)[formula].eq(7).all()
