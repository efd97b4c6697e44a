import re
import time
import zipfile

import openpyxl
import pytest

from rpce_loop.errors import InputError
from rpce_loop.tables.reader import open_table
from workbench import INPUTS

RUNS = [[i / 20, 1 + (7 * i % 30) / 15, 3.0 * i] for i in range(30)]
OLD = [[a, b, -y] for a, b, y in RUNS]
SHEET = "xl/worksheets/sheet1.xml"


def save(path, active="", hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in [["a", "b", "y"], *rows] if rows else [["See the other sheets"]]:
            sheet.append(row)
    book.active = book[active or next(iter(sheets))]
    book.save(path)
    return path


def rewrite(path, part, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part], count = re.subn(pattern, replacement, parts[part])
    assert count
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def read(path, sheet="", names="aby"):
    with open_table(path, dict.fromkeys(names, ""), sheet) as table:
        return table.values(table.all_runs(), table.columns(names, optional="y")).tolist()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "t.xlsx"


def near(rows):
    return [pytest.approx(row, rel=1e-14) for row in rows]


@pytest.mark.parametrize(
    ("active", "hidden"), [("new", ["old"]), ("new", []), ("notes", ["old"]), ("old", ["old"])]
)
def test_the_sheet_that_the_user_sees_is_read(path, active, hidden):
    save(path, "new", hidden, old=OLD, notes=[], new=RUNS)
    tab = ["old", "notes", "new"].index(active)
    rewrite(path, "xl/workbook.xml", rb'activeTab="\d"', b'activeTab="%d"' % tab)
    assert read(path) == near(RUNS)
    assert read(path, "OLD") == near(OLD)


@pytest.mark.parametrize(
    ("hidden", "sheet", "words"),
    [
        ([], "", "the sheets 'old', 'new' all have such a table; name one with --sheet"),
        (["old", "new"], "", r"no rows of numbers.*'old' \(hidden\)"),
        ([], "neww", "no sheet is named 'neww'; did you mean 'new'"),
    ],
)
def test_an_unclear_sheet_is_refused(path, hidden, sheet, words):
    with pytest.raises(InputError, match=words):
        read(save(path, "notes", hidden, notes=[], old=OLD, new=RUNS), sheet)


def test_a_text_file_has_no_sheets(tmp_path):
    (tmp_path / "t.csv").write_text("a,b,y\n1,2,3\n")
    with pytest.raises(InputError, match="has no sheet 'new'"):
        read(tmp_path / "t.csv", "new")


@pytest.mark.parametrize("stated", [b"A1:C11", b"A1:B31", b"A1"])
def test_a_stale_size_hides_no_row_or_column(path, stated):
    rewrite(save(path, new=RUNS), SHEET, rb'(?<=<dimension ref=")[^"]*', stated)
    assert read(path) == near(RUNS)


FORMULAS = [[1, 2, "=A2+B2"], [3, 4, "=A3+B3"]]
NO_VALUE = rb"<v ?/>|<v></v>"


@pytest.mark.parametrize("stored", [b"<v/>", b"", b"<v>0</v>"])
def test_a_formula_that_was_never_computed_is_refused_where_it_is_used(path, stored):
    rewrite(save(path, new=FORMULAS), SHEET, NO_VALUE, stored)
    with pytest.raises(InputError, match="line 2, column 'y': its formula was never computed"):
        read(path)
    assert read(path, names="ab") == [[1, 2], [3, 4]]


def test_a_computed_formula_is_read_even_if_it_gives_zero_or_nothing(path):
    rewrite(save(path, new=FORMULAS), "xl/workbook.xml", rb' fullCalcOnLoad="1"', b"")
    rewrite(path, SHEET, rb"(?<=A2\+B2</f>)(%s)" % NO_VALUE, b"<v>0</v>")
    rewrite(path, SHEET, rb'<c r="C3"', b'<c r="C3" t="str"')
    assert str(read(path)) == "[[1.0, 2.0, 0.0], [3.0, 4.0, nan]]"


@pytest.mark.parametrize(
    ("pattern", "replacement", "words"),
    [
        (b"<sheetData>", lambda _: b"<sheetData>" + b" " * 200_000_000, "limit is 200 MB"),
        (b'<row r="1">', lambda row: row[0] + b"<c/>" * 5_000_000, "100 times its own size"),
        (b'<row r="31"', b'<row r="2000000000"', "limit is 1,048,576 rows"),
        (b'<row r="31".*', b"<row", "not a whole .xlsx"),
    ],
    ids=["unpacks to too much", "swells", "far row", "cut short"],
)
def test_a_monstrous_or_broken_workbook_is_refused_quickly(path, pattern, replacement, words):
    rewrite(save(path, new=RUNS), SHEET, pattern, replacement)
    began = time.process_time()
    with pytest.raises(InputError, match=words):
        read(path)
    assert time.process_time() - began < 2


def test_every_command_names_its_sheet_and_takes_another(bench):
    save(bench.folder / "t.xlsx", "new", ["old"], old=OLD[:8], new=RUNS[:6])
    bench.write("c.toml", INPUTS + '[outputs]\ny = {}\n[surrogate]\nmethod = "lars"\n')
    assert "the sheet 'old'" in bench.run("tell", "c.toml", "t.xlsx", "--sheet", "old").stderr
    assert [float(run["y"]) for run in bench.runs()] == [y for _, _, y in OLD[:8]]
    for words, name, rows in (([], "new", 6), (["--sheet", "old"], "old", 8)):
        predicted = bench.run("predict", "c.h5", "t.xlsx", *words)
        assert f"the sheet '{name}'" in predicted.stderr
        assert len(predicted.stdout.splitlines()) == 1 + rows
        more = ["--inputs", "c.toml", "--output", f"{name}.h5", *words]
        assert f"sheet '{name}'" in bench.run("fit", "t.xlsx", "--response", "y", *more).stderr
        assert len(bench.runs(f"{name}.h5")) == rows


@pytest.mark.parametrize(
    ("key", "name", "median"), [("", "new", 6), (', sheet = "old"', "old", -6)]
)
def test_samples_take_a_sheet_and_check_names_it(bench, key, name, median):
    save(bench.folder / "t.xlsx", "new", old=OLD[:5], new=RUNS[:5])
    bench.write("c.toml", f'[inputs]\ny = {{ samples = "t.xlsx"{key} }}\n[outputs]\nz = {{}}')
    shown = bench.run("check", "c.toml").stdout
    assert f"the sheet '{name}'" in shown
    assert float(re.search(r"^ *y +\S+ +(\S+)", shown, re.MULTILINE)[1]) == median
