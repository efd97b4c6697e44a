import shutil

import pytest

from study import write_study
from workbench import Bench


@pytest.fixture(scope="session")
def finished_study(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("study"))
    write_study(bench)
    bench.run("start", bench.folder / "c.toml")
    (bench.folder / "calls.log").unlink()
    return bench.folder


@pytest.fixture
def study(bench, finished_study):
    """A copy of the converged study, with 12 runs and an empty log of calls."""
    shutil.copytree(finished_study, bench.folder, dirs_exist_ok=True)
    return bench
