import gzip
import io
import zipfile

import pandas as pd
import pytest

from qscm_circuits.data import limits
from qscm_circuits.data.tables import read_table
from qscm_circuits.errors import InputError


def as_zip(frame):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", frame.to_csv(index=False))
    return buffer.getvalue()


def as_excel(frame):
    buffer = io.BytesIO()
    frame.to_excel(buffer, index=False)
    return buffer.getvalue()


FORMS = {
    "csv": lambda frame: frame.to_csv(index=False).encode(),
    "stream": lambda frame: io.BytesIO(frame.to_csv(index=False).encode()),
    "gzip": lambda frame: gzip.compress(frame.to_csv(index=False).encode()) + gzip.compress(b"\n"),
    "zip": as_zip,
    "parquet": lambda frame: frame.to_parquet(),
    "excel": as_excel,
}
REPETITIVE = pd.DataFrame({"a": ["x" * 1000] * 100, "b": 1, "c": 2})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("limit", "enough", "too_little"),
    [("MAX_BYTES", 110_000, 90_000), ("MAX_ROWS", 101, 99), ("MAX_COLUMNS", 3, 2), ("MAX_CELLS", 303, 299)],
)
def test_limit(form, limit, enough, too_little, monkeypatch):
    monkeypatch.setattr(limits, limit, enough)
    assert len(read_table(FORMS[form](REPETITIVE))) == 100
    monkeypatch.setattr(limits, limit, too_little)
    with pytest.raises(InputError, match="than the limit of"):
        read_table(FORMS[form](REPETITIVE))


@pytest.mark.parametrize(("limit", "value"), [("MAX_WORKBOOK_BYTES", 10_000), ("MAX_MEMBERS", 3)])
def test_workbook_is_measured_before_it_is_opened(limit, value, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="than the limit of"):
        read_table(as_excel(REPETITIVE))


def test_large_file_is_refused_unread(saved, monkeypatch):
    path = saved("a,b\n1,2\n")
    monkeypatch.setattr(limits, "MAX_BYTES", 7)
    monkeypatch.delattr("pathlib.Path.open")
    with pytest.raises(InputError, match=r"panel\.csv is larger than the limit"):
        read_table(path)


def test_gzip_that_grows_like_no_table_is_refused_early():
    with pytest.raises(InputError, match="limit of 200 times its size"):
        read_table(gzip.compress(b"1" * 2**22) * 2000)


def test_true_row_limit():
    with pytest.raises(InputError, match="limit of 20,000,000 rows"):
        read_table(b"a\n" + b"1\n" * 20_000_001)
