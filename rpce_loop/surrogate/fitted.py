"""One output's surrogate: the blend, and its validation."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.errors import InputError
from rpce_loop.surrogate.base_models import TABLE, fit_base_model
from rpce_loop.surrogate.cross_validation import FEWEST_POINTS, Validation, validate, validate_alone
from rpce_loop.surrogate.gp.lookup import table_part
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.gp.regimes import Regimes
from rpce_loop.surrogate.model_selection import ModelSelection
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.pce.expansion import least_squares
from rpce_loop.surrogate.pce.resampling import Ranking
from rpce_loop.surrogate.runs import Runs, is_constant
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.stacking import Stack, blocks, evaluate
from rpce_loop.threads import in_threads, serial_blas

Guide = GaussianProcess | Regimes

LARGEST = 1e100


def check_fittable(points: int, size: float) -> None:
    if points < FEWEST_POINTS:
        raise InputError(
            f"there are {points} distinct points with a result; "
            f"cross-validation needs at least {FEWEST_POINTS}"
        )
    if size and not 1 / LARGEST < size < LARGEST:
        raise InputError(f"the responses reach {size:.3g}, too far from 1 to square; rescale them")


class Surrogate:
    """`loo` predicts each distinct point without it. A lone part is validated on demand."""

    def __init__(
        self,
        settings: Settings,
        runs: Runs,
        stack: Stack,
        loo: Floats,
        ranking: Ranking | None,
        validation: Validation | Callable[[], Validation],
    ) -> None:
        self.inputs, self.settings, self.runs = runs.inputs, settings, runs
        self.stack, self.loo, self.ranking = stack, loo, ranking
        self._validation = validation

    @classmethod
    def fitted(cls, runs: Runs, settings: Settings) -> Self:
        if len(runs) < FEWEST_POINTS and runs.complete:
            rows, nothing = np.arange(len(runs)), np.zeros((0, len(runs.inputs)), np.int8)
            mean = least_squares(runs.basis, nothing, runs.points, runs.responses, rows)[0]
            return cls._completed(settings, runs, Stack({"mean": mean}, {"mean": 1.0}), None)
        check_fittable(len(runs), float(np.abs(runs.y).max(initial=0)))
        outer = ModelSelection(runs, settings)
        with serial_blas():
            if settings.method == "auto":
                outer.fit_blended()
                weights, known = validate(outer)
            else:
                outer.fit_sparse()
                weights, known = {settings.method: 1.0}, None
        stack = Stack({name: fit.part for name, fit in outer.finals.items()}, weights)
        loo = np.sum([weight * outer.loo(name) for name, weight in weights.items()], axis=0)
        ranking = outer.finals[outer.sparse].ranking
        if runs.complete:
            return cls._completed(settings, runs, stack, ranking)
        return cls(settings, runs, stack, loo, ranking, known or partial(validate_alone, outer))

    @classmethod
    def _completed(
        cls, settings: Settings, runs: Runs, smooth: Stack, ranking: Ranking | None
    ) -> Self:
        """With every point run there is nothing to predict, and so nothing to hold out."""
        table = table_part(runs.basis, runs.points, runs.responses - smooth.predict(runs.points))
        stack = Stack({**smooth.parts, TABLE: table}, {**smooth.weights, TABLE: 1.0})
        validation = Validation(runs.responses, {}, 0.0, [stack, stack])
        return cls(settings, runs, stack, runs.responses, ranking, validation)

    @property
    def exact(self) -> bool:
        return TABLE in self.stack.weights

    @property
    def is_multifidelity(self) -> bool:
        return self.stack.is_multifidelity

    @property
    def constant(self) -> bool:
        return is_constant(self.runs.y)

    @property
    def validation(self) -> Validation:
        if callable(self._validation):
            self._validation = self._validation()
        return self._validation

    @property
    def folds(self) -> Sequence[Stack]:
        return self.validation.folds

    @property
    def held_out(self) -> Floats:
        return self.validation.held_out

    @property
    def squared_misses(self) -> tuple[Floats, Floats]:
        """Each run's, when held out and when left out."""
        held, left = (
            (self.runs.y - p[self.runs.point_of_run]) ** 2 for p in (self.held_out, self.loo)
        )
        return held, left

    def values(self, x: Floats) -> Floats:
        return evaluate([self.stack], x)[0]

    def error_bars(self, x: Floats) -> Floats:
        """The parts' own standard deviations, scaled to the held-out residuals."""
        if self.exact:
            return np.zeros(len(x))
        pieces = blocks(len(x), [self.stack])
        spreads = in_threads(lambda rows: self.stack.spread(Points(x[rows])), pieces)
        return self.validation.spread_scale * np.concatenate(spreads)

    def guide(self) -> Guide | None:
        """The part that chooses new points: the heaviest kernel, or else the most accurate."""
        if self.exact:
            return None
        if self.stack.regimes:
            return self.stack.regimes
        kernels = {n: p for n, p in self.stack.parts.items() if isinstance(p, GaussianProcess)}
        if kernels:
            weights, r2 = self.stack.weights, self.validation.part_r2
            return kernels[max(kernels, key=lambda name: (weights.get(name, 0), r2[name]))]
        rng = np.random.default_rng(self.settings.seed)
        with serial_blas():
            rows = rng.permutation(len(self.runs))
            part = fit_base_model("dense", self.runs, rows, self.settings, rng).part
        return part if isinstance(part, GaussianProcess) else None
