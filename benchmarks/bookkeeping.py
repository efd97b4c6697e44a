"""The cost of keeping a campaign of 2,000 runs: the time per run, and the file's size.

The simulator is one `awk` call, so nearly all of the time between fits is bookkeeping: the launch,
the supervisor, and a synced commit of the whole file after every run.
"""

import sys
import tempfile
import time
from pathlib import Path

from rpce_loop.campaign.advancing import advance
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.record import Record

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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as folder:
        path, watch = Path(folder, "c.toml"), Stopwatch()
        path.write_text(CAMPAIGN)
        campaign = advance(path, watch, "new")
        (before, _), (runs, taken) = watch.batches[-2:]
        print(f"Runs {before + 1} to {runs}: {taken / (runs - before):.3f} s each")
        print(f"{campaign.path.stat().st_size / 1e6:.1f} MB with {len(watch.batches)} fits")
