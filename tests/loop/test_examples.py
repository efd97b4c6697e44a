import doctest

import pytest

import rpce_loop
from rpce_loop.analysis.model import Model

NAMES = ["Learner", "Chance", "Minimise", "Maximise", "Match", "run", "load", "save", "figures"]


@pytest.mark.parametrize("name", [*NAMES, "Model"])
def test_the_example_of_a_public_name_runs_alone(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (Model if name == "Model" else getattr(rpce_loop, name)).__doc__
    result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, "", 0))
    assert result.attempted and not result.failed
