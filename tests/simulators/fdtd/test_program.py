import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rpce_simulators
from rpce_simulators.fdtd.__main__ import main
from rpce_simulators.fdtd.deck import read_deck

DECK = """\
# 1 W/m² on a ball
[source]
kind = "plane-wave"
frequency = 2.4e9
power_density = 1
facing = 0
[body]
shape = "sphere"
radius = 0.03
[tissues]
1 = { permittivity = 35.15, conductivity = 1.159, density = 1000 }
[grid]
cell = 0.005
"""
VOXELS = DECK.replace('"sphere"\nradius = 0.03', '"voxels"\nfile = "body.npy"\nvoxel = 0.01')
PROGRAM = [sys.executable, "-m", "rpce_simulators.fdtd"]


@pytest.fixture
def run(tmp_path, capsys):
    """Gives the result, or None for a refused deck, and what went to standard error."""

    def run(text):
        deck, output = tmp_path / "my.deck", tmp_path / "out.json"
        deck.write_text(text, encoding="utf-8")
        status = main([str(deck), str(output)])
        assert status == (0 if output.exists() else 2)
        return None if status else json.loads(output.read_text()), capsys.readouterr().err

    return run


@pytest.mark.slow
def test_the_sar_campaigns_deck_runs_at_the_least_distance(run):
    values = {"distance": "0.3", "direction": "0.0", "facing": "90.0", "height": "0.8"}
    template = (Path(__file__).parents[3] / "campaigns" / "sar.deck").read_text()
    result, messages = run(re.sub(r"{{(\w+)}}", lambda name: values[name[1]], template))
    assert messages == ""
    assert result["sar"] == pytest.approx(1000 * result["absorbed_power"] / result["mass"])
    # Seen from the source, the child fills about a tenth of the beam and reflects half of that.
    assert 0.02 < result["absorbed_power"] / 0.1 < 0.15


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_deck_saved_by_another_editor_reads_the_same(tmp_path, encoding, newline):
    (tmp_path / "clean").write_text(DECK, encoding="utf-8")
    (tmp_path / "other").write_text(DECK, encoding=encoding, newline=newline)
    assert read_deck(tmp_path / "other") == read_deck(tmp_path / "clean")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("radius", "raduis", "body.raduis: unknown key; did you mean radius?"),
        ("[grid]", "[gird]", "gird: unknown key; did you mean grid?"),
        ("facing = 0\n", "", "source.facing: missing"),
        ("facing = 0", "facing = {{facing}}", "put a number in place of"),
        ("facing = 0", "facing = nan", "source.facing: nan must be a number"),
        ("facing = 0", "facing = true", "source.facing: True must be a number"),
        ("0.03", "0,03", "line 9"),
        ("0.03", '"0.03"', "without quotes"),
        ("0.03", "30", "body.radius: 30 must be a number from 1e-05 to 1 m"),
        ("0.03", "0.001", "smaller than one cell"),
        ("2.4e9", "2.4", "Hz"),
        (
            '"sphere"',
            '"cube"',
            "body.shape: 'cube' is unknown; use one of 'child', 'sphere', 'voxels'",
        ),
        ("1 = {", "2 = {", "tissues.1.permittivity: missing"),
        ("1 = {", "0 = {", "0 is air"),
        ("1.159", "-1.159", "tissues.1.conductivity"),
        ("1.159", "0", "tissues: none of the body's tissues conducts"),
        ("0.005", "0.02", "no wave can enter"),
        ("0.005", "0.00005", "the limit is"),
        ("cell = 0.005", "cpml = 6.5", "whole number"),
        (
            '"plane-wave"\nfrequency = 2.4e9\npower_density = 1',
            '"access-point"\nfrequency = 2.4e9\npower = 1\n'
            "distance = 0.03\ndirection = 0\nheight = 0",
            "source.distance: the antenna is in the body",
        ),
    ],
)
def test_a_bad_deck_gets_one_line_with_the_file_the_place_and_the_fix(run, old, new, message):
    result, messages = run(DECK.replace(old, new))
    assert result is None
    assert re.fullmatch(rf".*my\.deck: .*{re.escape(message)}.*\n", messages)


def test_a_coarse_grid_runs_with_a_warning(run):
    result, messages = run(DECK.replace("0.005", "0.008"))
    assert result["sar"] > 0
    assert "warning: grid.cell: 0.008 m gives 2.6 cells per wavelength" in messages


@pytest.mark.parametrize("dtype", [bool, np.uint8, ">i4"])
def test_a_phantom_is_loaded_from_beside_the_deck(run, tmp_path, dtype):
    np.save(tmp_path / "body.npy", np.ones((4, 5, 6), dtype, order="F"))
    assert run(VOXELS)[0]["mass"] == pytest.approx(0.12)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (None, "cannot read"),
        (np.array([{}]), "numpy.save"),
        (np.ones((3, 3), int), "3-D array of whole numbers"),
        (np.ones((3, 3, 3)), "3-D array of whole numbers"),
        (np.zeros((3, 3, 3), int), "one or more tissues"),
        (np.full((3, 3, 3), 4), "tissues.4"),
    ],
)
def test_a_bad_phantom_is_refused(run, tmp_path, array, message):
    if array is not None:
        np.save(tmp_path / "body.npy", array)
    result, messages = run(VOXELS)
    assert result is None
    assert message in messages


def test_a_missing_deck_is_named(tmp_path, capsys):
    assert main([str(tmp_path / "none.deck"), str(tmp_path / "out")]) == 2
    assert "none.deck: No such file" in capsys.readouterr().err


def start_copy(folder, output, **environment):
    """Start the program from the copy of the package in `folder`."""
    inherited = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    return subprocess.Popen(
        [*PROGRAM, "deck", output],
        cwd=folder,
        env=inherited | environment,
        stdout=subprocess.PIPE,
        text=True,
    )


@pytest.fixture
def install(tmp_path):
    source, ignore = Path(rpce_simulators.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(source, tmp_path / "rpce_simulators", ignore=ignore)
    (tmp_path / "deck").write_text(DECK, encoding="utf-8")
    return tmp_path


@pytest.mark.slow
def test_two_first_runs_at_once_leave_a_cache_that_the_next_one_loads(install):
    for process in [start_copy(install, name) for name in "ab"]:
        process.communicate()
    log, _ = start_copy(install, "c", NUMBA_DEBUG_CACHE="1").communicate()
    assert f"data loaded from '{install}" in log
    assert len({(install / name).read_text() for name in "abc"}) == 1


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(install):
    # A file in a folder's place stops root too, which permissions would not.
    blocked = install / "rpce_simulators" / "fdtd" / "__pycache__"
    blocked.touch()
    start_copy(install, "out", HOME=str(blocked), XDG_CACHE_HOME=str(blocked)).communicate()
    assert json.loads((install / "out").read_text())["sar"] > 0
    assert not list(install.rglob("*.nbi"))
