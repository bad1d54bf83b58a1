"""Every way of saving the reference panel gives the same panel."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from openpyxl import Workbook

from qscm_circuits.data.read import read_panel
from qscm_circuits.data.tables import read_table
from qscm_circuits.errors import DataWarning

NAMES = {1: "Decelerate", 2: " maintain", 3: "ACCELERATE"}


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def rows_of(frame):
    return [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def as_csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


TEXT_FORMS = {
    "clean": lambda text: text,
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "big-endian UTF-16": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "doubled CR": lambda text: text.replace("\n", "\r\r\n"),
    "no final newline": lambda text: text.rstrip(),
    "upper case": str.upper,
    "padding": lambda text: text.replace(",", " , "),
    "no-break spaces": lambda text: text.replace(",", "\xa0,"),
    "title": lambda text: "Drivers, by time; site 4\nVersion,2\n\n" + text,
    "padded title": lambda text: "Site 4" + "," * 13 + "\n" + "-," * 13 + "-\n" + text,
    "Excel's separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "blank rows": lambda text: text.replace("\n2,0,", "\n\n  \n" + "," * 13 + "\n2,0,") + "\n\n",
    "comment and rule": lambda text: text.replace("\n2,0,", "\n# next, a van\n-----\n2,0,"),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "trailing separators": lambda text: text.replace("\n", ",\n"),
    "trailing separators below the header": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
    "trailing separator in the header": lambda text: text.replace("\n", ",\n", 1),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": lambda text: zipped({"a/p.csv": text, "README.txt": "Hello", "__MACOSX/a/._p.csv": "x"}),
    "gzip in a zip": lambda text: zipped({"p.csv.gz": gzip.compress(text.encode())}),
}
FRAME_FORMS = {
    "index": lambda frame: as_csv(frame, index=True),
    "index saved twice": lambda frame: as_csv(frame.reset_index(names="Unnamed: 0"), index=True),
    "R's row names": lambda frame: as_csv(frame.set_axis(frame.index + 1), index=True, index_label=False),
    "quotes": lambda frame: as_csv(frame, quoting=csv.QUOTE_ALL),
    "quotes after spaces": lambda frame: as_csv(frame, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "quoted decimal commas": lambda frame: as_csv(frame, decimal=","),
    "aligned with spaces": lambda frame: frame.to_string(index=False),
    "whole numbers with a point": lambda frame: as_csv(frame.astype(float)),
    "column order": lambda frame: as_csv(frame.iloc[:, ::-1]),
    "shuffled": lambda frame: as_csv(frame.sample(frac=1, random_state=0), index=True),
    "action names": lambda frame: as_csv(frame.assign(action=frame.action.map(NAMES))),
    "true and false": lambda frame: as_csv(frame.astype({"o1": bool})),
    **{
        word: lambda frame, word=word: as_csv(frame, na_rep=word)
        for word in ("NA", "NaN", "inf", "#N/A", "-")
    },
    "Parquet": lambda frame: frame.sample(frac=1, random_state=0).to_parquet(),
    "Parquet with keys as index": lambda frame: frame.set_index(["driver", "t"]).to_parquet(),
    "Parquet of text": lambda frame: frame.astype("string").astype({"action": "category"}).to_parquet(),
    "Excel": lambda frame: workbook(data=rows_of(frame)),
    "Excel with notes and a title": lambda frame: workbook(
        notes=[["About", "this"], ["t", "seconds"]],
        data=[["Site 4"], [], *([None, *row] for row in rows_of(frame)), []],
    ),
    "Excel with NA": lambda frame: workbook(data=rows_of(frame.astype(object).where(frame.notna(), "NA"))),
    "Excel in a zip": lambda frame: zipped({"p.xlsx": workbook(data=rows_of(frame))}),
}
IN_MEMORY = {
    "plain": lambda frame: frame,
    "keys as index": lambda frame: frame.set_index(["driver", "t"]),
    "nullable": lambda frame: frame.convert_dtypes(),
    "Arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda frame: frame.astype(object),
    "categories": lambda frame: frame.astype("category"),
    "text": lambda frame: frame.astype(str),
    "infinite": lambda frame: frame.fillna(np.inf),
    "open text": lambda frame: io.StringIO(as_csv(frame)),
    "open bytes": lambda frame: io.BytesIO(frame.to_parquet()),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [*TEXT_FORMS, *FRAME_FORMS])
def test_saved_form(form, text, frame, saved, assert_clean):
    content = TEXT_FORMS[form](text) if form in TEXT_FORMS else FRAME_FORMS[form](frame)
    assert_clean(read_panel(saved(content, "no ending")))


@pytest.mark.parametrize("form", IN_MEMORY)
def test_form_in_memory(form, frame, assert_clean):
    assert_clean(read_panel(IN_MEMORY[form](frame)))


def test_panel_and_frame_do_not_share_memory(frame, assert_clean):
    mine = frame.fillna(np.inf).assign(speed=1.5)
    panel = read_panel(mine)
    assert np.isinf(mine.cttc).any()
    mine.loc[0, ["dev", "speed"]] = 7.0
    assert (panel["dev"][0], panel["speed"][0]) == (0.19, 1.5)


def test_code_pages(frame, saved, refusal):
    text = as_csv(frame.assign(driver="Zoë " + frame.driver.astype(str)))
    with pytest.warns(DataWarning, match="Windows-1252.*--encoding"):
        assert read_panel(saved(text.encode("cp1252"))).drivers[0] == "Zoë 1"
    polish = saved(text.replace("Zoë", "Łoś").encode("cp1250"))
    assert read_panel(polish, encoding="cp1250").drivers[0] == "Łoś 1"
    mixed = text.encode().replace("ë 1,1,".encode(), b"\xeb 1,1,")
    assert "line 3: not utf-8 text" in refusal(saved(mixed))
    assert "Unknown encoding 'klingon'" in refusal(polish, encoding="klingon")


def test_sheets(frame, saved, refusal):
    path = saved(workbook(east=rows_of(frame), west=rows_of(frame.head(9))), "p.xlsx")
    assert "'east', 'west'. Choose one with `--sheet`" in refusal(path)
    assert len(read_panel(path, sheet="West")) == 9
    assert "Did you mean 'west'?" in refusal(path, sheet="wets")
    assert "has no sheets" in refusal(saved(frame), sheet="west")


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("=1+1", "sheet 'data', cell D4: a formula with no saved result"),
        ("#DIV/0!", "sheet 'data', row 4, column 'mdist': '#DIV/0!' is not a number"),
        (True, "row 4, column 'mdist': 'True' is not a number"),
        (pd.Timestamp("2026-05-02"), "row 4, column 'mdist': '2026-05-02 00:00:00' is not a number"),
    ],
)
def test_excel_cell_that_is_no_number(value, message, frame, saved, refusal):
    rows = rows_of(frame.head(9))
    rows[2][3] = value
    assert message in refusal(saved(workbook(data=[["Title"], *rows])))


def edited(book, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    members[sheet] = members[sheet].replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
    assert old in members[sheet]
    return zipped(members | {sheet: members[sheet].replace(old, new)})


def test_excel_formula_gives_its_saved_result():
    book = edited(workbook(data=[["a", "b"], [1, "=A2+1.5"]]), b"<v/>", b"<v>2.5</v>")
    assert read_table(book).numbers("b").tolist() == [2.5]


def test_excel_entities_are_not_expanded(refusal):
    entity = b'<!DOCTYPE worksheet [<!ENTITY a "1">]><worksheet'
    assert "not a readable Excel" in refusal(edited(workbook(data=[["a"], [1]]), b"<worksheet", entity))


def test_excel_numbers_among_text_with_decimal_commas():
    table = read_table(workbook(data=[["a", "b"], [1.234, "0,5"], ["2,5", "1,25"]]), decimal=",")
    assert table.numbers("a").tolist() == [1.234, 2.5]


def test_zip_must_hold_one_table(text, refusal):
    assert "holds a.csv, b.csv" in refusal(zipped({"a.csv": text, "b.csv": text}))
    assert "holds nothing" in refusal(zipped({}))
    assert "inside an archive" in refusal(zipped({"a.zip": zipped({"a.csv": text})}))


def test_table_without_a_header():
    table = read_table(b"  1   0.5  7\r\n 12  -2.5  8 \r\n", names=["id", "x", "y"])
    assert (table.ids("id").tolist(), table.numbers("x").tolist()) == ([1, 12], [0.5, -2.5])
    assert table.row_name(1) == "line 2"


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=20), st.sampled_from(".,"))
def test_floats_are_exact(numbers, mark):
    lines = "".join(f"0.5;{number!r}\n" for number in numbers).replace(".", mark)
    assert read_table(f"a;x\n{lines}".encode()).numbers("x").tolist() == numbers
