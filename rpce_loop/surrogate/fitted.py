"""The interface that every output's surrogate has, and the surrogate of a number."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.errors import InputError
from rpce_loop.surrogate.base_models import TABLE, fit_base_model
from rpce_loop.surrogate.cross_validation import (
    FEWEST_POINTS,
    Validation,
    stack_and_validate,
    validate_expansion,
)
from rpce_loop.surrogate.gp.lookup import table_model
from rpce_loop.surrogate.gp.process import MAX_CENTRES, GaussianProcess
from rpce_loop.surrogate.gp.regimes import Regimes
from rpce_loop.surrogate.model_selection import ModelSelection, Weighting
from rpce_loop.surrogate.outer_folds import OuterFolds, outer_folds
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.pce.expansion import least_squares
from rpce_loop.surrogate.pce.rpce import Ranking
from rpce_loop.surrogate.runs import Runs, is_constant
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.stacking import Stack, blocks, evaluate
from rpce_loop.threads import in_threads, serial_blas

if TYPE_CHECKING:
    from rpce_loop.surrogate.curves.layout import Frame, Layout
    from rpce_loop.surrogate.curves.predictor import CurveStack

Guide = GaussianProcess | Regimes

LARGEST_RESPONSE = 1e100  # and one over the smallest, so that squares and their sums stay finite


def check_fittable(points: int, size: float) -> None:
    """Refuse too few distinct `points`, or responses whose largest `size` is out of range."""
    if points < FEWEST_POINTS:
        raise InputError(
            f"there are {points} distinct points with a result; "
            f"cross-validation needs at least {FEWEST_POINTS}"
        )
    if size and not 1 / LARGEST_RESPONSE < size < LARGEST_RESPONSE:
        raise InputError(f"the responses reach {size:.3g}, too far from 1 to square; rescale them")


class BaseSurrogate(ABC):
    """What the surrogates of a number, a curve and a field have in common.

    Each predicts a few numbers with its `regressions`, and makes its result from them. A number is
    the simplest case: one regression, no `ends` that vary, and no `layout` to place it by.

    Results come *packed*: shape (n,) for a number, and otherwise (n, ends + T), with a curve's
    varying ends before its T values. `runs` always has one number for each run, which for a curve
    is its leading principal score.
    """

    is_curve = False  # or a field
    ends: Sequence["Surrogate"] = ()
    layout: "Layout | None" = None

    def __init__(self, settings: Settings, runs: Runs) -> None:
        self.settings = settings
        self.runs = runs
        self.inputs = runs.inputs

    if TYPE_CHECKING:  # a subclass may store these, or work them out on first use

        @property
        def stack(self) -> Stack | CurveStack:
            """Predicts packed results."""

        @property
        def loo(self) -> Floats:
            """The packed leave-one-out prediction of each distinct point."""

    # The runs

    @property
    @abstractmethod
    def results(self) -> Sequence[Any] | Floats:
        """Each run's result as it was given: a float or a `Curve`."""

    @property
    @abstractmethod
    def responses(self) -> Floats:
        """The packed mean result of each distinct point."""

    @property
    @abstractmethod
    def run_variance(self) -> float:
        """The variance among the runs; for a curve, its mean along the axis."""

    @property
    def frame(self) -> "Frame":
        """What places a packed result's values: a layout, an axis, or nothing."""
        return None

    @property
    @abstractmethod
    def constant(self) -> bool:
        """Whether all runs gave the same result."""

    # Prediction

    @property
    @abstractmethod
    def regressions(self) -> list[Stack]:
        """The stacks that predict the numbers, those of the `ends` first."""

    @property
    @abstractmethod
    def exact(self) -> bool:
        """Whether every possible point has been run, so that results are looked up."""

    @property
    def is_multifidelity(self) -> bool:
        return any(stack.is_multifidelity for stack in self.regressions)

    @abstractmethod
    def packed(self, x: Floats) -> Floats:
        """The packed prediction at x (n, M)."""

    def placed(self, packed: Floats) -> Floats:
        """Packed results as users get them."""
        return packed

    def values(self, x: Floats) -> Floats:
        """The prediction at x (n, M): shape (n,) for a number, and (n, T) for a curve."""
        return self.placed(self.packed(x))

    def predicted_ends(self, x: Floats) -> Floats:
        """The ends that vary, shape (n, ends)."""
        return np.transpose([end.values(x) for end in self.ends]).reshape(len(x), len(self.ends))

    @abstractmethod
    def error_bars(self, x: Floats) -> Floats:
        """Standard deviations at x (n, M), scaled to the held-out residuals."""

    @cached_property
    def outlasting(self) -> Floats:
        """At each of the coverage's fresh points, the mean squared error that may come of a curve
        going on beyond every run. Only a curve with ends that vary can have any."""
        return np.zeros(len(self.runs.coverage.fresh.x))

    @abstractmethod
    def guide(self) -> Guide | None:
        """The base model whose covariance chooses new points. None if no point could help."""

    def _dense_guide(
        self, rows: Integers, rng: np.random.Generator, y: Floats | None = None
    ) -> Guide | None:
        """An expansion has no covariance between points, so one is fitted for the purpose."""
        with serial_blas():
            model = fit_base_model("dense", self.runs, rows, self.settings, rng, y=y).model
        return model if isinstance(model, GaussianProcess) else None

    # Validation

    @property
    @abstractmethod
    def folds(self) -> Sequence["Stack | CurveStack"]:
        """The `stack` of each outer fold."""

    @property
    @abstractmethod
    def fold_of(self) -> Integers:
        """The fold that holds out each distinct point, shape (N,). All 0 if the model is exact."""

    @property
    @abstractmethod
    def held_out(self) -> Floats:
        """The packed prediction of each distinct point by that fold."""

    @property
    @abstractmethod
    def squared_misses(self) -> tuple[Floats, Floats]:
        """Each run's squared error, averaged along any axis: by its fold, and when left out."""

    @property
    @abstractmethod
    def spread_scale(self) -> float:
        """Turns the regressions' standard deviations into error bars. Each end has its own."""


