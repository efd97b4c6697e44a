"""The surrogate of a curve or a field, and its nested cross-validation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.formulas.curves import Curve, tidy_curve
from rpce_loop.surrogate.base_models import TABLE
from rpce_loop.surrogate.cross_validation import COVERAGE, COVERAGE_SCORE
from rpce_loop.surrogate.curves.axes import outer_steps
from rpce_loop.surrogate.curves.forms import Form
from rpce_loop.surrogate.curves.layout import Frame, Layout
from rpce_loop.surrogate.curves.pod import Reduction, principal_scores
from rpce_loop.surrogate.curves.predictor import BLOCK, CurveStack
from rpce_loop.surrogate.curves.resampling import misses_at_steps
from rpce_loop.surrogate.curves.runs import CurveRuns
from rpce_loop.surrogate.curves.selection import ReductionSearch
from rpce_loop.surrogate.fitted import BaseSurrogate, Guide, Surrogate, check_fittable
from rpce_loop.surrogate.gp.lookup import table_model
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
    """The nested cross-validation of a curve. Unlike a number's, it keeps errors and not
    predictions, which would take as much room as the runs do.

    folds: each fold's reduction. Point j was held out of `folds[fold_of[j]]`.
    squares, loo_squares: each run's mean squared miss along the axis, by its fold and by the final
        fit's leave-one-out predictions.
    spread_scale: turns the regressions' standard deviations into error bars.
    form_errors: by each form's name, the error by which the final fit chose among them.
    """

    folds: Sequence[Reduction]
    fold_of: Integers
    squares: Floats
    loo_squares: Floats
    spread_scale: float
    form_errors: dict[str, float]


class CurveSurrogate(BaseSurrogate):
    """`shape` predicts the values on the runs' common axis, and `ends` has a surrogate for each end
    that varies. `stack` predicts both."""

    is_curve = True

    def __init__(
        self,
        settings: Settings,
        curves: CurveRuns,
        reduction: Reduction,
        validation: CurveValidation,
        ends: Sequence[Surrogate] = (),
    ) -> None:
        super().__init__(settings, curves.runs)
        self.curves = curves
        self.layout = curves.layout
        self.reduction = reduction
        self.validation = validation
        self.ends = ends

    @classmethod
    def fitted(cls, curves: CurveRuns, settings: Settings) -> Self:
        """Fit and validate. Each fold chooses its form, its modes and its regressions again."""
        runs = curves.runs
        ends = [Surrogate.fitted(end, settings) for end in curves.ends]
        if runs.complete:
            table, no_error = _table_reduction(curves), np.zeros(len(runs.y))
            fold_of = np.zeros(len(runs), int)
            validation = CurveValidation([table, table], fold_of, no_error, no_error, 0.0, {})
            return cls(settings, curves, table, validation, ends)
        check_fittable(len(runs), float(np.abs(curves.y).max()))
        training, order = outer_folds(runs.coverage.groups, settings.seed)
        every_point = np.ones(len(runs), bool)
        reductions = _reductions(curves, settings, [every_point, *training], order)
        (final, form_errors), *others = reductions
        folds, fold_of = [fold for fold, _ in others], training.argmin(axis=0)
        with serial_blas():
            squares, scale = _held_out_errors(curves, folds, fold_of, ends)
            loo = _loo_curves(final.stack(curves.data), final, runs, ends)
        loo_squares = np.array(
            [
                _squared_miss(curves, run, loo[point], final.rows)
                for run, point in enumerate(runs.point_of_run)
            ]
        )
        validation = CurveValidation(folds, fold_of, squares, loo_squares, scale, form_errors)
        return cls(settings, curves, final, validation, ends)

    @property
    def results(self) -> Sequence[Curve]:
        return self.curves.given

    @property
    def responses(self) -> Floats:
        return self.curves.responses

    @property
    def run_variance(self) -> float:
        return self.curves.variance

    @property
    def frame(self) -> Frame:
        return self.curves.frame

    @property
    def constant(self) -> bool:
        return not (len(self.reduction.numbers) or self.ends)

    @cached_property
    def shape(self) -> CurveStack:
        return self.built(self.reduction)

    @cached_property
    def stack(self) -> CurveStack:
        return self.shape.with_ends([end.stack for end in self.ends])

    def built(self, reduction: Reduction, columns: slice = slice(None)) -> CurveStack:
        """The `shape` of the final reduction or of a fold's, at some columns of the axis."""
        return reduction.stack(self.curves.data, columns)

    @property
    def regressions(self) -> list[Stack]:
        return [*(end.stack for end in self.ends), *self.reduction.groups]

    @property
    def exact(self) -> bool:
        has_table = any(TABLE in group.weights for group in self.reduction.groups)
        return has_table or (not len(self.reduction.numbers) and self.runs.complete)

    @cached_property
    def axis(self) -> Floats | None:
        """The places that it answers at. Where ends vary, they cover nearly every prediction."""
        if not (self.layout and self.ends):
            return self.curves.axis
        starts, ends = self.layout.span(self.predicted_ends(self.runs.coverage.fresh.x))
        return self.curves.covering_axis(starts.min(), ends.max())

    @property
    def overview(self) -> slice:
        """The columns that stand for the whole axis in an overall figure."""
        return self.curves.data.thinned(OVERVIEW_COLUMNS)

    @cached_property
    def outlasting(self) -> Floats:
        x = self.runs.coverage.fresh.x
        if not self.layout or self.layout.scaled:
            return np.zeros(len(x))
        ends = np.hstack(self.layout.span(self.predicted_ends(x)))
        outside = np.abs(ends - np.clip(ends, *self.layout.axis[[0, -1]]))
        squares = np.sum(outside * self.curves.error_beyond(ends) ** 2, axis=1)
        return np.asarray(squares / np.ptp(ends, axis=1))

    def packed(self, x: Floats) -> Floats:
        return self.stack.from_numbers(self.stack.numbers_at(x))

    def placed(self, packed: Floats) -> Floats:
        """Packed rows at the places of the `axis`, with NaN past their ends."""
        if self.layout and self.ends:
            return self.layout.placed(packed, np.asarray(self.axis))
        return packed

    def error_bars(self, x: Floats, columns: slice = slice(None)) -> Floats:
        """Shape (n, T), on the runs' common axis. They include what resampling onto that axis has
        lost, and what the ends' errors do."""
        if self.exact:
            return np.zeros((len(x), len(self.curves.variances[columns])))
        shape = self.shape.at_columns(columns)
        blocks = np.array_split(x, len(x) // BLOCK + 1)
        bars = np.vstack(in_threads(lambda rows: shape.spread(Points(rows)), blocks))
        bars *= self.spread_scale
        if not self.layout:
            return bars
        variances = bars**2 + self.curves.lost[columns]
        if self.layout.scaled and self.ends:
            for change in self._changes_by_ends(self.layout, x):
                variances += change[:, columns] ** 2
        return np.sqrt(variances)

    def _changes_by_ends(self, layout: Layout, x: Floats) -> Iterator[Floats]:
        """How the values at fixed places change when each end moves by its error bar."""
        packed = self.packed(x)
        curves = layout.unpacked(packed)
        for k, end in enumerate(self.ends):
            moved = packed.copy()
            moved[:, k] += end.error_bars(x)
            yield layout.values_at(moved, np.asarray(curves.axis)) - curves.values

    def guide(self) -> Guide | None:
        """That of the end, or of the group of numbers, that causes most of the error."""
        groups = self.reduction.groups
        if self.ends and (max(self.end_errors) >= self._shape_error or not groups):
            return self.ends[int(np.argmax(self.end_errors))].guide()
        if self.exact or not groups:
            return None
        worst = int(self.reduction.shares.argmax())
        _, heaviest = max(groups[worst].active, key=lambda pair: pair[0])
        if isinstance(heaviest, GaussianProcess):
            return heaviest
        y = np.zeros(len(self.runs))
        y[self.reduction.rows] = self.reduction.numbers[worst]
        return self._dense_guide(self.reduction.rows, np.random.default_rng(self.settings.seed), y)

    @cached_property
    def folds(self) -> list[CurveStack]:
        return [self._fold(k) for k in range(len(self.validation.folds))]

    def _fold(self, k: int) -> CurveStack:
        return self.built(self.validation.folds[k]).with_ends([end.folds[k] for end in self.ends])

    @property
    def fold_of(self) -> Integers:
        return self.validation.fold_of

    @cached_property
    def held_out(self) -> Floats:
        return self.held_out_at(np.arange(len(self.runs)))

    def held_out_at(self, points: Integers) -> Floats:
        """`held_out[points]`, without building the folds that are not needed."""
        found = np.empty((len(points), self.curves.packed.shape[1]))
        folds = self.fold_of[points]
        for fold in np.unique(folds):
            found[folds == fold] = self._fold(fold).predict(self.runs.points[points[folds == fold]])
        return found

    @cached_property
    def loo(self) -> Floats:
        return _loo_curves(self.shape, self.reduction, self.runs, self.ends)

    @property
    def squared_misses(self) -> tuple[Floats, Floats]:
        return self.validation.squares, self.validation.loo_squares

    @property
    def spread_scale(self) -> float:
        return self.validation.spread_scale

    @property
    def end_errors(self) -> list[float]:
        """Roughly, each end's share of the held-out error that the shape does not explain."""
        if not self.ends:
            return []
        unexplained = max(self.validation.squares.mean() - self._shape_error, 0)
        squares = np.array([end.squared_misses[0].mean() for end in self.ends])
        return (unexplained * squares / (squares.sum() or 1)).tolist()

    @cached_property
    def _shape_error(self) -> float:
        return self.curves.data.mean_square_miss(self.held_out[:, len(self.ends) :])


def _reductions(
    curves: CurveRuns, settings: Settings, training_sets: Sequence[Flags], order: Integers
) -> list[tuple[Reduction, dict[str, float]]]:
    """For each set of distinct points: its best reduction, and the error of each form."""
    runs, data = curves.runs, curves.data
    data.prepare()
    shared_fidelities = curves.lower_fidelities(data, settings.seed)

    def reduce(training: Flags) -> tuple[Reduction, dict[str, float]]:
        rows = order[training[order]][:MAX_CENTRES]
        if not len(principal_scores(data.compressed[rows], 1)):  # the curves are all the same
            no_numbers = np.zeros((0, len(rows)))
            return Reduction(Form(), rows, no_numbers, no_numbers, [], np.zeros(0)), {}
        # For speed, rPCE has fewer resamples in a fold.
        used = settings if training.all() else replace(settings, k=settings.k or (5,))
        seen = data.for_training(rows)
        best, errors = ReductionSearch(runs, seen, rows, used).best()
        lower = shared_fidelities if seen is data else curves.lower_fidelities(seen, settings.seed)
        if lower:
            best = lower.improved(best, runs, used, runs.points.x[~training])
        return best, errors

    return in_threads(reduce, training_sets, len(runs) > THREADS_PAY)


def _table_reduction(curves: CurveRuns) -> Reduction:
    """With every point run, the scores are looked up."""
    runs = curves.runs
    scores = principal_scores(curves.data.compressed, len(runs))
    groups = []
    if len(scores):
        groups.append(Stack({TABLE: table_model(runs.basis, runs.points, scores)}, {TABLE: 1.0}))
    return Reduction(Form(), np.arange(len(runs)), scores, scores, groups, np.zeros(1))


def _with_ends(ends: Sequence[Floats], values: Floats) -> Floats:
    return np.column_stack([*ends, values]) if ends else values


def _loo_curves(
    shape: CurveStack, reduction: Reduction, runs: Runs, ends: Sequence[Surrogate]
) -> Floats:
    """Each distinct point's packed curve, from numbers that were predicted without it."""
    numbers = shape.numbers_at(runs.points.x)
    numbers[:, reduction.rows] = reduction.loo
    return _with_ends([end.loo for end in ends], shape.from_numbers(numbers))


def _squared_miss(curves: CurveRuns, run: int, predicted: Floats, rows: Integers) -> float:
    """The mean squared miss of a packed prediction, at the run's own steps.

    An end that misses by d more than a step adds V d² / (its variance + tolerance²), where V is the
    curves' variance.

    On a plain axis the values do not depend on the end, so they are judged uncut. Only the steps
    count that the training `rows` reach: what lies beyond is judged apart, as `outlasting`.
    """
    layout = curves.layout
    if layout is None:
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


def _held_out_errors(
    curves: CurveRuns, folds: Sequence[Reduction], fold_of: Integers, ends: Sequence[Surrogate]
) -> tuple[Floats, float]:
    """Each run's squared miss by its fold, and the scale at which the error bars cover the share
    COVERAGE of all held-out values."""
    runs, columns = curves.runs, curves.data.thinned(OVERVIEW_COLUMNS)
    squares = np.empty(len(runs.y))
    ratios = np.empty(curves.y[:, columns].shape)
    for fold, reduction in enumerate(folds):
        held_runs = np.flatnonzero(fold_of[runs.point_of_run] == fold)
        held_points = runs.point_of_run[held_runs]
        shape, points = reduction.stack(curves.data), runs.points[held_points]
        values = shape.predict(points)
        packed = _with_ends([end.held_out[held_points] for end in ends], values)
        for run, predicted in zip(held_runs.tolist(), packed, strict=True):
            squares[run] = _squared_miss(curves, run, predicted, reduction.rows)
        misses = np.abs(values - curves.y[held_runs])[:, columns]
        ratios[held_runs] = misses / (shape.at_columns(columns).spread(points) + 1e-300)
    weights = np.broadcast_to(runs.coverage.weights[runs.point_of_run][:, None], ratios.shape)
    if curves.data.reached is not None:
        weights = weights * curves.data.reached[runs.point_of_run][:, columns]
    quantile = np.quantile(ratios, COVERAGE, weights=weights, method="inverted_cdf")
    return squares, float(quantile) / COVERAGE_SCORE
