"""A number that a formula takes from curves, such as a peak or where it lies."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from rpce_loop.analysis.model import Model
from rpce_loop.analysis.unseen import Unseen
from rpce_loop.arrays import Floats
from rpce_loop.posterior.applied import Applied
from rpce_loop.posterior.derived import Derived
from rpce_loop.surrogate.cross_validation import Validation, mean_square, spread_scale
from rpce_loop.surrogate.curves.fitted import CurveSurrogate
from rpce_loop.surrogate.curves.predictor import CurveStack
from rpce_loop.surrogate.curves.reduction import LONG
from rpce_loop.surrogate.fitted import Guide
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.runs import Runs
from rpce_loop.threads import in_threads

DRAWS = 6
UNMODELLED = 0.5  # of the LOO error: what a formula misses on the model's axis, whatever the point
# Of the error through the curves, for an output to get a surrogate of its own. Otherwise it is
# worth more that a prediction is the formula of the predicted curve.
CLEARLY_BETTER = 0.5
NEGLIGIBLE = 1e-9  # of the variance: an error that no answer needs to be smaller
FEWEST_VALUES = 3  # a number with two is a condition, whose limit only the curves can show


class CurveNumber(Derived):
    """Its error bars come from drawing the curves' scores, since an error in a peak's place is no
    error in its height. They are then scaled to its own held-out residuals."""

    inherits_errors = False

    @property
    def _curve(self) -> CurveSurrogate:
        return next(m for m in self.sources.values() if isinstance(m, CurveSurrogate))

    @property
    def least_spread(self) -> float:
        return float(UNMODELLED * np.sqrt(np.mean((self.loo - self.runs.responses) ** 2)))

    def _spread(self, part: Applied, x: Floats) -> Floats:
        found = in_threads(lambda points: _drawn_spread(part, points), part.pieces(Points(x)))
        return np.hypot(np.concatenate(found), self.least_spread)

    def _validate(self) -> Validation:
        plain, x = super()._validate(), self.runs.points.x
        fold_of, spreads = (
            self._curve.validation.fold_of[self._curve.runs.places_of(x)],
            np.empty(len(x)),
        )
        for k in np.unique(fold_of):
            spreads[fold_of == k] = self._spread(self.fold_parts[k], x[fold_of == k])
        scale = spread_scale(self.runs, plain.held_out, spreads)
        return Validation(plain.held_out, {}, scale, plain.folds)

    def error_bars(self, x: Floats) -> Floats:
        if self.exact:
            return np.zeros(len(x))
        return self.validation.spread_scale * self._spread(self.part, x)

    @cached_property
    def unseen(self) -> Unseen:
        return Unseen(self, self._scale)

    def guide(self) -> Guide | None:
        return self._curve.guide()


def surrogate_alone(
    through: CurveNumber, fitted: Callable[[Runs], Model], better: float = CLEARLY_BETTER
) -> Model | None:
    """A surrogate of the runs' own numbers, if its held-out error is under the share `better` of
    that `through` the curves."""
    runs = through.runs
    if through.exact or len(np.unique(runs.y)) < FEWEST_VALUES or through.constant:
        return None
    error = mean_square(runs, through.squared_misses[0])
    if error <= NEGLIGIBLE * runs.y.var():
        return None
    alone = fitted(runs)
    return alone if mean_square(runs, alone.squared_misses[0]) < better * error else None


def is_long(sources: Iterable[Any]) -> bool:
    """Whether sampling one of these models' curves would take many minutes."""
    return any(len(m.curves.variances) > LONG for m in sources if isinstance(m, CurveSurrogate))


def drawn_scores(part: Applied) -> list[list[Floats]]:
    """In each draw, a standard normal error for each number of each source. The first has none."""
    rng = np.random.default_rng(0)
    sizes = [
        b.modes.ends + b.modes.form.extras + len(b.modes.components)
        if isinstance(b, CurveStack)
        else 1
        for b in part.sources.values()
    ]
    return [[bool(k) * rng.normal(size=size) for size in sizes] for k in range(1 + DRAWS)]


def _drawn_spread(part: Applied, points: Points) -> Floats:
    known = [(n, b, _numbers(b, points), _errors(b, points)) for n, b in part.sources.items()]

    def outcome(scores: list[Floats]) -> Floats:
        values = {}
        for (name, stack, middle, errors), own in zip(known, scores, strict=True):
            moved = middle + own[:, None] * errors
            values[name] = stack.modes.curves(moved) if isinstance(stack, CurveStack) else moved[0]
        return part.outcome(points, part.with_axes(values))

    plain, *others = map(outcome, drawn_scores(part))
    return np.asarray(np.sqrt(np.mean((np.array(others) - plain) ** 2, axis=0)))


def _numbers(stack: Any, points: Points) -> Floats:
    return stack.numbers(points) if isinstance(stack, CurveStack) else stack.predict(points)[None]


def _errors(stack: Any, points: Points) -> Floats:
    return stack.errors(points) if isinstance(stack, CurveStack) else stack.spread(points)[None]
