"""A table: a value at each of some points, and nothing elsewhere."""

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.gp.warps import Warp
from rpce_loop.surrogate.pce.basis import Basis, Points

SAME_PLACE = 1e-9  # in standard space


class Lookup:
    """K is 1 between equal points, and otherwise 0. It has nothing to learn."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis

    def cross(self, theta: Floats, rows: Floats, columns: Floats) -> Floats:
        same = np.ones((rows.shape[1], columns.shape[1]), dtype=bool)
        for row, column in zip(rows, columns, strict=True):
            same &= np.abs(row[:, None] - column) < SAME_PLACE
        return same.astype(float)

    def diagonal(self, theta: Floats, z: Floats) -> Floats:
        return np.ones(z.shape[1])


def table_part(basis: Basis, points: Points, values: Floats) -> GaussianProcess:
    rows, z, everything = (
        np.arange(len(points)),
        points.standard(basis),
        np.array([-np.inf, np.inf]),
    )
    return GaussianProcess(
        Lookup(basis), Warp(0.0, 1.0), np.zeros(0), 0.0, 0.0, 0.0, values, everything, rows, z
    )
