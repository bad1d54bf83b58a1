import bz2
import gzip
import io
import lzma
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from qscm_circuits import checks
from qscm_circuits.data.columns import read_column, read_seconds
from qscm_circuits.data.heads import head_rows
from qscm_circuits.data.schema import Column
from qscm_circuits.data.sniff import Format, sniff
from qscm_circuits.data.tables import read_table
from qscm_circuits.errors import DataWarning, InputError

RDS, RDATA = b"X\n\0\0\0\x03\0\x04\x03\x01", b"RDX3\nX\n\0\0\0\x03"


@pytest.mark.parametrize(
    ("write", "format"),
    [
        (lambda frame, file: frame.to_csv(file, index=False, encoding="utf-16"), Format.TEXT),
        (lambda frame, file: frame.to_parquet(file), Format.PARQUET),
        (lambda frame, file: frame.to_feather(file), Format.FEATHER),
        (lambda frame, file: frame.to_excel(file, index=False), Format.ZIP),
        (lambda frame, file: frame.to_stata(file, write_index=False, version=114), Format.STATA),
        (lambda frame, file: frame.to_stata(file, write_index=False, version=118), Format.STATA),
    ],
)
def test_each_format_is_told_previewed_and_read(write, format):
    write(pd.DataFrame({"id": [7, 8], "x": [0.1, 2.5]}), file := io.BytesIO())
    raw = file.getvalue()
    assert sniff(raw[:4096]) is format
    assert head_rows(io.BytesIO(raw), "cars")[0] == ["id", "x"]
    assert read_table(raw).numbers("x").tolist() == [0.1, 2.5]


@pytest.mark.parametrize("name", ["PAR1", "ARROW1", "FEA1", "BZh9", "RDX2", "$FL2"])
def test_a_header_may_begin_like_a_signature(name):
    assert read_table(f"{name},x\n1,2\n".encode()).columns == (name, "x")


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:4d\nsize 9\n", "LFS pointer.*git lfs pull"),
        (b"$FL2@(#) IBM SPSS STATISTICS\x02\0\0\0", r'SPSS data file.*read_spss\("trips"\)'),
        (gzip.compress(RDS), r'R data file.*readRDS\("trips"\)'),
        (gzip.compress(RDATA), r'R data file.*load\("trips"\)'),
        (bz2.compress(RDATA), "R data file"),
        (lzma.compress(RDS), "R data file"),
        (bz2.compress(b"a,b\n1,2\n", 1), "bzip2 archive"),
        (b"\x80\x05\x95\0\0", "pickle"),
    ],
    ids=range(8),
)
def test_other_files_are_named_with_a_remedy(raw, message):
    with pytest.raises(InputError, match=message):
        read_table(raw, name="trips")


def test_a_command_without_the_missing_option_is_never_told_to_use_it():
    table = read_table(b"x,length,width\n1,4,wide\n-9999,-1,2\n,4,2\n")
    with pytest.warns(DataWarning, match="line 3.*code for a missing value") as caught:
        x = read_column(table, "x", Column("x", may_be_missing=True))
    np.testing.assert_array_equal(x, [1, -9999, np.nan])
    messages = [str(caught[0].message)]
    for name in ("length", "width"):
        with pytest.raises(InputError, match=name) as error:
            read_column(table, name, Column(name, lower=0, may_be_missing=True))
        messages.append(str(error.value))
    assert not any("--missing" in message for message in messages)


def test_times_become_seconds_across_zones():
    table = read_table(b"id,time\n1,2023-10-29T02:59:59.5+02:00\n1,\n1,2023-10-29T02:00:00+01:00\n")
    np.testing.assert_array_equal(read_seconds(table, "time"), [0.5, np.nan, 1])


@pytest.mark.parametrize(
    ("check", "good", "bad"),
    [
        (checks.number, [-1, np.float32(2)], [True, "1", np.nan, np.inf, 10**400, None]),
        (checks.positive, [1e-9, np.int64(2)], [0, -1, np.inf, np.nan, True]),
        (checks.not_negative, [0, 2.5], [-1e-9, np.inf]),
        (lambda *given: checks.fraction(*given, one=False), [0, 0.5], [1, -0.1]),
        (lambda *given: checks.whole(*given, least=1, most=5), [1, np.int8(5)], [0, 6, 2.0, True]),
        (checks.text, ["a"], [" ", 1]),
    ],
)
def test_option_checks(check, good, bad):
    assert [check(value, "It") for value in good] == good
    for value in bad:
        with pytest.raises(InputError, match=r"^It must be"):
            check(value, "It")


def test_option_checks_load_no_heavy_library():
    code = "import sys, qscm_circuits.data.options; sys.exit(bool({'numpy', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
