"""Proper orthogonal decomposition (POD) of the runs' curves, and what a fit reduces them to.

The scores come from the method of snapshots: Sirovich (1987), "Turbulence and the dynamics of
coherent structures", Quarterly of Applied Mathematics 45(3). Curves that end early are continued
by gappy POD: Everson and Sirovich (1995), "Karhunen–Loève procedure for gappy data", JOSA A 12(8).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.surrogate.curves.axes import resampled, unit_axis
from rpce_loop.surrogate.curves.forms import Form
from rpce_loop.surrogate.curves.predictor import CurveStack, Modes
from rpce_loop.surrogate.runs import ROUNDING
from rpce_loop.surrogate.stacking import Stack

NEGLIGIBLE = 1e-13  # of the shapes' variance: a mode with less is the eigensolver's rounding
LONG = 5000  # values; for speed, a longer curve is not tried in logarithms, and is aligned on fewer
FEWEST_TO_ALIGN = 16  # values
EVEN_STEPS = 1e-3  # of the mean step: an axis whose steps differ by less counts as even
MOST_DONORS = 40  # of the next longer runs, that continue a curve
RIDGE = 1e-3  # a weight of 1 must explain this share of a curve's difference from the donors' mean


class CurveSet:
    """The snapshots: `curves` (N, T) at the distinct points. `u` is their axis, from 0 to 1.

    A value that its run has not `reached` is only a continuation, suggested by the other runs.
    `reached` is None if every run has all its values.
    """

    def __init__(self, curves: Floats, axis: Floats | None, reached: Flags | None = None) -> None:
        self.curves = curves
        self._axis = axis
        self.reached = None if reached is None or reached.all() else reached
        self.alignable = axis is not None and len(axis) >= FEWEST_TO_ALIGN
        self.u = np.linspace(0, 1, curves.shape[1]) if axis is None else unit_axis(axis)

    def for_training(self, rows: Integers) -> "CurveSet":
        """With these rows continued by each other alone, so that no held-out run has a say."""
        if self.reached is None or len(rows) == len(self.curves):
            return self
        curves = self.curves.copy()
        curves[rows] = gappy_pod(curves[rows], self.reached[rows])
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
        """The curves on even steps, about as fine as the finest twentieth of the axis's."""
        steps = np.diff(self.u)
        if len(self.u) <= LONG and np.ptp(steps) < EVEN_STEPS * steps.mean():
            return self.curves
        count = int(min(max(1 / np.quantile(steps, 0.05), len(self.u)), LONG))
        return np.array([resampled(self.u, row, np.linspace(0, 1, count)) for row in self.curves])

    def prepare(self) -> None:
        """Work out the cached arrays now, before several threads would each do so."""
        _ = self.compressed
        if self.alignable:
            _ = self.even

    def thinned(self, most: int) -> slice:
        """At most so many evenly spaced columns."""
        return slice(None, None, -(-len(self.u) // most))

    def mean_square_miss(self, predicted: Floats) -> float:
        """Of predictions (N, T), over the values that the runs reached."""
        reached = True if self.reached is None else self.reached
        return float(np.mean((predicted - self.curves) ** 2, where=reached))


@dataclass(frozen=True, eq=False)
class Reduction:
    """All that a fit adds to the curves. The modes follow from it and the snapshots.

    numbers: the extras and then the orthonormal scores of the training `rows`, shape (J, n).
    loo: their leave-one-out predictions.
    groups: their regressions, each for one or more numbers in turn.
    shares: what each group adds to the curves' mean squared error.
    """

    form: Form
    rows: Integers
    numbers: Floats
    loo: Floats
    groups: list[Stack]
    shares: Floats

    def stack(self, data: CurveSet, columns: slice = slice(None)) -> CurveStack:
        """What predicts these columns of a curve."""
        return CurveStack(self._modes(data.for_training(self.rows), columns), self.groups)

    def _modes(self, data: CurveSet, columns: slice) -> Modes:
        form, u = self.form, data.u[columns]
        extras, scores = np.split(self.numbers, [form.extras])

        def modes_of(curves: Floats) -> Modes:
            return Modes.from_shapes(form, form.shapes_of(curves[self.rows], extras), scores, u)

        if form.template:
            return modes_of(data.even)
        # A stretch at a time, so that a large field is never copied whole.
        stretches = np.array_split(data.curves[:, columns], len(u) // LONG + 1, axis=1)
        pieces = [modes_of(stretch) for stretch in stretches]
        mean = np.hstack([piece.mean for piece in pieces])
        components = np.hstack([piece.components for piece in pieces])
        dropped = np.hstack([piece.dropped for piece in pieces])
        return Modes(form, mean, components, dropped, u)


def principal_scores(shapes: Floats, most: int) -> Floats:
    """Orthonormal scores (K, n) of shapes (n, T), for as many modes as rounding leaves.

    Each is signed so that it skews upwards, which makes it independent of the eigensolver.
    """
    centred = shapes - shapes.mean(axis=0)
    variances, vectors = np.linalg.eigh(centred @ centred.T)
    floor = max(NEGLIGIBLE * variances.sum(), shapes.size * (ROUNDING * np.abs(shapes).max()) ** 2)
    scores = vectors.T[::-1][: min(most, np.sum(variances > floor))]
    skew = np.sum(scores**3, axis=1, keepdims=True)
    return np.asarray(np.where(skew < 0, -scores, scores))


def gappy_pod(curves: Floats, reached: Flags) -> Floats:
    """Continue each curve (n, T) beyond the stretch that it has `reached`.

    It goes on as the combination of longer curves that fits it on that stretch, shifted to join it.
    """
    columns = np.arange(curves.shape[1])
    first = reached.argmax(axis=1)
    last = columns[-1] - reached[:, ::-1].argmax(axis=1)
    whole = np.take_along_axis(curves, np.clip(columns, first[:, None], last[:, None]), axis=1)
    for side, ends in ((1, last), (-1, first)):
        longest_first = np.argsort(-side * ends, kind="stable")
        for rank, run in enumerate(longest_first[1:], 1):
            beyond = side * columns > side * ends[run]
            if beyond.any():
                donors = whole[longest_first[max(rank - MOST_DONORS, 0) : rank]]
                guess = _combination(donors, whole[run], reached[run])
                whole[run, beyond] = guess[beyond] + whole[run, ends[run]] - guess[ends[run]]
    return whole


def _combination(donors: Floats, curve: Floats, known: Flags) -> Floats:
    """The donors' fit to the curve's `known` values, by ridge regression towards their mean."""
    mean = donors.mean(axis=0)
    terms = np.vstack([mean, donors - mean])
    seen, wanted = terms[:, known], (curve - mean)[known]
    gram = seen @ seen.T
    ridge = RIDGE * wanted @ wanted + ROUNDING * np.trace(gram) or 1.0
    weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), seen @ wanted)
    return np.asarray(mean + weights @ terms)
