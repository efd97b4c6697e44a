import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpce_adapters.errors import RunFailure
from rpce_adapters.reading import Rule, windows
from rpce_adapters.reading.outputs import read_outputs


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")

    def read(content, file="out", names="y", sources=False, **rule):
        (folder / file).write_bytes(content if isinstance(content, bytes) else content.encode())
        found = read_outputs(folder, [Rule(name, file, **rule) for name in names])
        return found[1]["y"] if sources else found[0]["y"] if names == "y" else found[0]

    return read


def cases(rule, rows):
    return [(content, {rule: argument}, expected) for content, argument, expected in rows]


# The forms of OpenFOAM's function objects, in its two lines of descent.
FOAM_COLUMNS = (
    "# CofR : (0 0 1)\n#\n# Time    \ttotal_x total_y total_z\tviscous_x viscous_y viscous_z\n"
    "0.1        1 2 3 4 5 6\n0.2        9 -7.5 8 0.1 0.2 0.3\n"
)
FOAM_BRACKETS = (
    "# CofR : (0 0 1)\n#\n# Time    \t(total_x total_y total_z)\t(viscous_x viscous_y viscous_z)\n"
    "0.1    \t(1 2 3)\t(4 5 6)\n0.2    \t(9 -7.5 8)\t(0.1 0.2 0.3)\n"
)
FOAM_NESTED = (
    "# Time  forces(pressure viscous)\tmoments(pressure viscous)\n"
    "5       ((11 12 13) (14 15 16)) ((21 22 23) (24 25 26))\n"
)
FOAM_MIXED = "# Time\tareaAverage(U)\tsum(phi)\n2\t(3 4 5)\t6\n"

