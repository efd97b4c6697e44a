"""One curve's or field's surrogate, and its validation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.formulas.curves import Curve, tidy_curve
from rpce_loop.surrogate.base_models import TABLE, fit_base_model
from rpce_loop.surrogate.cross_validation import COVERAGE, COVERAGE_SCORE
from rpce_loop.surrogate.curves.axes import outer_steps
from rpce_loop.surrogate.curves.choosing import Chooser
from rpce_loop.surrogate.curves.forms import Form
from rpce_loop.surrogate.curves.layout import Layout
from rpce_loop.surrogate.curves.predictor import BLOCK, CurveStack
from rpce_loop.surrogate.curves.reduction import CurveSet, Reduction, principal_scores
from rpce_loop.surrogate.curves.resampling import misses_at_steps
from rpce_loop.surrogate.curves.runs import CurveRuns
from rpce_loop.surrogate.fitted import Guide, Surrogate, check_fittable
from rpce_loop.surrogate.gp.lookup import table_part
from rpce_loop.surrogate.gp.process import MAX_CENTRES, GaussianProcess
from rpce_loop.surrogate.outer_folds import outer_folds
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.stacking import Stack
from rpce_loop.threads import in_threads, serial_blas

THREADS_PAY = 150  # runs; with fewer, threads only wait for each other in the interpreter
OVERVIEW_COLUMNS = 2000  # that stand for a longer curve in an overall figure
# An end's miss is judged by the end's variance, plus the square of this share of the curve's
# length. So ends that hardly differ cost little.
END_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class CurveValidation:
    """Point j was held out of `folds[fold_of[j]]`. `squares` and `loo_squares` are each run's mean
    squared miss along the axis, by that fold and by the final fit's leave-one-out predictions.
    `form_errors` are those that the final fit chose its form by."""

    folds: Sequence[Reduction]
    fold_of: Integers
    squares: Floats
    loo_squares: Floats
    spread_scale: float
    form_errors: dict[str, float]


class CurveSurrogate:
    """`shape` predicts the values on the runs' one axis, and `ends` has a surrogate for each end
    that varies. `stack`, `folds`, `held_out` and `loo` give both, as packed rows."""

    def __init__(
        self,
        settings: Settings,
        curves: CurveRuns,
        reduction: Reduction,
        validation: CurveValidation,
        ends: Sequence[Surrogate] = (),
    ) -> None:
        self.settings, self.curves, self.reduction = settings, curves, reduction
        self.runs, self.inputs, self.layout = curves.runs, curves.runs.inputs, curves.layout
        self.validation, self.ends = validation, ends

    @classmethod
    def fitted(cls, curves: CurveRuns, settings: Settings) -> Self:
        runs, data = curves.runs, curves.data
        ends = [Surrogate.fitted(end, settings) for end in curves.ends]
        if runs.complete:
            reduction, nothing = _table_reduction(runs, data), np.zeros(len(runs.y))
            validation = CurveValidation(
                [reduction] * 2, np.zeros(len(runs), int), nothing, nothing, 0.0, {}
            )
            return cls(settings, curves, reduction, validation, ends)
        check_fittable(len(runs), float(np.abs(curves.y).max()))
        training, order = outer_folds(runs.coverage.groups, settings.seed)
        _ = data.compressed, data.alignable and data.even  # before threads would each make them

        shared = curves.cheap_curves(data, settings.seed)

        def choose(kept: np.ndarray) -> tuple[Reduction, dict[str, float]]:
            rows = order[kept[order]][:MAX_CENTRES]
            if not len(principal_scores(data.compressed[rows], 1)):
                nothing = np.zeros((0, len(rows)))
                return Reduction(Form(), rows, nothing, nothing, [], np.zeros(0)), {}
            own = settings if kept.all() else replace(settings, k=settings.k or (5,))
            seen = data.for_training(rows)
            best, errors = Chooser(runs, seen, rows, own).reduction()
            cheap = shared if seen is data else curves.cheap_curves(seen, settings.seed)
            held = runs.points.x[~kept]
            return cheap.improved(best, runs, own, held) if cheap else best, errors

        with serial_blas():
            each = in_threads if len(runs) > THREADS_PAY else map
            (reduction, errors), *others = each(choose, [np.ones(len(runs), bool), *training])
        folds, fold_of = [fold for fold, _ in others], training.argmin(axis=0)
        with serial_blas():
            squares, scale = _judged(curves, folds, fold_of, ends)
            shape = CurveStack(reduction.modes(data), reduction.groups)
            left_out = _with_ends([end.loo for end in ends], _left_out(shape, reduction, runs))
        square = partial(_square, curves, rows=reduction.rows)
        loo_squares = np.array([square(k, left_out[at]) for k, at in enumerate(runs.point_of_run)])
        validation = CurveValidation(folds, fold_of, squares, loo_squares, scale, errors)
        return cls(settings, curves, reduction, validation, ends)

    @cached_property
    def shape(self) -> CurveStack:
        return self.built(self.reduction)

    @cached_property
    def stack(self) -> CurveStack:
        return self.shape.with_ends([end.stack for end in self.ends])

    def built(self, reduction: Reduction, columns: slice = slice(None)) -> CurveStack:
        return CurveStack(reduction.modes(self.curves.data, columns), reduction.groups)

    def _fold(self, k: int) -> CurveStack:
        return self.built(self.validation.folds[k]).with_ends([end.folds[k] for end in self.ends])

    @cached_property
    def axis(self) -> Floats | None:
        """The places that it answers at. Where ends vary, they cover nearly every prediction."""
        if not (self.layout and self.ends):
            return self.curves.axis
        starts, ends = self.layout.span(self.predicted_ends(self.runs.coverage.fresh.x))
        return self.curves.covering_axis(starts.min(), ends.max())

    @cached_property
    def outlasting(self) -> Floats:
        """At each fresh point, the mean squared error that may come of outlasting every run."""
        x = self.runs.coverage.fresh.x
        if not self.layout or self.layout.scaled:
            return np.zeros(len(x))
        ends = np.hstack(self.layout.span(self.predicted_ends(x)))
        outside = np.abs(ends - np.clip(ends, *self.layout.axis[[0, -1]]))
        squares = np.sum(outside * self.curves.doubt_beyond(ends) ** 2, axis=1)
        return np.asarray(squares / np.ptp(ends, axis=1))

    def predicted_ends(self, x: Floats) -> Floats:
        """Those that vary, shape (n, ends)."""
        return np.transpose([end.values(x) for end in self.ends]).reshape(len(x), len(self.ends))

    @property
    def overview(self) -> slice:
        return self.curves.data.thinned(OVERVIEW_COLUMNS)

    @property
    def exact(self) -> bool:
        has_table = any(TABLE in group.weights for group in self.reduction.groups)
        return has_table or (not len(self.reduction.numbers) and self.runs.complete)

    @property
    def is_multifidelity(self) -> bool:
        return any(
            group.is_multifidelity
            for group in (*self.reduction.groups, *(e.stack for e in self.ends))
        )

    @property
    def constant(self) -> bool:
        return not (len(self.reduction.numbers) or self.ends)

    def packed(self, x: Floats) -> Floats:
        return self.stack.modes.curves(self.stack.numbers_at(x))

    def placed(self, packed: Floats) -> Floats:
        """Packed rows at the places of the `axis`, with NaN past their ends."""
        if self.layout and self.ends:
            return self.layout.placed(packed, np.asarray(self.axis))
        return packed

    def values(self, x: Floats) -> Floats:
        return self.placed(self.packed(x))

    def error_bars(self, x: Floats, columns: slice = slice(None)) -> Floats:
        """The regressions' own standard deviations, scaled to the held-out residuals; with what
        resampling has lost, and what the ends' errors do. On the runs' one axis."""
        if self.exact:
            return np.zeros((len(x), len(self.curves.variances[columns])))
        shape, blocks = self.shape.at_columns(columns), np.array_split(x, len(x) // BLOCK + 1)
        bars = np.vstack(in_threads(lambda rows: shape.spread(Points(rows)), blocks))
        bars *= self.validation.spread_scale
        if not self.layout:
            return bars
        variances = bars**2 + self.curves.lost[columns]
        for change in self._changes_by_ends(self.layout, x) if self.layout.scaled else ():
            variances += change[:, columns] ** 2
        return np.sqrt(variances)

    def _changes_by_ends(self, layout: Layout, x: Floats) -> Iterator[Floats]:
        """At fixed places, when each end moves by its error bar."""
        packed = self.packed(x) if self.ends else x
        for k, end in enumerate(self.ends):
            curves, moved = layout.unpacked(packed), packed.copy()
            moved[:, k] += end.error_bars(x)
            yield layout.values_at(moved, np.asarray(curves.axis)) - curves.values

    @cached_property
    def folds(self) -> list[CurveStack]:
        return [self._fold(k) for k in range(len(self.validation.folds))]

    @property
    def squared_misses(self) -> tuple[Floats, Floats]:
        return self.validation.squares, self.validation.loo_squares

    def held_out_at(self, points: Integers) -> Floats:
        """The curves of these distinct points, each from the fold that did not see it."""
        found = np.empty((len(points), self.curves.packed.shape[1]))
        folds = self.validation.fold_of[points]
        for fold in np.unique(folds):
            found[folds == fold] = self._fold(fold).predict(self.runs.points[points[folds == fold]])
        return found

    @cached_property
    def held_out(self) -> Floats:
        return self.held_out_at(np.arange(len(self.runs)))

    @cached_property
    def loo(self) -> Floats:
        values = _left_out(self.shape, self.reduction, self.runs)
        return _with_ends([end.loo for end in self.ends], values)

    @property
    def end_errors(self) -> list[float]:
        """Roughly, each end's part of the held-out error: all that the shape's does not explain."""
        if not self.ends:
            return []
        rest = self.validation.squares.mean() - self._shape_error
        squares = np.array([end.squared_misses[0].mean() for end in self.ends])
        return (max(rest, 0) * squares / (squares.sum() or 1)).tolist()

    @cached_property
    def _shape_error(self) -> float:
        data = self.curves.data
        squares = (self.held_out[:, len(self.ends) :] - data.curves) ** 2
        return float(np.mean(squares, where=True if data.reached is None else data.reached))

    def guide(self) -> Guide | None:
        """The kernel of the numbers that cause most of the error."""
        if self.ends and (max(self.end_errors) >= self._shape_error or not self.reduction.groups):
            return self.ends[int(np.argmax(self.end_errors))].guide()
        if self.exact or not self.reduction.groups:
            return None
        group = self.reduction.groups[worst := int(self.reduction.shares.argmax())]
        part = max(group.active, key=lambda pair: pair[0])[1]
        if not isinstance(part, GaussianProcess):
            y, rng = np.zeros(len(self.runs)), np.random.default_rng(self.settings.seed)
            y[self.reduction.rows] = self.reduction.numbers[worst]
            with serial_blas():
                part = fit_base_model(
                    "dense", self.runs, self.reduction.rows, self.settings, rng, y=y
                ).part
        return part if isinstance(part, GaussianProcess) else None


def _left_out(stack: CurveStack, reduction: Reduction, runs: Runs) -> Floats:
    """Each distinct point's curve, from numbers that were predicted without it."""
    numbers = stack.numbers_at(runs.points.x)
    numbers[:, reduction.rows] = reduction.loo
    return stack.modes.curves(numbers)


