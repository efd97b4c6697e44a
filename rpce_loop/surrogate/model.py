"""The fitted surrogate, and `fit`, which makes one."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Literal, overload

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.errors import InputError
from rpce_loop.inputs.frames import responses
from rpce_loop.inputs.space import as_inputs
from rpce_loop.inputs.standard import has_power_tail
from rpce_loop.surrogate.accuracy import Accuracy, lower_bound, r_squared
from rpce_loop.surrogate.basis import Basis, Points
from rpce_loop.surrogate.blend import Blend
from rpce_loop.surrogate.closed_forms import as_polynomial
from rpce_loop.surrogate.parts import Runs, Settings, fit_part, is_constant
from rpce_loop.surrogate.polynomials import MAX_DEGREE
from rpce_loop.surrogate.process import Process
from rpce_loop.surrogate.resampling import Ranking
from rpce_loop.surrogate.sampling import blocks, evaluate
from rpce_loop.surrogate.sensitivity import Sobol, Uncertainty
from rpce_loop.surrogate.tails import Tails, heavy_sides
from rpce_loop.surrogate.threads import in_threads, serial_blas
from rpce_loop.surrogate.unseen import MOST_NAMED, Unseen, worth_naming
from rpce_loop.surrogate.validation import FEWEST_POINTS, Job, OuterFolds, Validation

LARGEST = 1e100
MEDIAN_SCORE = 0.6745  # the median size of a standard normal number
MOMENT_POINTS = 2**15


class ExtrapolationWarning(UserWarning):
    """A point lies outside the range of its input's distribution."""


