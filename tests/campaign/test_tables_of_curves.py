"""Curves through `tell`, `fit` and `export`. Nothing is fitted here, to keep it quick."""

from pathlib import Path

import numpy as np
import pytest

from rpce_loop.campaign import by_hand, from_table
from rpce_loop.campaign.store.file import read_record
from rpce_loop.tables import reader
from rpce_loop.views.exports import runs as exported
from workbench import INPUTS

CURVE = INPUTS + '[outputs]\nv = { over = "t" }\n'
X = np.random.default_rng(0).uniform([0, 1], [2, 3], (12, 2)).tolist()
T = [0.1, 1 / 3, 12.5]


@pytest.fixture(autouse=True)
def _unfitted(monkeypatch):
    for module in (by_hand, from_table):
        monkeypatch.setattr(module, "fit_and_settle", lambda _, store, __: by_hand.settle(store))


def write(bench, name, header, rows):
    bench.write(name, "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")


def told(bench, table, text=CURVE):
    bench.write("c.toml", text)
    bench.write("r.csv", table)
    bench.run("tell", "c.toml", "r.csv")
    return contents("c.h5")


def contents(path):
    return [
        (
            run.status,
            run.reason,
            run.x.tolist(),
            np.nan_to_num(run.y, nan=-1).tolist(),
            {
                n: (None if t is None else t.tolist(), v.tolist())
                for n, (t, v) in run.curves.items()
            },
        )
        for run in read_record(Path(path)).runs
    ]


@pytest.mark.parametrize(
    "table",
    [
        "a,b,v[1],v[2.5]\n1,2,3,4\n0.5,2,5,7\n",
        "V(1),b,v(2.5),a\n3,2,4,1\n5,2,7,0.5\n",
        "a,b,v@1,v@25e-1\n1,2,3,4\n0.5,2,5,7\n",
        "a b v_1 v_2.5\n1 2 3 4\n0.5 2 5 7\n",
        "a;b;v[1] (V);v[2,5] (V)\n1;2;3;4\n0,5;2;5;7\n",
        "a,b,t,v\n1,2,1,3\n1.0,2,2.5,4\n0.5,2,1,5\n0.5,2,2.5,7\n",
        "t (s),a,b,v\n1,1,2,3\n1,0.5,2,5\n2.5,1,2,4\n2.5,0.5,2,7\n",
        "run,a,b,t,v\n7,1,2,1,3\n7,,,2.5,4\n8,0.5,2,1,5\n8,,,2.5,7\n",
        "a,b,v\n1,2,own/1.csv\n0.5,2,own/2.txt\n",
    ],
)
def test_every_layout_gives_the_same_curves(bench, table, monkeypatch):
    monkeypatch.setattr(reader, "CHUNK_CELLS", 12)
    Path("own").mkdir()
    bench.write("own/1.csv", "v,other,t\n3,0,1\n4,0,2.5\n")
    bench.write("own/2.txt", "1 5\n2.5 7\n")
    assert [(x, curves) for _, _, x, _, curves in told(bench, table)] == [
        ([1, 2], {"v": ([1, 2.5], [3, 4])}),
        ([0.5, 2], {"v": ([1, 2.5], [5, 7])}),
    ]


