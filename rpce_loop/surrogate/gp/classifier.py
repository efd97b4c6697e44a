"""A gate: which side of an unknown boundary a point is on, from runs that tell only their side.

A run is inside if t(x) + e > 0, where e is standard normal noise and t is a Gaussian process with
covariance a² K + OFFSET². Expectation propagation stands a Gaussian *site* in for each run. A sharp
boundary gives a large a, and sides that fall at random a small one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.surrogate.gp.matern import Ridge
from rpce_loop.surrogate.gp.search import Search
from rpce_loop.surrogate.pce.basis import Basis, Points

OFFSET = 2.0
AMPLITUDE = Search.single(4.5, (-3, 8), spread=3.0)  # log a
TUNING_RUNS, MOST_RUNS = 200, 800
SWEEPS, DAMPING, SETTLED = 60, 0.6, 0.01


class _Sites(NamedTuple):
    """With S = diag(`precisions`): `root` is the Cholesky factor of I + √S C √S, and the mean of t
    is C · `weights`."""

    precisions: Floats
    shifts: Floats
    root: Floats
    weights: Floats
    evidence: float


@dataclass(frozen=True, eq=False)
class Gate:
    """`rows` are its runs' places among the points that it was given, and `evidence` is the log
    chance of their sides."""

    kernel: Ridge
    parameters: Floats
    precisions: Floats
    weights: Floats
    evidence: float
    rows: Integers
    z: Floats

    @cached_property
    def _root(self) -> Floats:
        return _site_root(self._prior(self.z, self.z), np.sqrt(self.precisions))

    def _prior(self, rows: Floats, columns: Floats) -> Floats:
        k = self.kernel.cross(self.parameters[:-1], rows, columns)
        return np.exp(2 * self.parameters[-1]) * k + OFFSET**2

    def _explained(self, cross: Floats) -> Floats:
        scaled = np.sqrt(self.precisions)[:, None] * cross
        return linalg.solve_triangular(self._root, scaled, lower=True)

    @cached_property
    def size(self) -> tuple[Floats, float, float]:
        """The size of t is `weights` · t at the runs: what of it is explained, its mean, and its
        variance. It is infinite where dividing by it would add doubt, as with no sharp boundary."""
        means = (prior := self._prior(self.z, self.z)) @ self.weights
        explained, size = self._explained(means[:, None])[:, 0], float(self.weights @ means)
        variance = size - float(explained @ explained)
        lean = _lean(means, self._explained(prior), explained, size, variance)
        return explained, size if means @ lean > 0 else np.inf, variance

    def _at(self, points: Points) -> tuple[Floats, Floats, Floats, Floats]:
        """Sides say nothing of t's size, and its doubt about that moves no boundary. Dividing by
        the size takes mean ⊗ `lean` and its mirror off the covariance."""
        cross = self._prior(self.z, z := points.standard(self.kernel.basis))
        mean, explained = self.weights @ cross, self._explained(cross)
        return z, mean, explained, _lean(mean, explained, *self.size)

    def latent(self, points: Points) -> tuple[Floats, Floats]:
        """The mean of t, and its standard deviation."""
        _, mean, explained, lean = self._at(points)
        left = np.exp(2 * self.parameters[-1]) + OFFSET**2 - (explained**2).sum(axis=0)
        return mean, np.sqrt(np.maximum(left - 2 * mean * lean, 0))

    def score(self, points: Points) -> Floats:
        """How many deviations of t + e each point lies inside."""
        mean, deviation = self.latent(points)
        return np.asarray(mean / np.hypot(deviation, 1))

    def chance(self, points: Points) -> Floats:
        return special.ndtr(self.score(points))

    def covariance(self, points: Points) -> Floats:
        z, mean, explained, lean = self._at(points)
        shared = np.outer(mean, lean)
        return self._prior(z, z) - explained.T @ explained - shared - shared.T


def _lean(mean: Floats, explained: Floats, own: Floats, size: float, variance: float) -> Floats:
    return (mean - own @ explained - mean * variance / (2 * size)) / size


def fit_gate(basis: Basis, points: Points, inside: Flags, longest: float = np.inf) -> Gate:
    """No log length is more than `longest` above its start."""
    kernel, order = Ridge(basis), np.random.default_rng(0).permutation(len(inside))[:MOST_RUNS]
    z, signs = points.standard(basis)[:, order], np.where(inside[order], 1.0, -1.0)
    few = slice(TUNING_RUNS)
    gram, count = kernel.gram(z[:, few]), len(signs[few])
    halves, last = np.tri(count) - 0.5 * np.eye(count), np.zeros((2, count))

    def cost(parameters: Floats) -> tuple[float, Floats]:
        (k, pullback), variance = gram(parameters[:-1]), np.exp(2 * parameters[-1])
        sites = _propagate(variance * k + OFFSET**2, signs[few], *last)
        last[:] = sites.precisions, sites.shifts
        half = linalg.solve_triangular(sites.root, np.diag(np.sqrt(sites.precisions)), lower=True)
        by_k = variance * halves * (half.T @ half - np.outer(sites.weights, sites.weights))
        return -sites.evidence, np.r_[pullback(by_k), 2 * np.sum(by_k * k)]

    search = Search.join(kernel.search(z[:, few], signs[few]), AMPLITUDE)
    search.high[: len(z)] = np.minimum(search.high, search.start + longest)[: len(z)]
    best = search.minimise(cost)
    prior = np.exp(2 * best[-1]) * kernel.cross(best[:-1], z, z) + OFFSET**2
    sites = _propagate(prior, signs, *np.zeros((2, len(signs))))
    return Gate(kernel, best, sites.precisions, sites.weights, sites.evidence, order, z)


def _site_root(prior: Floats, s: Floats) -> Floats:
    return linalg.cholesky(np.eye(len(s)) + s[:, None] * prior * s, lower=True)


def _propagate(prior: Floats, signs: Floats, precisions: Floats, shifts: Floats) -> _Sites:
    """All sites are updated at once, from these. A cavity is t at a run, without that run."""
    for sweep in range(SWEEPS):
        root = _site_root(prior, s := np.sqrt(precisions))
        explained = linalg.solve_triangular(root, s[:, None] * prior, lower=True)
        variance = prior.diagonal() - (explained**2).sum(axis=0)
        weights = shifts - s * linalg.cho_solve((root, True), s * (prior @ shifts))
        mean = prior @ weights
        cavity = 1 / np.maximum(1 / variance - precisions, 1 / prior.diagonal())
        centre = cavity * (mean / variance - shifts)
        score = signs * centre / np.sqrt(1 + cavity)
        ratio = np.exp(-0.5 * score**2 - special.log_ndtr(score)) / np.sqrt(2 * np.pi)
        slope, bend = signs * ratio / np.sqrt(1 + cavity), ratio * (score + ratio) / (1 + cavity)
        wanted = np.array([bend, slope + centre * bend]) / (1 - cavity * bend)
        moved = np.abs(centre + cavity * slope - mean) / np.sqrt(variance)
        if moved.max() < SETTLED or sweep == SWEEPS - 1:
            break
        precisions, shifts = DAMPING * wanted + (1 - DAMPING) * np.array([precisions, shifts])
    apart = centre * (precisions * centre - 2 * shifts) - cavity * shifts**2
    sites = np.log1p(precisions * cavity) + apart / (1 + precisions * cavity) + shifts * mean
    evidence = np.sum(special.log_ndtr(score) + sites / 2 - np.log(root.diagonal()))
    return _Sites(precisions, shifts, root, weights, float(evidence))