class Surrogate(BaseSurrogate):
    """The surrogate of a number. A `validation` that is a function is called on first use."""

    stack: Stack
    loo: Floats

    def __init__(
        self,
        settings: Settings,
        runs: Runs,
        stack: Stack,
        loo: Floats,
        ranking: Ranking | None,
        validation: Validation | Callable[[], Validation],
    ) -> None:
        super().__init__(settings, runs)
        self.stack = stack
        self.loo = loo
        self.ranking = ranking
        self._validation = validation

    @classmethod
    def fitted(cls, runs: Runs, settings: Settings, weighting: Weighting | None = None) -> Self:
        """Fit and validate. The `weighting` chooses among the base models of the method "auto",
        and by default follows from the design."""
        if len(runs) < FEWEST_POINTS and runs.complete:
            rows, no_terms = np.arange(len(runs)), np.zeros((0, len(runs.inputs)), np.int8)
            mean = least_squares(runs.basis, no_terms, runs.points, runs.responses, rows)[0]
            return cls._with_table(settings, runs, Stack({"mean": mean}, {"mean": 1.0}), None)
        check_fittable(len(runs), float(np.abs(runs.y).max(initial=0)))
        outer: OuterFolds
        validation: Validation | Callable[[], Validation]
        if settings.method == "auto":
            outer = ModelSelection(runs, settings, weighting or Weighting.for_design(runs))
            with serial_blas():
                outer.fit_all()
                weights, validation = stack_and_validate(outer)
        else:
            outer = OuterFolds(runs, settings)
            with serial_blas():
                outer.fit_expansion()
            weights, validation = {outer.expansion: 1.0}, partial(validate_expansion, outer)
        stack = Stack({name: fit.model for name, fit in outer.finals.items()}, weights)
        loo = np.sum([weight * outer.loo(name) for name, weight in weights.items()], axis=0)
        ranking = outer.finals[outer.expansion].ranking
        if runs.complete:
            return cls._with_table(settings, runs, stack, ranking)
        return cls(settings, runs, stack, loo, ranking, validation)

    @classmethod
    def _with_table(
        cls, settings: Settings, runs: Runs, smooth: Stack, ranking: Ranking | None
    ) -> Self:
        """With every point run there is nothing to predict, and so nothing to hold out."""
        table = table_model(runs.basis, runs.points, runs.responses - smooth.predict(runs.points))
        stack = Stack({**smooth.base_models, TABLE: table}, {**smooth.weights, TABLE: 1.0})
        validation = Validation(runs.responses, {}, 0.0, [stack, stack])
        return cls(settings, runs, stack, runs.responses, ranking, validation)

    @property
    def results(self) -> Floats:
        return self.runs.y

    @property
    def responses(self) -> Floats:
        return self.runs.responses

    @property
    def run_variance(self) -> float:
        return float(self.runs.y.var(ddof=1))

    @property
    def constant(self) -> bool:
        return is_constant(self.runs.y)

    @property
    def regressions(self) -> list[Stack]:
        return [self.stack]

    @property
    def exact(self) -> bool:
        return TABLE in self.stack.weights

    def packed(self, x: Floats) -> Floats:
        return evaluate([self.stack], x)[0]

    def error_bars(self, x: Floats) -> Floats:
        if self.exact:
            return np.zeros(len(x))
        pieces = blocks(len(x), [self.stack])
        spreads = in_threads(lambda rows: self.stack.spread(Points(x[rows])), pieces)
        return self.spread_scale * np.concatenate(spreads)

    def guide(self) -> Guide | None:
        """The mixture of experts; or the Gaussian process with the most weight, and then R²."""
        if self.exact:
            return None
        if self.stack.regimes:
            return self.stack.regimes
        processes = {
            n: m for n, m in self.stack.base_models.items() if isinstance(m, GaussianProcess)
        }
        if processes:
            weights, r2 = self.stack.weights, self.validation.base_model_r2
            return processes[max(processes, key=lambda name: (weights.get(name, 0), r2[name]))]
        rng = np.random.default_rng(self.settings.seed)
        return self._dense_guide(rng.permutation(len(self.runs)), rng)

    @property
    def validation(self) -> Validation:
        if callable(self._validation):
            self._validation = self._validation()
        return self._validation

    @property
    def folds(self) -> Sequence[Stack]:
        return self.validation.folds

    @cached_property
    def fold_of(self) -> Integers:
        # It is not stored, but the folds' base models list their training rows.
        if len(self.runs) > MAX_CENTRES and not self.exact:  # a process lists only its centres
            return outer_folds(self.runs.coverage.groups, self.settings.seed)[0].argmin(axis=0)
        points = np.arange(len(self.runs))
        return np.argmin([np.isin(points, fold.active[0][1].rows) for fold in self.folds], axis=0)

    @property
    def held_out(self) -> Floats:
        return self.validation.held_out

    @property
    def squared_misses(self) -> tuple[Floats, Floats]:
        y, point = self.runs.y, self.runs.point_of_run
        return (y - self.held_out[point]) ** 2, (y - self.loo[point]) ** 2

    @property
    def spread_scale(self) -> float:
        return self.validation.spread_scale
