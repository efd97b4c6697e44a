"""A folder to run the command line in, and a quick simulator that logs every call."""

import csv
import json
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pydoe
from click.testing import CliRunner

from rpce_loop.cli import main
from rpce_loop.formulas.events import parse_event
from rpce_loop.formulas.scope import Scope
from rpce_loop.goals.reliability.estimate import estimate_reliability
from rpce_loop.posterior.fitted_models import FittedModels

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(\w+)(.*?)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
INPUTS = """
[inputs]
a = { distribution = "uniform", min = 0, max = 2 }
b = { distribution = "uniform", min = 1, max = 3 }
"""
# A run waits while the file `hold` exists, and fails where `fail.awk` says so.
SOLVER = """\
here=$(dirname "$0")
echo "$1 $2" >> "$here/calls.log"
while [ -e "$here/hold" ]; do sleep 0.05; done
if [ -e "$here/fail.awk" ] && awk -v a="$1" -v b="$2" -f "$here/fail.awk"; then
    echo "mesh generation broke" >&2; exit 3
fi
awk -v a="$1" -v b="$2" 'BEGIN { printf "%.17g\\n", sin(2 * a) + a * b * b }'
"""


def snippets(page, mark):
    blocks = BLOCK.findall((ROOT / page).read_text(encoding="utf-8"))
    return [code for _, marks, code in blocks if marks.strip() == mark]


def response(x):
    return np.sin(2 * x[:, 0]) + x[:, 0] * x[:, 1] ** 2


def campaign_text(initial=6, batch=2, max_runs=8, r2="false", parallel=2, method="lars"):
    return f"""{INPUTS}
[outputs]
y = {{}}
[simulator]
command = "sh {{{{campaign_dir}}}}/solver.sh {{{{a}}}} {{{{b}}}}"
[design]
initial = {initial}
batch = {batch}
max_runs = {max_runs}
[stop]
r2 = {r2}
[surrogate]
method = "{method}"
[execution]
parallel = {parallel}
"""


def design(inputs, size, seed=0):
    distributions = list(inputs.values()) if isinstance(inputs, dict) else inputs
    unit = pydoe.lhs(len(distributions), size, seed=seed)
    return np.column_stack(
        [
            distribution.ppf(column)
            for distribution, column in zip(distributions, unit.T, strict=True)
        ]
    )


def r_squared(predicted, true):
    return 1 - np.mean((predicted - true) ** 2) / np.var(true)


def reliability(event, models, derived=None, limits=None):
    """The chance of an event on some models, by name."""
    runs = next(iter(models.values())).runs
    derived = derived or {}
    scope = Scope(runs.inputs.describe()["laws"], {}, {}, {}, derived, [*models, *derived])
    return estimate_reliability(
        FittedModels(scope, models, runs), parse_event(event, scope, limits or {})
    ).estimate


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.03)


class Bench:
    def __init__(self, folder):
        self.folder, self._processes = Path(folder), []

    def write(self, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")

    def edit(self, old, new, name="c.toml"):
        text = (self.folder / name).read_text(encoding="utf-8")
        assert old in text
        self.write(name, text.replace(old, new))

    def campaign(self, **settings):
        self.write("solver.sh", SOLVER)
        self.write("c.toml", campaign_text(**settings))

    def table(self, name, header, rows, style="{!r}"):
        lines = [",".join(style.format(float(value)) for value in row) for row in rows]
        self.write(name, "\n".join([header, *lines]) + "\n")

    def run(self, *words, status=0):
        result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def refused(self, *words):
        return self.run(*words, status=2).stderr

    def json(self, *words):
        return json.loads(self.run(*words, "--json").stdout)

    def runs(self, campaign="c.h5"):
        self.run("export", campaign, self.folder / "runs.csv")
        with (self.folder / "runs.csv").open(encoding="utf-8") as stream:
            return list(csv.DictReader(stream))

    def calls(self):
        log = self.folder / "calls.log"
        return log.read_text().splitlines() if log.exists() else []

    def spawn(self, *words):
        line = [sys.executable, "-m", "rpce_loop", *words]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        self._processes.append(
            subprocess.Popen(line, cwd=self.folder, start_new_session=True, **pipes)
        )
        return self._processes[-1]

    def close(self):
        (self.folder / "hold").unlink(missing_ok=True)
        for process in self._processes:
            process.kill()
            process.wait()
            process.stderr.close()
