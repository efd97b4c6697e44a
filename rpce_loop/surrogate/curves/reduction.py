"""The runs' curves, and what a fit reduces them to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.surrogate.curves.axes import resampled, unit_axis
from rpce_loop.surrogate.curves.forms import Form
from rpce_loop.surrogate.curves.predictor import Modes
from rpce_loop.surrogate.runs import ROUNDING
from rpce_loop.surrogate.stacking import Stack

NEGLIGIBLE = 1e-13  # of the shapes' variance
LONG = 5000  # values; a longer curve is not tried in logarithms, and is aligned on fewer
FEWEST_TO_ALIGN = 16
MOST_DONORS = 40  # of the next longer runs, that continue a curve
RIDGE = 1e-3  # a weight of 1 must explain this share of a curve's difference from the donors' mean


class CurveSet:
    """Curves (N, T) at the distinct points, in the layouts that the forms work on.

    A value that its run has not `reached` is only a continuation, suggested by the other runs.
    """

    def __init__(self, curves: Floats, axis: Floats | None, reached: Flags | None = None) -> None:
        self._axis, self.reached = axis, None if reached is None or reached.all() else reached
        self.curves, self.alignable = curves, axis is not None and len(axis) >= FEWEST_TO_ALIGN
        self.u = np.linspace(0, 1, curves.shape[1]) if axis is None else unit_axis(axis)

    def for_training(self, rows: Integers) -> "CurveSet":
        """With these rows continued by each other alone, so that no held-out run has a say."""
        if self.reached is None or len(rows) == len(self.curves):
            return self
        curves = self.curves.copy()
        curves[rows] = continued(curves[rows], self.reached[rows])
        return CurveSet(curves, self._axis, self.reached)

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
    groups: list[Stack]
    shares: Floats

    def modes(self, data: CurveSet, columns: slice = slice(None)) -> Modes:
        extras, scores = np.split(self.numbers, [self.form.extras])
        u, data = data.u[columns], data.for_training(self.rows)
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


def continued(curves: Floats, reached: Flags) -> Floats:
    """Each curve beyond the stretch that it has `reached`: as the combination of longer ones that
    fits it there (gappy POD; Everson and Sirovich, 1995), shifted to join it."""
    columns = np.arange(curves.shape[1])
    first, last = reached.argmax(axis=1), columns[-1] - reached[:, ::-1].argmax(axis=1)
    whole = np.take_along_axis(curves, np.clip(columns, first[:, None], last[:, None]), axis=1)
    for side, ends in ((1, last), (-1, first)):
        order = np.argsort(-side * ends, kind="stable")
        for rank, run in enumerate(order[1:], 1):
            if (beyond := side * columns > side * ends[run]).any():
                longer = whole[order[max(rank - MOST_DONORS, 0) : rank]]
                guess = _combination(longer, whole[run], reached[run])
                whole[run, beyond] = guess[beyond] + whole[run, ends[run]] - guess[ends[run]]
    return whole


def _combination(donors: Floats, curve: Floats, known: Flags) -> Floats:
    """By ridge regression towards their mean, on the `known` values."""
    mean = donors.mean(axis=0)
    terms = np.vstack([mean, donors - mean])
    seen, wanted = terms[:, known], (curve - mean)[known]
    gram = seen @ seen.T
    ridge = RIDGE * wanted @ wanted + ROUNDING * np.trace(gram) or 1.0
    weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), seen @ wanted)
    return np.asarray(mean + weights @ terms)


def principal_scores(shapes: Floats, most: int) -> Floats:
    """Orthonormal rows (K, n), for as many components as rounding leaves."""
    centred = shapes - shapes.mean(axis=0)
    values, vectors = np.linalg.eigh(centred @ centred.T)
    floor = max(NEGLIGIBLE * values.sum(), shapes.size * (ROUNDING * np.abs(shapes).max()) ** 2)
    scores = vectors.T[::-1][: min(most, np.sum(values > floor))]
    lean = np.sum(scores**3, axis=1, keepdims=True)
    return np.asarray(np.where(lean < 0, -scores, scores))