class Model:
    """A surrogate of one output. Make one with `fit`, a `Learner` or a campaign."""

    def __init__(
        self,
        settings: Settings,
        runs: Runs,
        blend: Blend,
        loo: Floats,
        ranking: Ranking | None,
        validation: Validation | Callable[[], Validation],
    ) -> None:
        self.inputs, self.settings, self.runs = runs.inputs, settings, runs
        self.blend, self.loo, self.ranking = blend, loo, ranking
        self._validation = validation

    @property
    def constant(self) -> bool:
        return is_constant(self.runs.y)

    @property
    def validation(self) -> Validation:
        if callable(self._validation):
            self._validation = self._validation()
        return self._validation

    @cached_property
    def accuracy(self) -> Accuracy:
        runs = self.runs
        if self.constant:
            gaps = runs.coverage.describe(runs.coverage.gaps, MOST_NAMED)
            return Accuracy(None, None, None, tuple(gaps))
        unexplained = float(np.mean(self._error_bars(runs.coverage.fresh.x) ** 2))
        doubt = unexplained / (self._scale + unexplained) if unexplained else 0.0
        held_out, tails = self.validation.held_out, self.tails.tails if self.tails else []
        shares = [tail.apart / (self._scale or 1.0) for tail in tails]
        error = 1 - lower_bound(runs, held_out, doubt) + self.unseen.share + sum(shares)
        unexplored = self.unseen.clauses(error) + [
            f"{tail.name} has a heavy tail, and no run lies "
            f"{'above' if tail.side > 0 else 'below'} {tail.edge:.4g}"
            for tail, share in zip(tails, shares, strict=True)
            if worth_naming(share, error)
        ]
        figures = r_squared(runs, held_out), 1 - error, r_squared(runs, self.loo)
        return Accuracy(*figures, tuple(unexplored))

    @cached_property
    def unseen(self) -> Unseen:
        return Unseen(self.runs, self.blend, self._scale)

    @cached_property
    def tails(self) -> Tails | None:
        """None unless an input has a heavy tail that matters to the moments."""
        if self.constant or not heavy_sides(self.inputs):
            return None
        misses = self.runs.responses - self.validation.held_out
        miss = float(np.median(np.abs(misses))) / MEDIAN_SCORE
        blends = [self.blend, *self.validation.folds]
        return Tails(self.inputs, blends, self.runs.x, miss, MOMENT_POINTS)

    @property
    def _scale(self) -> float:
        """The variance; or, where that is infinite, the variance of all but the far tails."""
        return self.tails.bulk if self.tails and np.isinf(self.variance) else self.variance

    @overload
    def predict(self, X: Any, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Any, return_std: Literal[True]) -> tuple[Floats, Floats]: ...

    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The output at points (n, M). With `return_std`, also its error bars: a new run falls
        within 1.645 of them about nine times in ten."""
        x = self.inputs.matrix(X)
        if (outside := self.inputs.outside(x)).any():
            row, i = np.argwhere(outside)[0]
            message = (
                f"{outside.any(axis=1).sum()} of {len(x)} points lie outside the inputs' ranges, "
                "where predictions extrapolate; the first has "
                f"{self.inputs.names[i]} = {x[row, i]:.6g}"
            )
            warnings.warn(message, ExtrapolationWarning, stacklevel=2)
        values = evaluate([self.blend], x)[0]
        return (
            (values, np.hypot(self._error_bars(x), self.unseen.spread(x))) if return_std else values
        )

    def _error_bars(self, x: Floats) -> Floats:
        pieces = blocks(len(x), [self.blend])
        spreads = in_threads(lambda rows: self.blend.spread(Points(x[rows])), pieces)
        return self.validation.spread_scale * np.concatenate(spreads)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        if any(map(has_power_tail, self.inputs.laws)) and self.tails:
            return self.tails.moments
        if self.constant or not self.inputs.dependent:
            with serial_blas():
                polynomial = as_polynomial(self.blend, len(self.inputs))
            if polynomial:
                return float(polynomial.mean), polynomial.variance
        if self.tails:
            return self.tails.moments
        values = evaluate([self.blend], self.inputs.sample(MOMENT_POINTS))[0]
        return float(values.mean()), float(values.var())

    @property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def variance(self) -> float:
        return self._moments[1]

    @cached_property
    def _sobol(self) -> Sobol:
        sparse = Blend(self.blend.parts, {next(iter(self.blend.parts)): 1.0})
        with serial_blas():
            return Sobol(self.inputs, self.blend, sparse, self.uncertainty)

    def sobol(self) -> Sobol:
        return self._sobol

    def uncertainty(self) -> Uncertainty:
        r2 = self.accuracy.r2_dcv
        error = 0.0 if r2 is None else min(1 - r2, 1.0)
        unseen = np.inf if self.constant and self.runs.coverage.gaps else self.unseen.share
        widest = self.tails.alternatives[:, 1].max() if self.tails else self.variance
        return Uncertainty(self.validation.folds, error, unseen, widest if self.tails else 0.0)

    def guide(self) -> Process | None:
        """The kernel part that chooses new points: the heaviest, or else the most accurate."""
        kernels = {n: p for n, p in self.blend.parts.items() if isinstance(p, Process)}
        if kernels:
            weights, r2 = self.blend.weights, self.validation.part_r2
            return kernels[max(kernels, key=lambda name: (weights.get(name, 0), r2[name]))]
        rng = np.random.default_rng(self.settings.seed)
        with serial_blas():
            part = fit_part(
                "dense", self.runs, rng.permutation(len(self.runs)), self.settings, rng
            ).part
        return part if isinstance(part, Process) else None

    def __repr__(self) -> str:
        parts = " + ".join(f"{weight:.2f} {name}" for name, weight in self.blend.weights.items())
        known = not callable(self._validation)
        r2 = f", R² {self.accuracy.r2_dcv:.4f}" if known and not self.constant else ""
        return (
            f"<Model {self.settings.method}: {len(self.inputs)} inputs, "
            f"{len(self.runs.y)} runs{r2}, {f'constant {self.mean:g}' if self.constant else parts}>"
        )


def fit(
    X: Any,
    y: Any,
    inputs: Any,
    method: str = "auto",
    seed: int = 0,
    *,
    correlations: Iterable[Sequence[Any]] = (),
    max_degree: int = MAX_DEGREE,
    k: Sequence[int] | None = None,
    source: str = "auto",
) -> Model:
    """A surrogate of y (n,) over X (n, M), whose columns follow `inputs`.

    `inputs` is a list or a dict of frozen `scipy.stats` distributions. A NaN in y marks a failed
    run, which is left out.
    """
    settings = Settings(method, seed, max_degree, k, source)
    space = as_inputs(inputs, correlations).labelled_like(X)
    x = space.matrix(X)
    values = responses(y, len(x), X)
    space.refuse_outside(x)
    ok = ~np.isnan(values)
    return fit_runs(Runs(space, Basis.of(space), x[ok], values[ok], x[~ok]), settings)


def fit_runs(runs: Runs, settings: Settings) -> Model:
    if len(runs) < FEWEST_POINTS:
        raise InputError(
            f"there are {len(runs)} distinct points with a result; "
            f"cross-validation needs at least {FEWEST_POINTS}"
        )
    size = np.abs(runs.y).max()
    if size and not 1 / LARGEST < size < LARGEST:
        raise InputError(f"the responses reach {size:.3g}, too far from 1 to square; rescale them")
    outer, names = OuterFolds(runs, settings), settings.part_names(runs.basis)

    with serial_blas():
        if settings.method == "auto":
            outer.fit_blended()
            weights, known = outer.validate()
        else:
            outer.fit([Job(settings.method, None)])
            weights, known = {settings.method: 1.0}, None
    blend = Blend({name: outer.final(name).part for name in names}, weights)
    loo = np.sum([weight * outer.loo(name) for name, weight in weights.items()], axis=0)
    ranking = outer.final(names[0]).ranking
    return Model(settings, runs, blend, loo, ranking, known or outer.validate_alone)
