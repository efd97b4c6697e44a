"""The loop for a Python program: ask for points, tell the results, repeat until done."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rpce_loop.arrays import Flags, Floats
from rpce_loop.errors import MAX_RUNS, InputError, suggest
from rpce_loop.inputs.frames import responses
from rpce_loop.inputs.space import as_inputs
from rpce_loop.learner.matching import NEW, place_results
from rpce_loop.learner.plan import DEFAULT_MAX_RUNS, DEFAULT_R2, POINTS, Plan, Score, meets
from rpce_loop.learner.step import propose, score
from rpce_loop.surrogate.basis import Basis
from rpce_loop.surrogate.model import Model, fit_runs
from rpce_loop.surrogate.parts import Runs, Settings, is_whole
from rpce_loop.surrogate.validation import FEWEST_POINTS


class Learner:
    """Chooses runs for one output until the lower bound on R² reaches `target_r2`.

    With `target_r2=None` it goes on to `max_runs`. `history` holds the number of runs and the
    figures after each fit.
    """

    def __init__(
        self,
        inputs: Any,
        target_r2: float | None = DEFAULT_R2,
        initial: int | None = None,
        batch: int | None = None,
        max_runs: int = DEFAULT_MAX_RUNS,
        seed: int = 0,
        *,
        method: str = "auto",
        points: str = "guided",
        parallel: int = 1,
        correlations: Iterable[Sequence[Any]] = (),
    ) -> None:
        counts = {"initial": initial, "batch": batch, "max_runs": max_runs, "parallel": parallel}
        for key, count in counts.items():
            if count is not None and not (is_whole(count, 1) and count <= MAX_RUNS):
                raise InputError(f"{key}: give a whole number from 1 to {MAX_RUNS}, not {count!r}")
        if points not in POINTS:
            raise InputError(f"points: '{points}' is unknown; {suggest(str(points), POINTS)}")
        target = None if target_r2 is False else target_r2
        if target is not None and not 0 < target < 1:
            raise InputError(f"target_r2: give a number between 0 and 1, or None, not {target!r}")
        self._inputs, self._targets = as_inputs(inputs, correlations), {"y": target}
        self._plan = Plan(initial, batch, max_runs, parallel, points)
        self._settings, self._basis = Settings(method, seed), Basis.of(self._inputs)
        self._x, self._y = np.zeros((0, len(self._inputs))), np.zeros(0)
        self._told: Flags = np.zeros(0, dtype=bool)
        self._fitted: Flags = np.zeros(0, dtype=bool)
        self._models: dict[str, Model] = {}
        self.history: list[tuple[int, Score]] = []

    def ask(self, n: int | None = None) -> Floats:
        """Points (n, M) to run: those asked for and not yet told, or else the next batch.

        Once the learner is done there are none, unless `n` asks for more.
        """
        if n is not None and not is_whole(n, 0):
            raise InputError(f"n: give a whole number of points, not {n!r}")
        waiting = int((~self._told).sum())
        if n is None and not waiting and not self.done:
            self._extend(self._plan.next_size(len(self._inputs), len(self._y)))
        elif n is not None and n > waiting:
            self._extend(min(n - waiting, self._plan.max_runs - len(self._y)))
        return self._x[~self._told][:n]

    def tell(self, X: Any, y: Any) -> None:
        """Results for any points, asked for or not. NaN marks a failed run."""
        inputs = self._inputs.labelled_like(X)
        x = inputs.matrix(X)
        values = responses(y, len(x), X)
        inputs.refuse_outside(x)
        self._inputs = inputs
        known = self._x[self._told], self._y[self._told, None]
        waiting = np.flatnonzero(~self._told)
        told = x, values[:, None]
        places = place_results(inputs, self._x[waiting], known, told, failures_wait=False)
        asked, rows, others = places >= 0, waiting[places[places >= 0]], places == NEW
        self._x[rows], self._y[rows], self._told[rows] = x[asked], values[asked], True
        self._append(x[others], values[others], told=True)

    def _append(self, x: Floats, y: Floats, told: bool) -> None:
        self._x, self._y = np.vstack([self._x, x]), np.r_[self._y, y]
        self._told = np.r_[self._told, np.full(len(x), told)]
        self._fitted = np.r_[self._fitted, np.zeros(len(x), dtype=bool)]

    def _extend(self, size: int) -> None:
        models = self._refit() if self._plan.points == "guided" else {}
        failed, seed = self._told & np.isnan(self._y), self._settings.seed
        new = propose(self._inputs, self._x, failed, models, self._targets, max(size, 0), seed)
        self._append(new, np.full(len(new), np.nan), told=False)

    def _refit(self) -> dict[str, Model]:
        ok, x = ~np.isnan(self._y), self._x
        blind = bool(self.history and self.history[-1][1].unexplored)
        if ((self._told if blind else ok) & ~self._fitted).any():
            runs = Runs(self._inputs, self._basis, x[ok], self._y[ok], x[self._told & ~ok])
            if len(runs) >= FEWEST_POINTS:
                model = fit_runs(runs, self._settings)
                figures = score(model, self._models.get("y"), ~self._fitted[ok])
                self.history.append((int(ok.sum()), figures))
                self._models, self._fitted = {"y": model}, self._told.copy()
        return self._models

    @property
    def model(self) -> Model:
        if not self._refit():
            raise InputError(f"there is no model yet: tell at least {FEWEST_POINTS} results first")
        return self._models["y"]

    @property
    def converged(self) -> bool:
        model = self._refit().get("y")
        return bool(model and meets(self.history[-1][1], self._targets["y"], len(model.runs)))

    @property
    def done(self) -> bool:
        return self.converged or int(self._told.sum()) >= self._plan.max_runs
