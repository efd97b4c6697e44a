"""Lay a scene on a Yee grid: each edge takes the tissue at its midpoint."""

import cmath
import math
import warnings
from dataclasses import dataclass

import numpy as np

from rpce_simulators.fdtd.scene import Scene, SceneError, Tissue
from rpce_simulators.fdtd.simd import LANES
from rpce_simulators.fdtd.yee import Edges

ENOUGH_CELLS = 4.0  # per wavelength in tissue; fewer lose over 5 % of the absorbed power
FEWEST_CELLS = 2.0  # per wavelength in tissue; fewer cannot carry a wave at all
OFF_EDGE = 1e-3  # of a cell
MOST_CELLS = 100_000_000  # keeps the kernel's offsets within 32 bits


@dataclass(frozen=True)
class Mesh:
    shape: tuple[int, ...]
    edges: Edges
    mass: float  # kg


def discretise(scene: Scene) -> Mesh:
    _check_resolution(scene)
    first, shape = _extent(scene)
    index, permittivity, incident, masses = [], [], [], []
    for component, shift in enumerate(np.eye(3) / 2):
        axes = [(first[a] + np.arange(shape[a]) + shift[a]) * scene.cell for a in range(3)]
        labels = scene.body.labels(*axes)
        cells = np.nonzero(labels)
        points = np.array([axis[i] for axis, i in zip(axes, cells, strict=True)])
        _check_geometry(scene, points)
        used, which = np.unique(labels[cells], return_inverse=True)
        index.append([np.full(points.shape[1], component), *cells])
        permittivity.append(np.array([_on_grid(scene.tissues[n], scene) for n in used])[which])
        incident.append(scene.source.field(component, points, scene.wavelength))
        masses.append(_mass(scene, axes))
    edges = Edges(np.hstack(index), np.concatenate(permittivity), np.concatenate(incident))
    return Mesh(shape, edges, sum(masses) / 3)


def _mass(scene: Scene, axes: list[np.ndarray]) -> float:
    """Sampled just off the edges, where the surface of a voxel phantom does not count twice."""
    labels = scene.body.labels(*(axis + OFF_EDGE * scene.cell for axis in axes))
    used, counts = np.unique(labels[labels > 0], return_counts=True)
    return float(counts @ [scene.tissues[n].density for n in used]) * scene.cell**3


def _on_grid(tissue: Tissue, scene: Scene) -> complex:
    """The permittivity that gives a wave on this grid its true length and decay.

    The grid shortens waves, by 6 % at four cells to a wavelength. That depends on their
    direction n through Σ n⁴, whose mean over all directions is 3/5.
    """
    index = cmath.sqrt(tissue.complex_permittivity(scene.wavelength))
    half_phase = math.pi * scene.cell / scene.wavelength * math.sqrt(3 / 5)
    return (cmath.sin(half_phase * index) / math.sin(half_phase)) ** 2


def _extent(scene: Scene) -> tuple[list[int], tuple[int, ...]]:
    """The first cell along each axis, counted from the origin, and the number of cells."""
    low, high = np.round(scene.body.bounds() / scene.cell, 6)
    margin = scene.cpml + scene.gap
    counts = np.ceil(high) - np.floor(low) + 2 * margin
    spare = np.array([0, 0, -counts[2] % LANES])
    if (cells := math.prod((counts + spare).tolist())) > MOST_CELLS:
        raise SceneError(
            f"grid.cell: {scene.cell:g} m makes {cells:.3g} cells, and the limit is "
            f"{MOST_CELLS:.0e}; use larger cells, and check that every length is in metres"
        )
    first = np.floor(low) - margin - spare // 2
    return first.astype(int).tolist(), tuple((counts + spare).astype(int).tolist())


def _check_resolution(scene: Scene) -> None:
    index, label = max(
        (abs(tissue.complex_permittivity(scene.wavelength)) ** 0.5, label)
        for label, tissue in scene.tissues.items()
    )
    inside = scene.wavelength / index
    problem = (
        f"grid.cell: {scene.cell:g} m gives {inside / scene.cell:.2g} cells per wavelength in "
        f"tissue {label}, so {{}}; use less than {inside / ENOUGH_CELLS:.3g} m"
    )
    if inside < FEWEST_CELLS * scene.cell:
        raise SceneError(problem.format("no wave can enter it"))
    if inside < ENOUGH_CELLS * scene.cell:
        warnings.warn(problem.format("the absorbed power may be far too low"), stacklevel=2)


def _check_geometry(scene: Scene, points: np.ndarray) -> None:
    if not points.size:
        raise SceneError(f"grid.cell: the body is smaller than one cell of {scene.cell:g} m")
    if scene.source.clearance(points, scene.wavelength) < 2 * scene.cell:
        raise SceneError(
            "source.distance: the antenna is in the body or within two cells of it; "
            "move it further from the body's axis"
        )
