from dataclasses import replace

import numpy as np
import pytest

from rpce_simulators.fdtd import bodies, mie
from rpce_simulators.fdtd.mesh import discretise
from rpce_simulators.fdtd.scene import TWO_THIRDS_MUSCLE, Scene, SceneError, Tissue
from rpce_simulators.fdtd.solver import solve
from rpce_simulators.fdtd.sources import AccessPoint, PlaneWave

BALL = Scene(bodies.sphere(0.04), {1: TWO_THIRDS_MUSCLE}, PlaneWave(1, 0))
NEAR = AccessPoint(power=0.1, distance=0.3, direction=20, facing=70, height=0.8)
CHILD = replace(BALL, body=bodies.CHILD, source=NEAR)


def mie_error(radius, **changes):
    scene = replace(BALL, **{"body": bodies.sphere(radius)} | changes)
    permittivity = scene.tissues[1].complex_permittivity(scene.wavelength)
    efficiency, _ = mie.efficiencies(2 * np.pi * radius / scene.wavelength, permittivity)
    return abs(solve(scene).absorbed_power / (efficiency * np.pi * radius**2) - 1)


@pytest.mark.parametrize("radius", [0.02, 0.03, 0.043, 0.05, 0.08])
def test_a_sphere_absorbs_within_five_percent_of_the_mie_series(radius):
    assert mie_error(radius) < 0.05


@pytest.mark.parametrize(
    "changes",
    [
        {"source": PlaneWave(1, 37)},
        {"tissues": {1: Tissue(10.8, 0.26, 900)}},
        {"tissues": {1: Tissue(55, 0.94, 1000)}, "frequency": 9e8},
    ],
    ids=["oblique", "fat", "900 MHz"],
)
def test_the_mie_series_holds_for_other_waves_and_tissues(changes):
    assert mie_error(0.06, **changes) < 0.05


@pytest.mark.filterwarnings("ignore:grid.cell")
@pytest.mark.parametrize(
    "cells", [(0.008, 0.005, 0.0025), pytest.param((0.0025, 0.00125), marks=pytest.mark.slow)]
)
def test_the_worst_error_falls_as_the_grid_is_refined(cells):
    worst = [max(mie_error(r, cell=cell) for r in (0.02, 0.03, 0.04)) for cell in cells]
    assert np.all(np.diff(worst) < 0)


@pytest.mark.parametrize(("voxel", "count"), [(0.005, 24), (0.005, 25), (0.002, 60)])
def test_a_voxel_sphere_matches_the_mie_series(voxel, count):
    axis = (np.arange(count) - (count - 1) / 2) * voxel
    ball = bodies.Voxels(bodies.sphere(0.06).labels(axis, axis, axis + 0.06), voxel)
    assert mie_error(0.06, body=ball) < 0.05


def test_each_label_of_a_phantom_takes_its_own_tissue():
    labels = np.zeros((8, 16, 14), int)
    labels[:2], labels[2:] = 7, 300
    tissues = {7: Tissue(30, 1.0, 2000), 300: Tissue(1, 0, 500)}
    both = solve(replace(BALL, body=bodies.Voxels(labels, 0.005), tissues=tissues))
    swapped = {7: tissues[300], 300: tissues[7]}
    assert solve(replace(BALL, body=bodies.Voxels(307 - labels, 0.005), tissues=swapped)) == both
    assert both.mass == pytest.approx((2 * 2000 + 6 * 500) * 16 * 14 * 0.005**3)


def test_a_distant_access_point_acts_as_a_plane_wave():
    far = AccessPoint(power=1, distance=50, direction=90, facing=0, height=0.04)
    dipole_gain = 1.641
    wave = PlaneWave(dipole_gain / (4 * np.pi * 50**2), 0)
    sar = [solve(replace(BALL, source=source)).sar for source in (far, wave)]
    assert sar[0] == pytest.approx(sar[1], rel=0.003)


@pytest.mark.parametrize("scene", [BALL, pytest.param(CHILD, marks=pytest.mark.slow)])
def test_the_boundary_and_the_stopping_rule_hardly_move_the_result(scene):
    sar = solve(scene).sar
    assert solve(replace(scene, cpml=12, gap=10)).sar == pytest.approx(sar, rel=2e-3)
    assert solve(replace(scene, tolerance=2e-6)).sar == pytest.approx(sar, rel=2e-4)


def test_the_result_is_smooth_in_the_distance():
    distances = np.linspace(0.3, 0.33, 10)
    sources = [replace(NEAR, distance=distance, height=0.1) for distance in distances]
    sar = np.array([solve(replace(BALL, source=source)).sar for source in sources])
    assert np.polynomial.Polynomial.fit(distances, sar, 4)(distances) == pytest.approx(
        sar, rel=1e-4
    )


def test_the_child_is_136_cm_and_about_30_kg():
    assert bodies.CHILD.bounds()[:, 2] == pytest.approx([0, 1.36], abs=0.002)
    assert discretise(CHILD).mass == pytest.approx(30, abs=1)


@pytest.mark.slow
def test_the_child_is_symmetric_from_left_to_right():
    mirrored = replace(NEAR, direction=-NEAR.direction, facing=-NEAR.facing)
    assert solve(replace(CHILD, source=mirrored)).sar == pytest.approx(solve(CHILD).sar, rel=1e-3)


def test_a_power_that_has_not_settled_is_no_result():
    with pytest.raises(SceneError, match="not settled after 7 periods"):
        solve(replace(BALL, max_periods=7))
