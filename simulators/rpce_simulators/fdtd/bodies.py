"""Shapes to expose. Lengths are in metres; a body stands on z = 0 and faces +x."""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Labels = NDArray[np.integer]
Triple = tuple[float, float, float]

NUDGE = 1e-6  # of a voxel: a point nearer than this to a face lies on it


class Body(Protocol):
    def bounds(self) -> Array:
        """The lowest and the highest corner (2, 3)."""

    def labels(self, x: Array, y: Array, z: Array) -> Labels:
        """The tissue, 0 for air, at each point of the lattice that three ascending axes span."""


@dataclass(frozen=True)
class Solid:
    """An ellipsoid, or an upright cylinder with an elliptic section."""

    centre: Triple
    radii: Triple
    cylinder: bool = False

    def holds(self, *axes: Array) -> NDArray[np.bool_]:
        u, v, w = (
            ((axis - centre) / radius) ** 2
            for axis, centre, radius in zip(np.ix_(*axes), self.centre, self.radii, strict=True)
        )
        return (u + v < 1) & (w < 1) if self.cylinder else u + v < 1 - w


@dataclass(frozen=True)
class Solids:
    """A union of solids, all of tissue 1."""

    parts: tuple[Solid, ...]

    def bounds(self) -> Array:
        low = np.min([np.subtract(part.centre, part.radii) for part in self.parts], axis=0)
        high = np.max([np.add(part.centre, part.radii) for part in self.parts], axis=0)
        return np.array([low, high])

    def labels(self, x: Array, y: Array, z: Array) -> Labels:
        return np.any([part.holds(x, y, z) for part in self.parts], axis=0).astype(np.uint8)


@dataclass(frozen=True)
class Voxels:
    """Tissue labels indexed [x, y, z] on cubes of side `voxel`, around the z axis."""

    tissue: Labels
    voxel: float

    def bounds(self) -> Array:
        # Whole voxels from the origin, so that a grid of the same size has its edges on theirs.
        shape = np.array(self.tissue.shape)
        low = -(shape // 2) * (1, 1, 0)
        return np.array([low, low + shape]) * self.voxel

    def labels(self, x: Array, y: Array, z: Array) -> Labels:
        """A point where voxels meet is tissue if at least half of them are.

        Taking one voxel alone would roughen the surface, and a sphere would absorb 8 % more.
        """
        sides = product((NUDGE, -NUDGE), repeat=3)
        around = [self._nearest((x, y, z), side) for side in sides]
        votes = np.count_nonzero(around, axis=0)
        found = reduce(lambda first, other: np.where(first > 0, first, other), around)
        return found * (2 * votes >= len(around))

    def _nearest(self, axes: tuple[Array, ...], side: tuple[float, ...]) -> Labels:
        index = [
            np.floor((axis - low) / self.voxel + nudge).astype(int)
            for axis, low, nudge in zip(axes, self.bounds()[0], side, strict=True)
        ]
        inside = [(i >= 0) & (i < n) for i, n in zip(index, self.tissue.shape, strict=True)]
        found = np.zeros([len(axis) for axis in axes], self.tissue.dtype)
        kept = [i[keep] for i, keep in zip(index, inside, strict=True)]
        found[np.ix_(*inside)] = self.tissue[np.ix_(*kept)]
        return found


def sphere(radius: float) -> Solids:
    return Solids((Solid((0, 0, radius), (radius, radius, radius)),))


def _column(y: float, bottom: float, top: float, depth: float, width: float) -> Solid:
    return Solid((0, y, (bottom + top) / 2), (depth, width, (top - bottom) / 2), cylinder=True)


CHILD = Solids(
    (
        Solid((0, 0, 1.26), (0.088, 0.072, 0.1)),  # head
        _column(0, 1.081, 1.191, 0.041, 0.041),  # neck
        Solid((0, 0, 1.071), (0.046, 0.178, 0.042)),  # shoulders
        Solid((0, 0, 1.051), (0.079, 0.118, 0.07)),  # chest
        _column(0, 0.661, 1.051, 0.079, 0.118),  # trunk
        Solid((0, 0, 0.661), (0.079, 0.118, 0.08)),  # hips
        *(_column(y, 0.561, 1.071, 0.031, 0.028) for y in (-0.151, 0.151)),  # arms
        *(_column(y, 0.361, 0.661, 0.059, 0.054) for y in (-0.063, 0.063)),  # thighs
        *(_column(y, 0.001, 0.361, 0.043, 0.043) for y in (-0.063, 0.063)),  # calves
    )
)
