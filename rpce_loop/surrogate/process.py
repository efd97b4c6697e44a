"""A kernel part: the Gaussian process that a kernel and a warp define, given the runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.basis import Points
from rpce_loop.surrogate.kernel import Kernel
from rpce_loop.surrogate.likelihood import Optimum
from rpce_loop.surrogate.warps import Warp

MAX_CENTRES = 2000  # further runs are regressed on these, so that the cost stays linear in N
JITTER = 1e-9  # relative; keeps the centres' own covariance invertible


@dataclass(frozen=True, eq=False)
class Process:
    """t(x) = mean + Σ_j weights_j K(centre_j, x), and y = warp⁻¹(t).

    `rows` are the centres' places among the model's distinct points, and `z` their coordinates.
    The covariance of t is `variance` · (K + `nugget` · I).
    """

    kernel: Kernel
    warp: Warp
    theta: Floats
    nugget: float
    variance: float
    mean: float
    weights: Floats
    rows: Integers
    z: Floats

    @cached_property
    def _root(self) -> Floats:
        return _cholesky(self.kernel.cross(self.theta, self.z, self.z), self.nugget)

    def _cross(self, points: Points) -> Floats:
        return self.kernel.cross(self.theta, self.z, points.standard(self.kernel.basis))

    def predict(self, points: Points) -> Floats:
        return self.warp.backward(self.mean + self.weights @ self._cross(points))[0]

    def slope(self, points: Points) -> Floats:
        """|dy/dt|: how much an error on the warped scale matters at each point."""
        return self.warp.backward(self.mean + self.weights @ self._cross(points))[1]

    def spread(self, points: Points) -> Floats:
        """The process's own standard deviation for a new run, in the units of y."""
        cross = self._cross(points)
        prior = self.kernel.diagonal(self.theta, points.standard(self.kernel.basis))
        explained = (linalg.solve_triangular(self._root, cross, lower=True) ** 2).sum(axis=0)
        left = np.maximum(prior - explained, 0) + self.nugget
        slope = self.warp.backward(self.mean + self.weights @ cross)[1]
        return slope * np.sqrt(self.variance * left)


def _cholesky(k: Floats, nugget: float) -> Floats:
    k.ravel()[:: len(k) + 1] += nugget
    return linalg.cholesky(k, lower=True, overwrite_a=True, check_finite=False)


def fit_process(
    kernel: Kernel, optimum: Optimum, points: Points, y: Floats, rows: Integers
) -> tuple[Process, Floats]:
    """The part for the given rows, which come in random order, and its LOO predictions there."""
    z, y = np.ascontiguousarray(points.standard(kernel.basis)[:, rows]), y[rows]
    _, theta, warp, share = optimum
    level = float(kernel.diagonal(theta, z).mean())
    t, centres = warp.forward(y), np.ascontiguousarray(z[:, :MAX_CENTRES])
    k, nugget = kernel.cross(theta, centres, centres), share * level
    if len(y) <= MAX_CENTRES:
        mean, weights, variance, misses = _interpolate(_cholesky(k, nugget), t)
    else:
        nugget = max(nugget, JITTER * level)
        root = _cholesky(k, JITTER * level)
        features = linalg.solve_triangular(root, kernel.cross(theta, centres, z), lower=True)
        mean, slopes, variance, misses = _regress(features, nugget, t)
        weights = linalg.solve_triangular(root, slopes, lower=True, trans="T")
    warp = warp.trusted(float(np.sqrt(np.mean(misses**2))))
    part = Process(
        kernel, warp, theta, nugget, variance, mean, weights, rows[:MAX_CENTRES], centres
    )
    return part, warp.backward(t - misses)[0]


def _interpolate(root: Floats, t: Floats) -> tuple[float, Floats, float, Floats]:
    """The mean, the weights, the variance and the LOO residuals of ordinary kriging."""
    ones, weights = linalg.cho_solve((root, True), np.column_stack([np.ones(len(t)), t])).T
    mean = float(weights.sum() / ones.sum())
    weights = weights - mean * ones
    inverse_root = linalg.lapack.dtrtri(root, lower=True)[0]
    precision = (inverse_root**2).sum(axis=0) - ones**2 / ones.sum()
    return mean, weights, float(t @ weights) / (len(t) - 1), weights / precision


def _regress(features: Floats, nugget: float, t: Floats) -> tuple[float, Floats, float, Floats]:
    """The same four for ridge regression on features (m, N), with a free constant."""
    centre = features.mean(axis=1)
    features -= centre[:, None]
    root = _cholesky(features @ features.T, nugget)
    slopes = linalg.cho_solve((root, True), features @ t)
    residuals = t - t.mean() - slopes @ features
    leverage = (linalg.solve_triangular(root, features, lower=True) ** 2).sum(axis=0) + 1 / len(t)
    variance = float(residuals @ residuals / nugget + slopes @ slopes) / (len(t) - 1)
    return float(t.mean() - slopes @ centre), slopes, variance, residuals / (1 - leverage)
