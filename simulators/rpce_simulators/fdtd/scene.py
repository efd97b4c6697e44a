"""What one run computes: a body, its tissues, a source and a grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from rpce_simulators.fdtd.bodies import Body
from rpce_simulators.fdtd.sources import IMPEDANCE, LIGHT_SPEED, Source


class SceneError(ValueError):
    """A scene that cannot be run. The message starts with the deck's key to change."""


@dataclass(frozen=True)
class Tissue:
    permittivity: float  # relative
    conductivity: float  # S/m
    density: float  # kg/m³

    def complex_permittivity(self, wavelength: float) -> complex:
        loss = self.conductivity * IMPEDANCE * wavelength / (2 * math.pi)
        return complex(self.permittivity, -loss)


TWO_THIRDS_MUSCLE = Tissue(permittivity=35.15, conductivity=1.159, density=1000.0)


@dataclass(frozen=True)
class Scene:
    body: Body
    tissues: Mapping[int, Tissue]  # by the body's labels
    source: Source
    frequency: float = 2.4e9  # Hz
    cell: float = 0.005  # m
    cpml: int = 6  # cells of absorbing boundary
    gap: int = 2  # cells of air between the body and the boundary
    tolerance: float = 1e-4  # relative change of the absorbed power that counts as settled
    max_periods: int = 400
    threads: int = 1

    @property
    def wavelength(self) -> float:
        return LIGHT_SPEED / self.frequency
