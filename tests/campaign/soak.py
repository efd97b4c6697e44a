"""Kills orchestrators, and checks the campaigns that they leave. Prints the number of kills.

soak.py FOLDER moments N    at N seeded random moments
soak.py FOLDER steps N      before each file operation and process start, or N of them evenly
soak.py FOLDER edit N       the same, while an edit of the inputs and the outputs is taken
soak.py FOLDER rerun N      the same, while the runs from before an edit are made again

With "curves-" before any of these, the outputs are a curve, a field and a number, and one curve is
cut short. At random moments, commits are also put off as those of large fields are. With
"chance-", "best-" or "match-", that is the goal, and the solver fails in a corner. With
"levels-", it has a cheap level too. With "refill-" before all that, slots are refilled. With
"random" as a last word, an edit or a rerun is killed at random moments instead.

Each orchestrator is a fork of this process, so that a kill lands in the loop and not in imports.
"""

import fcntl
import itertools
import os
import random
import shutil
import signal
import sys
import time
import warnings
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np

import rpce_loop
from rpce_loop.campaign.advancing import advance
from rpce_loop.campaign.driving import refilling
from rpce_loop.campaign.editing.noticing import edit_notices
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.store import saving
from rpce_loop.errors import EditWarning
from study import A, B, U, V, Y, Z, write_curve_study, write_study
from workbench import Bench, response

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
ABOUT = {"steps": 100, "edit": 16, "rerun": 200}  # steps in all
root, wanted = Path(sys.argv[1]), int(sys.argv[3])
with_refill = sys.argv[2].startswith("refill-")
variant, _, kind = sys.argv[2].removeprefix("refill-").rpartition("-")
ABOUT["edit"] *= 10 if with_refill else 1  # it goes on to further runs
with_curves = variant == "curves"
GOALS = {
    "chance": 'chance = "y > 15"',
    "best": 'minimise = "y"\nsubject_to = ["a * b > 1"]',
    "match": "match = { y = { value = 4, error = 0.01 } }",
}
if with_curves and kind == "moments":
    saving.QUICK_VALUES = 0
refilling.QUICK_SECONDS = 0
names, committed = itertools.count(), {}
warnings.simplefilter("ignore", EditWarning)


def edited(bench):
    """A finished study of six runs, and then the edit."""
    if not (first := root / "first").exists():
        first.mkdir()
        (write_curve_study if with_curves else write_study)(study := Bench(first))
        study.edit("= 12", "= 6")
        rpce_loop.run(first / "c.toml")
    shutil.copytree(first, bench.folder, dirs_exist_ok=True)
    if kind == "rerun":
        (bench.folder / "calls.log").unlink()
        bench.edit("k = 1", "k = 3")
    else:
        bench.edit(f"{A}\n{B}", f"{B}\n{A.replace('max = 2', 'max = 1')}")
        bench.edit(Y, f"{Z}\n{Y}")
        if with_curves:
            bench.edit(f"{V}\n", f"{U}\n")


def go_on(bench):
    return advance(bench.folder / "c.toml", Listener(), "either", rerun=kind == "rerun")


def check_answer(campaign):
    """Whatever model is on offer after an edit fits its own runs, and is right or says why not."""
    record = campaign.record
    if kind in ("edit", "rerun") and record.scores:
        model = campaign.model("y")
        a, b = (model.runs.x[:, model.inputs.names.index(name)] for name in "ab")
        k = np.median((model.runs.y - b**2) / a)
        assert np.allclose(model.runs.y, k * a + b**2)
        assert np.abs(model.values(model.runs.x) - model.runs.y).max() < model.runs.y.std() / 2
        assert np.isclose(k, 3 if kind == "rerun" else 1) or edit_notices(record)
        if "v" in record.scores:
            curves = campaign.model("v").curves
            a, b = curves.runs.x.T if model.inputs.names[0] == "a" else curves.runs.x.T[::-1]
            assert np.allclose(curves.y, k * np.outer(a, curves.axis) + b[:, None])


