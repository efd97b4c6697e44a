"""What version 0.1.0 left behind, and what was written against it, still works.

The fixture is a campaign that 0.1.0 started on Slurm: run 1 has ended but was not collected, and
runs 2 and 3 are queued. Its folders are written as @CAMPAIGN@, @ADAPTERS@ and @PYTHON@.
"""

import json
import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import rpce_adapters
from workbench import ROOT

FIXTURE = ROOT / "tests/fixtures/queued-0.1.0"


@pytest.fixture
def campaign(bench, monkeypatch):
    places = {
        "@CAMPAIGN@": bench.folder.resolve(),
        "@ADAPTERS@": Path(rpce_adapters.__file__).parent.parent,
        "@PYTHON@": sys.executable,
    }
    files = json.loads(Path(f"{FIXTURE}.json").read_text())
    files["bin/squeue"] = "#!/bin/sh\ncat @CAMPAIGN@/queue"
    files["bin/sbatch"] = "#!/bin/sh\necho nothing may be submitted again >&2; exit 1"
    for name, text in files.items():
        for mark, place in places.items():
            text = text.replace(mark, str(place))
        (bench.folder / name).parent.mkdir(parents=True, exist_ok=True)
        bench.write(name, text)
        (bench.folder / name).chmod(0o755)
    shutil.copy(f"{FIXTURE}.h5", bench.folder / "c.h5")
    monkeypatch.setenv("PATH", str(bench.folder / "bin"), prepend=os.pathsep)
    return bench


def test_jobs_that_the_release_queued_are_run_and_collected(campaign):
    flights = campaign.json("status", "c.toml")["in_flight"]
    assert [flight["state"] for flight in flights] == ["finished", "queued", "queued"]
    assert "changed" not in campaign.run("resume", "c.toml", "--no-wait").stderr
    for script in ("job-2.sh", "job-3.sh"):
        subprocess.run(["bash", campaign.folder / script], cwd="c.runs", check=True)
    campaign.run("resume", "c.toml", "--no-wait")
    runs = campaign.runs()
    assert [run["status"] for run in runs] == ["ok"] * 3
    for run in runs:
        x, *outputs = (float(run[name]) for name in ("x", "double", "triple", "square"))
        assert outputs == [2 * x, 3 * x, x * x]


# A supervisor of the release has these modules in memory, with no newer names in them, when it
# imports a reader from the upgraded files.
LATE_IMPORTS = r"""
import collections, pathlib, sys, types
import rpce_adapters

for name in "reading reading.numbers reading.outputs reading.text reasons running.layout".split():
    sys.modules[f"rpce_adapters.{name}"] = types.ModuleType(name)
old = sys.modules["rpce_adapters.reading"]
old.__path__ = [rpce_adapters.__path__[0] + "/reading"]
old.Reading = collections.namedtuple("Reading", "value line")

from rpce_adapters.reading.bare import find_dakota_results, find_on_last_line
from rpce_adapters.reading.keyed import read_key
from rpce_adapters.reading.pattern import read_pattern
from rpce_adapters.reading.table import read_column

for read, text, rule in [
    (read_pattern, "y = 1", "= (.)"), (read_column, "y\n2", "y"), (read_key, '{"y": 3}', "y"),
    (find_on_last_line, "4", ["y"]), (find_dakota_results, "5 y", ["y"]),
]:
    pathlib.Path("out").write_text(text)
    found = read(pathlib.Path("out"), rule)
    value, line = found["y"] if isinstance(found, dict) else found
    print(float(value), line.number)
"""


def test_a_supervisor_that_began_before_the_upgrade_finds_its_readers(tmp_path):
    printed = subprocess.check_output([sys.executable, "-c", LATE_IMPORTS], cwd=tmp_path, text=True)
    assert printed.splitlines() == ["1.0 1", "2.0 2", "3.0 1", "4.0 1", "5.0 1"]


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("", "SetupError"),
        (".calls", "Adapter Call Values"),
        (".errors", "BackendError RunFailure SetupError"),
        (".backends", "Backend Context Flight Launch Lost Run Ticket backend_factory"),
        # The manual gives local.py as the example of a backend, so what it imported counts.
        (".backends.local", "LocalBackend"),
        (".records", "ABSENT Flight Result"),
        (".running.layout", "Run Ticket"),
        (".running.claims", "live"),
        (".running.control", "start_supervisor supervisor_command tend"),
        (".backends.dask", "attend"),  # tasks that wait in a Dask scheduler name it
    ],
)
def test_documented_imports_keep_working(module, names):
    assert set(names.split()) <= set(dir(import_module(f"rpce_adapters{module}")))
