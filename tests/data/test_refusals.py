"""Bad and ambiguous tables: the message names the place, and its option settles the matter."""

import gzip

import numpy as np
import pandas as pd
import pytest

from qscm_circuits.data.options import ReadOptions
from qscm_circuits.data.read import read_panel
from qscm_circuits.data.tables import read_table
from qscm_circuits.errors import DataWarning, InputError


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("mdist", -2.5, "'-2.5' is negative. Correct it"),
        ("mdist", "-inf", "'-inf' is negative"),
        ("mdist", "2.5 m", "'2.5 m' is not a number"),
        ("mdist", "2,5", "'2,5' is in doubt"),
        ("mdist", "1,234", "'1,234' is in doubt"),
        ("mdist", "TRUE", "'TRUE' is not a number"),
        ("dev", "", "an empty cell stands where a finite number is needed"),
        ("dev", "inf", "'inf' stands where a finite number is needed"),
        ("front", 1.5, "'1.5' is above the greatest possible value, 1"),
        ("o1", 0.5, "'0.5' is neither 0 nor 1"),
        ("action", 4, "'4' is an unknown action. Use 1 (decelerate), 2 (maintain), 3 (accelerate)"),
        ("action", 1.5, "'1.5' is an unknown action"),
        ("action", "brake", "'brake' is an unknown action"),
        ("driver", "", "an empty cell is not an id"),
        ("driver", "NA", "'NA' is not an id"),
        ("t", 2, "'2' is repeated: driver 1 already has this t at line 4"),
        ("t", 3.5, "'3.5' follows 2 for driver 1, which is no whole number of steps of 1"),
        ("t", "1e300", "'1e300' is too large"),
    ],
)
def test_bad_cell(column, value, problem, frame, saved, refusal):
    frame = frame.astype(object)
    frame.loc[3, column] = value
    assert refusal(saved(frame)).startswith(f"panel.csv, line 5, column {column!r}: {problem}")


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize(("bad", "problem"), [("-4", "is negative"), ("4,4", "but this line has 16")])
def test_line_counts_titles_blanks_comments_and_quoted_breaks(ending, bad, problem, text, saved, refusal):
    header, *rows = text.splitlines()
    lines = ["Title", "", header + ",note", rows[0] + ',"two', 'lines"', "", " ", "# remark", rows[2] + ","]
    lines += [rows[1].replace("1.943", bad) + ",", "", "---", rows[3] + ',"a', 'b"']
    message = refusal(saved(ending.join(lines)))
    assert message.startswith("panel.csv, line 10") and problem in message


def test_rows_of_frames_and_parquet(frame, refusal):
    frame.loc[3, "dev"] = -1
    assert refusal(frame.iloc[::-1]).startswith("DataFrame, index 3, column 'dev'")
    assert refusal(frame.set_axis([0] * len(frame))).startswith("DataFrame, position 3,")
    assert ", row 4, column 'dev'" in refusal(frame.to_parquet())


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n\n", "is empty"),
        (gzip.compress(b"", mtime=0), "is empty"),
        (b"driver,t,action\n\n,,\n", "has a header but no rows"),
        (b"1,0,2\n1,1,3\n", "line 1: data comes before any header"),
        (b"1,0,2\ndriver,t,action\n1,1,3\n", "line 1: data comes before any header"),
        (b"driver,t,t\n1,0,2\n", "two different columns called 't'"),
        (b"DRIVER,Driver,t\n1,0,2\n", "both 'DRIVER' and 'Driver'"),
        (b"driver,t,action\n1,0,2\n1,1", "line 3: the header has 3 cells, but this line has 2"),
        (b'driver,t,note\n1,0,"wet\n1,1,dry\n', 'line 2: a quote (") opens a cell'),
        (b'driver,t,note\n1,0,"wet\n1,1,dry"\n1,2,a\n', 'line 2: a quote (") opens a cell'),
        (b"driver,t\n1,0\n\0\0\0", "line 3: a zero byte"),
        (b"<!DOCTYPE html>\n<p>Sign in</p>", "HTML"),
        (b'[{"driver": 1}]', "JSON"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old (.xls)"),
        (gzip.compress(b"driver,t\n1,0\n", mtime=0)[:-6], "cut short"),
        (b"PK\x03\x04\0\0", "damaged"),
        (b"PAR1\0\0\0", "damaged or incomplete Parquet"),
    ],
)
def test_bad_file(content, problem, saved, refusal):
    message = refusal(saved(content))
    assert "panel.csv" in message and problem in message


def test_bad_source(tmp_path, refusal):
    assert "Cannot read" in refusal(tmp_path / "absent.csv")
    assert "Cannot read ~$absent.xlsx" in refusal("~$absent.xlsx")
    assert "is a folder" in refusal(tmp_path)
    assert "Give a path or a pandas DataFrame" in refusal([1, 2])
    assert "DataFrame is empty" in refusal(pd.DataFrame())


def test_missing_and_renamed_columns(frame, saved, refusal, assert_clean):
    assert refusal(saved(frame.drop(columns=["cttc", "o3"]))).startswith(
        "panel.csv has no columns 'cttc', 'o3'."
    )
    path = saved(frame.rename(columns={"mdist": "mdist (m)"}))
    assert """Did you mean 'mdist (m)'?""" in refusal(path)
    assert """`--columns "mdist=mdist (m)"`""" in refusal(path)
    assert_clean(read_panel(path, columns={"mdist": "mdist (m)"}))
    path = saved(frame.rename(columns={"driver": "Car", "d1": "d2", "d2": "d1"}))
    assert_clean(read_panel(path, options=ReadOptions(columns=("driver=car,d1=d2", "d2=d1"))))
    assert "The order is driver=Car" in refusal(path, columns={"Car": "driver"})
    assert "has no column 'Cars'. Did you mean 'Car'?" in refusal(path, columns={"driver": "Cars"})


