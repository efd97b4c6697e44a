"""The runs' curves, and what a fit reduces them to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.blend import Blend
from rpce_loop.surrogate.curves.axes import resampled, unit_axis
from rpce_loop.surrogate.curves.forms import Form
from rpce_loop.surrogate.curves.predictor import Modes
from rpce_loop.surrogate.runs import ROUNDING

NEGLIGIBLE = 1e-13  # of the shapes' variance
LONG = 5000  # values; a longer curve is not tried in logarithms, and is aligned on fewer
FEWEST_TO_ALIGN = 16


class CurveSet:
    """Curves (N, T) at the distinct points, in the layouts that the forms work on."""

    def __init__(self, curves: Floats, axis: Floats | None) -> None:
        self.curves, self.alignable = curves, axis is not None and len(axis) >= FEWEST_TO_ALIGN
        self.u = np.linspace(0, 1, curves.shape[1]) if axis is None else unit_axis(axis)

    @cached_property
    def compressed(self) -> Floats:
        """At most N columns with the same distances and angles, however long the curves are."""
        if self.curves.shape[1] <= len(self.curves):
            return self.curves
        blocks = np.array_split(self.curves, self.curves.shape[1] // LONG + 1, axis=1)
        stacked = np.vstack([np.linalg.qr(block.T, mode="r") for block in blocks])
        return np.asarray(np.linalg.qr(stacked, mode="r")).T

    @cached_property
    def even(self) -> Floats:
        steps = np.diff(self.u)
        if len(self.u) <= LONG and np.ptp(steps) < 1e-3 * steps.mean():
            return self.curves
        count = int(min(max(1 / np.quantile(steps, 0.05), len(self.u)), LONG))
        return np.array([resampled(self.u, row, np.linspace(0, 1, count)) for row in self.curves])

    def thinned(self, most: int) -> slice:
        return slice(None, None, -(-len(self.u) // most))


@dataclass(frozen=True, eq=False)
class Reduction:
    """All that a fit adds to the curves: `numbers` (J, n) at the training `rows`, of which the
    scores are orthonormal, and their regressions. `shares` are the groups' parts of the error."""

    form: Form
    rows: Integers
    numbers: Floats
    loo: Floats
    groups: list[Blend]
    shares: Floats

    def modes(self, data: CurveSet, columns: slice = slice(None)) -> Modes:
        extras, scores = np.split(self.numbers, [self.form.extras])
        u = data.u[columns]
        if self.form.template:
            return Modes.from_shapes(
                self.form, self.form.shapes_of(data.even[self.rows], extras), scores, u
            )
        # A stretch at a time, so that a large field is never copied whole.
        stretches = np.array_split(data.curves[:, columns], len(u) // LONG + 1, axis=1)
        shapes = (self.form.shapes_of(curves[self.rows], extras) for curves in stretches)
        each = [Modes.from_shapes(self.form, own, scores, u) for own in shapes]
        mean, components, dropped = (
            np.hstack([getattr(m, key) for m in each]) for key in ("mean", "components", "dropped")
        )
        return Modes(self.form, mean, components, dropped, u)


def principal_scores(shapes: Floats, most: int) -> Floats:
    """Orthonormal rows (K, n), for as many components as rounding leaves."""
    centred = shapes - shapes.mean(axis=0)
    values, vectors = np.linalg.eigh(centred @ centred.T)
    floor = max(NEGLIGIBLE * values.sum(), shapes.size * (ROUNDING * np.abs(shapes).max()) ** 2)
    scores = vectors.T[::-1][: min(most, np.sum(values > floor))]
    lean = np.sum(scores**3, axis=1, keepdims=True)
    return np.asarray(np.where(lean < 0, -scores, scores))
