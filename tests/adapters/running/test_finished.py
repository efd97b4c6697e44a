import shutil
from pathlib import Path

import pytest

from adapters.rig import ABSENT

X = {"x": 1.5}
A, B = {"pattern": r"a = (\S+)"}, {"pattern": r"b = (\S+)", "file": "out-{{x}}"}


def test_new_outputs_are_read_from_the_kept_folder_each_on_its_own(rig):
    command = "echo {{run}} >> ../../calls; echo a = 1; echo b = {{x}} > out-{{x}}"
    rig.run(command=command, outputs={"a": A})
    runner = rig.runner(command=command, outputs={"a": A, "b": B, "c": {"pattern": "c = (.)"}})
    found = runner.reread(1, {"x": 7.0}, ["c", "b"])
    assert found == {"c": "c: stdout.log: the pattern matches nothing", "b": 1.5}
    assert rig.calls() == [1]
    shutil.rmtree(runner.folder(1))
    assert runner.reread(1, X, ["a"]) == runner.reread(2, X, ["a"])
    assert runner.reread(1, X, ["a"]) == {"a": "the run's folder was not kept"}


@pytest.mark.parametrize("since", ["nothing", "original edited", "campaign copied"])
def test_a_file_that_was_only_copied_in_is_not_read_again(rig, since):
    rig.write("case/old", "7")
    rig.write("case/new", "7")
    settings = {"command": "echo 8 > case/new; echo 1", "files": ["case"]}
    rig.run(**settings)
    if since == "original edited":
        rig.write("case/old", "9")
    for path in rig.runs.rglob("*") if since == "campaign copied" else ():
        path.touch()
    runner = rig.runner(outputs={n: {"file": f"case/{n}"} for n in ("old", "new")}, **settings)
    found = runner.reread(1, X, ["old", "new"])
    assert found == {"old": "case/old was copied in, and the run did not write it anew", "new": 8}


@pytest.mark.parametrize(
    ("settings", "revived"),
    [
        ({"command": "echo a = 1"}, True),
        ({"command": "echo a = 1; exit 2", "accept_exit": [2]}, True),
        ({"command": "echo a = 1; exit 2"}, False),
        ({"command": "echo a = 1; sleep 9", "timeout": 0.1}, False),
        ({"command": "echo a = 1 diverged", "fail_pattern": "diverged"}, False),
    ],
)
def test_a_better_rule_revives_only_a_run_whose_solver_succeeded(rig, settings, revived):
    reason = rig.run(outputs={"a": {"pattern": "A: (.)"}}, **settings).reason
    runner = rig.runner(command="true", outputs={"a": A})
    assert reason and runner.failed_in_reading(1) == revived
    assert runner.reread(1, X, ["a"]) == {"a": 1 if revived else f"the run failed: {reason}"}


def test_a_superseded_run_is_made_again_and_its_old_folders_stay(rig):
    for turn, command in enumerate(["echo 1", "echo 2; exit 1", "echo 3"], 1):
        runner = rig.runner(command=command)
        runner.supersede(1)
        runner.supersede(1)
        assert runner.poll([1]) == {1: ABSENT}
        assert rig.finish(runner).outputs == ({} if turn == 2 else {"y": turn})
    logs = sorted(rig.runs.glob("superseded/*/stdout.log"))
    assert [(log.parent.name, log.read_text()) for log in logs] == [
        ("0001-1", "1\n"),
        ("0001-2", "2\n"),
    ]


def test_superseding_ends_a_run_in_flight(rig):
    rig.start()
    runner = rig.runner(command="echo 2")
    assert runner.reread(1, X, ["y"]) == {"y": "the run has not finished"}
    runner.supersede(1)
    assert not rig.processes()
    assert rig.finish(runner).outputs == {"y": 2}


def test_superseding_that_is_cut_short_can_be_done_again(rig, monkeypatch):
    rig.run(command="echo 1")
    runner, rename = rig.runner(command="echo 2"), Path.rename
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Path, "rename", lambda a, b: 1 / 0 if ".state" in a.parts else rename(a, b))
        runner.supersede(1)
    runner.supersede(1)
    assert rig.finish(runner).outputs == {"y": 2}
    assert (rig.runs / "superseded/0001-1/stdout.log").read_text() == "1\n"
