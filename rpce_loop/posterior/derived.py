"""A derived output's model: no surrogate of its own, but its formula applied to the others'."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import special

from rpce_loop.analysis.model import ExtrapolationWarning, Model
from rpce_loop.analysis.noise.detection import LEAST_FRACTION, noise_fraction
from rpce_loop.analysis.unseen import Unseen, worth_naming
from rpce_loop.arrays import Flags, Floats
from rpce_loop.formulas.scope import Scope
from rpce_loop.inputs.latin_hypercube import quasi_random
from rpce_loop.posterior.applied import Applied
from rpce_loop.surrogate.cross_validation import Validation
from rpce_loop.surrogate.fitted import Guide
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.stacking import BaseModel, Stack

FORMULA = "formula"
DRAWS = 32  # pairs of the sources' errors, which the formula is tried with
BLOCK_POINTS = 4096
MOST_SHARED = 0.9  # of two sources' correlation: errors never cancel as surely as residuals did


class Derived(Model):
    """`runs` has the output's own values, and `sources` the models of `scope.needs(name)`."""

    inherits_errors = True  # from its sources' error bars, through the formula

    def __init__(self, name: str, scope: Scope, sources: Mapping[str, Any], runs: Runs) -> None:
        self.sources = dict(sources)
        stacks = {n: model.stack for n, model in sources.items()}
        spans = {n: _span(model) for n, model in sources.items() if isinstance(model, Model)}
        axes = {n: model.curves.frame for n, model in sources.items() if n not in spans}
        z, complete = runs.points.standard(runs.basis), runs.complete
        self.part = Applied(
            name, scope, stacks, spans, runs.basis, z, runs.responses, complete, axes
        )
        left_out = self.part.with_axes({n: _at(runs, m, m.loo) for n, m in sources.items()})
        settings = next((model.settings for model in sources.values()), Settings())
        loo = self.part.outcome(runs.points, left_out)
        super().__init__(settings, runs, _alone(self.part), loo, None, self._validate)

    @property
    def is_multifidelity(self) -> bool:
        return any(source.is_multifidelity for source in self.sources.values())

    @cached_property
    def _held_out(self) -> dict[str, Any]:
        return self.part.with_axes(
            {n: _at(self.runs, m, m.held_out) for n, m in self.sources.items()}
        )

    @cached_property
    def fold_parts(self) -> list[Applied]:
        each = {name: model.folds for name, model in self.sources.items()}
        return [
            replace(self.part, sources={n: own[k % len(own)] for n, own in each.items()})
            for k in range(max(map(len, each.values()), default=2))
        ]

    def _validate(self) -> Validation:
        held_out = self.part.outcome(self.runs.points, self._held_out)
        return Validation(held_out, {}, 1.0, [*map(_alone, self.fold_parts)])

    @property
    def exact(self) -> bool:
        return self.part.complete

    def _noise_fraction(self) -> float:
        """Only a noisy source can make a formula noisy. Beside one without noise, the formula's
        own residuals tell whose error counts."""
        fractions = [model.noise.fraction if model.noise else 0 for model in self.sources.values()]
        if all(fractions) or not any(fractions):
            return float(np.mean(fractions or 0))
        runs = self.runs
        held_out = runs.y - self.held_out[runs.point_of_run]
        fraction = noise_fraction(runs.y - self.values(runs.x), held_out)
        return fraction if fraction >= LEAST_FRACTION else 0.0

    def _predictions(self, x: Floats) -> dict[str, Floats]:
        return {name: model.values(x) for name, model in self.sources.items()}

    def undefined(self, x: Floats) -> Flags:
        """Where the formula fails on the predictions, so that another value stands in."""
        part = self.part
        return np.concatenate(
            [part.attempt(p.x, part.predictions(p))[1] for p in part.pieces(Points(x))]
        )

    @cached_property
    def undefined_share(self) -> float:
        return float(self.undefined(self.runs.coverage.fresh.x).mean())

    @cached_property
    def scores(self) -> Floats:
        """Independent normal errors for the sources, shape (sources, draws)."""
        half = special.ndtri(quasi_random(max(len(self.sources), 1), DRAWS)).T
        return np.asarray(np.c_[half, -half] / np.sqrt(np.mean(half**2, axis=1))[:, None])

    @cached_property
    def shared_scores(self) -> Floats:
        """The same, correlated as the sources' held-out residuals are."""
        if len(self.sources) < 2:
            return self.scores
        truths = (_at(self.runs, model, model.runs.responses) for model in self.sources.values())
        misses = np.array([*truths]) - np.array([*self._held_out.values()])
        sizes = np.linalg.norm(misses, axis=1, keepdims=True)
        units = misses / np.where(sizes, sizes, 1)
        correlation = MOST_SHARED * units @ units.T
        np.fill_diagonal(correlation, 1)
        return np.asarray(np.linalg.cholesky(correlation) @ self.scores)

    def carried(self, x: Floats, size: Callable[[Model, Floats], Floats], scores: Floats) -> Floats:
        """The root mean square change when each source errs by its `size`. Unlike a slope, this
        sees a kink or a jump nearby."""
        changes = np.zeros(len(x))
        for start in range(0, len(x) if self.sources else 0, BLOCK_POINTS):
            points = Points(x[start : start + BLOCK_POINTS])
            plain = self._predictions(points.x)
            moved = {
                name: plain[name] + own[:, None] * size(model, points.x)
                for (name, model), own in zip(self.sources.items(), scores, strict=True)
            }
            squares = (self.part.outcome(points, moved) - self.part.outcome(points, plain)) ** 2
            changes[start : start + BLOCK_POINTS] = np.sqrt(squares.mean(axis=0))
        return changes

    def error_bars(self, x: Floats) -> Floats:
        return self.carried(x, lambda model, at: model.error_bars(at), self.shared_scores)

    @cached_property
    def unseen(self) -> Unseen:
        return _Inherited(self, self._scale or float(self.runs.y.var()))

    def deviations(self, x: Floats) -> Floats:
        return np.maximum(super().deviations(x), self.undefined(x) * self.runs.y.std())

    def predict(self, X: Any, return_std: Any = False) -> Any:
        if count := int(self.undefined(self.inputs.matrix(X)).sum()):
            message = f"the formula of {self.part.name} fails at {count} of the points, "
            warnings.warn(message + "where a nearby value stands in", ExtrapolationWarning, 2)
        return super().predict(X, return_std)

    def guide(self) -> Guide | None:
        """That of the source whose errors matter most."""
        if self.exact or not self.sources:
            return None
        x, alone = self.runs.coverage.fresh.x, np.eye(len(self.sources))[:, :, None] * self.scores
        harm = [np.mean(self.carried(x, lambda m, at: m.deviations(at), one) ** 2) for one in alone]
        return [*self.sources.values()][int(np.argmax(harm))].guide()


