"""A polynomial chaos expansion with listed terms, and the four ways to choose them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from scipy import linalg

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.basis import Basis, Points, tensor_terms
from rpce_loop.surrogate.candidates import candidate_terms
from rpce_loop.surrogate.paths import LARS, OMP
from rpce_loop.surrogate.resampling import Ranking, fit_folds, fold_counts, rank
from rpce_loop.surrogate.selection import STALLED_DEGREES, Selector

MAX_FULL_TERMS = 1000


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
    def _triangle(self) -> Floats:
        return np.asarray(np.linalg.qr(self._values(self.z).T, mode="r"))

    def predict(self, points: Points) -> Floats:
        return self.coefficients @ self._values(points.standard(self.basis))

    def spread(self, points: Points) -> Floats:
        """The least-squares standard deviation for a new run."""
        values = self._values(points.standard(self.basis))
        leverage = (linalg.solve_triangular(self._triangle, values, trans="T") ** 2).sum(axis=0)
        return self.error * np.sqrt(1 + leverage)


def least_squares(
    basis: Basis, terms: Integers, points: Points, y: Floats, rows: Integers
) -> tuple[Expansion, Floats]:
    """The expansion in a constant and `terms` for the given rows, and its LOO predictions there."""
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


def sparse_terms(selector: Selector, method: str) -> Integers:
    """The terms of a degree-adaptive fit by "lars" or "omp"."""
    everything = np.ones((1, len(selector.y)), dtype=bool)
    (path,) = selector.adaptive(everything, np.array([LARS if method == "lars" else OMP]))
    return selector.terms[path.chosen]


def full_terms(selector: Selector) -> Integers:
    """Every term up to the total degree whose full fit has the least corrected LOO error."""
    best, least, stalled = candidate_terms(selector.dimension, 0, 0), np.inf, 0
    for degree in range(selector.degrees):
        count = comb(selector.dimension + degree, degree) - 1
        if count > min(len(selector.y) - 2, MAX_FULL_TERMS) or stalled == STALLED_DEGREES:
            break
        terms = candidate_terms(selector.dimension, degree, count)
        path = selector.in_order(terms, count)
        error = path.errors[-1] / (len(selector.y) - len(path.order) - 1)
        stalled += 1
        if error < least:
            best, least, stalled = terms[path.order], error, 0
    return best


def resampled_terms(
    selector: Selector, k: Sequence[int] | None, source: str, rng: np.random.Generator
) -> tuple[Integers, Ranking]:
    """The prefix of the resampled ranking with the least LOO error, and that ranking."""
    fits = fit_folds(selector, fold_counts(len(selector.y), k), source, rng)
    ranking = rank(selector.terms, fits, source)
    return ranking.terms[selector.in_order(ranking.terms).chosen], ranking
