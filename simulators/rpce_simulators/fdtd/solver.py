"""Run a scene until the power that the body absorbs has settled."""

import math
from dataclasses import dataclass

import numpy as np

from rpce_simulators.fdtd.mesh import discretise
from rpce_simulators.fdtd.scene import Scene, SceneError
from rpce_simulators.fdtd.sources import IMPEDANCE
from rpce_simulators.fdtd.yee import RAMP_PERIODS, Grid

CALM_PERIODS = 4  # a ringing power is level at each turn, but not for this long


@dataclass(frozen=True)
class Result:
    sar: float  # mW/kg, over the whole body
    absorbed_power: float  # W
    mass: float  # kg
    cells: int
    steps: int
    periods: int


def solve(scene: Scene) -> Result:
    mesh = discretise(scene)
    grid = Grid(mesh.shape, scene.wavelength / scene.cell, scene.cpml, mesh.edges)
    conductivity = -mesh.edges.permittivity.imag * 2 * np.pi / (scene.wavelength * IMPEDANCE)
    conductance = conductivity * scene.cell**3 / 2
    grid.advance(RAMP_PERIODS * grid.period, scene.threads)
    powers: list[float] = []
    for periods in range(RAMP_PERIODS + 1, scene.max_periods + 1):
        powers.append(float(np.sum(conductance * _squared_amplitude(grid, scene.threads))))
        recent = powers[-CALM_PERIODS:]
        if len(recent) == CALM_PERIODS and np.ptp(recent) <= scene.tolerance * powers[-1]:
            sar = 1000 * powers[-1] / mesh.mass
            return Result(sar, powers[-1], mesh.mass, math.prod(mesh.shape), grid.steps, periods)
    raise SceneError(
        f"run.max_periods: the absorbed power had not settled after {scene.max_periods} "
        "periods; raise it, or loosen run.tolerance"
    )


def _squared_amplitude(grid: Grid, threads: int) -> np.ndarray:
    """Run one period. Two samples of a sinusoid a quarter period apart give its amplitude."""
    grid.advance(grid.period * 3 // 4, threads)
    earlier = grid.total_field()
    grid.advance(grid.period // 4, threads)
    return earlier**2 + grid.total_field() ** 2