def _table_reduction(runs: Runs, data: CurveSet) -> Reduction:
    """With every point run, the scores are looked up."""
    scores, rows = principal_scores(data.compressed, len(runs)), np.arange(len(runs))
    groups = [Stack({TABLE: table_part(runs.basis, runs.points, scores)}, {TABLE: 1.0})]
    return Reduction(Form(), rows, scores, scores, groups[: len(scores)], np.zeros(1))


def _with_ends(ends: Sequence[Floats], values: Floats) -> Floats:
    return np.column_stack([*ends, values]) if ends else values


def _square(curves: CurveRuns, run: int, predicted: Floats, rows: Integers) -> float:
    """The mean squared miss of a packed prediction, at the run's own steps. A miss of an end by
    more than a step adds the same share of the curves' variance as it is of the end's.

    On a plain axis the values do not depend on the end, so they are judged uncut. Only the steps
    count that the training `rows` reach: what lies beyond is judged apart, as `outlasting`.
    """
    if not (layout := curves.layout):
        return float(np.mean((predicted - curves.y[run]) ** 2))
    curve = tidy_curve(*curves.given[run])
    if curves.data.reached is None:
        misses = misses_at_steps(layout.unpacked(predicted), curve)
    else:
        misses = misses_at_steps(Curve(layout.axis, predicted[layout.count :]), curve)
        covered = layout.axis[curves.data.reached[rows].any(axis=0)]
        misses = misses[(curve.axis >= covered[0]) & (curve.axis <= covered[-1])]
    steps = outer_steps(np.asarray(curve.axis))[layout.varying]
    tolerance = END_TOLERANCE * np.ptp(layout.axis)
    shares = [
        max(abs(predicted[k] - end.y[run]) - steps[k], 0) ** 2 / (end.y.var(ddof=1) + tolerance**2)
        for k, end in enumerate(curves.ends)
    ]
    return float(misses @ misses / max(len(misses), 1) + curves.variance * sum(shares))


