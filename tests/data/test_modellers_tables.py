"""Tables as Stata, R, polars and spreadsheets give them, and dates in t."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from openpyxl import load_workbook

from qscm_circuits.data.read import read_panel
from qscm_circuits.data.schema import Column, Schema
from qscm_circuits.data.write import write_panel
from qscm_circuits.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::qscm_circuits.errors.DataWarning")

SMALL = pd.DataFrame(
    {
        "driver": [1, 1, 1, 2, 2],
        "t": [0, 1, 2, 0, 1],
        "action": [1, 2, 3, 1, 2],
        "x": [0.5, 1.5, 2.5, 3.5, 4.5],
    }
)
SCHEMA = Schema((Column("x", may_be_missing=True),))
DIGEST = read_panel(SMALL, SCHEMA).digest


def written(frame, format, **options):
    options |= {"write_index": False} if format == "stata" else {}
    getattr(frame, f"to_{format}")(file := io.BytesIO(), **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: written(frame, "stata", version=114),
        lambda frame: written(frame, "stata", version=118, byteorder="big"),
        lambda frame: written(frame, "feather"),
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
    ],
)
def test_typed_tables(form, frame, assert_clean):
    assert_clean(read_panel(form(frame)))


def test_polars_columns_that_pandas_lacks(refusal):
    odd = pl.from_pandas(SMALL).with_columns(
        pl.col("t").cast(pl.Int128),
        pair=pl.struct("x", "t"),
        thing=pl.Series([object()] * 5, dtype=pl.Object),
        nothing=None,
    )
    assert read_panel(odd, SCHEMA).digest == DIGEST
    assert "polars cannot compute" in refusal(odd.lazy().select("absent"))


@pytest.mark.parametrize(
    ("numbers", "labels", "options"),
    [
        ([2, 3, 1], {1: "accelerate", 2: "decelerate", 3: "maintain"}, {}),
        ([0, 1, 2], {0: "Decelerate", 1: "Maintain", 2: "Accelerate"}, {}),
        ([1, 2, 3], {1: "slower", 2: "same", 3: "faster"}, {}),
        ([2, 3, 1], {1: "accelerate", 2: "brake", 3: "maintain"}, {"action_codes": "brake=decelerate"}),
        ([2, 3, 1], {1: "accelerate", 2: "brake", 3: "maintain"}, {"action_codes": [2, 3, 1]}),
    ],
)
def test_stata_labels_on_actions(numbers, labels, options):
    table = SMALL.assign(action=np.take(numbers, SMALL.action - 1))
    raw = written(table, "stata", value_labels={"action": labels, "driver": {1: "same", 2: "same"}})
    assert read_panel(raw, SCHEMA, **options).digest == DIGEST


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (
            {1: "accelerate", 2: "brake", 3: "maintain"},
            "row 2, column 'action': 'brake' is an unknown action",
        ),
        ({1: "accelerate", 3: "maintain"}, "'2 (no label)' is an unknown action"),
        ({1: "go", 2: "go"}, "label values action ."),
    ],
)
def test_stata_labels_are_never_mixed_with_numbers(labels, message, refusal):
    assert message in refusal(written(SMALL, "stata", value_labels={"action": labels}), SCHEMA)


def test_stata_labels_in_a_long_table():
    table = pd.DataFrame({"driver": [1, 1, 2, 2], "mode": [1, 2, 1, 2], "action": [1, 2, 2, 1]})
    labels = {"mode": {1: "bus", 2: "rail"}, "action": {1: "no", 2: "yes"}}
    schema = Schema((), time=None, alternatives=(("rail", 1), ("bus", 2)), alternative="mode")
    assert read_panel(written(table, "stata", value_labels=labels), schema)["action"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-02-28", periods=3),
        pd.date_range("2024-03-30", periods=3, tz="Europe/Berlin"),
        pd.date_range("2023-10-29 01:30", periods=3, freq="h", tz="Europe/Berlin"),
        pd.date_range("2023-01-01", periods=3, freq="MS"),
        pd.date_range("2023-01-31", periods=3, freq="ME"),
        pd.date_range("2023-01-01", periods=3, freq="QS"),
        pd.date_range("2023-01-01", periods=3, freq="YS"),
        pd.date_range("2023-01-01", periods=3, freq="4W"),
        pd.date_range("2023-12-31 23:59:59.96", periods=3, freq="40ms"),
        pd.to_timedelta([86_399, 86_400, 86_401], unit="s"),
        pd.Index(["2023-11", "2023-12", "2024-01"]),
        pd.Index(["9:59:59", "10:00:00", "10:00:01"]),
    ],
    ids=lambda times: str(times[1]),
)
def test_regular_dates_count_samples(times, tmp_path):
    table = SMALL.assign(t=times[[0, 1, 2, 1, 2]]).iloc[::-1]
    for source in (table, written(table, "csv"), written(table, "parquet")):
        panel = read_panel(source, SCHEMA)
        assert (panel.digest, panel["t"].tolist()) == (DIGEST, [0, 1, 2, 1, 2])
    write_panel(panel, tmp_path / "p.csv")
    pd.testing.assert_frame_equal(read_panel(tmp_path / "p.csv", SCHEMA).to_frame(), panel.to_frame())


def test_dates_from_excel_and_stata():
    table = SMALL.assign(t=pd.date_range("2023-01-01", periods=5, freq="MS"))
    for raw in (written(table, "excel"), written(table, "stata", convert_dates={"t": "tm"})):
        panel = read_panel(raw, SCHEMA)
        assert panel.digest == DIGEST and panel["t_original"][1].startswith("2023-02-01")


@pytest.mark.parametrize("step", ["D", "MS", "4W", "s"])
def test_gaps_in_dates(step, refusal):
    table = SMALL.assign(t=pd.date_range("2023-01-01", periods=4, freq=step)[[0, 1, 3, 0, 1]])
    assert "leaves a gap" in refusal(table, SCHEMA)
    assert read_panel(table, SCHEMA, gaps="join").digest == DIGEST
    with pytest.warns(DataWarning, match="split"):
        assert read_panel(table, SCHEMA, gaps="split")["t"].tolist() == [0, 1, 3, 0, 1]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2024", "02/02/2024", "03/02/2024"], "Write the year first"),
        (["1 Feb 2024", "2 Feb 2024", "3 Feb 2024"], "Write the year first"),
        (["1.2.2024", "2.2.2024", "3.2.2024"], "Write the year first"),
        (["2024-02-28", "2024-02-29", "2024-02-30"], "index 2, column 't': '2024-02-30' is not a time"),
        (["2024-13-01", "2024-13-02", "2024-13-03"], "is not a time"),
        (["2024-02-28", "2025", "2024-03-01"], "'2025' is not a time"),
        (["2024-02-28", "", "2024-03-01"], "index 1, column 't': an empty cell"),
        (["2024-02-28", "2024-02-29", "2024-02-29"], "is repeated"),
        (["2024-02-28 12:00Z", "2024-02-29 12:00", "2024-03-01 12:00Z"], "has no time zone"),
        (["2024-02-28", "2024-02-29", "2024-03-01 12:00"], "no whole number of steps of 86400 s"),
    ],
)
def test_doubtful_dates_are_refused(times, message, refusal):
    assert message in refusal(SMALL.assign(t=times + times[:2]), SCHEMA)


@pytest.mark.parametrize(
    "odd",
    [
        pd.cut(SMALL.x, 2),
        pd.arrays.IntervalArray.from_breaks(range(6)),
        pd.period_range("2020-01", periods=5, freq="M"),
        pd.Categorical(pd.period_range("2020-01", periods=5, freq="M")),
        [[1], [2, 3], [], [4], [5]],
        [b"\xff"] * 5,
    ],
    ids=range(6),
)
def test_odd_columns_that_are_not_used(odd):
    table = SMALL.assign(odd=odd)
    for source in (table, written(table, "feather")):
        assert read_panel(source, SCHEMA).digest == DIGEST


def test_odd_values_become_text(refusal):
    table = SMALL.assign(band=pd.cut(SMALL.x, [0, 2, 5]), half=pd.Series(["\ud800"] * 5, dtype=object))
    assert read_panel(table, SCHEMA).to_frame().loc[0, ["band", "half"]].tolist() == ["(0, 2]", "\\ud800"]
    assert "'(0, 2]' is not a number" in refusal(table, Schema((Column("band"),)))


@pytest.mark.parametrize(
    "odd", ["car\xa01", "car\u202f1", "car  1", "car\t1", "car \u20601", "car\u30001\xa0"]
)
def test_odd_spaces_in_ids(odd, saved):
    table = SMALL.assign(driver=[odd, "car 1", "car 1", "car 2", "car 2"])
    assert read_panel(saved(table), SCHEMA).drivers == ["car 1", "car 2"]


def merged(table, *ranges, startrow=0):
    book = load_workbook(io.BytesIO(written(table, "excel", index=False, startrow=startrow)))
    book.active["A1"] = book.active["A1"].value or 2024
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_merged_cells_hold_their_value_throughout():
    raw = merged(SMALL.assign(y=9), "A1:E1", "A3:A5", "A6:A7", "D3:E5", startrow=1)
    panel = read_panel(raw, SCHEMA)
    assert panel.lengths.tolist() == [3, 2]
    assert (panel["x"].tolist(), panel["y"].tolist()) == ([0.5, 0.5, 0.5, 3.5, 4.5], [0.5, 0.5, 0.5, 9, 9])


def test_a_row_merged_with_a_blank_one_is_one_row():
    raw = merged(SMALL, *(f"{column}2:{column}3" for column in "ABCD"))
    assert read_panel(raw, Schema((), time=None))["action"].tolist() == [1, 3, 1, 2]


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("names", [[1, 2, 3, 4, 5], [3, 7, 8, 12, 40], list("vwxyz")], ids=str)
def test_row_names_from_r(names, separator):
    def write_table(quote, rows=SMALL):
        lines = [[f"{quote}{name}{quote}" for name in rows]]
        for name, row in zip(names, rows.itertuples(index=False), strict=True):
            lines.append([f"{quote}{name}{quote}", *map(str, row)])
        return "\n".join(map(separator.join, lines)).encode()

    assert read_panel(write_table('"'), SCHEMA).digest == DIGEST
    if names[0] == 1:
        assert read_panel(write_table(""), SCHEMA).digest == DIGEST
    else:
        with pytest.warns(DataWarning, match="row names"):
            assert read_panel(write_table(""), SCHEMA).digest == DIGEST
    if names[0] != "v" and separator != " ":
        assert read_panel(write_table('"', SMALL.assign(note="")), SCHEMA).digest == DIGEST


@pytest.mark.parametrize("format", ["csv", "excel", "parquet", "feather", "stata"])
def test_damage_never_gives_a_traceback(format):
    raw, rng, refused = written(SMALL.assign(note="wet"), format), np.random.default_rng(0), 0
    for _ in range(40):
        damaged = bytearray(raw[: rng.integers(1, 2 * len(raw))])
        damaged[rng.integers(len(damaged))] = rng.integers(256)
        try:
            with warnings.catch_warnings(action="ignore"):
                read_panel(bytes(damaged), SCHEMA)
        except InputError:
            refused += 1
    assert refused


def test_unreadable_paths_and_streams(saved, refusal, monkeypatch):
    path = saved(b"driver\n\xff")
    with path.open(encoding="utf-8") as text:
        assert "mode 'rb'" in refusal(text)
    assert "closed file" in refusal(text)
    assert "no file can have that name" in refusal("a\0b")

    def denied(*_, **__):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "stat", denied)
        message = refusal(path)
    assert "Permission denied" in message


@pytest.mark.parametrize(
    "provenance",
    [
        '{"counts": 5}',
        '{"counts": {"cars": {"total": "many", "kept": 1, "dropped": {}}}}',
        '{"notes": "one"}',
        '{"simulated_actions": {"model": []}}',
        '{"a": NaN}',
        '{"a": "\\ud800"}',
        '{"a": ' + "[" * 200 + "]" * 200 + "}",
        "[" * 100_000,
    ],
    ids=range(8),
)
def test_damaged_provenance_is_ignored_aloud(provenance, saved):
    record = json.dumps({"format_version": 1, "digest": DIGEST, "provenance": None})
    saved(record.replace("null", provenance), "panel.csv.provenance.json")
    with pytest.warns(DataWarning, match="damaged"):
        assert read_panel(saved(SMALL), SCHEMA).provenance == {}
