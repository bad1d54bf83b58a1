"""Our CSV writer gives what pandas would, only sooner."""

import csv

import numpy as np
import pandas as pd
import pytest

from qscm_circuits.data.write import write_table

FRAME = pd.DataFrame(
    {
        "float": [1.0, -0.0, np.nan, 0.1 + 0.2],
        "edge": [np.inf, -np.inf, -3.0, 123456789.0],
        "single": np.float32([0.1, 2, np.nan, 3]),
        "whole": [1, -2, 2**62, 0],
        "nullable": pd.array([1, None, 2**60 + 1, 4], "Int64"),
        "flag": [True, False, True, True],
        "text": ['say "no"', "two\nlines", None, "é"],
        "mixed": [1, True, "1", None],
        "kind": pd.Categorical(["a", None, "b", "a"]),
        "day": pd.to_datetime(["2024-01-01", None, "2024-01-03", "2024-01-03"]),
    }
)


@pytest.mark.parametrize(
    "frame", [FRAME, FRAME.head(0), FRAME[["float"]], FRAME[["text"]], FRAME.assign(note="a;b")]
)
@pytest.mark.parametrize(("ending", "separator"), [("csv", ","), ("tsv", "\t")])
def test_it_writes_what_pandas_would(frame, ending, separator, tmp_path):
    write_table(frame, path := tmp_path / f"table.{ending}")
    quoting = csv.QUOTE_MINIMAL
    if "note" in frame:  # pandas would then widen single precision, and show its rounding
        write_table(frame := frame.drop(columns="single"), path)
        quoting = csv.QUOTE_NONNUMERIC
    assert path.read_bytes().decode() == frame.to_csv(
        sep=separator, index=False, lineterminator="\n", quoting=quoting
    )


def test_every_float_reads_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=5000) * 10.0 ** rng.integers(-320, 300, 5000), "y": 1e22})
    write_table(frame, tmp_path / "table.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "table.csv", float_precision="round_trip"), frame, check_exact=True
    )
