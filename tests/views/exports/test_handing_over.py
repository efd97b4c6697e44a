"""Points by name, workbooks, a campaign from its HDF5 file alone, and the digits shown."""

import csv
import io
import shutil

import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner

import rpce_loop
from rpce_loop.campaign import opening
from rpce_loop.campaign.record import Kept
from rpce_loop.campaign.store.file import Store
from rpce_loop.cli import main
from rpce_loop.views.text import with_interval
from study import stored, write_curve_study, write_study
from workbench import ROOT

GRADES = ["007", "=1+1"]
LAB = f"""[inputs]
load = {{ distribution = "uniform", min = 0, max = 2, unit = "N" }}
grade = {{ choices = {GRADES}, weights = [1, 2] }}
span = {{ distribution = "uniform", min = 1, max = 3 }}
k = 1
[outputs]
y = {{}}
[surrogate]
method = "lars"
"""


@pytest.fixture
def lab(bench):
    """y = load + 2 span, and 10 more for the second grade."""
    bench.write("c.toml", LAB)
    x = np.random.default_rng(0).uniform([0, 1], [2, 3], (16, 2))
    rows = [f"{a},{GRADES[i % 2]},{b},{a + 2 * b + 10 * (i % 2)}" for i, (a, b) in enumerate(x)]
    bench.write("t.csv", "\n".join(["load,grade,span,y", *rows]))
    bench.run("tell", "c.toml", "t.csv")
    return bench


def predicted(result):
    return pytest.approx([float(row["y"]) for row in csv.DictReader(io.StringIO(result.stdout))])


def test_inputs_that_are_not_given_are_at_their_medians_and_are_named(lab):
    result = lab.run("predict", "c.h5", "load=0.5", "grade=007")
    assert (predicted(result), "span = 2" in result.stderr) == ([4.5], True)
    result = CliRunner().invoke(main, ["predict", "c.h5", "-"], input="Span\n1,5\n3,0\n")
    assert (predicted(result), "load = 1, grade = =1+1" in result.stderr) == ([14, 17], True)
    assert "the point has load = 9" in lab.run("predict", "c.h5", "load=9").stderr


def test_a_workbook_can_be_piped_in(lab):
    book = openpyxl.Workbook()
    for row in (["span"], [1.5], [3]):
        book.active.append(row)
    book.save(content := io.BytesIO())
    result = CliRunner().invoke(main, ["predict", "c.h5", "-"], input=content.getvalue())
    assert predicted(result) == [14, 17]


def test_rows_marked_as_pending_are_left_out_aloud(lab):
    before = len(lab.runs())
    lab.write("more.csv", "status,load,grade,span,y\nPending,1,007,2,\nok,0.5,007,2,4.5\n")
    assert "1 of 2 are marked as pending" in lab.run("tell", "c.toml", "more.csv").stderr
    assert len(lab.runs()) == before + 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["laod=1"], "did you mean 'load'"),
        (["load=1", "load=2"], "give it once"),
        (["load=1 N"], "not a number"),
        (["grade=8"], "none of its choices"),
        (["k=2"], "does not vary k"),
        (["load=1", "t.csv"], "not NAME=VALUE"),
        (["slip.csv"], "no column is named 'load'"),
        (["unit.csv"], "no column is named 'load'"),
    ],
)
def test_a_slip_never_stands_for_the_median(lab, words, message):
    lab.write("slip.csv", "laod,span\n1,2\n")
    lab.write("unit.csv", "load (kN),span\n1,2\n")
    assert message in lab.refused("predict", "c.h5", *words)


def test_a_workbook_has_numbers_as_numbers_and_labels_as_text(lab):
    lab.run("export", "c.h5", "runs.xlsx")
    header, *rows = openpyxl.load_workbook("runs.xlsx").active.iter_rows()
    assert [cell.value for cell in header] == [
        "run",
        "status",
        "load",
        "grade",
        "span",
        "y",
        "reason",
    ]
    assert [(row[3].value, row[3].data_type) for row in rows[:2]] == [(g, "s") for g in GRADES]
    assert [row[5].value for row in rows] == pytest.approx(stored()[1]["y"], rel=1e-15)
    assert "16 known already" in lab.run("tell", "c.h5", "runs.xlsx").stderr