@pytest.mark.parametrize(("shift", "option"), [(-1, "--action-codes 0,1,2"), (-2, "--action-codes=-1,0,1")])
def test_other_action_codes(shift, option, frame, refusal, assert_clean):
    other = frame.assign(action=frame.action + shift)
    assert option in refusal(other)
    assert_clean(read_panel(other, action_codes=option[len("--action-codes ") :]))
    assert "'3' is an unknown action" in refusal(frame, action_codes=[0, 1, 2])


def test_action_words_of_ones_own(frame, assert_clean):
    other = frame.assign(action=frame.action.map({1: "brake", 2: "maintain", 3: "Gas"}))
    assert_clean(read_panel(other, action_codes={"brake": "decelerate", "gas": 3}))


@pytest.mark.parametrize("sentinel", [-1, -999, 99, 999, 9999, 999.9])
def test_sentinels(sentinel, frame, saved, refusal, assert_clean):
    path = saved(frame.fillna(sentinel))
    assert f"missing={sentinel}` in Python" in refusal(path)
    assert_clean(read_panel(path, missing=sentinel))


def test_zero_and_words_as_sentinels_touch_only_cues(frame, saved, assert_clean):
    assert_clean(read_panel(frame.fillna(0), missing=0))
    assert_clean(read_panel(saved(frame.to_csv(index=False, na_rep="No car")), missing=["no car"]))


def test_nines_that_are_measurements(frame, refusal):
    assert read_panel(frame.fillna(999), missing="none")["cttc"].max() == 999
    assert "'9999' looks like a code" in refusal(frame.fillna({"mdist": -1, "cttc": 9999}), missing=-1)
    assert "looks like a code" in refusal(frame.fillna(999), options=ReadOptions(missing=None))
    frame.loc[:2, "cttc"] = [999, 850.2, 1400.7]
    assert read_panel(frame)["cttc"][0] == 999
    assert "'999' looks like a code" in refusal(frame.fillna({"cttc": 999}))


def test_sentinel_where_nothing_may_be_missing(frame, refusal):
    frame.loc[:1, "dev"] = 999
    with pytest.warns(DataWarning, match="column 'dev'.*used as a number"):
        assert read_panel(frame)["dev"][0] == 999
    assert "which this column cannot have" in refusal(frame, missing=999)


def test_gaps(frame, saved, refusal):
    path = saved(frame.drop(index=[3, 4, 7]))
    message = refusal(path)
    assert "line 5, column 't': '5' follows 2 for driver 1, which leaves a gap" in message
    assert "--gaps split" in message and "--gaps join" in message

    with pytest.warns(DataWarning, match="12 drivers into 14 episodes"):
        split = read_panel(path, gaps="split")
    assert (split.drivers[:4], split.lengths[:4].tolist()) == (["1", "1#2", "1#3", "2"], [3, 2, 1, 10])
    assert split["t"][:6].tolist() == [0, 1, 2, 5, 6, 8]
    assert split["driver_original"][:7].tolist() == [1] * 6 + [2]

    joined = read_panel(path, gaps="join")
    assert joined["t"][:7].tolist() == [0, 1, 2, 3, 4, 5, 0]
    assert joined["t_original"][:6].tolist() == [0, 1, 2, 5, 6, 8]
    assert np.array_equal(joined["dev"], split["dev"])


@pytest.mark.parametrize("step", [25, 1000, 0.5, 0.04])
def test_strided_time(step, frame, refusal):
    strided = frame.assign(t=(frame.t + 3) * step)
    assert f"`--time-step {step}`" in refusal(strided)
    assert f"`--time-step {step}`" in refusal(strided, gaps="split")
    panel = read_panel(strided, time_step=step)
    assert panel["t"].tolist() == (frame.t + 3).tolist()
    assert panel["t_original"].tolist() == strided.t.tolist()
    assert "leaves a gap" in refusal(strided.drop(index=3), time_step=step)


def test_seconds_that_start_between_whole_numbers(frame):
    assert read_panel(frame.assign(t=frame.t * 1.001 + 0.36))["t"].tolist() == frame.t.tolist()


def test_thousands_marks():
    assert read_table(b"a;b\n0,5;1.234,5\n0,25;2,125\n").numbers("b").tolist() == [1234.5, 2.125]
    assert read_table(b'a,b\n0.5,"1,234.5"\n').numbers("b").tolist() == [1234.5]
    doubtful = b"a;b\n0,5;1.234\n"
    with pytest.raises(InputError, match=r"line 2, column 'b': '1\.234' is in doubt.*--decimal"):
        read_table(doubtful).numbers("b")
    assert read_table(doubtful, decimal=",").numbers("b").tolist() == [1234]


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"gaps": "spilt"}, "Did you mean 'split'?"),
        ({"decimal": ";"}, "must be '.' or ','"),
        ({"time_step": 0}, "must be a positive number"),
        ({"time_step": float("nan")}, "must be a positive number"),
        ({"sheet": 0}, "must be a name"),
        ({"action_codes": [0, 1]}, "needs 3 different codes"),
        ({"action_codes": "0,0.0,1"}, "needs 3 different codes"),
        ({"action_codes": {0: "decelerat"}}, "Did you mean 'decelerate'?"),
        ({"columns": ["driver"]}, "takes NAME=YOURS"),
        ({"columns": ["t=d1", "t=d2"]}, "gives 't' twice"),
    ],
)
def test_bad_option(options, problem, frame, refusal):
    assert problem in refusal(frame, **options)
