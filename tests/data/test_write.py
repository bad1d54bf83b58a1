import csv
import json

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

from qscm_circuits.data.panel import Panel
from qscm_circuits.data.read import read_panel
from qscm_circuits.data.schema import Schema
from qscm_circuits.data.write import write_panel, write_table
from qscm_circuits.errors import DataWarning, InputError

IDS = ["=1+1", "-2+3", "@A1", "+4", "'=x", "'tis", "-5", "007", "7", 'a,"b"', "x;=1", "Zoë\n2"]


@pytest.fixture
def panel(frame):
    return Panel(read_panel(frame).to_frame(), simulated=True, provenance={"seed": 1})


@pytest.mark.parametrize("ending", ["csv", "tsv", "csv.gz", "TSV.GZ", "parquet", "xlsx"])
@pytest.mark.parametrize("ids", [IDS, [2**62 + number for number in range(12)]], ids=["text", "long"])
def test_round_trip(ending, ids, frame, tmp_path):
    noise = np.random.default_rng(0).random(len(frame))
    rows = frame.assign(driver=[ids[driver - 1] for driver in frame.driver], dev=noise, **{"=extra": -noise})
    panel = Panel(read_panel(rows).to_frame(), simulated=True, provenance={"seed": 1})
    write_panel(panel, tmp_path / f"panel.{ending}")
    back = read_panel(tmp_path / f"panel.{ending}")
    pd.testing.assert_frame_equal(back.to_frame(), panel.to_frame(), check_exact=True)
    assert set(back.drivers) == set(ids)
    assert (back.digest, back.simulated, back.provenance) == (panel.digest, True, {"seed": 1})


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    table = pd.DataFrame({"=id": ["=1+1", "-2+3", "a;=1"], "x": [-0.1 - 0.2, -1.0, np.nan]})
    write_table(table, tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=id", "x"], ["'=1+1", "-0.30000000000000004"], ["'-2+3", "-1.0"], ["a;=1", ""]]
    assert '"a;=1"' in (tmp_path / "t.csv").read_text()

    write_table(table, tmp_path / "t.xlsx")
    sheet = load_workbook(tmp_path / "t.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][:2]] == [("=id", "s"), ("=1+1", "s")]
    assert (sheet["B2"].value, sheet["B2"].data_type) == (-0.1 - 0.2, "n")
    assert table.iloc[0, 0] == "=1+1"


def test_only_a_named_index_is_written(tmp_path):
    table = pd.DataFrame({"x": [1]}, index=["a"])
    write_table(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "x\n1\n"
    write_table(table.rename_axis("name"), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "name,x\na,1\n"


def test_long_table_has_one_header_and_the_same_bytes_each_time(tmp_path):
    table = pd.DataFrame({"x": np.arange(50_001)})
    for name in ("a.csv.gz", "b.csv.gz"):
        write_table(table, tmp_path / name)
    assert (tmp_path / "a.csv.gz").read_bytes() == (tmp_path / "b.csv.gz").read_bytes()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a.csv.gz"), table)


@pytest.mark.parametrize(
    ("name", "values", "problem"),
    [
        ("t.xlsx", ["bell\a"], "Excel cannot hold"),
        ("t.xlsx", np.zeros(2**20), "at most 1,048,576 rows"),
        ("t.parquet", [1, "a"], "Parquet cannot hold"),
        ("t.json", [1], r"End its name in \.csv"),
    ],
)
def test_failed_write_keeps_the_old_file(name, values, problem, saved):
    path = saved("old", name)
    with pytest.raises(InputError, match=problem):
        write_table(pd.DataFrame({"x": values}), path)
    assert list(path.parent.iterdir()) == [path] and path.read_text() == "old"


def test_provenance_follows_the_data(panel, frame, tmp_path):
    path, record = tmp_path / "p.csv", tmp_path / "p.csv.provenance.json"
    write_panel(panel, path)
    assert read_panel(path, Schema(())).provenance == {"seed": 1}
    frame.to_csv(path, sep=";")
    assert read_panel(path).provenance == {"seed": 1}
    frame.head(9).to_csv(path)
    with pytest.warns(DataWarning, match="has changed"):
        assert read_panel(path).provenance == {}
    write_panel(read_panel(frame), path)
    assert not record.exists()


@pytest.mark.parametrize("content", ["{", json.dumps({"format_version": 2, "provenance": {}})])
def test_unusable_provenance_is_ignored_with_a_warning(content, frame, saved):
    saved(content, "panel.csv.provenance.json")
    with pytest.warns(DataWarning, match="damaged, or from a later version"):
        assert read_panel(saved(frame)).provenance == {}
