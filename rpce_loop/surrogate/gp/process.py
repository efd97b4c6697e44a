"""A kernel part: the Gaussian process that a kernel and a warp define, given the runs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.gp.kernel import Covariance, Kernel
from rpce_loop.surrogate.gp.likelihood import Optimum
from rpce_loop.surrogate.gp.warps import Warp
from rpce_loop.surrogate.pce.basis import Points

MAX_CENTRES = 2000  # further runs are regressed on these, so that the cost stays linear in N
# That the error bars rest on, and that `posterior` can take. Each fold keeps a factor this size.
SPREAD_CENTRES = 1000
MOST_RAISES = 12
JITTER = 1e-9  # relative; keeps the centres' own covariance invertible


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """t(x) = mean + Σ_j weights_j K(centre_j, x), and y = warp⁻¹(t).

    `rows` are the centres' places among the model's distinct points, and `z` their coordinates.
    The covariance of t is `variance` · (K + `nugget` · I). `span` is the lowest and highest y.
    With K responses, `weights` has shape (K, N), and `mean`, `variance` and the span's ends (K, 1).
    A centre that stands for a bound, and not for a result, has `noise` beside the nugget.
    """

    kernel: Covariance
    warp: Warp
    theta: Floats
    nugget: float
    variance: Any
    mean: Any
    weights: Floats
    span: Floats
    rows: Integers
    z: Floats
    noise: Floats | None = None

    def root(self, centres: int | None = None) -> Floats:
        k = self.kernel.cross(self.theta, self.z[:, :centres], self.z[:, :centres])
        if self.noise is not None:
            k += np.diag(self.noise[:centres])
        return _factorise(k, self.nugget)[0]

    @cached_property
    def _root(self) -> Floats:
        return self.root(SPREAD_CENTRES)

    def _at(self, points: Points) -> tuple[Floats, Floats, Floats, Floats]:
        """The points in standard space, their covariance with the centres, y and |dy/dt|."""
        z = points.standard(self.kernel.basis)
        cross = self.kernel.cross(self.theta, self.z, z)
        return z, cross, *self.warp.backward(self.mean + self.weights @ cross)

    def _explained(self, cross: Floats) -> Floats:
        return linalg.solve_triangular(self._root, cross[:SPREAD_CENTRES], lower=True)

    def _deviation(self, z: Floats, cross: Floats, with_nugget: bool = True) -> Floats:
        """The standard deviation of t: the kriging error, and the nugget of a new run."""
        solved = self._explained(cross)
        error = np.maximum(self.kernel.diagonal(self.theta, z) - (solved**2).sum(axis=0), 0)
        return np.sqrt(self.variance * (error + self.nugget if with_nugget else error))

    def predict(self, points: Points) -> Floats:
        """Beyond the span of the responses, the part is followed only as far as it is sure."""
        z, cross, y, slope = self._at(points)
        inside = np.clip(y, *self.span)
        if (far := np.atleast_2d(y != inside).any(axis=0)).any():
            deviation = slope[..., far] * self._deviation(z[:, far], cross[:, far])
            doubt = deviation / np.ptp(self.span, axis=0)
            y[..., far] = inside[..., far] + (y - inside)[..., far] / (1 + doubt**2)
        return y

    def latent(self, points: Points, with_nugget: bool = True) -> tuple[Floats, Floats]:
        """t, and its standard deviation: for a new run, or else of the mean response alone."""
        cross = self.kernel.cross(self.theta, self.z, z := points.standard(self.kernel.basis))
        return self.mean + self.weights @ cross, self._deviation(z, cross, with_nugget)

    def covariance(self, points: Points) -> Floats:
        """Of t between new runs, as a multiple of `variance`."""
        z = points.standard(self.kernel.basis)
        solved = self._explained(self.kernel.cross(self.theta, self.z, z))
        left = self.kernel.cross(self.theta, z, z) - solved.T @ solved
        return left + self.nugget * np.eye(len(left))

    def posterior(self, rows: Floats, columns: Floats | None) -> tuple[Floats, Floats, Floats]:
        """t at two sets of points in standard space, of which the first should be the smaller,
        and its covariance between them. Without `columns`, its variance at the `rows`."""
        left = self.kernel.cross(self.theta, self.z, rows)
        t = self.mean + self.weights @ left
        if columns is None:
            own = self.kernel.diagonal(self.theta, rows) - (self._explained(left) ** 2).sum(axis=0)
            return t, t, self.variance * np.maximum(own, 0)
        right = self.kernel.cross(self.theta, self.z, columns)
        explained = linalg.cho_solve((self._root, True), left).T @ right
        covariance = self.kernel.cross(self.theta, rows, columns) - explained
        return t, self.mean + self.weights @ right, self.variance * covariance

    def slope(self, points: Points) -> Floats:
        """|dy/dt|: how much an error on the warped scale matters at each point."""
        return self._at(points)[3]

    def spread(self, points: Points) -> Floats:
        """The process's own standard deviation for a new run, in the units of y."""
        z, cross, _, slope = self._at(points)
        return slope * self._deviation(z, cross)


