"""The outer folds: every part is chosen again without each fold's runs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.surrogate.base_models import TUNING_RUNS, Fitted, base_model_names, fit_base_model
from rpce_loop.surrogate.pce.resampling import training_sets
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings
from rpce_loop.threads import in_threads

FOLDS = 10


def outer_folds(groups: Integers, seed: int) -> tuple[Flags, Integers]:
    """Training sets that keep each group of points together, and an order of the points."""
    rng, count = np.random.default_rng([seed, len(groups)]), groups.max() + 1
    return training_sets(count, min(FOLDS, count), rng)[:, groups], rng.permutation(len(groups))


class OuterFolds:
    """Each part's `finals`, fitted to all rows, and its `fits` to the folds' training rows."""

    def __init__(self, runs: Runs, settings: Settings) -> None:
        self.runs, self.settings = runs, settings
        self.sparse, *self._others = base_model_names(settings.method, runs.basis)
        self.finals: dict[str, Fitted] = {}
        self.fits: dict[str, list[Fitted]] = {}
        self._held_out: dict[str, Floats] = {}
        # A lone part is often never validated, and surveying the design costs more than its fit.
        groups = runs.coverage.groups if settings.method == "auto" else np.arange(len(runs))
        self._shuffled = outer_folds(groups, settings.seed)[1]

    @cached_property
    def training(self) -> Flags:
        return outer_folds(self.runs.coverage.groups, self.settings.seed)[0]

    @property
    def validated(self) -> list[str]:
        """The parts that went through every fold."""
        return [name for name in self.finals if len(self.fits.get(name, ())) == len(self.training)]

    def residuals(self, name: str) -> Floats:
        return self.runs.responses - self._held_out[name]

    def loo(self, name: str) -> Floats:
        return self.finals[name].loo[np.argsort(self._shuffled)]

    def _rows(self, folds: Sequence[int]) -> Integers:
        return self._shuffled[np.all(self.training[folds][:, self._shuffled], axis=0)]

    def _fit(
        self, name: str, fold: int | None, k: Sequence[int] | None = None, most: int = TUNING_RUNS
    ) -> Fitted:
        rng = np.random.default_rng([self.settings.seed, FOLDS if fold is None else fold])
        settings = replace(self.settings, k=self.settings.k or k)
        rows, earlier = (
            (self._shuffled, self.fits.get(name, [])) if fold is None else (self._rows([fold]), [])
        )
        # Starting from the folds' optima, the final fit cannot land somewhere worse.
        hints = {bytes(f.parameters): f.parameters for f in earlier if f.parameters is not None}
        return fit_base_model(
            name, self.runs, rows, settings, rng, [*hints.values()], tuning_runs=most
        )

    def _enter(self, name: str, fits: Sequence[Fitted]) -> None:
        """The fits of the next folds."""
        own = self.fits.setdefault(name, [])
        held_out = self._held_out.setdefault(name, np.full(len(self.runs), np.nan))
        for fit in fits:
            rows = ~self.training[len(own)]
            held_out[rows] = fit.part.predict(self.runs.points[rows])
            own.append(fit)

    def fit_sparse(self, k: Sequence[int] | None = None, most: int = TUNING_RUNS) -> None:
        self.finals[self.sparse] = self._fit(self.sparse, None, k, most)

    def fit_sparse_folds(self, method: str, k: Sequence[int] | None = None) -> None:
        folds = range(len(self.training))
        self._enter(self.sparse, in_threads(lambda fold: self._fit(method, fold, k), folds))
