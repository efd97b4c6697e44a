"""The runs that a surrogate is fitted to."""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.inputs.designs.coverage import Coverage
from rpce_loop.inputs.space import Inputs
from rpce_loop.surrogate.pce.basis import Basis, Points

SAME_POINT_DECIMALS = 6  # in standard space, so that a point survives being printed and read back
ROUNDING = 8 * np.finfo(float).eps  # relative: values that differ by less are equal


class Runs:
    """The runs x (runs, M) with their results y (runs,), and the N distinct `points` among them.

    Models are fitted to the distinct points, so a replicate is never held out while its twin
    trains. Point j has `replicates[j]` runs, whose mean is `responses[j]`.

    `failed` (n, M) has the points that gave no result. `aimed` counts the runs that were placed
    on purpose, and so are no sample of the inputs. `cheaper` has the name and the runs of each
    lower fidelity, cheapest first.
    """

    aimed = 0
    cheaper: tuple[tuple[str, "Runs"], ...] = ()

    def __init__(
        self,
        inputs: Inputs,
        x: Floats,
        y: Floats,
        failed: Floats | None = None,
        basis_of: Callable[[Inputs], Basis] = Basis.of,
    ) -> None:
        self.inputs = inputs.ordered_by(x)
        self.x, self.y = x, y
        self.basis = basis_of(self.inputs)
        self.failed = x[:0] if failed is None else failed
        every_run = Points(x)
        self.first_run, self.point_of_run = distinct_points(every_run.standard(self.basis))
        self.points = every_run[self.first_run]
        self.replicates = np.bincount(self.point_of_run)
        self._shares_coverage_with: Runs | None = None

    def of_output(self, y: Floats) -> "Runs":
        """Another output at the same points, whose coverage is then worked out at most once."""
        other = copy(self)
        other.y = y
        other._shares_coverage_with = self
        return other

    @cached_property
    def coverage(self) -> Coverage:
        if self._shares_coverage_with is not None:
            return self._shares_coverage_with.coverage
        return Coverage(self.inputs, self.points.x, self.failed, self.aimed > 0)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def _point_index(self) -> dict[bytes, int]:
        return dict(zip(map(bytes, self.x), self.point_of_run.tolist(), strict=True))

    def places_of(self, x: Floats) -> Integers:
        """The index of each of x (n, M) among the distinct points, or -1 if it was not run."""
        return np.array([self._point_index.get(bytes(row), -1) for row in x])

    def averaged(self, values: Floats) -> Floats:
        """The mean over each point's replicates: (runs,) to (N,), or (runs, T) to (N, T)."""
        if values.ndim == 1:
            return np.bincount(self.point_of_run, values) / self.replicates
        if len(values) == len(self):  # no replicates, so a large field need not be copied
            return values
        sums = np.zeros((len(self), values.shape[1]))
        np.add.at(sums, self.point_of_run, values)
        return sums / self.replicates[:, None]

    @property
    def responses(self) -> Floats:
        return self.averaged(self.y)

    @property
    def complete(self) -> bool:
        """Whether every possible point has a result, and all replicates agree."""
        scatter = np.abs(self.y - self.responses[self.point_of_run]).max(initial=0)
        return self.inputs.exhausted_by(self.x) and bool(scatter <= ROUNDING * np.abs(self.y).max())


def is_constant(y: Floats) -> bool:
    return bool(np.ptp(y) <= ROUNDING * np.abs(y).max())


def distinct_points(z: Floats) -> tuple[Integers, Integers]:
    """For runs z (M, runs): the first run of each distinct point, and the point of each run."""
    rounded = z.T.round(SAME_POINT_DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
    _, first, point = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[point.ravel()]
