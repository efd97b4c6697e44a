"""The runs that a surrogate is fitted to."""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.inputs.designs.coverage import Coverage
from rpce_loop.inputs.space import Inputs
from rpce_loop.surrogate.pce.basis import Basis, Points

SAME_POINT_DECIMALS = 6  # in standard space
ROUNDING = 8 * np.finfo(float).eps


class Runs:
    """The runs (x, y), and the same with repeats of one point merged into their mean.

    Parts are fitted to the distinct points, so a repeat can never vouch for its twin. `failed`
    holds the points that gave no result. `aimed` of the runs were chosen for a question.
    `cheaper` has the runs of the simulator's cheap levels, cheapest first.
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
        self.inputs, self.x, self.y = inputs.ordered_by(x), x, y
        self.basis = basis_of(self.inputs)
        self.failed = x[:0] if failed is None else failed
        everything = Points(x)
        first, self.point_of_run = distinct_points(everything.standard(self.basis))
        self.points = everything[first]
        self._first_output: Runs | None = None

    def of_output(self, y: Floats) -> "Runs":
        """Another output at the same points, whose coverage is then worked out at most once."""
        other = copy(self)
        other.y, other._first_output = y, self
        return other

    @cached_property
    def coverage(self) -> Coverage:
        if self._first_output is not None:
            return self._first_output.coverage
        return Coverage(self.inputs, self.points.x, self.failed, self.aimed > 0)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def _places(self) -> dict[bytes, int]:
        return dict(zip(map(bytes, self.x), self.point_of_run.tolist(), strict=True))

    def places_of(self, x: Floats) -> Integers:
        """Each point's place among the distinct points, or -1."""
        return np.array([self._places.get(bytes(row), -1) for row in x])

    def averaged(self, values: Floats) -> Floats:
        """One value per run turned into one per distinct point."""
        return np.bincount(self.point_of_run, values) / np.bincount(self.point_of_run)

    @property
    def responses(self) -> Floats:
        return self.averaged(self.y)

    @property
    def complete(self) -> bool:
        """Whether every possible point has a result, and no repeat gave another."""
        scatter = np.abs(self.y - self.responses[self.point_of_run]).max(initial=0)
        return self.inputs.exhausted_by(self.x) and bool(scatter <= ROUNDING * np.abs(self.y).max())


def is_constant(y: Floats) -> bool:
    return bool(np.ptp(y) <= ROUNDING * np.abs(y).max())


def distinct_points(z: Floats) -> tuple[Integers, Integers]:
    """Among z (M, N): the first row of each distinct point, and the point of each row."""
    rounded = z.T.round(SAME_POINT_DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
    _, first, point = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[point.ravel()]
