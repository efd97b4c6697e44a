"""The cost of keeping a campaign of 2,000 runs: the time per run, and the file's size.

The simulator is one `awk` call, so nearly all of the time between fits is bookkeeping: the launch,
the supervisor, and a synced commit of the whole file after every run.

With --field it is 200 runs of a field of 100,000 values. Their bookkeeping is the time of the
orchestrator between fits, commits included, less what it spent waiting for a run.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

from rpce_adapters.runner import Runner
from rpce_loop.campaign.advancing import advance
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.record import Record
from rpce_loop.campaign.store.file import Store
from rpce_loop.loop.loop import Loop

RUNS = 2000
INPUTS = "".join(f'x{i} = {{ distribution = "uniform", min = 1, max = 2 }}\n' for i in range(10))
CAMPAIGN = f"""
[inputs]
{INPUTS}
[outputs]
y = {{}}
[simulator]
command = "awk 'BEGIN {{ print sin({{{{x0}}}} * {{{{x1}}}}) + sqrt({{{{x2}}}} + {{{{x3}}}}) }}'"
[design]
max_runs = {RUNS}
[stop]
r2 = false
"""

FIELD = """
[inputs]
a = { distribution = "uniform", min = 1, max = 2 }
b = { distribution = "uniform", min = 1, max = 2 }
c = { distribution = "uniform", min = 1, max = 2 }
d = { distribution = "uniform", min = 1, max = 2 }
[outputs]
u = { curve = true }
[simulator]
function = "plate.py:field"
keep = "none"
[design]
initial = 160
batch = 40
max_runs = 200
[stop]
r2 = false
"""
PLATE = """
import numpy as np

def field(a, b, c, d):
    x, y = np.meshgrid(np.linspace(0, 1, 400), np.linspace(0, 1, 250))
    return a * np.sin(3 * b * x) * np.cos(2 * c * y) + np.exp(-d * (x + y))
"""


class Stopwatch(Listener):
    """Times each batch from its first launch to its last commit."""

    def __init__(self) -> None:
        self.began: float | None = None
        self.batches: list[tuple[int, float]] = []

    def running(self, record: Record, in_flight: int) -> None:
        self.began = self.began or time.perf_counter()

    def fitting(self, record: Record) -> None:
        self.batches.append((len(record.runs), time.perf_counter() - (self.began or 0)))
        self.began = None


def numbers(folder: Path) -> None:
    path, watch = folder / "c.toml", Stopwatch()
    path.write_text(CAMPAIGN)
    campaign = advance(path, watch, "new")
    (before, _), (runs, taken) = watch.batches[-2:]
    print(f"Runs {before + 1} to {runs}: {taken / (runs - before):.3f} s each")
    print(f"{campaign.path.stat().st_size / 1e6:.1f} MB with {len(watch.batches)} fits")


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def timed(owner: type, name: str) -> list[tuple[float, float, float]]:
    """From now on, each call's seconds, and the peak of memory before and after it."""
    calls, method = [], getattr(owner, name)

    def wrapper(*arguments: object) -> object:
        began, before = time.perf_counter(), peak_gigabytes()
        result = method(*arguments)
        calls.append((time.perf_counter() - began, before, peak_gigabytes()))
        return result

    setattr(owner, name, wrapper)
    return calls


def field(folder: Path) -> None:
    (folder / "c.toml").write_text(FIELD)
    (folder / "plate.py").write_text(PLATE)
    fits, asks, waits = timed(Loop, "refit"), timed(Loop, "ask"), timed(Runner, "wait")
    commits, began = timed(Store, "commit"), time.perf_counter()
    campaign = advance(folder / "c.toml", Listener(), "new")
    whole, runs = time.perf_counter() - began, len(campaign.record.runs)
    own = whole - sum(call[0] for call in (*fits, *asks, *waits))
    idle = sum(call[0] for call in waits)
    print(f"Bookkeeping: {own / runs:.3f} s a run, and {idle / runs:.3f} s waiting for it")
    print(f"{len(commits)} commits, the longest of {max(commits)[0]:.2f} s")
    for seconds, before, after in fits:
        print(f"A fit of {seconds:.0f} s took the peak from {before:.2f} to {after:.2f} GB")
    print(f"Peak: {peak_gigabytes():.2f} GB. File: {campaign.path.stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    places = [word for word in sys.argv[1:] if word != "--field"]
    with tempfile.TemporaryDirectory(dir=places[0] if places else None) as scratch:
        (field if "--field" in sys.argv else numbers)(Path(scratch))