def test_columns_sorted_as_text_are_put_in_the_order_of_their_places(bench):
    (run,) = told(bench, "a,b,v[1],v[10],v[2]\n1,2,3,5,4\n")
    assert run[-1] == {"v": ([1, 2, 10], [3, 4, 5])}


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        ("a,b,v[1],v[2],v[3]\n1,2,3,4,5\n0.5,2,5,NaN,7\n", "v: it has no value at 2"),
        ("a,b,v[1],v[2],v[3]\n1,2,3,4,5\n0.5,2,5\n", "v: it is cut short, with no value from 2 on"),
        ("a,b,v[1],v[2]\n1,2,3,4\n0.5,2,,\n", "v: it has no values"),
        ("a,b,t,v\n1,2,1,3\n1,2,2,4\n0.5,2,1,inf\n0.5,2,2,4\n", "v: it has no value at 1"),
        ("a,b,t,v\n1,2,1,3\n1,2,2,4\n0.5,2,1,5\n", "v: it is cut short, with only the point at 1"),
    ],
)
def test_a_curve_with_a_gap_fails_its_run_with_the_reason(bench, table, reason):
    assert [run[:2] for run in told(bench, table)] == [("ok", ""), ("failed", reason)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("a,b,t,v\n1,2,1,3\n1,2,3,4\n1,2,2,4\n", "line 4, column 't': the axis turns back"),
        ("a,b,t,v\n1,2,1,3\n1,2,,4\n", "line 3, column 't': there is no value"),
        ("run,a,b,t,v\n1,1,2,1,3\n1,1,3,2,4\n", "line 3, column 'b': it differs from an earlier"),
        ("run,a,b,t,v\n1,1,2,1,3\n,1,2,2,4\n", "line 3, column 'run': there is no value"),
        ("a,b,v\n1,2,3\n", "'v' is a curve over t; name a column for each place"),
        ("a,b,v[1],v[1.0]\n1,2,3,4\n", "'v[1.0]' repeats a place"),
        ("a,b,v[1],v[2],v[1k]\n1,2,3,4,5\n", "'v[1k]' has no plain number"),
        ("a,b,v[1],v[2]\n1,2,3,4\n1,3,4,x\n", "line 3, column 'v[2]': 'x' is not a number"),
        ("a,b,v\n1,2,gone.csv\n", "line 2, column 'v': there is no file gone.csv"),
    ],
)
def test_an_unclear_table_is_refused_with_its_place(bench, table, message):
    bench.write("c.toml", CURVE)
    bench.write("r.csv", table)
    assert message in bench.refused("tell", "c.toml", "r.csv")


def test_a_long_field_goes_by_its_places_which_all_runs_must_share(bench):
    table = "a,b,place,v\n1,2,8,4\n1,2,5,3\n2,2,5,6\n2,2,8,7\n"
    runs = told(bench, table, INPUTS + "[outputs]\nv = { curve = true }")
    assert [run[-1]["v"] for run in runs] == [(None, [3, 4]), (None, [6, 7])]
    bench.edit("2,2,8", "2,2,9", "r.csv")
    assert "line 5: an earlier run has no place 9" in bench.refused("tell", "c.toml", "r.csv")


def test_the_limit_counts_runs_and_not_the_rows_of_a_long_table(bench):
    rows = "".join(f"{a},2,{t},{a * t}\n" for a in (1, 2) for t in range(10_001))
    assert [len(run[-1]["v"][1]) for run in told(bench, "a,b,t,v\n" + rows)] == [10_001] * 2


@pytest.mark.parametrize(
    "form",
    ["wide", "own axes", *(pytest.param(f, marks=pytest.mark.slow) for f in ("long", "by file"))],
)
def test_what_export_writes_tell_and_fit_read_back_unchanged(bench, form, monkeypatch):
    text = CURVE + 'w = { over = "t" }\ns = { curve = true }\ny = {}\ntop = { formula = "max(v)" }'
    for i, (a, b) in enumerate(X):
        own = [*T, 12.5, 13 + a][i % 2 :] if form == "own axes" else T
        write(bench, f"v{i}.csv", "t,v", [(t, a * t if i else "") for t in own])
        write(bench, f"w{i}.csv", "t,w", [(t, b + t) for t in (2, 1)])
        write(bench, f"s{i}.csv", "s", [(a + b * k,) for k in range(4)])
    rows = "".join(f"{a},{b},v{i}.csv,w{i}.csv,s{i}.csv,{a * b}\n" for i, (a, b) in enumerate(X))
    first = told(bench, "a,b,v,w,s,y\n" + rows, text)
    assert [run[0] for run in first] == ["failed"] + ["ok"] * 11
    if form in ("long", "by file"):
        monkeypatch.setattr(exported, "MAX_COLUMNS" if form == "long" else "MAX_BYTES", 10)
    bench.run("export", "c.h5", "out.csv")
    marks = {"wide": "v[0.3333333333333333],v[12.5]", "by file": "out.curves/1-v-0002.csv"}
    assert marks.get(form, "b,v.t,v,w.t,w,s.place,s,y") in Path("out.csv").read_text()

    assert "12 known already" in bench.run("tell", "c.toml", "out.csv").stderr
    bench.write("d.toml", text)
    bench.run("tell", "d.toml", "out.csv")
    responses = [word for name in "vwsy" for word in ("--response", name)]
    bench.run("fit", "out.csv", *responses, "--inputs", "c.toml", "--output", "e.h5")
    assert contents("d.h5") == contents("e.h5") == first
    bench.run("fit", "out.csv", *responses, "--over", "v=t", "--over", "w=t", "--ignore", "top")
    assert [(run[2], run[4]) for run in contents("out.h5")] == [(run[2], run[4]) for run in first]


