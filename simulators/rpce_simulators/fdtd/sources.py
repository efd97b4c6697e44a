"""Incident fields in free space, as peak phasors that go as exp(+jωt). Angles are in degrees."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Phasors = NDArray[np.complex128]

LIGHT_SPEED = 299_792_458.0  # m/s
IMPEDANCE = 376.730313  # of free space, ohm
DIPOLE_RESISTANCE = 73.0790  # ohm: IMPEDANCE / 4π · Cin(2π)
# The rear element's current over the main one's. In quadrature, their powers simply add.
REAR_CURRENT = 0.08j


class Source(Protocol):
    def field(self, component: int, points: Array, wavelength: float) -> Phasors:
        """One component of E in V/m at points (3, n)."""

    def clearance(self, points: Array, wavelength: float) -> float:
        """The least distance from the antenna to any of the points."""


@dataclass(frozen=True)
class PlaneWave:
    """A level, vertically polarised wave that comes from `facing`, anticlockwise from +x."""

    power_density: float  # W/m²
    facing: float

    def field(self, component: int, points: Array, wavelength: float) -> Phasors:
        peak = math.sqrt(2 * IMPEDANCE * self.power_density) if component == 2 else 0.0
        return peak * np.exp(2j * np.pi / wavelength * (_bearing(self.facing) @ points))

    def clearance(self, points: Array, wavelength: float) -> float:
        return math.inf


@dataclass(frozen=True)
class AccessPoint:
    """An upright half-wave dipole, with a weak second one a quarter wavelength behind it.

    The body sees it at `facing`, anticlockwise from the body's front, and it sees the body at
    `direction`, anticlockwise from its own front. `distance` is level, from the body's axis.
    """

    power: float  # radiated, W
    distance: float
    direction: float
    facing: float
    height: float

    def field(self, component: int, points: Array, wavelength: float) -> Phasors:
        current = math.sqrt(2 * self.power / DIPOLE_RESISTANCE / (1 + abs(REAR_CURRENT) ** 2))
        main, rear = (
            dipole_field(component, points - centre[:, None], wavelength)
            for centre in self._centres(wavelength)
        )
        return current * (main + REAR_CURRENT * rear)

    def clearance(self, points: Array, wavelength: float) -> float:
        offsets = np.abs(points - self._centres(wavelength)[..., None])
        offsets[:, 2] = np.maximum(offsets[:, 2] - wavelength / 4, 0)
        return math.sqrt(np.einsum("ecn,ecn->en", offsets, offsets).min())

    def _centres(self, wavelength: float) -> Array:
        main = self.distance * _bearing(self.facing) + (0, 0, self.height)
        return np.array([main, main + wavelength / 4 * _bearing(self.facing - self.direction)])


def dipole_field(component: int, points: Array, wavelength: float) -> Phasors:
    """The exact field, near and far, of a thin half-wave dipole along z fed with 1 A.

    With a sinusoidal current it is the sum of two spherical waves, one from each tip.
    """
    across = points[0] ** 2 + points[1] ** 2
    total = np.zeros(len(across), complex)
    for tip in (-wavelength / 4, wavelength / 4):
        up = points[2] - tip
        r = np.sqrt(across + up**2)
        total += np.exp(-2j * np.pi / wavelength * r) * ((-1 if component == 2 else up) / r)
    if component != 2:  # the radial field, which vanishes on the axis
        total *= points[component] / np.maximum(across, np.finfo(float).tiny)
    return 1j * IMPEDANCE / (4 * np.pi) * total


def _bearing(degrees: float) -> Array:
    return np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees)), 0])
