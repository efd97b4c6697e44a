"""A polynomial chaos expansion with listed terms, fitted by least squares.

Xiu and Karniadakis (2002), "The Wiener–Askey polynomial chaos for stochastic differential
equations", SIAM Journal on Scientific Computing 24(2).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from rpce_loop.arrays import Floats, Integers
from rpce_loop.methods.linear_algebra import solve_lower
from rpce_loop.surrogate.pce.basis import Basis, Points, tensor_terms


@dataclass(frozen=True, eq=False)
class Expansion:
    """y = Σ coefficients_α ψ_α over `terms` (P, M), of which the first is the constant.

    `rows` are the training rows among the model's distinct points, `z` their coordinates, and
    `error` the root of the LOO error.
    """

    basis: Basis
    terms: Integers
    coefficients: Floats
    error: float
    rows: Integers
    z: Floats

    def _values(self, z: Floats) -> Floats:
        return tensor_terms(self.basis.table(z, int(self.terms.max())), self.terms)

    @cached_property
    def triangle(self) -> Floats:
        """R of the QR factorisation of the design matrix Ψ (rows, P)."""
        return np.asarray(np.linalg.qr(self._values(self.z).T, mode="r"))

    def predict(self, points: Points) -> Floats:
        return self.coefficients @ self._values(points.standard(self.basis))

    def spread(self, points: Points) -> Floats:
        """The standard deviation of a new run: error · √(1 + ψᵀ (ΨᵀΨ)⁻¹ ψ)."""
        values = self._values(points.standard(self.basis))
        leverage = (solve_lower(self.triangle.T, values) ** 2).sum(axis=0)
        return self.error * np.sqrt(1 + leverage)


def least_squares(
    basis: Basis, terms: Integers, points: Points, y: Floats, rows: Integers
) -> tuple[Expansion, Floats]:
    """The expansion in a constant and `terms` for the given rows, and its LOO predictions there.

    A LOO residual is the ordinary one over 1 − h, where h is the row's leverage.
    """
    terms = np.concatenate([np.zeros((1, terms.shape[1]), terms.dtype), terms])
    z, y = points.standard(basis)[:, rows], y[rows]
    q, r = np.linalg.qr(tensor_terms(basis.table(z, int(terms.max())), terms).T)
    # Fitting about one of the responses keeps the digits of a y with a large offset.
    projected = q.T @ (y - y[0])
    coefficients = linalg.solve_triangular(r, projected)
    coefficients[0] += y[0]
    misses = (y - y[0] - q @ projected) / (1 - (q * q).sum(axis=1))
    error = float(np.sqrt(np.mean(misses**2)))
    return Expansion(basis, terms, coefficients, error, rows, z), y - misses
