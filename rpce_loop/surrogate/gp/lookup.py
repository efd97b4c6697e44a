"""A look-up table as a Gaussian process: a value at each of some points, and zero elsewhere."""

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.gp.warps import Warp
from rpce_loop.surrogate.pce.basis import Basis, Points

SAME_PLACE = 1e-9  # in standard space; points this close differ only by rounding


class Lookup:
    """The Kronecker delta: 1 between equal points, and otherwise 0. It has nothing to learn."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis

    def cross(self, theta: Floats, rows: Floats, columns: Floats) -> Floats:
        same = np.ones((rows.shape[1], columns.shape[1]), dtype=bool)
        for row, column in zip(rows, columns, strict=True):
            same &= np.abs(row[:, None] - column) < SAME_PLACE
        return same.astype(float)

    def diagonal(self, theta: Floats, z: Floats) -> Floats:
        return np.ones(z.shape[1])


def table_model(basis: Basis, points: Points, values: Floats) -> GaussianProcess:
    """The base model that returns `values` (N,) or (K, N) at the points, with no error."""
    return GaussianProcess(
        Lookup(basis),
        Warp(0.0, 1.0),
        theta=np.zeros(0),
        nugget=0.0,
        variance=0.0,
        mean=0.0,
        weights=values,
        span=np.array([-np.inf, np.inf]),
        rows=np.arange(len(points)),
        z=points.standard(basis),
    )
