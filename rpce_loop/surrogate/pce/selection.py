"""Degree-adaptive sparse PCE by LARS and OMP, for many training sets over one set of candidates.

Blatman and Sudret (2011), "Adaptive sparse polynomial chaos expansion based on least angle
regression", Journal of Computational Physics 230(6).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.surrogate.pce.basis import Degrees
from rpce_loop.surrogate.pce.candidates import candidate_budget, candidate_terms, factor_rows
from rpce_loop.surrogate.pce.lars_omp import GIVEN, fill_columns, walk
from rpce_loop.threads import in_threads

MAX_TERMS = 300  # past this, a path's cost would grow with the cube of the runs
COSTLY_ENTRIES = 4_000_000  # of the candidate matrix, beyond which not every degree is tried
PATHS_TOGETHER = 24  # that share one matrix product for each step
QR_ENTRIES = 15_000_000  # held at once by the paths that step together
PATIENCE = 20  # steps after its best prefix, plus half that prefix's length, until a path ends
STALLED_DEGREES = 2  # an odd or an even response gains nothing at every other degree
FLAT_COLUMN = 1e-5  # of the mean square; float32 cannot tell a smaller variance from none
ROUNDING = 64 * np.finfo(float).eps  # relative: a fit that misses by less is exact


@dataclass(frozen=True, eq=False)
class Path:
    """Candidates in their order of entry, and the LOO error with 0, 1, 2, ... of them.

    Errors and `residuals`, those of the best prefix on all rows, are in units of y's spread.
    """

    order: Integers
    errors: Floats
    residuals: Floats
    best: int

    @property
    def chosen(self) -> Integers:
        return self.order[: self.best]

    @property
    def least_error(self) -> float:
        return float(self.errors[self.best])


@lru_cache(maxsize=64)
def _factors(degrees: Degrees, degree: int, budget: int, width: int) -> Integers:
    return factor_rows(candidate_terms(degrees, degree, budget), width)


class Selector:
    """Chooses terms for y, up to a `highest` total degree, from a table (M, width, N) of each
    input's functions. Unless their `degrees` are given, the n-th has degree n."""

    def __init__(
        self, table: Floats, y: Floats, degrees: Degrees | None = None, highest: int | None = None
    ) -> None:
        dimension, self._width, rows = table.shape
        self.degrees = degrees or (tuple(range(1, self._width)),) * dimension
        possible = sum(max(of_input, default=0) for of_input in self.degrees)
        self.highest = min(highest or self._width - 1, possible)
        self.table = np.ascontiguousarray(table).reshape(-1, rows)
        spread = y.std() or 1.0
        self.y = (y - y.mean()) / spread
        self.floor = (ROUNDING * max(np.abs(y).max() / spread, 1)) ** 2
        self.budget = candidate_budget(rows)
        self.degree = 0
        self._columns = np.empty((self.budget + len(self.table), rows), np.float32)
        self._filled = 0

    @property
    def terms(self) -> Integers:
        """The multi-indices that a path's order refers to."""
        return candidate_terms(self.degrees, self.degree, self.budget)

    def _degrees_to_try(self) -> Iterator[int]:
        """Every degree; but where a walk is costly, one that adds few candidates waits for more."""
        last, listed = 0, 0
        for degree in range(1, self.highest + 1):
            count = len(candidate_terms(self.degrees, degree, self.budget))
            cheap = count * len(self.y) <= COSTLY_ENTRIES
            if cheap or count > 1.5 * listed or degree in (2 * last, self.highest):
                last, listed = degree, count
                yield degree

    def adaptive(self, training: Flags, rules: Integers) -> list[Path]:
        """For each training set (F, N) and its rule, the best path over all degrees."""
        best: dict[int, Path] = {}
        stalled = np.zeros(len(rules), dtype=int)
        for degree in self._degrees_to_try():
            going = np.flatnonzero(stalled < STALLED_DEGREES)
            if not going.size:
                break
            paths = self.at_degree(degree, training[going], rules[going])
            for f, path in zip(going.tolist(), paths, strict=True):
                if f not in best or path.least_error < best[f].least_error:
                    best[f] = path
                    stalled[f] = STALLED_DEGREES if path.least_error <= self.floor else 0
                else:
                    stalled[f] += 1
        return [best[f] for f in range(len(rules))]

    def at_degree(
        self, degree: int, training: Flags, rules: Integers, patience: int = PATIENCE
    ) -> list[Path]:
        """One path for each training set over the candidates up to `degree`."""
        factors = _factors(self.degrees, degree, self.budget, self._width)
        if degree > self.degree:
            new = slice(self._filled, len(factors))
            fill_columns(self.table, factors[new], self._columns[new])
            self.degree, self._filled = degree, len(factors)
        columns = self._columns[: len(factors)]
        squares = columns * columns

        def scan(group: Integers) -> list[Path]:
            weights = _inverse_norms(training[group], columns, squares)
            masks = training[group].astype(float)
            return self._walk(factors, columns, masks, weights, rules[group], MAX_TERMS, patience)

        room = QR_ENTRIES // (min(len(self.y), MAX_TERMS) * len(self.y))
        count = -(-len(rules) // max(1, min(PATHS_TOGETHER, room)))
        groups = np.array_split(np.arange(len(rules)), count)
        return [path for paths in in_threads(scan, groups) for path in paths]

    def in_order(self, terms: Integers, most: int = MAX_TERMS) -> Path:
        """The path through the given terms, less any that is collinear with earlier ones."""
        everything = np.ones((1, len(self.y)))
        unused = np.ones((1, len(terms)), np.float32)  # the weights: a given order scans nothing
        factors, rule = factor_rows(terms, self._width), np.array([GIVEN])
        return self._walk(factors, self._columns[:0], everything, unused, rule, most, most)[0]

    def _walk(
        self,
        factors: Integers,
        columns: Floats,
        masks: Floats,
        weights: Floats,
        rules: Integers,
        most: int,
        patience: int,
    ) -> list[Path]:
        steps = max(0, min(len(self.y) - 2, len(factors), most))
        order = np.full((len(rules), steps), -1)
        errors = np.full((len(rules), steps + 1), np.inf)
        residuals = np.empty(masks.shape)
        problem = (self.table, factors, columns, self.y, masks, weights)
        walk(*problem, rules, self.floor, patience, order, errors, residuals)
        ends = zip((order >= 0).sum(axis=1).tolist(), errors.argmin(axis=1).tolist(), strict=True)
        return [
            Path(order[f, :n], errors[f, : n + 1], residuals[f], best)
            for f, (n, best) in enumerate(ends)
        ]


def _inverse_norms(training: Flags, columns: Floats, squares: Floats) -> Floats:
    """One over each column's norm once centred on each training set; 0 for a flat column."""
    masks = training.astype(np.float32)
    energy, sums = masks @ squares.T, masks @ columns.T
    centred = energy - sums * sums / masks.sum(axis=1, keepdims=True)
    return 1 / np.sqrt(np.where(centred > FLAT_COLUMN * energy, centred, np.float32(np.inf)))
