import csv
import io
import time

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpce_loop.errors import InputError
from rpce_loop.inputs.discrete import Choice
from rpce_loop.tables.reader import open_table

UNITS = {"load": "N", "gap": "", "y": "m"}
CLEAN = "load,gap,y\n1500.5,0.25,-3e-05\n2000,1.125,7\n"
EXPECTED = [[1500.5, 0.25, -3e-5], [2000, 1.125, 7]]


def read(path, content=None):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with open_table(path, UNITS) as table:
        return table.values(table.all_runs(), table.columns(list(UNITS), optional=["y"]))


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([1, 2, 3])
    sheet = book.create_sheet()
    for row in (["A title"], [], list(UNITS), *EXPECTED):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx").tolist() == EXPECTED


@pytest.mark.parametrize("missing", ["", "NaN", "#N/A", "inf"])
def test_a_missing_response_is_nan_also_in_the_first_row(missing, tmp_path):
    values = read(tmp_path / "t.csv", CLEAN.replace("-3e-05", missing))
    np.testing.assert_array_equal(values, [[1500.5, 0.25, np.nan], EXPECTED[1]])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("0.25", ""), "line 2, column 'gap': there is no value"),
        (CLEAN.replace("0.25", "0,25"), "line 2 has 4 values for 3 columns"),
        (CLEAN.replace(",7", ",7 mm"), "line 3, column 'y': '7 mm' is not a number"),
        (CLEAN.replace("2000", "2_000"), "'2_000' is not a number"),
        (
            "load,gap,y\nabc,def,ghi\n" + CLEAN.split("\n", 1)[1] + "Total,,4\n",
            "line 5 is labelled 'Total'",
        ),
        ("id,load,gap,y\n1,1,2,3\n2,3,4,5\nMean,2,3,4\n", "line 4 is labelled 'Mean'"),
        ("load\tgap\ty\n1,500\t2\t3\n", "decimal or a thousands mark"),
        ("load;gap;y\n1.500;0,25;3\n", "decimal or a thousands mark"),
        (CLEAN.replace("gap", "gapp"), "did you mean 'gapp'"),
        (CLEAN.replace("y\n", "y (mm)\n"), "no column is named 'y'"),
        ("load,gap,y,y\n1,2,3,4\n", "which column is 'y'"),
        ("1,2\n3,4\n", "no header and 2 columns"),
        ("load gap y\n1 2 3\n4 5\n", "line 3 has 2 values"),
        (CLEAN.replace("\n2000", "\nsee below\n2000"), "'see below' is not a number"),
        (CLEAN + "x3000,2,1\n", "'x3000' is not a number"),
        ("1 2 3\n4 5 6\n# y gap load\n7 8 9\n", "line 3 looks like the header"),
        ("", "no rows of numbers"),
        ("load,gap,y\n" + "1,2,3\n" * 20_001, "limit is 20,000"),
        (b"PK\x03\x04 cut short", "not a whole .xlsx"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_unclear_is_refused_with_its_place(content, words, tmp_path):
    with pytest.raises(InputError, match=words) as refusal:
        read(tmp_path / "t.csv", content)
    assert "t.csv" in str(refusal.value)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "t.csv").open("wb") as stream:
        stream.truncate(201_000_000)
    with pytest.raises(InputError, match="limit is 200 MB"):
        read(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("piece", "count", "words"),
    [
        ("1,", 75_000_000, "line 2 is over the limit of 1,000,000 characters"),
        ("1,", 400_000, "line 2 is over the limit of 16,384 columns"),
        *[(piece, 900_000, "t.csv") for piece in '1([" '],
    ],
)
def test_a_huge_line_is_refused_quickly(tmp_path, piece, count, words):
    (tmp_path / "t.csv").write_text("load,gap,y\n" + piece * count + "x\n1,2,x\n")
    began = time.process_time()
    with pytest.raises(InputError, match=words) as refusal:
        read(tmp_path / "t.csv")
    assert time.process_time() - began < 2
    assert len(str(refusal.value)) < 500


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.lists(st.lists(FINITE, min_size=3, max_size=3), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", ";.", "\t.", " ."]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, rows, marks):
    lines = [marks[0].join(repr(value).replace(".", marks[1]) for value in row) for row in rows]
    text = "\n".join([marks[0].join(UNITS), *lines])
    assert read(tmp_path_factory.getbasetemp() / "any.csv", text).tolist() == rows


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(
    st.lists(st.sampled_from([*'0159.,;\t "\n\r#%-e\0é', "load", "gap", "y", CLEAN]), max_size=25)
)
def test_any_text_is_read_or_refused_cleanly(tmp_path_factory, pieces):
    try:
        values = read(tmp_path_factory.getbasetemp() / "any.csv", "".join(pieces))
    except InputError as refusal:
        assert "any.csv" in str(refusal)
    else:
        assert np.isfinite(values[:, :2]).all()


def cells_of(tmp_path, text, labels=None):
    (tmp_path / "t.csv").write_bytes(text.encode())
    with open_table(tmp_path / "t.csv", {"a": "", "y": ""}, labels=labels) as table:
        rows = table.all_runs()
        return [line for line, _ in rows], table.values(rows, table.columns(["a", "y"])).tolist()


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_quoted_cell_may_hold_line_breaks(tmp_path, separator, ending):
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, lineterminator=ending).writerows(
        [
            ["a", "remark", "y\n(mm)", "more"],
            [1, 'a 5" pipe,\n\n# 2; "bent"', 2, "and\n7"],
            [3, "ends in a break\n", 4, ""],
            [5, "", 6, "\nstarts with one"],
        ]
    )
    assert cells_of(tmp_path, stream.getvalue()) == ([3, 7, 9], [[1, 2], [3, 4], [5, 6]])


@pytest.mark.parametrize(
    "remarks", [('5" pipe', '6" pipe', ""), ("ok", '"', '"'), ('"open', "", "")]
)
def test_a_stray_quote_swallows_no_row(tmp_path, remarks):
    text = "a,y,remark\n1,2,{}\n3,4,{}\n5,6,{}\n".format(*remarks)
    assert cells_of(tmp_path, text)[1] == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize("written", ["cast iron", "cast\xa0iron"])
@pytest.mark.parametrize("cell", ["cast iron", "cast\xa0iron", "Cast\u202fIron", '"cast\niron"'])
def test_a_label_is_known_with_any_kind_of_space(tmp_path, written, cell):
    labels = {"a": Choice(["steel", written]).values}
    assert cells_of(tmp_path, f"a,y\n{cell},2\nsteel,4\n", labels)[1] == [[1, 2], [0, 4]]
