"""The bundled campaigns that drive other people's solvers, run as a user would run them."""

import csv
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rpce_simulators import problems
from rpce_simulators.fdtd import mie
from rpce_simulators.fdtd.scene import Tissue
from rpce_simulators.fdtd.sources import LIGHT_SPEED

pytestmark = pytest.mark.solvers

CAMPAIGNS = Path(__file__).parents[2] / "campaigns"


def run_campaign(name, program, folder):
    """The runs of a campaign that needs `program`, all of which must have succeeded."""
    assert shutil.which(program), f"{program} is not installed; see {name}.toml"
    shutil.copytree(
        CAMPAIGNS, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.h5", "*.runs")
    )
    for arguments in (["start", f"{name}.toml"], ["export", f"{name}.toml", "runs.csv"]):
        subprocess.run([sys.executable, "-m", "rpce_loop", *arguments], cwd=folder, check=True)
    with (folder / "runs.csv").open(newline="", encoding="utf-8-sig") as file:
        runs = list(csv.DictReader(file))
    assert len(runs) >= 8
    assert [run["reason"] for run in runs if run["status"] != "ok"] == []
    return runs


def columns(runs, *names):
    return np.array([[float(run[name]) for run in runs] for name in names])


def test_every_calculix_run_matches_the_built_in_truss(tmp_path):
    runs, truss = run_campaign("truss-calculix", "ccx", tmp_path), problems.truss()
    expected = truss(columns(runs, *truss.inputs).T)
    np.testing.assert_allclose(columns(runs, "deflection")[0], expected, rtol=1e-5)


def test_every_openems_run_is_near_the_mie_series(tmp_path):
    runs, wavelength = run_campaign("sphere-openems", "openEMS", tmp_path), LIGHT_SPEED / 2.4e9
    table = columns(runs, "radius", "permittivity", "conductivity", "absorbed")
    for radius, permittivity, conductivity, milliwatts in table.T:
        tissue = Tissue(permittivity, conductivity, 1000).complex_permittivity(wavelength)
        efficiency, _ = mie.efficiencies(2 * np.pi * radius / wavelength, tissue)
        assert milliwatts / 1000 == pytest.approx(efficiency * np.pi * radius**2, rel=0.1)