RIGHT = [
    *cases(
        "pattern",
        [
            ("tip = 1\ntip = 2\ndone\n", r"tip = (\S+)", 2),
            ("tip = \x1b[32m7\x1b[0m", r"tip\D+(\d+)", 7),
            ("tip = 1.5D+03", r"tip = ([\d.]+)", 1500),
            ("tip = 1.5, top = 2", r"tip = (\S+)", 1.5),
            ("The tip is 1.5.", r"is (\S+)", 1.5),
            ("Total.......15\n", r"Total\.+(\d+)", 15),
            ("a 1\r\nb 2\r\n", r"^a (\d)$", 1),
            ("displacements\n\n  7 1.0E-01 -2.5E+00\n", r"displacements\s+7\s+\S+\s+(\S+)", -2.5),
            (" 1.0000E+00-2.0000E+00\n", r"^.{11}(.{11})", -2),
            (" 1.0000E+00-2.0000E+00\n", r"^(.{11})", 1),
            ("row 12,3.5", r"row (\d+),", 12),
            ("t = 1.5 final\nt = NaN\nt = 3\n", r"t = (\S+) final", 1.5),
            ("T = 20.5 °C".encode("latin-1"), r"(\S+) °C", 20.5),
            ("tip = 3\n".encode("utf-16"), r"tip = (\S+)", 3),
        ],
    ),
    *cases(
        "column",
        [
            ("t,y\n0,1\n1,2\n\n", "y", 2),
            ("Title\n# t   Y\n 0  1\n 1  2.5D0\n-----\n# end\n", "y", 2.5),
            ("%eval_id interface y\n1 NO_ID 4\n", "y", 4),
            ('"t (s)";"y (m)"\n0,5;1,25\n', "y (m)", 1.25),
            ("t\ty\n0,5\t1,25\n", 2, 1.25),
            ("| t | y |\n|---|---|\n| 1 | 2 |\n", "y", 2),
            (",t,y\n0,1,2\n\x1e", "y", 2),
            ("y,t\n1,2\nt,y\n3,4\n", "y", 4),
            ("1 2 3\n4 5 6\n", 1, 4),
            ("1,2,3,\n4,5,6,\n", -1, 6),
            *[(FOAM_COLUMNS, column, -7.5) for column in ("total_y", 3, -5)],
            *[(FOAM_BRACKETS, column, -7.5) for column in ("total_y", 3, -5)],
            *[(FOAM_NESTED, column, 15) for column in ("forces_viscous_y", 6)],
            *[(FOAM_MIXED, column, 5) for column in ("areaAverage(U)_z", 4)],
            (FOAM_MIXED, "sum(phi)", 6),
            ("# Probe 0 (0 0 1)\n# Time\n0.1   (1 2 3)\n0.2   (4 5 6)\n", 3, 5),
            ("1\t2 3\n4\t5 6\n", 2, 5),
            ("case 1\t2.5\t3\n", 2, 2.5),
            ("time [s]  tip [m]\n0 1\n1 2\n", "tip", 2),
            ("time (s) moment (N m) tip (m)\n1 2 3\n", "moment (N m)", 2),
            ("Time step  Tip load\n1  2\n", "tip load", 2),
            ("```text\nt,y\n1,2\n```\n", "y", 2),
            ("| t | **y** |\n|:--|---:|\n| 1 | 2 |\n", "y", 2),
            ("t y z\n1 2 3\n4 5 6\nEnd of simulation\n", "y", 5),
            ("t,y\n1,2\n\n*** Done, no errors ***\nElapsed: 3.2 s\nThe last y is 2\n", "y", 2),
            ("1 2\n3 4\ndone 3.2 s\n", 2, 4),
            ("node y\nroot 1\ntip 2\nEnd of simulation\n", "y", 2),
            ("1 0.5\n2 0.25\nnode y\ntip 3\nEnd of simulation\n", 2, 3),
            ("2024 run\nid, y\ncase 1, 7\n", 2, 7),
            ("id;y\nn1;5\nn2;6\nTotal 7\n", 2, 6),
            ("id y\n3fa 1\nab1 2\n", "y", 2),
            ("t y z\n# y in metres\n1 2 3\nWarning: y large\n4 5 6\n", "y", 5),
            ("t y\n1 2\nhalving step\n3 4\n", "y", 4),
        ],
    ),
    *cases(
        "key",
        [
            ('{"a": {"b": [1, 2.5e3]}}', "a.b.-1", 2500),
            ('{"a": {"b": [1, 2]}}', "a.b[0]", 1),
            ('{"a": {"u[1]": 3, "u": [1, 2]}}', "a.u[1]", 3),
            ('{"a": {"u": [[1, 2], [{"v": 3}]]}}', "a.u[1][0].v", 3),
            ('```json\n{\n"y": 1}\n```\n', "y", 1),
            ('{"a.b": 1, "a": {"b": 2}}', "a.b", 1),
            ('\ufeff{"Y": "1.5D+03"}', "y", 1500),
            ('{"y": 1, "Y": 2}', "Y", 2),
            ('starting\n{"y": 1}\n{"y": [2]}\n', "y", 2),
        ],
    ),
    ("log\n 1.5D+03 \n\n", {}, 1500),
    ("10 %\r20 %\r7\n", {}, 7),
]

