"""Kills orchestrators, and checks the campaigns that they leave. Prints the number of kills.

soak.py FOLDER moments N    at N seeded random moments
soak.py FOLDER steps N      before each file operation and process start, or N of them evenly

Each orchestrator is a fork of this process, so that a kill lands in the loop and not in imports.
"""

import fcntl
import itertools
import os
import random
import signal
import sys
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parent.parent))

import rpce_loop
from workbench import Bench

STEPS = (
    "open",
    "os.rename",
    "os.remove",
    "os.mkdir",
    "os.truncate",
    "fcntl.flock",
    "subprocess.Popen",
    "os.posix_spawn",
)
root, kind, wanted = Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
names = itertools.count()


def fresh():
    bench = Bench(root / str(next(names)))
    bench.folder.mkdir()
    if kind == "steps":
        bench.campaign(initial=5, batch=1, max_runs=6, parallel=3)
    else:
        bench.campaign(initial=8, batch=4, max_runs=20, parallel=3, method="auto")
    return bench


def die_at_step(step):
    counter, fsync = itertools.count(), os.fsync

    def tick():
        if next(counter) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    def audit(event, arguments):
        reading = event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (
            event in STEPS
            and not reading
            and (event != "fcntl.flock" or arguments[1] & fcntl.LOCK_EX)
        ):
            tick()

    os.fsync = lambda descriptor: (tick(), fsync(descriptor))
    sys.addaudithook(audit)


def killed(bench, step=None, after=None):
    """Run an orchestrator, and say whether it was killed before its end."""
    if (child := os.fork()) == 0:
        if step is not None:
            die_at_step(step)
        rpce_loop.run(bench.folder / "c.toml")
        os._exit(0)
    if after is not None:
        time.sleep(after)
        os.kill(child, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    if (bench.folder / "c.h5").exists():
        rpce_loop.load(bench.folder / "c.h5")
    return status != 0


def outcome(bench):
    record = rpce_loop.run(bench.folder / "c.toml").record
    assert len(bench.calls()) == len(set(bench.calls())) == len(record.runs)
    return record.state, record.x().tolist(), record.y().tolist(), record.history


outcome(fresh())  # loads the compiled kernels
began = time.monotonic()
expected, kills = outcome(fresh()), 0
whole = time.monotonic() - began
if kind == "moments":
    rng = random.Random(0)
    while kills < wanted:
        bench = fresh()
        while kills < wanted and killed(bench, after=rng.uniform(0, whole / 2)):
            kills += 1
        assert outcome(bench) == expected
else:
    for step in itertools.count(0, max(1, 100 // wanted)):
        if not killed(bench := fresh(), step=step):
            break
        kills += 1
        assert outcome(bench) == expected, step
print(kills)
