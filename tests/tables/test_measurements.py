import pytest

from rpce_loop.errors import InputError
from rpce_loop.tables.measurements import read_measurements

UNITS, AXES = {"mass": "kg", "v": "", "u": ""}, {"v": "t", "u": ""}
V = {"v": {"value": [1.5, 2.5], "at": [0.1, 0.2]}}


def read(tmp_path, text, only=""):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    return read_measurements(tmp_path / "m.csv", UNITS, AXES, print, only)


@pytest.mark.parametrize(
    ("text", "only", "expected"),
    [
        ("t,v\n0.1,1.5\n0.2,2.5\n", "", V),
        ("Bench 3\n\nV;T\n1,5;0,1\n;0,15\n2,5;0,2\n", "", V),
        ("t,v,remarks\n0.1,1.5,ok\n0.2,2.5,again\n", "", V),
        ("time v\n0.1 1.5\n0.2 2.5\n", "", V),
        ("0.1,1.5\n0.2,2.5\n", "v", V),
        ("time,speed\n0.1,1.5\n0.2,2.5\n", "v", V),
        ("t,v,mass,note\n0.1,1.5,3,ok\n0.2,2.5,,ok\n", "v", V),
        ("t,v,mass (kg)\n0.1,1.5,3\n0.2,2.5,\n", "", {"mass": {"value": [3]}} | V),
        ("mass,error\n3,0.1\n4,0.2\n", "", {"mass": {"value": [3, 4], "error": [0.1, 0.2]}}),
        ("mass,error [%]\n-4,25\n", "", {"mass": {"value": [-4], "error": [1]}}),
        ("mass,mass_std (kg)\n4,2\n", "", {"mass": {"value": [4], "error": [2]}}),
        ("place,u,u_error\n7,3,1\n", "", {"u": {"value": [3], "error": [1], "at": [7]}}),
        (
            "output,at,value,error\nv,0.1,1.5,\nmass,,3,0.5\nv,0.2,2.5,\n",
            "",
            {"mass": {"value": [3], "error": [0.5]}} | V,
        ),
    ],
)
def test_forms_of_measurements(tmp_path, text, only, expected):
    found = read(tmp_path, text, only)
    assert {
        n: {k: entry[k] for k in entry.keys() - {"file", "lines"}} for n, entry in found.items()
    } == expected


@pytest.mark.parametrize(
    ("text", "only", "words"),
    [
        ("# rig\nt,v,mas\n0.1,1,2\n", "", "line 2: 'mas' is no output.*did you mean 'mass'"),
        ("output,value\nmass,3\nmas,4\n", "", "line 3, column 'output'.*'mass'"),
        ("mass (g)\n3000\n", "mass", "no column is named 'mass'.*in kg"),
        ("mass (g)\n3000\n", "", "line 1: 'mass .g.' is no output"),
        ("mass,error (g)\n3,100\n", "", "line 1: the column 'error .g.' is not in kg"),
        ("output,value (g)\nmass,3000\n", "", "'value .g.' is not in kg"),
        ("weight (g)\n3000\n", "mass", "'weight .g.' is not in kg"),
        ("t,v (m/s),error (mm/s)\n0.1,1.5,20\n", "", "is not in m/s"),
        ("0.1,1.5\n", "", "has no header"),
        ("t,v\n0.1,1.5\n,2.5\n", "", "line 3, column 't': there is no value"),
        ("mass,error\n3,0.1\n4,\n", "", "line 3, column 'error': there is no value"),
        ("t,v\n0.1,\n0.2,\n", "", "no measurement"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(tmp_path, text, only, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, only)


def test_an_output_is_never_taken_for_anothers_error(tmp_path):
    (path := tmp_path / "m.csv").write_text("f,f_std,error\n3,1,2\n")
    found = read_measurements(path, dict.fromkeys(["f", "f_std", "error"], ""), {}, print)
    assert [(entry["value"], entry.get("error")) for entry in found.values()] == [
        ([value], None) for value in (3, 1, 2)
    ]


@pytest.mark.parametrize("cell", ["#DIV/0!", "inf", "NaN", ""])
def test_a_value_that_is_written_but_is_no_number_is_left_out_aloud(tmp_path, capsys, cell):
    assert read(tmp_path, f"t,v\n0.1,1.5\n0.15,{cell}\n0.2,2.5\n")["v"]["value"] == [1.5, 2.5]
    assert (f"line 3: v is '{cell}'" in capsys.readouterr().out) == bool(cell)


@pytest.mark.parametrize("heading", ["Mass Error", "mass-std", "MASS ERROR (kg)", '"Mass\nerror"'])
@pytest.mark.parametrize("only", ["", "mass"])
def test_an_error_is_known_by_the_headings_that_people_write(tmp_path, heading, only):
    assert read(tmp_path, f"Mass,{heading}\n3,0.1\n4,0.2\n", only)["mass"]["error"] == [0.1, 0.2]


def read_with_inputs(tmp_path, text, only):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    inputs = {"grade": None, "T": None, "span": 24.0, "mesh": "fine"}
    return read_measurements(tmp_path / "m.csv", UNITS, AXES, print, only, "", inputs)


@pytest.mark.parametrize(
    ("text", "only", "words"),
    [
        ("Grade,mass\nS235,3\nS355,4\n", "", "line 1: the column 'Grade' names an input"),
        ("grade,mass\nS235,3\nS235,4\n", "mass", "the column 'grade' names an input"),
        ("mass,T (K)\n3,300\n", "mass", "the column 'T .K.' names an input"),
        ("T,v\n300,1.5\n400,2.5\n", "", "the column 'T' names an input"),
        ("T,speed\n300,1.5\n400,2.5\n", "v", "the column 'T' names an input"),
        ("output,value,grade\nmass,3,S235\n", "", "the column 'grade' names an input"),
        ("mass,span\n3,24\n4,30\n", "mass", "line 3: span = 30, but the campaign has it at 24"),
        ("mass,mesh\n3,coarse\n", "", "line 2: mesh = 'coarse'"),
    ],
)
def test_a_column_that_names_an_input_is_never_dropped(tmp_path, text, only, words):
    with pytest.raises(InputError, match=words):
        read_with_inputs(tmp_path, text, only)


def test_a_fixed_input_may_be_repeated_and_other_columns_are_named(tmp_path, capsys):
    found = read_with_inputs(tmp_path, "mass,span,mesh,rig\n3,24,fine,A\n4,24.0,,B\n", "")
    assert found["mass"]["value"] == [3, 4]
    assert capsys.readouterr().out.endswith("columns that are not used: 'rig'\n")