def _factorise(k: Floats, nugget: float) -> tuple[Floats, float]:
    """The Cholesky factor of K + nugget · I, and the nugget, raised if rounding demands it."""
    for _ in range(MOST_RAISES):
        root, failed = linalg.lapack.dpotrf(k + nugget * np.eye(len(k)), lower=True)
        if not failed:
            return root, nugget
        nugget *= 10
    raise linalg.LinAlgError("a kernel matrix is not positive definite")


def fit_process(
    kernel: Kernel, optimum: Optimum, points: Points, y: Floats, rows: Integers
) -> tuple[GaussianProcess, Floats]:
    """The part for the given rows, which come in random order, and its LOO predictions there."""
    z, y = np.ascontiguousarray(points.standard(kernel.basis)[:, rows]), y[..., rows]
    _, theta, warp, share = optimum
    level = float(kernel.diagonal(theta, z).mean())
    t, centres = warp.forward(y), np.ascontiguousarray(z[:, :MAX_CENTRES])
    k, nugget = kernel.cross(theta, centres, centres), share * level
    if len(rows) <= MAX_CENTRES:
        root, nugget = _factorise(k, nugget)
        mean, weights, variance, misses = _interpolate(root, t)
    else:
        root, jitter = _factorise(k, JITTER * level)
        nugget = max(nugget, jitter)
        features = linalg.solve_triangular(root, kernel.cross(theta, centres, z), lower=True)
        mean, slopes, variance, misses = _regress(features, nugget, t)
        weights = linalg.solve_triangular(root, slopes, lower=True, trans="T")
    warp = warp.trusted(float(np.sqrt(np.mean(misses**2))))
    span = np.array([end(y, axis=-1, keepdims=y.ndim > 1) for end in (np.min, np.max)])
    part = GaussianProcess(
        kernel, warp, theta, nugget, variance, mean, weights, span, rows[:MAX_CENTRES], centres
    )
    return part, warp.backward(t - misses)[0]


def _interpolate(root: Floats, t: Floats) -> tuple[Any, Floats, Any, Floats]:
    """The mean, the weights, the variance and the LOO residuals of ordinary kriging."""
    solved = linalg.cho_solve((root, True), np.vstack([np.ones(len(root)), t]).T).T
    ones, weights, several = solved[0], solved[1:].reshape(t.shape), t.ndim > 1
    mean = weights.sum(axis=-1, keepdims=several) / ones.sum()
    weights = weights - mean * ones
    inverse_root = linalg.lapack.dtrtri(root, lower=True)[0]
    precision = (inverse_root**2).sum(axis=0) - ones**2 / ones.sum()
    variance = np.vecdot(t, weights).reshape(np.shape(mean))[()] / (len(root) - 1)
    return mean, weights, variance, weights / precision


def _regress(features: Floats, nugget: float, t: Floats) -> tuple[float, Floats, float, Floats]:
    """The same four for ridge regression on features (m, N), with a free constant."""
    centre = features.mean(axis=1)
    features -= centre[:, None]
    root, nugget = _factorise(features @ features.T, nugget)
    slopes = linalg.cho_solve((root, True), features @ t)
    residuals = t - t.mean() - slopes @ features
    leverage = (linalg.solve_triangular(root, features, lower=True) ** 2).sum(axis=0) + 1 / len(t)
    variance = float(residuals @ residuals / nugget + slopes @ slopes) / (len(t) - 1)
    return float(t.mean() - slopes @ centre), slopes, variance, residuals / (1 - leverage)
