"""A campaign's folder, or a part of it, changes its name while runs are in flight."""

import shutil
from pathlib import Path

import pytest

from rpce_loop.campaign.advancing import advance
from rpce_loop.campaign.listener import Listener
from rpce_loop.errors import RunError
from workbench import INPUTS, until

# It waits while `hold` exists, and logs its point outside the campaign's folder.
SOLVER = """\
echo "$1 $2" >> {outside}/calls.log
while [ -e {outside}/hold ]; do sleep 0.02; done
{last}
"""
CAMPAIGN = """
[outputs]
y = {{}}
[simulator]
command = "sh solver.sh {{{{a}}}} {{{{b}}}} {more}"
files = ["solver.sh"]
[design]
initial = 6
max_runs = 6
[stop]
r2 = false
[surrogate]
method = "lars"
[execution]
parallel = 2
"""
ALL_GOOD = {"ok": 6, "failed": 0, "pending": 0}


class Meddler(Listener):
    """Does something once, as soon as two runs are in flight."""

    def __init__(self, bench, action):
        self._bench, self._action = bench, action

    def running(self, record, in_flight):
        if self._action and in_flight == 2:
            until(lambda: len(self._bench.calls()) == 2)
            action, self._action = self._action, None
            action()


def prepare(bench, last='echo "$1"', more=""):
    Path("old").mkdir()
    bench.write("old/solver.sh", SOLVER.format(outside=bench.folder, last=last))
    bench.write("old/c.toml", INPUTS + CAMPAIGN.format(more=more))
    bench.write("hold", "")


def stopped_by(bench, action, campaign="old/c.toml"):
    with pytest.raises(RunError, match="while in use") as caught:
        advance(Path(campaign), Meddler(bench, action), "new")
    return str(caught.value)


def finish(bench, campaign):
    (bench.folder / "hold").unlink()
    bench.run("resume", campaign)
    return bench.json("status", campaign)["runs"]


@pytest.mark.parametrize("from_inside", [False, True])
def test_a_renamed_folder_stops_the_loop_and_no_run_is_made_twice(bench, monkeypatch, from_inside):
    prepare(bench)
    old, new = bench.folder / "old", bench.folder / "new"
    monkeypatch.chdir(old if from_inside else bench.folder)
    message = stopped_by(bench, lambda: old.rename(new), "c.toml" if from_inside else "old/c.toml")
    assert message.startswith(f"{old}: this folder was moved")
    assert not old.exists()
    assert finish(bench, new / "c.toml") == ALL_GOOD
    assert len(bench.calls()) == len(set(bench.calls())) == 6


@pytest.mark.slow
def test_nothing_is_written_to_a_folder_that_takes_the_name(bench):
    def replace():
        Path("old").rename("new")
        Path("old").mkdir()
        bench.write("old/c.h5.lock", "another's")

    prepare(bench)
    stopped_by(bench, replace)
    assert [path.name for path in Path("old").iterdir()] == ["c.h5.lock"]
    assert finish(bench, "new/c.toml") == ALL_GOOD


def test_a_deleted_folder_is_not_made_again(bench):
    prepare(bench)
    assert "deleted" in stopped_by(bench, lambda: shutil.rmtree("old"))
    assert not Path("old").exists()
    assert len(bench.calls()) == 2


@pytest.mark.slow
@pytest.mark.parametrize("moved_back", [False, True])
def test_a_run_that_lost_its_files_by_the_move_is_no_failed_run(bench, moved_back):
    prepare(bench, last='cat "$3" >/dev/null && echo "$1"', more="{{campaign_dir}}/c.toml")
    stopped_by(bench, lambda: Path("old").rename("new"))
    Path("hold").unlink()
    until(lambda: len([*Path("new").glob("c.runs/.state/*/result.json")]) == 2)
    if moved_back:
        Path("new").rename("old")
    bench.write("hold", "")
    assert finish(bench, "old/c.toml" if moved_back else "new/c.toml") == ALL_GOOD


@pytest.mark.slow
def test_a_run_that_fails_whatever_its_folder_is_not_made_again(bench):
    prepare(bench, last='case "$PWD" in */0001) exit 1;; esac; echo "$1"')
    stopped_by(bench, lambda: Path("old").rename("new"))
    assert finish(bench, "new/c.toml") == {"ok": 5, "failed": 1, "pending": 0}
    assert len(bench.calls()) == 6


@pytest.mark.slow
def test_a_campaign_that_was_renamed_without_its_runs_asks_for_them(bench):
    prepare(bench)
    bench.run("start", "old/c.toml", "--no-wait")
    Path("old/c.h5").rename("old/d.h5")
    assert "rename it to old/d.runs" in bench.refused("resume", "old/d.h5")
    Path("old/c.runs").rename("old/d.runs")
    assert finish(bench, "old/d.h5") == ALL_GOOD
    assert len(bench.calls()) == 6


@pytest.mark.slow
def test_a_link_to_a_campaign_goes_on_with_that_campaign(bench):
    prepare(bench)
    bench.run("start", "old/c.toml", "--no-wait")
    Path("latest.h5").symlink_to("old/c.h5")
    assert finish(bench, "latest.h5") == bench.json("status", "old/c.h5")["runs"] == ALL_GOOD
    assert Path("latest.h5").is_symlink()
    assert len(bench.calls()) == 6
