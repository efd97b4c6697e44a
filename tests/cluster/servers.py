"""Things to do to the servers that run.sh started."""

import os
import subprocess
from pathlib import Path

import psutil

from adapters.rig import until


def slurm(*words):
    return subprocess.check_output(words, text=True).strip()


def jobs(rig):
    """The id and state of every job that was submitted for the rig."""
    rows = slurm("squeue", "--all", "--states=all", "--noheader", "--format=%i %T %Z").splitlines()
    return dict(row.split()[:2] for row in rows if row.endswith(str(rig.runs)))


def stop_controller():
    pid = int(Path(os.environ["RPCE_TEST_SLURM"], "slurmctld.pid").read_text())
    controller = psutil.Process(pid)
    controller.terminate()
    until(lambda: has_ended(controller))


def start_controller():
    subprocess.run(["slurmctld"], check=True)
    until(lambda: subprocess.run(["squeue"], capture_output=True).returncode == 0)


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def kill_worker_of(client, supervisor):
    """Kill the Dask worker that started the supervisor, and wait for its replacement."""
    worker = supervisor.parent()
    assert worker.pid in client.run(os.getpid).values()
    worker.kill()
    until(lambda: len(pids := _worker_pids(client)) == 2 and worker.pid not in pids)


def _worker_pids(client):
    return [p for p in client.run(os.getpid, on_error="ignore").values() if isinstance(p, int)]
