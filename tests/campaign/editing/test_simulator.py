import subprocess
import sys

import h5py
import pytest

import rpce_loop
from rpce_loop.errors import EditWarning
from study import A, Y, answer, moments, stored, write_study
from workbench import until

NOTICE = "(template deck.sh), and 12 of the 12 runs predate"


def edits(bench):
    return {key: value for key, value in bench.json("status", "c.h5")["edits"].items() if value}


def test_every_answer_names_an_edited_template_until_it_is_accepted(study):
    study.edit("{{k}} *", "3 * {{k}} *", "deck.sh")
    study.write("p.csv", "a,b\n1,2\n")
    for words in (
        ["stats"],
        ["sobol"],
        ["predict", "p.csv"],
        ["export", "m.py"],
        ["export", "r.csv"],
    ):
        assert study.run(words[0], "c.h5", *words[1:]).stderr.count(NOTICE) == 1
    for command in ("status", "resume", "resume", "status"):
        assert study.run(command, "c.h5").stdout.count(NOTICE) == 1
    with pytest.warns(EditWarning, match="predate") as caught:
        rpce_loop.load("c.h5").model()
    assert len(caught) == 1
    assert "exclude" in study.refused("resume", "c.h5", "--rerun", "--keep-results")
    study.run("resume", "c.h5", "--keep-results")
    assert (edits(study), study.calls()) == ({}, [])
    study.edit("k = 1", "k = 2")
    study.run("resume", "c.h5")
    assert edits(study) == {"changed": ["inputs.k"], "runs": [*range(1, 13)]}


@pytest.mark.slow
def test_the_report_names_the_edit(study):
    study.edit("{{k}} *", "3 * {{k}} *", "deck.sh")
    study.run("report", "c.h5", "-o", "r.html")
    assert NOTICE in (study.folder / "r.html").read_text()


def test_undoing_an_edit_clears_the_warning(study):
    study.edit("k = 1", "k = 2")
    study.edit("^ 2", "^ 3", "deck.sh")
    study.run("resume", "c.h5")
    study.edit("^ 3", "^ 2", "deck.sh")
    assert edits(study)["changed"] == ["inputs.k"]
    study.edit("k = 2", "k = 1")
    study.run("resume", "c.h5")
    assert edits(study) == {}


@pytest.mark.slow
def test_rerun_makes_the_same_points_again_and_keeps_the_old_results(study):
    before = stored()[1]
    study.edit("k = 1", "k = 3")
    study.write("hold", "")
    study.run("resume", "c.h5", "--rerun", "--no-wait")
    assert "12 of the runs are being made again" in study.run("stats", "c.h5").stderr
    (study.folder / "hold").unlink()
    study.run("resume", "c.h5")
    assert (edits(study), len(study.calls())) == ({}, 12)
    assert (stored()[1]["a"] == before["a"]).all()
    assert answer(study) == pytest.approx(moments(k=3), rel=1e-6)
    with h5py.File("c.h5") as file:
        assert (file["edits/superseded/value"][:] == before["y"]).all()
    assert "none is made again" in study.run("resume", "c.h5", "--rerun").stderr


@pytest.mark.slow
def test_only_the_runs_that_were_launched_before_an_edit_predate_it(bench):
    write_study(bench)
    bench.write("hold", "")
    bench.run("start", "c.toml", "--no-wait")
    until(lambda: len(bench.calls()) == 4)
    bench.edit("k = 1", "k = 3")
    (bench.folder / "hold").unlink()
    bench.run("resume", "c.toml")
    assert edits(bench)["runs"] == [1, 2, 3, 4]
    bench.run("resume", "c.toml", "--rerun")
    assert len(bench.calls()) == 16
    assert answer(bench) == pytest.approx(moments(k=3), rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "unseen"),
    [
        ("max = 2", "max = 1", ["inputs.a"]),
        ("sh deck", "bash deck", ["simulator.command"]),
        (Y, Y.replace(" }", ", max = 4 }"), ["outputs.y"]),
        (A, A.replace("2 }", '2.0, unit = "m" }  # checked'), []),
        ("[design]", 'timeout = "1h"\n[stop]\nr2 = 0.9\n[design]', []),
    ],
)
def test_readers_notice_the_edits_that_matter_and_no_others(study, old, new, unseen):
    study.edit(old, new)
    assert edits(study).get("unseen", []) == unseen
    assert ("was edited" in study.run("status", "c.h5").stdout) == bool(unseen)


def test_a_broken_file_is_named_and_a_missing_one_is_no_edit(study):
    study.edit("k = 1", "k = ")
    assert "cannot be read: not valid TOML" in study.run("sobol", "c.h5").stderr
    for name in ("c.toml", "deck.sh"):
        (study.folder / name).unlink()
    assert study.run("sobol", "c.h5").stderr == ""


def test_an_edited_table_of_samples_is_noticed(bench):
    bench.write("c.toml", '[inputs]\na = { samples = "a.csv" }\n[outputs]\ny = {}')
    bench.table("a.csv", "a", [[value] for value in range(30)])
    bench.run("ask", "c.toml")
    bench.edit("29", "39", "a.csv")
    assert edits(bench) == {"unseen": ["a.csv"]}


def test_noticing_an_edit_needs_no_scipy_and_loads_no_plugin(study):
    study.edit('command = "sh deck.sh {{campaign_dir}}"', 'adapter = "absent"')
    line = [sys.executable, "-X", "importtime", "-m", "rpce_loop", "status", "c.h5"]
    result = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "simulator.command, simulator.adapter" in result.stdout
    assert "scipy" not in result.stderr
