"""The exact absorption of a homogeneous sphere in a plane wave, to check solvers against."""

import math

import numpy as np
from scipy.special import spherical_jn, spherical_yn


def efficiencies(size: float, permittivity: complex) -> tuple[float, float]:
    """Absorption and scattering cross-sections over πr², for size = 2πr / wavelength.

    Loss is a negative imaginary part of the relative permittivity.
    """
    m = np.sqrt(np.conj(complex(permittivity)))
    n = np.arange(1, math.ceil(size + 4 * size ** (1 / 3)) + 3)
    # ψ'/ψ inside the sphere, by downward recurrence: ψ itself overflows in a lossy one.
    inner = np.zeros(math.ceil(max(n[-1], 1.2 * abs(m) * size)) + 30, complex)
    for order in range(len(inner) - 1, 0, -1):
        ratio = order / (m * size)
        inner[order - 1] = ratio - 1 / (inner[order] + ratio)
    orders = np.arange(n[-1] + 1)
    psi = size * spherical_jn(orders, size)
    xi = psi + 1j * size * spherical_yn(orders, size)
    factor = np.array([inner[n] / m, inner[n] * m]) + n / size
    ab = (factor * psi[1:] - psi[:-1]) / (factor * xi[1:] - xi[:-1])
    weight = 2 * (2 * n + 1) / size**2
    scattering = float(np.sum(weight * np.abs(ab) ** 2))
    return float(np.sum(weight * ab.real)) - scattering, scattering