def _judged(
    curves: CurveRuns, folds: Sequence[Reduction], fold_of: Integers, ends: Sequence[Surrogate]
) -> tuple[Floats, float]:
    """Each run's held-out square, and the scale at which the bars cover nine values in ten."""
    runs, thin = curves.runs, curves.data.thinned(OVERVIEW_COLUMNS)
    squares, ratios = np.empty(len(runs.y)), np.empty(curves.y[:, thin].shape)
    for fold, reduction in enumerate(folds):
        held = np.flatnonzero(fold_of[runs.point_of_run] == fold)
        shape = CurveStack(reduction.modes(curves.data), reduction.groups)
        places = runs.point_of_run[held]
        values = shape.predict(points := runs.points[places])
        packed = _with_ends([end.held_out[places] for end in ends], values)
        squares[held] = [*map(partial(_square, curves, rows=reduction.rows), held.tolist(), packed)]
        misses = np.abs(values - curves.y[held])[:, thin]
        ratios[held] = misses / (shape.at_columns(thin).spread(points) + 1e-300)
    weights = np.broadcast_to(runs.coverage.weights[runs.point_of_run][:, None], ratios.shape)
    if curves.data.reached is not None:
        weights = weights * curves.data.reached[runs.point_of_run][:, thin]
    level = np.quantile(ratios, COVERAGE, weights=weights, method="inverted_cdf")
    return squares, float(level) / COVERAGE_SCORE