@pytest.mark.parametrize(
    ("columns", "flags", "axes", "inputs"),
    [
        ("v[0],v[1],v[2]", [], {"v": ""}, ["a", "b"]),
        ("v_1,v_2,v_3", [], {"v": ""}, ["a", "b"]),
        ("v[1],v[2],v[3]", ["--over", "t"], {"v": "t"}, ["a", "b"]),
        ("v[1],v[2],v[4]", [], {"v": "axis"}, ["a", "b"]),
        ("v_1,v_2,v", [], {}, ["a", "b", "v_1", "v_2"]),
        ("v_1,v_2,v (m)", [], {}, ["a", "b", "v_1", "v_2"]),
        ("w[1],w[2],v", ["--ignore", "w"], {}, ["a", "b"]),
    ],
)
def test_fit_tells_a_curve_from_a_field_and_from_inputs(bench, columns, flags, axes, inputs):
    write(bench, "r.csv", f"a,b,{columns}", [(a, b, a * b, a + b, a - b) for a, b in X])
    bench.run("fit", "r.csv", "--response", "v", *flags)
    spec = read_record(Path("r.h5")).study
    assert (spec.axes, spec.input_names) == (axes, inputs)


def test_fit_finds_the_runs_and_the_numbers_of_a_long_table(bench):
    rows = [(a, b, t, a * t, b * t, a + b) for a, b in X for t in T]
    write(bench, "r.csv", ",a,b,t,v,w,y", [(i, *row) for i, row in enumerate(rows)])
    words = ("fit", "r.csv", "--response", "v", "--response", "y", "--over")
    assert "drop it with --ignore" in bench.refused(*words, "t")
    assert "no column is named 'time'" in bench.refused(*words, "time")
    bench.run(*words, "t", "--ignore", "w")
    assert [(x, y[1], curves) for _, _, x, y, curves in contents("r.h5")] == [
        ([a, b], a + b, {"v": (T, [a * t for t in T])}) for a, b in X
    ]


def test_fit_warns_if_it_takes_the_points_of_numbered_runs_for_runs(bench):
    rows = [(run, a, b, t, a * t) for run, (a, b) in enumerate(X) for t in T]
    write(bench, "r.csv", "run,a,b,t,v", rows)
    assert "name the axis with --over" in bench.run("fit", "r.csv", "--response", "v").stderr


def test_curves_answer_the_points_that_were_asked_for(bench):
    bench.write("c.toml", CURVE)
    points = bench.run("ask", "c.toml", "-n", 3).stdout.split()[1:]
    write(bench, "r.csv", "a,b,t,v", [(point, t, t) for point in points[:2] for t in T])
    assert "2 asked for" in bench.run("tell", "c.toml", "r.csv").stderr
    assert [row["status"] for row in bench.runs()] == ["ok", "ok", "pending"]
    assert "2 results: 2 known already" in bench.run("tell", "c.toml", "runs.csv").stderr
