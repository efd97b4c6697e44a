import pytest

from workbench import Bench


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield (made := Bench(tmp_path))
    made.close()