def test_curves_come_back_from_a_workbook(bench):
    write_curve_study(bench)
    bench.run("start", "c.toml")
    bench.run("export", "c.h5", "runs.xlsx")
    bench.run("tell", shutil.copy("c.toml", "d.toml"), "runs.xlsx")
    ours, theirs = ([r.curves["v"].values for r in stored(f)[0].runs] for f in ("c.h5", "d.h5"))
    np.testing.assert_allclose(ours, theirs, rtol=1e-15)


def test_a_colleague_runs_more_from_the_hdf5_file_alone(bench, monkeypatch):
    monkeypatch.setattr(opening, "MOST_BYTES", 1000)
    write_study(bench)
    (bench.folder / "bin").mkdir()
    bench.write("bin/tool", "#!/bin/sh\n")
    (bench.folder / "bin/tool").chmod(0o755)
    bench.write("mesh", "x" * 1000)
    bench.edit('command = "', 'files = ["bin", "mesh"]\ncommand = "bin/tool && ')
    bench.run("start", "c.toml")
    (bench.folder / "mail").mkdir()
    shutil.copy("c.h5", "mail/sent.h5")
    assert "does not hold mesh" in bench.run("export", "mail/sent.h5", "new/").stderr
    shutil.copy("mesh", "new")
    bench.edit("max_runs = 12", "max_runs = 14\n[stop]\nr2 = false", "new/sent.toml")
    assert "changed" not in bench.run("resume", "new/sent.h5").stderr
    record, columns = stored("new/sent.h5")
    assert len(record.runs) == 12 + (bench.folder / "new/calls.log").read_text().count("\n") == 14
    np.testing.assert_allclose(columns["y"], columns["a"] + columns["b"] ** 2)
    assert "exists already" in bench.refused("export", "mail/sent.h5", "new/")
    bench.write("mail/deck.sh", "mine")
    assert "differs" in bench.refused("export", "mail/sent.h5", "mail")
    assert not (bench.folder / "mail/sent.toml").exists()


@pytest.mark.parametrize("name", ["../out", "{}/out"])
def test_a_stored_name_cannot_leave_the_folder(lab, name):
    store = Store.open(lab.folder / "c.h5")
    store.record.files = [Kept(name.format(lab.folder), b"x")]
    store.commit()
    assert "lies outside" in lab.refused("export", "c.h5", "new/")
    assert not (lab.folder / "out").exists()


def test_a_released_campaign_is_restored_as_far_as_it_was_stored(bench):
    bench.run("export", ROOT / "tests/fixtures/version-1.h5", "new/")
    record = rpce_loop.load("new/version-1.toml").record
    assert (bench.folder / "new/version-1.toml").read_text() == record.text


@pytest.mark.parametrize(
    ("figure", "shown"),
    [
        ((33.66121, 33.66104, 33.66139), ("33.66121", "33.66104 to 33.66139")),
        ((33.661, 33.661, 33.661 + 1e-12), ("33.661", "exact to these digits")),
        ((1234.56, 1100.1, 1398.7), ("1230", "1100 to 1400")),
        ((3.5512e8, 3.5e8, 3.6e8), ("3.55e+08", "3.50e+08 to 3.60e+08")),
        ((10000044.67, 10000044.6, 10000044.74), ("10000044.67", "10000044.60 to 10000044.74")),
        ((-0.0004, -1.26, 1.31), ("0.0", "-1.3 to 1.3")),
        ((2.0, 1.5, np.inf), ("2", "1.5 to infinite")),
    ],
)
def test_a_figure_has_the_digits_that_its_interval_supports(figure, shown):
    assert with_interval(*figure) == shown


def test_one_failure_keeps_its_own_words_and_like_ones_are_counted_together(bench):
    bench.campaign(initial=8)
    fail = "case {{run}} in 1) w=t=7;; 2|3) w=cell:{{run}};; esac; [ $w ] && echo $w >&2 && exit 1"
    bench.edit('command = "', f'command = "{fail}; ')
    bench.run("start", "c.toml")
    assert bench.json("status", "c.h5")["failures"] == [
        {"reason": "exit status 1: cell:#", "runs": [2, 3]},
        {"reason": "exit status 1: t=7", "runs": [1]},
    ]