WRONG = [
    *cases(
        "pattern",
        [
            ("nothing", r"tip = (\S+)", "matches nothing"),
            ("tip = 1\ntip = NaN", r"tip = (\S+)", "is NaN"),
            ("tip = 1\ntip = NaN", r"tip = ([\d.]+)", "last value does not match"),
            ("tip = 1\ntip = *****", r"tip = ([\d.]+)", "last value does not match"),
            ("tip = 1\ntip = -2", r"tip = ([\d.]+)", "last value does not match"),
            ("1.5 mm\nNaN mm", r"([\d.]+) mm", "last value does not match"),
            ("tip = 1.5", r"tip = (\d+)", "only part"),
            ("tip = 2.5-107", r"tip = ([\d.]+)", "only part"),
            ("tip = -1.5", r"tip\D+([\d.]+)", "only part"),
            ("tip = 12.5", r"tip.*(\d+\.\d+)", "only part"),
            ("tip = 1.5e-3", r"([-\d.]+)$", "only part"),
            ("tip = 1,5", r"tip = ([\d.]+)", "only part"),
            ("tip = 1,5 mm", r"([\d.]+) mm", "only part"),
            ("tip = 1,234.5 mm", r"([\d.]+) mm", "only part"),
            ("tip = 1.234,5", r"tip = ([\d.]+)", "only part"),
            ("tip = 1.#INF", r"tip = ([\d.]+)", "only part"),
            ("tip = 1'234.5", r"tip = ([\d.]+)", "only part"),
            ("tip", r"tip( \d)?", "takes no part"),
        ],
    ),
    *cases(
        "column",
        [
            ("t y\n", "y", "no rows"),
            ("t,y\n1,2\n,\n", "y", "is empty"),
            ("t z\n1 2\n", "y", 'no column is named "y"'),
            ("t y z\n1 2 3\n4 5", "y", "number of columns"),
            ("t y\n1 2\nelapsed 3.2\n", "y", "not a whole row"),
            ("1 2\n3 4\nFinished\nElapsed 3.2 s\n", 2, "name the column"),
            ("t y z\n1 2 3\n4 5\nEnd of simulation\n", "y", "number of columns"),
            ("t y\n1 2\n3e\nEnd of simulation\n", "y", "not a whole row"),
            ("t y\n1 2\n***** 3\n**** ****\n", "y", "overflowed"),
            ("day y\n2024-01-01 2\nTotal 7\n", "y", "not a whole row"),
            ("1;2\n3;4\n100 steps done\n", 1, "not a whole row"),
            ("t y\n1 2\nDone\ncpu 4\n", "y", "not a whole row"),
            ("1 0.5\n2 0.25\n# id;y\ntip;5\n", 2, "name the column"),
            ("node y\nroot 1\ntip\n", "y", "not a whole row"),
            ("t y\n1 2\nFATAL: matrix is singular\n", "y", "ends in a failure: FATAL"),
            ("t y\n1 2\nThe step did not converge\n", "y", "ends in a failure"),
            ("t y\n1 2\nt z\n3 4\n5 6\n", "y", "another table follows"),
            ("t y\n1 2\n\nx z\n3 4\n", "y", "another table follows"),
            (FOAM_BRACKETS[:-6], "total_y", "not a whole row"),
            (FOAM_COLUMNS[:-5], 3, "not a whole row"),
            ("y [m]  y [mm]\n1 1000\n", "y", "several columns"),
            ("1 " * 500_001, 1, "limit of 1,000,000 characters"),
            ("1 2 3\n4 5", -1, "not a whole row"),
            ("y y\n1 2\n", "y", "several columns"),
            ("1,5 2,5\n", 1, "commas and spaces"),
            ("t\ty\n1\t1,234\n", "y", "comma"),
            ("1\t1 234\n", 2, "spaces split"),
            ("1 2\n", 3, "no column 3"),
            ("t y\n1 2\n3 NaN\n", "y", "is NaN"),
        ],
    ),
    *cases(
        "key",
        [
            ('{"y": NaN}', "y", "is NaN"),
            ('{"y": null}', "y", "holds null"),
            ('{"y": true}', "y", "holds true"),
            ('{"y": [1, 2]}', "y", "several values"),
            ('{"y": 1, "y": 2}', "y", "twice"),
            ('{"y": 1.2', "y", "not valid JSON"),
            ("[" * 100_000, "y", "nested beyond the limit"),
        ],
    ),
    ("5\ndone in 3.2 s\n", {}, "add a rule"),
    ("1,5\n", {}, "add a rule"),
    ("", {}, "empty"),
    ("********\n", {}, "overflowed"),
]


@pytest.mark.parametrize(("content", "rule", "value"), RIGHT, ids=range(len(RIGHT)))
def test_the_right_number_is_read(read, content, rule, value):
    assert read(content, **rule) == value


