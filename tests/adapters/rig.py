"""A campaign folder and its Runner, for tests that make real runs."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil

from rpce_adapters.definition.configure import configure
from rpce_adapters.runner import Runner
from rpce_adapters.running import claims
from rpce_adapters.running.layout import Run
from rpce_adapters.running.states import Flight, Result

ABSENT = Flight("absent")

# Logs its call, waits for the test's word, and prints its input. It gives up after 100 s.
GATED = (
    "echo {{run}} >> ../../calls; i=0; "
    "until [ -e ../../go ] || [ $i = 2000 ]; do sleep 0.05; i=$((i+1)); done; echo {{x}}"
)


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def execution_for(backend):
    """The [execution] table for the servers that tests/cluster/run.sh starts."""
    if backend == "dask":
        return {"backend": "dask", "scheduler": os.environ["RPCE_TEST_DASK"]}
    if backend == "slurm":
        assert "RPCE_TEST_SLURM" in os.environ, "run this through tests/cluster/run.sh"
    return {"backend": backend}


class Rig:
    def __init__(self, base, execution=None):
        self.base = base
        self.execution = execution or {}
        self.runners = []
        base.mkdir(exist_ok=True)

    @property
    def runs(self):
        return self.base / "c.runs"

    def write(self, name, content, mode=0o644):
        path = self.base / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        path.chmod(mode)

    def setup(self, outputs=None, inputs=("x",), fixed=(), kinds=None, formulas=None, **simulator):
        tables = simulator, outputs or {"y": {}}, self.execution
        return configure(*tables, [*inputs], [*fixed], self.base, kinds, formulas)

    def runner(self, client=None, **settings):
        self.runners.append(Runner(self.setup(**settings), self.runs, client))
        return self.runners[-1]

    def run(self, values=None, number=1, **settings):
        return self.finish(self.runner(**settings), number, values)

    def finish(self, runner, number=1, values=None, seconds=60):
        """Drive one run to its result, as the orchestrator does."""
        deadline = time.monotonic() + seconds
        while not isinstance(state := runner.poll([number])[number], Result):
            assert time.monotonic() < deadline, f"still {state}"
            if state == ABSENT:
                runner.launch(number, values or {"x": 1.5})
            runner.wait(0.1)
        return state

    def start(self, number=1, command=GATED, **settings):
        """A Runner with a run whose solver has begun."""
        runner, before = self.runner(command=command, **settings), len(self.calls())
        runner.launch(number, {"x": 1.5})
        until(lambda: len(self.calls()) > before)
        return runner

    def go(self):
        self.write("go", "")

    def calls(self):
        log = self.base / "calls"
        return [int(word) for word in log.read_text().split()] if log.exists() else []

    def state(self, number=1):
        return Run(self.runs, number)

    def supervisor(self, number=1):
        return psutil.Process(claims.latest(self.state(number)).pid)

    def processes(self):
        """Every live process that works in the runs' folder: supervisors and solvers."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.cwd().startswith(str(self.runs)):
                    found.append(process)
        return found

    def kill_all(self):
        """As a power cut would: no process sees another one end."""
        while victims := self.processes():
            for sent in (signal.SIGSTOP, signal.SIGKILL):
                for process in victims:
                    with suppress(psutil.Error):
                        process.send_signal(sent)

    def python(self, code, *arguments, under=(), **options):
        """Run code in another process, where `rig` is a Rig on the same folder."""
        start = (
            f"import sys; sys.path[:0] = {sys.path!r}\n"
            "from pathlib import Path; from adapters.rig import *\n"
            f"rig = Rig(Path({str(self.base)!r}), {self.execution!r})\n"
        )
        words = [*under, sys.executable, "-c", start + code, *map(str, arguments)]
        return subprocess.run(words, capture_output=True, text=True, timeout=120, **options)

    def close(self):
        for runner in self.runners:
            runner.close()
        self.kill_all()
