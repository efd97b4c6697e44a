"""What the orchestrator costs with 200 runs in flight.

    python benchmarks/in_flight.py
    tests/cluster/run.sh --exec python benchmarks/in_flight.py --backend slurm
    RPCE_TEST_THREADS=100 tests/cluster/run.sh --exec python benchmarks/in_flight.py --backend dask

A campaign makes one batch of runs, all at once. Each solver notes when it starts and then
sleeps on a lock, so that they are all in flight together until the benchmark lets them end.
"""

import argparse
import fcntl
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

WATCH_SECONDS = 30
PATIENCE_SECONDS = 600

CAMPAIGN = """
[inputs]
x = {{ distribution = "uniform", min = 1, max = 2 }}
z = {{ distribution = "uniform", min = 1, max = 2 }}
[outputs]
y = {{}}
[simulator]
command = "echo {{{{run}}}} >> ../../started; flock --shared ../../gate echo {{{{x}}}}"
[design]
initial = {runs}
max_runs = {runs}
[stop]
r2 = false
[surrogate]
method = "lars"
[execution]
parallel = {runs}
backend = "{backend}"
scheduler = "{scheduler}"
"""


def wait_for_starts(log: Path, count: int, loop: psutil.Popen) -> float:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while len(log.read_text().split()) < count:
        if loop.poll() is not None or time.monotonic() > deadline:
            sys.exit(f"the campaign did not get {count} runs started")
        time.sleep(0.05)
    return time.monotonic()


def processor_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def measure(folder: Path, runs: int) -> dict[str, str]:
    program = [sys.executable, "-m", "rpce_loop"]
    log = folder / "started"
    log.touch()
    with (folder / "gate").open("w") as gate:
        fcntl.flock(gate, fcntl.LOCK_EX)
        loop = psutil.Popen([*program, "start", "c.toml"], cwd=folder, stdout=subprocess.DEVNULL)
        first, spent_first = wait_for_starts(log, 1, loop), processor_seconds(loop)
        last, spent_last = wait_for_starts(log, runs, loop), processor_seconds(loop)
        time.sleep(WATCH_SECONDS)
        watching, memory = processor_seconds(loop) - spent_last, loop.memory_info().rss
    released = time.monotonic()
    loop.wait(PATIENCE_SECONDS)
    closing = time.monotonic() - released
    status = subprocess.check_output([*program, "status", "c.toml", "--json"], cwd=folder)
    if json.loads(status)["runs"]["ok"] != runs or len(log.read_text().split()) != runs:
        sys.exit("a run was lost or repeated")
    launches = [path.stat().st_mtime for path in folder.glob("c.runs/.state/*/ticket.json")]
    return {
        "from the first launch to the last": f"{max(launches) - min(launches):.1f} s",
        "from the first solver's start to the last": f"{last - first:.1f} s",
        "orchestrator's processor time in that": f"{spent_last - spent_first:.1f} s",
        "its share of a core while all run": f"{100 * watching / WATCH_SECONDS:.1f} %",
        "its memory": f"{memory / 1e6:.0f} MB",
        "from all ending at once to stored, fitted and stopped": f"{closing:.1f} s",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--backend", choices=("local", "slurm", "dask"), default="local")
    parser.add_argument("--runs", type=int, default=200)
    options = parser.parse_args()
    scheduler = os.environ.get("RPCE_TEST_DASK", "tcp://127.0.0.1:8786")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "c.toml").write_text(CAMPAIGN.format(scheduler=scheduler, **vars(options)))
        figures = measure(Path(folder), options.runs)
    print(f"{options.runs} runs in flight, backend {options.backend}")
    for name, figure in figures.items():
        print(f"  {name:<56}{figure:>8}")


if __name__ == "__main__":
    main()
