import numpy as np
import pytest

from rpce_simulators.fdtd.sources import IMPEDANCE, AccessPoint, PlaneWave, dipole_field

WAVELENGTH = 0.125


def intensity(source, points):
    return sum(abs(source.field(c, points, WAVELENGTH)) ** 2 for c in range(3)) / (2 * IMPEDANCE)


def test_the_dipoles_near_field_is_the_sum_of_its_current_elements():
    k, point = 2 * np.pi / WAVELENGTH, np.array([0.02, -0.03, 0.05])
    nodes, weights = np.polynomial.legendre.leggauss(80)
    z = nodes * WAVELENGTH / 4
    offset = point[:, None] - np.outer([0, 0, 1], z)
    r = np.linalg.norm(offset, axis=0)
    near, unit, up = 1 / (1j * k * r) - 1 / (k * r) ** 2, offset / r, np.array([[0], [0], [1]])
    green = ((1 + near) * up - (1 + 3 * near) * unit[2] * unit) * np.exp(-1j * k * r) / r
    expected = (
        -1j * k * IMPEDANCE / (4 * np.pi) * green @ (weights * np.cos(k * z)) * WAVELENGTH / 4
    )
    actual = [dipole_field(c, point[:, None], WAVELENGTH)[0] for c in range(3)]
    assert actual == pytest.approx(expected, rel=1e-9)


def test_the_field_on_the_dipoles_axis_is_upright_and_finite():
    field = [dipole_field(c, np.array([[0], [0], [0.3]]), WAVELENGTH)[0] for c in range(3)]
    assert field[:2] == [0, 0]
    assert 0 < abs(field[2]) < np.inf


def test_the_access_point_radiates_its_stated_power():
    source = AccessPoint(power=0.1, distance=0, direction=25, facing=70, height=0)
    up, weights = np.polynomial.legendre.leggauss(30)
    turn, up = np.meshgrid(np.linspace(0, 2 * np.pi, 30, endpoint=False), up)
    level = np.sqrt(1 - up**2)
    points = 100 * np.array([level * np.cos(turn), level * np.sin(turn), up]).reshape(3, -1)
    flux = weights @ intensity(source, points).reshape(up.shape).mean(axis=1)
    assert 2 * np.pi * 100**2 * flux == pytest.approx(0.1, rel=1e-4)


@pytest.mark.parametrize("facing", [0, 130])
def test_the_access_point_is_strongest_straight_ahead_however_the_body_faces(facing):
    ahead, behind = (
        intensity(AccessPoint(0.1, 100, direction, facing, 0), np.zeros((3, 1)))[0]
        for direction in (0, 180)
    )
    assert ahead / behind == pytest.approx((1.08 / 0.92) ** 2, rel=1e-3)


def test_a_plane_wave_carries_its_stated_power_density():
    assert intensity(PlaneWave(3, 40), np.ones((3, 1))) == pytest.approx(3)