class _Inherited(Unseen):
    """What the sources' runs have not seen, carried through the formula."""

    def __init__(self, model: Derived, variance: float) -> None:
        self._model, self.variance = model, variance

    def spread(self, x: Floats) -> Floats:
        return self._model.carried(x, lambda m, at: m.unseen.spread(at), self._model.scores)

    @cached_property
    def share(self) -> float:
        if not (self.variance and any(m.unseen.share for m in self._model.sources.values())):
            return 0.0
        return float(np.mean(self.spread(self._model.runs.coverage.fresh.x) ** 2) / self.variance)

    def clauses(self, error: float) -> list[str]:
        sources = self._model.sources.values() if worth_naming(self.share, error) else ()
        return list(dict.fromkeys(words for model in sources for words in model.unseen.clauses(0)))


def _alone(part: Applied) -> Stack:
    return Stack({FORMULA: cast(BaseModel, part)}, {FORMULA: 1.0})


def _span(model: Model) -> tuple[float, float, float]:
    miss = np.sqrt(np.mean((model.loo - model.runs.responses) ** 2))
    return float(model.runs.y.min()), float(model.runs.y.max()), float(miss)


def _at(runs: Runs, source: Any, values: Floats) -> Floats:
    """A value for each of the source's points, taken at those of `runs`. At a point that the
    source has not seen, it predicts."""
    found = values[places := source.runs.places_of(runs.points.x)]
    if (lacking := places < 0).any():
        found[lacking] = source.stack.predict(runs.points[lacking])
    return found