def fresh():
    bench = Bench(root / str(next(names)))
    bench.folder.mkdir()
    if kind in ("edit", "rerun"):
        edited(bench)
    elif with_curves:
        write_curve_study(bench)
        bench.edit(V, f"{V}\n{U}")
        bench.edit("initial = 12\nbatch = 4\nmax_runs = 12", "initial = 6\nbatch = 1\nmax_runs = 7")
        bench.edit("[surrogate]", "[stop]\nr2 = false\n[surrogate]")
        bench.write("short.2", "")
    elif variant in GOALS:
        bench.campaign(initial=8, batch=3, max_runs=14, parallel=3)
        bench.edit("[stop]", f"[goal]\n{GOALS[variant]}\n[stop]")
        bench.write("fail.awk", "BEGIN { exit !(a < 0.5 && b < 2) }")
    elif variant == "levels":
        bench.campaign(initial=7, batch=2, max_runs=9, parallel=3, method="auto")
        levels = "coarse = { cost = 1, off = 1e-9 }\nfine = { cost = 6, off = 0 }"
        bench.edit("[stop]", f"[levels]\n{levels}\n[stop]")
        bench.edit("{{a}}", "{{a + off}}")
    elif kind == "steps":
        bench.campaign(initial=5, batch=1, max_runs=6, parallel=3)
    else:
        bench.campaign(initial=8, batch=4, max_runs=20, parallel=3, method="auto")
    if with_refill:
        bench.edit("[execution]", "[execution]\nrefill = true")
        bench.edit('command = "', 'command = "sleep 0.$(({{run}} % 3)); ')
        if kind == "edit":
            bench.edit("max_runs = 6", "max_runs = 16\n[stop]\nr2 = false")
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


def results(record):
    """But for run 2, whose curve a fit may yet find cut short."""
    good = record.having("ok") if kind != "rerun" else []
    y = record.study.output_names.index("y")
    return {(run.number, frozenset(run.x), run.y[y]) for run in good if run.number != 2}


def killed(bench, step=None, after=None):
    """Run an orchestrator, and say whether it was killed before its end."""
    if (child := os.fork()) == 0:
        if step is not None:
            die_at_step(step)
        go_on(bench)
        os._exit(0)
    if after is not None:
        time.sleep(after)
        os.kill(child, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    if (bench.folder / "c.h5").exists():
        check_answer(campaign := rpce_loop.load(bench.folder / "c.h5"))
        committed.setdefault(bench.folder, set()).update(results(campaign.record))
    return status != 0


def listed(curve):
    return [np.asarray(array).tolist() for array in curve]


def outcome(bench):
    record = go_on(bench).record
    assert len(bench.calls()) == len(set(bench.calls())) == len(record.runs)
    assert committed.pop(bench.folder, set()) <= results(record)
    if with_refill:  # the points differ, so each result is held against the solver's own log
        points = sorted(sorted(map(float, call.split()[:2])) for call in bench.calls())
        assert np.allclose(points, sorted(map(sorted, record.x().tolist())))
        good, columns = record.having("ok"), record.study.input_names
        a, b = x = record.x(good).T[[columns.index("a"), columns.index("b")]]
        truth = a + b**2 if with_curves or kind == "edit" else response(x.T)
        assert np.allclose(record.y(good)[:, record.study.output_names.index("y")], truth)
        return (
            len(record.having("pending")),
            record.history[-1].awaited,
            record.history[-1].n - len(record.final("ok")),
        )
    return (
        record.state,
        record.x().tolist(),
        np.nan_to_num(record.y()).tolist(),
        [(run.reason, [*map(listed, run.curves.values())]) for run in record.runs],
        record.history,
        [row._replace(curve=row.curve and listed(row.curve)) for row in record.superseded],
        record.rerunning,
    )


outcome(fresh())  # loads the compiled kernels
began = time.monotonic()
expected, kills = outcome(fresh()), 0
whole = time.monotonic() - began
if kind == "moments" or "random" in sys.argv:
    rng = random.Random(0)
    while kills < wanted:
        bench = fresh()
        while kills < wanted and killed(bench, after=rng.uniform(0, whole / 2)):
            kills += 1
        assert outcome(bench) == expected
else:
    for step in itertools.count(0, max(1, ABOUT[kind] // wanted)):
        if not killed(bench := fresh(), step=step):
            break
        kills += 1
        assert outcome(bench) == expected, step
print(kills)