@pytest.mark.parametrize(("content", "rule", "reason"), WRONG, ids=range(len(WRONG)))
def test_a_doubtful_number_is_a_failure_that_says_why(read, content, rule, reason):
    with pytest.raises(RunFailure, match=f"^y: out: .*{reason}"):
        read(content, **rule)


def test_outputs_json_comes_before_the_last_line_and_is_matched_by_name(tmp_path):
    (tmp_path / "stdout.log").write_text("a = 9\n1, 2\n")
    rules = [Rule("b"), Rule("a", pattern=r"a = (\S+)"), Rule("c")]
    assert read_outputs(tmp_path, rules)[0] == {"b": 1, "a": 9, "c": 2}
    (tmp_path / "outputs.json").write_text('{"c": 3,\n "b": 4}')
    values, sources = read_outputs(tmp_path, rules)
    assert (values, sources["b"]) == ({"b": 4, "a": 9, "c": 3}, 'outputs.json:2: "b": 4')


@pytest.mark.parametrize("content", ["1 2", "1 f1\n2 f2\n[ 3 4 ]", "2 B 9 c 1 A", "1 a\n2\n"])
def test_dakota_results_go_by_label_or_else_by_order(read, content):
    assert read(content, "results.out", "ab") == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    "content",
    [
        "2 1st_mode\n1 u[1]\n[ 3 4 ]\n[[ 5 ]]",
        "1 v[1]\n2 2nd_mode[3 4]",
        '{"gradients": {"u[1]": [7]}, "functions": {"1st_mode": "2", "u[1]": 1}, "fail": false}',
    ],
)
def test_dakota_results_may_have_any_labels_or_be_json(read, content):
    assert read(content, "results.out", ["u[1]", "1st_mode"]) == {"u[1]": 1, "1st_mode": 2}


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ('{"fail": true, "functions": {"a": 1, "b": 2}}', "reported a failure"),
        ('{"functions": {"a": 1}}', 'no key "functions.b"'),
        ('{"functions": {"a": 1, "b": "NaN"}}', "is NaN"),
        (" FAILED 1 2", "reported a failure"),
        ("1 a", "1 values for 2"),
        ("1 b 2 z", "another order"),
        ("a 1 b 2", "label after it"),
        ("1 nan", "is NaN"),
        ("1,5 a 2 b", "comma"),
    ],
)
def test_doubtful_dakota_results_are_a_failure(read, content, reason):
    with pytest.raises(RunFailure, match=reason):
        read(content, "results.out", "ab")


@pytest.mark.parametrize("rule", [{"pattern": r"^(\S+)\n(?!.)"}, {"column": "y"}, {}])
def test_no_number_is_cut_at_the_edge_of_a_block(read, monkeypatch, rule):
    monkeypatch.setattr(windows, "BLOCK", 64)
    monkeypatch.setattr(windows, "MARGIN", 32)
    for rows in range(100):
        content = "y\n" + "1.0\n" * rows + " " * (rows % 4) + "\n-123.456e-7\n" + "\n" * rows
        assert read(content, sources=True, **rule) == f"out:{rows + 3}: -123.456e-7"


LOOSE_GROUPS = [r"(\d+)", r"([\d.]+)", r"(-?\d+\.\d+)", r"([-+\d.eE]+)", r"(\S+)", r"(\d\.\d\d)"]


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(
    values=st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=2),
    spec=st.sampled_from(["", ".3f", ".4E", "+.2e", "g", "#.0e"]),
    form=st.sampled_from(["y = {}", "y =.*{}", "y =.*?{}", "{} m", r"y\D+{}"]),
    group=st.sampled_from(LOOSE_GROUPS),
)
def test_a_careless_pattern_gives_the_last_value_or_a_failure(read, values, spec, form, group):
    printed = [format(value, spec) for value in values]
    content = "".join(f"y = {number.replace('E', 'D')} m\n" for number in printed)
    try:
        value = read(content, pattern=form.format(group))
    except RunFailure:
        assert (form, group) != ("y = {}", r"(\S+)")
    else:
        assert value == float(printed[-1])
