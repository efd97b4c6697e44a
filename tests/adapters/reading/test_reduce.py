import json
import tracemalloc

import numpy as np
import pytest

from rpce_adapters.errors import RunFailure, SetupError
from rpce_adapters.reading import Rule, reductions, windows
from rpce_adapters.reading.outputs import read_outputs


@pytest.fixture
def read(tmp_path):
    def read(content, reduce="sum", **rule):
        if content is not None:
            (tmp_path / "out").write_text(content)
        values, sources = read_outputs(tmp_path, [Rule("y", "out", reduce=reduce, **rule)])
        return values["y"], sources["y"]

    return read


ORACLES = {"min": np.min, "max": np.max, "mean": np.mean, "sum": np.sum}
ORACLES |= {"first": lambda v: v[0], "last": lambda v: v[-1], "absmax": lambda v: abs(v).max()}
ORACLES |= {"rms": lambda v: np.sqrt(np.mean(v**2))}


@pytest.mark.parametrize("how", reductions.REDUCTIONS)
def test_every_reader_agrees_with_numpy_across_blocks_and_batches(read, how, monkeypatch):
    monkeypatch.setattr(windows, "BLOCK", 997)
    monkeypatch.setattr(windows, "MARGIN", 450)
    monkeypatch.setattr(reductions, "BATCH", 64)
    values = np.random.default_rng(3).normal(-1, 2, 150)
    rows = "".join(f"{i} {value:.17e}\n" for i, value in enumerate(values))
    for content, rule in [
        ("i s\n" + rows, {"column": "s"}),
        ("i s\n" + rows, {"column": -1}),
        (rows, {"pattern": r"^\d+ (\S+)"}),
        (rows.replace("\n", " "), {"pattern": r"\S+ (\S+)"}),  # pairs must not slip at a seam
        (json.dumps({"s": values.tolist()}), {"key": "s"}),
    ]:
        assert read(content, how, **rule)[0] == pytest.approx(ORACLES[how](values), rel=1e-12)


PAGE = "Index   time      {0}\n" + "-" * 30 + "\n{1}\t0.0e+00\t{2}\t\n{3}\t1.0e-03\t{4}\t\n"
TITLE = "    * rc filter\n    Transient Analysis  Mon Jan  5 10:00:00  2026\n" + "-" * 30 + "\n"
NGSPICE = (
    f"No. of Data Rows : 4\n{TITLE}{PAGE.format('v(out)', 0, 1, 1, 2)}\f\n"
    f"{PAGE.format('v(out)', 2, 4, 3, 8)}\n{TITLE}{PAGE.format('v(in)', 0, 99, 1, 99)}"
    "\nTotal analysis time (seconds) = 0.002\n"
)
STEP = "\n displacements (vx,vy,vz) for TIP and time  0.{0}E+01\n\n 1 0.0 {1} 0.0\n 2 0.0 {2} 0.0\n"
CCX = STEP.format(1, 1, 2) + STEP.format(2, 4, 8)
S, DIGITS = {"column": "s"}, {"pattern": r"s = ([\d.]+)"}


@pytest.mark.parametrize(
    ("content", "rule"),
    [
        (NGSPICE, {"column": "v(out)"}),
        (CCX, {"column": 3}),
        ("t,s\nh,Pa\n1,7\nWarning: step halved\n2,8\nEnd of run\n", S),
        ("t s\n1 7\n\nnode x y\n1 50 50\n2 50 50\n\ns t\n8 2\n", S),
        ("t;s\n1;7,5\n2;7,5\n", S),
        ("# t s\n1 0.7D+01\n# restart\n2 8\n", S),
        ("part,s\nweb,7\nflange,8\n", S),
        ("| t | s |\n|---|---|\n| 1 | 7 |\n| 2 | 8 |\n", S),
        ("# Time (a s c)\n1 (0 7 0)\n2 (0 8 0)\n", S),
        ("Nodes: 120\nt s\n1 7\n2 8\n", {"column": 2}),
        ("s = 7, t = NaN\nt = 3\ns = 0.8D+01\n", DIGITS),
        ("step 1\nstep 1 s 7\nstep 2\nstep 2 s 8\n", {"pattern": r" s (\S+)"}),
        ("1 -1 7 -3\n2 NaN 8 1e-9\n", {"pattern": r"^\S+ \S+ ([\d.]+)"}),
        ("mises\n 7\nmises\n 8\n", {"pattern": r"mises\s+(\S+)"}),
        ('{"s": 15}', {"key": "s"}),
    ],
)
def test_each_value_in_a_solvers_file_counts_once(read, content, rule):
    assert read(content, **rule)[0] == 15


