"""Latin hypercubes in the unit cube: the first design, and growth that keeps it close to one.

Each axis is cut into N *strata* of equal probability, and each stratum holds one of the N points.

M. D. McKay, R. J. Beckman and W. J. Conover (1979), A comparison of three methods for selecting
values of input variables in the analysis of output from a computer code, Technometrics 21(2),
239–245.
"""

import numpy as np
import pydoe
from scipy.spatial import distance
from scipy.stats import qmc

from rpce_loop.arrays import Floats

PAIR_BUDGET = 2_000_000  # distances worked out while looking for a well-spread design
MAX_TRIES = 100  # random designs, of which the best is kept


def quasi_random(dimension: int, size: int, replicate: int = 0) -> Floats:
    """Scrambled Sobol' points in the unit cube: the same ones for the same arguments."""
    return np.asarray(qmc.Sobol(dimension, rng=np.random.default_rng(replicate)).random(size))


def _tries(pairs: int) -> int:
    return min(MAX_TRIES, PAIR_BUDGET // max(pairs, 1))


def first_design(size: int, dimension: int, rng: np.random.Generator) -> Floats:
    """A maximin Latin hypercube: among several, that whose closest points are furthest apart."""
    tries = _tries(size * size) if size > 1 else 0
    criterion = "maximin" if tries > 1 else None
    return np.asarray(pydoe.lhs(dimension, size, criterion, max(tries, 1), seed=rng))


class Strata:
    """Room for B `extra` points beside a `design` (N, M). Each axis is cut into N + B strata, and
    those that hold no point yet are `free`."""

    def __init__(self, design: Floats, extra: int) -> None:
        self.count = len(design) + extra
        self.free = [np.setdiff1d(np.arange(self.count), axis) for axis in self._cells(design).T]

    def _cells(self, points: Floats) -> Floats:
        return np.minimum(np.floor(points * self.count), self.count - 1)

    def draw(self, size: int, rng: np.random.Generator, *, distinct: bool = False) -> Floats:
        """Random points in free strata; with `distinct`, no two of them share a stratum."""
        cells = np.column_stack(
            [rng.choice(free, size, replace=not distinct) for free in self.free]
        )
        return (cells + rng.random(cells.shape)) / self.count

    def take(self, point: Floats) -> None:
        """Mark the strata of this point as used."""
        cells = self._cells(point)
        self.free = [free[free != cell] for free, cell in zip(self.free, cells, strict=True)]


def plain_points(design: Floats, size: int, rng: np.random.Generator) -> Floats:
    """`size` more points in free strata, chosen without a look at any response."""
    if len(design) == 0:
        return first_design(size, design.shape[1], rng)
    strata = Strata(design, size)
    tries = _tries(size * strata.count)
    if tries <= 1:
        return strata.draw(size, rng, distinct=True)

    def least_distance(batch: Floats) -> float:
        return min(distance.cdist(batch, design).min(), distance.pdist(batch).min(initial=np.inf))

    batches = (strata.draw(size, rng, distinct=True) for _ in range(tries))
    return max(batches, key=least_distance)
