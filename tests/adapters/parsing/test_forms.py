"""One table in many forms, read both as a user's table and as a solver's file."""

import pytest

from rpce_adapters.errors import RunFailure
from rpce_adapters.reading.table import read_column
from rpce_loop.errors import InputError
from rpce_loop.tables.reader import open_table

UNITS = {"load": "N", "gap": "", "y": "m"}
CLEAN = "load,gap,y\n1500.5,0.25,-3e-05\n2000,1.125,7\n"
SPACED = CLEAN.replace(",", " ")
EXPECTED = [[1500.5, 0.25, -3e-5], [2000, 1.125, 7]]
SHARED = {
    "commas": CLEAN,
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": "load;gap;y\n1.500,5;0,25;-3E-05\n2.000;1,125;7\n",
    "quoted thousands": 'load,gap,y\n"1,500.5",0.25,-3e-05\n"2,000",1.125,7\n',
    "spaced thousands": "load\tgap\ty\n1 500,5\t0,25\t-3e-05\n2 000\t1,125\t7\n",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": SPACED.replace(".", ","),
    "separator at the end": CLEAN.replace("\n", ",\n"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end": CLEAN + "\x1a",
    "colours": CLEAN.replace("1.125", "\x1b[32m1.125\x1b[0m"),
    "title": "Study 7, March 2024\n\n" + CLEAN,
    "padded title": "Study;;\n;;\n" + CLEAN.replace(",", ";"),
    **{
        f"{mark} comments": f"{mark} today\n{CLEAN}{mark} 1,2,3\n".replace("\n2", f"\n\n{mark}\n2")
        for mark in ("#", "%", "!", "//")
    },
    "comment after a row": SPACED.replace(" 7", " 7  # the last"),
    "commented header": "# " + CLEAN,
    "rules": SPACED.replace("y\n", "y\n==== --- ---\n") + "------\n",
    "units row": CLEAN.replace("y\n", "y\nN,-,m\n"),
    "units in names": CLEAN.replace("load,gap,y", "load [N],gap (mm),y (m)"),
    "units after spaces": SPACED.replace("load gap y", "load [N] gap y (m)"),
    "index": ",load,gap,y\n0,1500.5,0.25,-3e-05\n1,2000,1.125,7\n",
    "order and case": "Y, GAP ,Load\n-3e-05,0.25,1500.5\n7,1.125,2000\n",
    "fortran": "load gap y\n1.5005D+03 .25 −3.0D-05\n2.Q3 .1125+001 +7.\n",
    "dakota": "%eval_id interface load gap y\n1 NO_ID 1500.5 0.25 -3e-05\n2 NO_ID 2000 1.125 7\n",
    "header again": CLEAN.replace("\n2000", "\nload,gap,y\n2000"),
    "fence": f"Here are the runs:\n\n```csv\n{CLEAN}```\nAsk if you need 2 more.\n",
    "markdown": "| load | `gap` | y |\n|---|:-:|--:|\n| 1500.5 | 0.25 | -3e-05 |\n|2000|1.125|7|\n",
    "footer": SPACED + "End of simulation\nElapsed 3.2 s\n",
    "vectors": "# (load gap)\ty\n(1500.5 0.25)\t-3e-05\n(2000 1.125)\t7\n",
    "spaced labels": "id\tload\tgap\ty\tlast note\nrun 1\t1500.5\t0.25\t-3e-05\tok\n"
    "run 2\t2000\t1.125\t7\tok\n",
    "name in brackets": "(no name)\tload\tgap\ty\n5\t1500.5\t0.25\t-3e-05\n9\t2000\t1.125\t7\n",
    "long quoted line": CLEAN.replace("2000,", '"2000",' + " " * 131_060),
    **{
        encoding: ("Mesures à 20 °C\n" + CLEAN).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
}
# The manual gives the reason for each of these.
USERS_ONLY = {
    "empty last row": CLEAN + ",,\n",
    "r": '"load" "gap" "y"\n"1" 1500.5 0.25 -3e-05\n"2" 2000 1.125 7\n',
    "no header": CLEAN.split("\n", 1)[1],
    "failure in the footer": CLEAN + "Run 3 failed\n",
}
SOLVERS_ONLY = {
    "message between rows": SPACED.replace("\n2000", "\nhalving the step\n2000"),
    "earlier table": "gap,y,load\n1,2,3\n" + CLEAN,
    "another unit": CLEAN.replace(",y", ",y (mm)"),
    "two decimal marks": "load;gap;y\n1500,5;0,25;-3e-05\n2000.0;1,1250;7\n",
}


def as_users(path):
    with open_table(path, UNITS) as table:
        return table.values(table.all_runs(), table.columns(list(UNITS))).tolist()


def as_solvers(path):
    return [read_column(path, name).value for name in UNITS]


@pytest.mark.parametrize("form", SHARED | USERS_ONLY | SOLVERS_ONLY)
def test_a_form_gives_the_same_numbers_to_both_or_is_refused_for_a_reason(form, tmp_path):
    content, path = (SHARED | USERS_ONLY | SOLVERS_ONLY)[form], tmp_path / "t"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    if form in SOLVERS_ONLY:
        with pytest.raises(InputError):
            as_users(path)
    else:
        assert as_users(path) == EXPECTED
    if form in USERS_ONLY:
        with pytest.raises(RunFailure):
            as_solvers(path)
    else:
        assert as_solvers(path) == EXPECTED[-1]


@pytest.mark.parametrize("cell", ["NaN", "-nan(ind)", "1.#INF", "*****", "#N/A", "n/a", ""])
@pytest.mark.parametrize("row", ["{},2,3", "1,{},3"])
def test_what_is_no_value_is_a_failed_run_for_both(cell, row, tmp_path):
    name, path = "y" if row.startswith("{") else "z", tmp_path / "t"
    path.write_text(f"y,z,t\n1,2,3\n{row.format(cell)}\n")
    with open_table(path, {name: ""}) as table:
        values = table.values(table.all_runs(), table.columns([name], optional=[name]))
    assert str(values[1, 0]) == "nan"
    with pytest.raises(RunFailure):
        read_column(path, name)


@pytest.mark.parametrize("text", ["t\ty\n1\t1,234\n", "t;y\n0.5;1,234\n"])
def test_a_comma_is_never_taken_for_a_thousands_mark_on_a_guess(text, tmp_path):
    (path := tmp_path / "t").write_text(text)
    with (
        pytest.raises(InputError, match="decimal or a thousands"),
        open_table(path, {"y": ""}) as t,
    ):
        t.values(t.all_runs(), t.columns(["y"]))
    if ";" in text:
        assert read_column(path, "y").value == 1.234
    else:
        with pytest.raises(RunFailure, match="comma"):
            read_column(path, "y")