@pytest.mark.parametrize(
    ("content", "rule", "reason"),
    [
        ("t s\n1 1\n2 NaN\n3 1\n", S, "NaN"),
        ("t s\n1 ****\n3 1\n", S, "overflowed"),
        ("t s\n1 1\n**** ****\n3 1\n", S, "overflowed"),
        ("t s\n1 1\n2 1e999\n3 1\n", S, "infinite"),
        ("t,s\n1,1\n2,\n3,1\n", S, "empty"),
        ("t s u\n1 1 1\n2 1\n3 1 1\n", S, "not a whole row"),
        ("t s u\n1 1\n3 1 1\n", S, "differ"),
        ("t s u\n1 1 1\nstep halved\n2 1\n3 1 1\n", S, "not a whole row"),
        ("t s u\n1 1 1\n\nrestarting the solver\n2 1\n", S, "not a whole row"),
        ("t s u\n1 1 1\n2 1.0-2.0\n3 1 1\n", S, "not a whole row"),
        ("t s\n1 1\nerror error\n3 1\n", S, "not a whole row"),
        ("t s u\n1 error error\n3 1 1\n", S, "not a"),
        ("t s\n1 1\n2 2\nTotal 3\n", S, "not a whole row"),
        ("t s\n1 1\nFATAL: the matrix is singular\n", S, "ends in a failure"),
        ("t s\n1 1\n\nnode force\n1 9\n", S, "another table"),
        ("t s\n", S, "no rows"),
        ("t,s\ns,Pa\n1,7\n", S, "two lines"),
        ("t s u\n1 1 1\nstep halved\n2 1\n", S, "not a whole row"),
        ("t u\n1 1\n", S, "no column"),
        (CCX + STEP.replace("displacements", "forces").format(2, 9, 9), {"column": 3}, "another"),
        ("1 1\n2\n3 1\n4 1\n", {"column": 1}, "not a whole row"),
        ("s = 1\ns = NaN\ns = 2\n", {"pattern": r"s = (\S+)"}, "NaN"),
        ("s = NaN\ns = 1\n", DIGITS, "passes over"),
        ("s = 1\ns = -2\ns = 1\n", DIGITS, "passes over"),
        ("s = 1\ns =*******\ns = 1\n", DIGITS, "passes over"),
        ("1 1.0 2.0\n2 NaN NaN\n3 1.0 2.0\n", {"pattern": r"^\d+ [\d.]+ ([\d.]+)"}, "passes over"),
        ("1 1 2\n2 1 2\n3 1\n4 1 2\n", {"pattern": r"^\S+ \S+ (\S+)"}, "cut short"),
        ("1 1.0\n2 -9.0\n3 1.0\n", {"pattern": r"^\d+ ([\d.]+)"}, "passes over"),
        ("n7 = 1\nn8 = NaN\nn7 = NaN\n", {"pattern": r"n7 = ([\d.]+)"}, "passes over"),
        ("s = 1\nnext\ns = ", DIGITS, "cut short"),
        ("s = 1.5\ns = 2\n", {"pattern": r"s = (\d+)"}, "only part"),
        ("t = 1", DIGITS, "matches nothing"),
        ('{"s": [1, NaN, 2]}', {"key": "s"}, "NaN"),
        ('{"s": [1, null]}', {"key": "s"}, "null"),
        ('{"s": []}', {"key": "s"}, "empty"),
        ('{"s": [[0, 1], [1, 2]]}', {"key": "s"}, "flat list"),
        ("1 2 3", {}, "add a pattern"),
    ],
)
def test_a_bad_value_anywhere_fails_the_run(read, content, rule, reason):
    with pytest.raises(RunFailure, match=reason):
        read(content, "max", **rule)


def test_large_values_neither_overflow_in_silence_nor_needlessly(read):
    assert read('{"s": [1e200, 1e200]}', "rms", key="s")[0] == pytest.approx(1e200)
    with pytest.raises(RunFailure, match="too large"):
        read('{"s": [1e308, 1e308]}', "sum", key="s")


def test_the_source_is_the_line_that_was_picked(read):
    found = read("a\ns = 1\ns = -9\ns = 2\n", "absmax", pattern=r"s = (\S+)")
    assert found == (9, "out:3: s = -9 (absmax of 3 values)")


def test_a_list_without_reduce_is_told_of_it(read):
    with pytest.raises(RunFailure, match="set reduce"):
        read('{"s": [1, 2]}', "", key="s")


@pytest.mark.parametrize("rule", [S, {"pattern": r"^\d+ (\S+)"}])
def test_memory_does_not_grow_with_the_file(read, tmp_path, monkeypatch, rule):
    monkeypatch.setattr(windows, "BLOCK", 4096)
    monkeypatch.setattr(windows, "MARGIN", 512)
    monkeypatch.setattr(reductions, "BATCH", 64)
    read("t s\n1 1\n", **rule)
    (tmp_path / "out").write_text("t s\n" + "1000 1.000000\n" * 8000)
    tracemalloc.start()
    total, peak = read(None, **rule)[0], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 8000 and peak < 200_000


@pytest.mark.parametrize(
    ("rule", "protocol", "complaint"),
    [
        ({"column": 1, "reduce": "maximum"}, {}, "reduce: .*max"),
        ({"file": "out.txt", "reduce": "max"}, {}, "reduce: .*add a pattern"),
        ({"reduce": "max"}, {"protocol": "dakota"}, "reduce: .*add a pattern"),
        ({"formla": "1"}, {}, 'did you mean "formula"'),
    ],
)
def test_a_wrong_reduce_is_refused_before_any_run(rig, rule, protocol, complaint):
    with pytest.raises(SetupError, match=complaint):
        rig.setup({"y": rule}, command="solve", **protocol)
