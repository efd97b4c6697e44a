import builtins
import importlib.util
import io
import runpy
import subprocess
import symtable
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rpce_loop
from rpce_loop.inputs.distributions import Measured, Truncated
from rpce_loop.surrogate import model_selection
from rpce_loop.surrogate.stacking import Stack
from rpce_loop.tables import reader
from workbench import design

DISTRIBUTIONS = {
    "u": stats.uniform(1, 3),
    "g": stats.gumbel_r(5, 1),
    "cut": Truncated(stats.gumbel_r(), -0.5, np.inf),
    "log": stats.lognorm(0.3),
    "lab": Measured.of([1, 2, 2.5, 4, 7]),
}
X, FRESH = design(DISTRIBUTIONS, 40), design(DISTRIBUTIONS, 1500, 1)


@pytest.fixture(scope="module")
def model():
    y = X[:, 0] ** 2 * X[:, 3] / X[:, 1] + 0.2 * np.sin(X[:, 2]) + 0.1 * X[:, 4]
    with pytest.MonkeyPatch.context() as patch:  # model selection drops no base model
        patch.setattr(model_selection, "BEHIND", np.inf)
        patch.setattr(model_selection, "BEHIND_AT_FIRST", np.inf)
        return rpce_loop.fit(X, y, DISTRIBUTIONS, correlations=[("u", "g", 0.3)])


@pytest.mark.parametrize("name", ["rpce", "dense", "log dense", "local", "log local", "log ridge"])
def test_the_exported_module_agrees_with_predict_for_every_base_model(
    bench, model, name, monkeypatch
):
    monkeypatch.setattr(model, "stack", Stack(model.stack.base_models, {name: 1.0}))
    rpce_loop.save(model, "m.h5")
    bench.run("export", "m.h5", "m.py")
    exported = runpy.run_path("m.py")["predict"](FRESH)["y"]
    np.testing.assert_allclose(
        exported, model.predict(FRESH), rtol=0, atol=1e-8 * np.sqrt(model.variance)
    )


def test_the_exported_module_needs_only_numpy_and_scipy_and_keeps_names_as_text(bench, model):
    name = "'''\"); raise SystemExit #\\"
    rpce_loop.save(model, "m.h5", name)
    bench.run("export", "m.h5", "m.py")
    code = "import sys, m; print(*m.predict([2, 5, 0, 1, 3]), "
    code += "{'rpce_loop', 'numba', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == f"{name} set()\n"


def test_export_does_not_replace_a_users_own_module(bench, model):
    rpce_loop.save(model, "m.h5")
    bench.write("solver.py", "print(1)")
    assert "not an exported surrogate" in bench.refused("export", "m.h5", "solver.py")


def test_predict_streams_in_chunks_and_warns_of_extrapolation(bench, model, monkeypatch):
    monkeypatch.setattr(reader, "CHUNK_CELLS", 2000)
    rpce_loop.save(model, "m.h5", "=cmd")
    bench.table(
        "p.csv", ",".join(reversed(DISTRIBUTIONS)), np.r_[FRESH, [[9, 5, 0, 1, 3]]][:, ::-1]
    )
    result = bench.run("predict", "m.h5", "p.csv")
    assert result.stdout.startswith("u,g,cut,log,lab,'=cmd,'=cmd_std\n")
    printed = np.loadtxt(io.StringIO(result.stdout), delimiter=",", skiprows=1)[:-1]
    np.testing.assert_allclose(
        printed, np.column_stack([FRESH, *model.predict(FRESH, True)]), rtol=1e-6
    )
    assert "extrapolate at 1 point outside the inputs' ranges; line 1502 has u = 9" in result.stderr


@pytest.mark.slow
def test_stats_and_sobol_label_their_figures_and_warn_beyond_the_runs(bench, model):
    rpce_loop.save(model, "m.h5")
    assert "Kucherenko" in bench.run("sobol", "m.h5").stdout
    sobol = bench.json("sobol", "m.h5")["y"]
    assert list(sobol["total"].values()) == pytest.approx(model.sobol().total, abs=1e-6)
    median = bench.json("stats", "m.h5")["y"]["quantiles"]["0.5"]
    assert bench.json("stats", "m.h5", "--above", median)["y"]["above"][
        "probability"
    ] == pytest.approx(0.5, abs=1e-3)
    assert "beyond the runs" in bench.run("stats", "m.h5", "--above", 100).stderr


def test_the_exported_module_loads_from_a_path_and_uses_no_name_that_it_lacks(bench, model):
    rpce_loop.save(model, "m.h5")
    bench.run("export", "m.h5", "m.py")
    spec = importlib.util.spec_from_file_location("unlisted", "m.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    assert (list(DISTRIBUTIONS), ["y"]) == (module.INPUTS, module.OUTPUTS)
    tables, used = (
        [symtable.symtable(Path("m.py").read_text(encoding="utf-8"), "m.py", "exec")],
        set(),
    )
    for table in tables:
        tables += table.get_children()
        used |= {symbol.get_name() for symbol in table.get_symbols() if symbol.is_global()}
    assert used - {*vars(module), *vars(builtins)} == set()
