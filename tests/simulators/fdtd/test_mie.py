import numpy as np
import pytest
from scipy.special import spherical_jn

from rpce_simulators.fdtd.mie import efficiencies

TISSUE = 35 - 9j


def test_a_small_sphere_meets_the_rayleigh_limit():
    size, polarisability = 1e-3, (TISSUE - 1) / (TISSUE + 2)
    expected = -4 * size * polarisability.imag, 8 / 3 * size**4 * abs(polarisability) ** 2
    assert efficiencies(size, TISSUE) == pytest.approx(expected, rel=1e-3, abs=0)


def test_a_large_opaque_sphere_absorbs_what_its_surface_does_not_reflect():
    cosine = (np.arange(2000) + 0.5) / 2000
    inside = np.sqrt(TISSUE - 1 + cosine**2)
    reflected = sum(abs((c - inside) / (c + inside)) ** 2 for c in (cosine, TISSUE * cosine)) / 2
    absorption, scattering = efficiencies(3000, TISSUE)
    assert absorption == pytest.approx(np.mean(2 * cosine * (1 - reflected)), rel=0.01)
    assert absorption + scattering == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("size", [0.5, 3, 20])
def test_a_lossless_sphere_absorbs_nothing(size):
    assert efficiencies(size, 35)[0] == pytest.approx(0, abs=1e-12)


def test_a_faint_sphere_of_middling_size_meets_the_born_limit():
    size, contrast = 3.0, 1e-4
    cosine, weights = np.polynomial.legendre.leggauss(60)
    u = size * np.sqrt(2 - 2 * cosine)
    scattering = contrast**2 * size**4 * weights @ ((spherical_jn(1, u) / u) ** 2 * (1 + cosine**2))
    expected = 4 / 3 * size * contrast, scattering
    assert efficiencies(size, 1 - 1j * contrast) == pytest.approx(expected, rel=1e-3, abs=0)
