"""Whole campaigns through the command line, on the real servers."""

import csv
import json
import subprocess
import sys
import time

import pytest

from adapters.rig import Rig, execution_for, until
from cluster.servers import jobs, kill_worker_of, slurm, start_controller, stop_controller

pytestmark = pytest.mark.cluster
RUNS, PARALLEL = 12, 4
CLUSTERS = ["slurm", "dask"]

CAMPAIGN = f"""
seed = 3
[inputs]
x = {{ distribution = "uniform", min = 1, max = 2 }}
z = {{ distribution = "normal", mean = 0, std = 1 }}
[outputs]
y = {{}}
[simulator]
command = "sh solve.sh {{{{run}}}} {{{{x}}}} {{{{z}}}}"
[design]
initial = 8
batch = 4
max_runs = {RUNS}
[stop]
r2 = false
[surrogate]
method = "lars"
[execution]
parallel = {PARALLEL}
"""
SOLVER = """
echo $1 >> ../../calls
for i in $(seq 2000); do [ -e ../../go ] && break; sleep 0.1; done
awk "BEGIN { print exp($2) + ($3) * $2 }"
"""


class Campaign(Rig):
    def __init__(self, base, backend):
        super().__init__(base, execution_for(backend))
        keys = "".join(f'{key} = "{value}"\n' for key, value in self.execution.items())
        self.write("c.toml", CAMPAIGN + keys)
        self.write("solve.sh", SOLVER)
        self.loops = []

    def spawn(self, *words):
        command = [sys.executable, "-m", "rpce_loop", words[0], "c.toml", *words[1:]]
        self.loops.append(subprocess.Popen(command, cwd=self.base, stdout=subprocess.PIPE))
        return self.loops[-1]

    def command(self, *words):
        return succeeds(self.spawn(*words))

    def in_flight(self):
        """The orchestrator, once it has as many solvers running as it may."""
        loop = self.spawn("start")
        until(lambda: len(self.calls()) == PARALLEL or loop.poll() is not None)
        assert loop.poll() is None
        return loop

    def status(self):
        return json.loads(self.command("status", "--json"))

    def table(self):
        self.command("export", "runs.csv")
        with (self.base / "runs.csv").open(newline="") as stream:
            return list(csv.DictReader(stream))

    def points(self):
        return [[row[key] for key in ("run", "status", "x", "z", "y")] for row in self.table()]

    def ran_each_once(self):
        return len(self.calls()) == len(set(self.calls())) == RUNS

    def close(self):
        for loop in self.loops:
            loop.kill()
            loop.communicate()
        super().close()


def succeeds(loop):
    printed = loop.communicate(timeout=150)[0]
    assert loop.returncode == 0
    return printed


@pytest.fixture(scope="module")
def local_points(tmp_path_factory):
    campaign = Campaign(tmp_path_factory.mktemp("local"), "local")
    campaign.go()
    campaign.command("start")
    points = campaign.points()
    assert [point[1] for point in points] == ["ok"] * RUNS
    return points


@pytest.fixture
def campaign(tmp_path, backend):
    campaign = Campaign(tmp_path / "campaign", backend)
    yield campaign
    campaign.close()


@pytest.mark.parametrize("backend", CLUSTERS)
def test_a_killed_orchestrator_resumes_to_the_points_of_a_local_campaign(campaign, local_points):
    loop = campaign.in_flight()
    loop.kill()
    loop.wait()
    assert campaign.status()["runs"]["ok"] == 0
    loop = campaign.spawn("resume")
    until(lambda: campaign.status()["state"] == "running")
    campaign.go()
    succeeds(loop)
    assert campaign.points() == local_points
    assert campaign.ran_each_once()


@pytest.mark.parametrize("backend", CLUSTERS)
def test_cancel_ends_the_jobs_and_leaves_their_runs_pending(campaign):
    loop = campaign.in_flight()
    loop.terminate()
    loop.wait()
    assert campaign.processes()  # a cluster's runs go on
    campaign.command("cancel")
    until(lambda: not campaign.processes(), seconds=5)
    assert {row["status"] for row in campaign.table()} == {"pending"}


@pytest.mark.parametrize("backend", ["slurm"])
def test_resume_without_waiting_finishes_a_campaign_in_short_visits(campaign, local_points):
    loop = campaign.in_flight()
    loop.kill()
    loop.wait()
    campaign.command("resume", "--no-wait")
    assert campaign.status()["state"] == "waiting"
    campaign.go()
    until(
        lambda: (
            [campaign.command("resume", "--no-wait"), campaign.status()][1]["state"] == "budget"
        ),
        150,
    )
    assert campaign.points() == local_points
    assert campaign.ran_each_once()
    assert len(jobs(campaign)) == RUNS


@pytest.mark.parametrize("backend", ["slurm"])
def test_a_campaign_goes_on_past_a_cancelled_job_and_a_restarted_controller(campaign):
    loop = campaign.in_flight()
    slurm("scancel", next(iter(jobs(campaign))))
    until(lambda: len(campaign.calls()) > PARALLEL)
    stop_controller()
    campaign.go()
    time.sleep(3)  # for the orchestrator to find the controller gone
    start_controller()
    succeeds(loop)
    assert [row["reason"] for row in campaign.table() if row["status"] != "ok"] == [
        "the Slurm job was cancelled"
    ]
    assert campaign.ran_each_once()
    assert len(jobs(campaign)) == RUNS


@pytest.mark.parametrize("backend", ["dask"])
def test_a_campaign_goes_on_past_a_killed_worker(campaign, local_points, client):
    loop = campaign.spawn("start")
    first = until(campaign.calls)[0]
    kill_worker_of(client, campaign.supervisor(first))
    campaign.go()
    succeeds(loop)
    assert campaign.points() == local_points
    assert campaign.ran_each_once()


@pytest.mark.parametrize("backend", ["local"])
def test_a_campaign_runs_on_a_client_given_from_python(campaign, local_points, client):
    import rpce_loop

    campaign.go()
    rpce_loop.run(campaign.base / "c.toml", client=client)
    assert campaign.points() == local_points
    assert {campaign.state(number).ticket().backend for number in campaign.calls()} == {"dask"}
