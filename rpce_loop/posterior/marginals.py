"""One thing that the runs leave in doubt, as a function of some standard normal errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.analysis.model import Model
from rpce_loop.arrays import Flags, Floats
from rpce_loop.surrogate.curves.predictor import CurveStack
from rpce_loop.surrogate.fitted import Guide
from rpce_loop.surrogate.gp.classifier import Gate
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.stacking import BaseModel, Stack

# From errors of shape (size, draws, n or 1) to values of shape (draws, n), or (draws, n, T).
Outcomes = Callable[[Floats], Floats]

LIFTED = 1e6  # times a log part's ceiling, which must not hide what lies beyond the runs
# With this many aimed runs the design is the loop's own, and lopsided on purpose.
OWN_DESIGN = 10


class Marginal(Protocol):
    @property
    def size(self) -> int:
        """How many independent errors it has at a point."""

    def at(self, points: Points, scale: float) -> Outcomes:
        """With its error bars times `scale`."""

    def correlation(self, points: Points) -> Floats:
        """Of each of its errors, between the points."""


class Output:
    """A number or a curve. It is not held to the span of the runs, as predictions are."""

    def __init__(self, model: Model | CurveModel, columns: Any = slice(None)) -> None:
        self.model, self._columns = model, columns
        self._has_gaps = model.runs.aimed < OWN_DESIGN and bool(model.runs.coverage.gaps)
        self.results = (
            model.runs.responses if isinstance(model, Model) else model.curves.responses[:, columns]
        )

    @cached_property
    def size(self) -> int:
        if isinstance(model := self.model, Model):
            return 1
        most = max(len(r.numbers) for r in (model.reduction, *model.validation.folds))
        return 1 + len(model.ends) + most

    @cached_property
    def _bar_scales(self) -> Floats:
        """For each of its errors, shape (size, 1, 1). A curve's ends were validated apart."""
        scales = np.full(self.size, self.model.validation.spread_scale)
        for row, end in enumerate(self.model.ends if isinstance(self.model, CurveModel) else (), 1):
            scales[row] = end.validation.spread_scale
        return scales[:, None, None]

    def at(self, points: Points, scale: float) -> Outcomes:
        model = self.model
        drawn, scales = self._outcomes(model.stack, points), scale * self._bar_scales
        floor = self._floor(points) if self._has_gaps else None
        finite = model.inputs.all_discrete
        places = model.runs.places_of(points.x) if finite else np.zeros(0, int)

        def outcomes(errors: Floats) -> Floats:
            values = drawn(scales * errors)
            if floor is not None:
                values += errors[0].reshape(errors.shape[1:] + (1,) * (floor.ndim - 1)) * floor
            if finite:  # a point that has been run is known, whatever the model makes of it
                values[:, places >= 0] = self.results[places[places >= 0]]
            return values

        return outcomes

    def _outcomes(self, stack: Stack | CurveStack, points: Points) -> Outcomes:
        if isinstance(stack, CurveStack):
            return _curves(stack.at_columns(self._columns), points)
        numbers = _numbers(stack, points)[1]
        return lambda errors: numbers(errors)[0]

    def _floor(self, points: Points) -> Floats:
        spread = self.model.unseen.spread(points.x)
        if isinstance(self.model, Model):
            return spread
        sizes = self.model.curves.packed.std(axis=0, ddof=1)[self._columns]
        return np.outer(spread / (self.model.runs.y.std() or 1), sizes)

    def held_out(self, points: Points, errors: Floats) -> Floats:
        """At some of its runs, each by the fold that did not see it."""
        model, places = self.model, self.model.runs.places_of(points.x)
        values = np.full((errors.shape[1], *self.results[places].shape), np.nan)
        folds: list[tuple[Stack | CurveStack, Flags]]
        if isinstance(model, Model):
            folds = [(fold, ~np.isin(places, fold.active[0][1].rows)) for fold in model.folds]
        else:
            folds = [(f, model.validation.fold_of[places] == k) for k, f in enumerate(model.folds)]
        for fold, own in folds:
            if own.any():
                values[:, own] = self._outcomes(fold, points[own])(self._bar_scales * errors)
        return values

    @cached_property
    def _guide(self) -> Guide | None:
        return self.model.guide()

    def correlation(self, points: Points) -> Floats:
        """The guide's. What the runs have not seen is one error, shared by all points."""
        own = correlation_of(self._guide.covariance(points)) if self._guide else np.eye(len(points))
        if not self._has_gaps:
            return own
        bars = self.model.error_bars(points.x).reshape(len(points), -1).mean(axis=1)
        floor = self._floor(points).reshape(len(points), -1).mean(axis=1)
        return correlation_of(own * np.outer(bars, bars) + np.outer(floor, floor))


class Side:
    """A gate's t and the noise of one run, which together are positive inside. `known` says of
    some points whether they are."""

    size = 1

    def __init__(self, gate: Gate, known: Mapping[bytes, bool]) -> None:
        self.gate, self._known = gate, known

    def _pinned(self, x: Floats, values: Floats, outside: float, inside: float) -> Floats:
        if not self._known:
            return values
        ends = {False: outside, True: inside}
        own = (self._known.get(bytes(row)) for row in x)
        return np.array([v if k is None else ends[k] for k, v in zip(own, values, strict=True)])

    def _latent(self, points: Points) -> tuple[Floats, Floats]:
        mean, deviation = self.gate.latent(points)
        x = points.x
        return self._pinned(x, mean, -1.0, 1.0), self._pinned(x, np.hypot(deviation, 1), 0.0, 0.0)

    def chance(self, x: Floats) -> Floats:
        return self._pinned(x, self.gate.chance(Points(x)), 0.0, 1.0)

    def at(self, points: Points, scale: float) -> Outcomes:
        mean, deviation = self._latent(points)
        return lambda errors: mean + deviation * errors[0]

    def correlation(self, points: Points) -> Floats:
        return correlation_of(self.gate.covariance(points) + np.eye(len(points)))


@dataclass(frozen=True, eq=False)
class Mismatch:
    """What separates some figures from the runs' own values of them, beyond their error bars.

    The held-out predictions of `missed` among `judged` runs were that far off. It is one error for
    all points, so that it never averages out, and moves each figure by its entry in `sizes`.
    """

    sizes: Floats
    missed: int
    judged: int
    size = 1

    @property
    def words(self) -> str:
        return (
            f"the surrogate contradicts its own runs, as {self.missed} of the {self.judged} that "
            "matter most lie far outside its error bars when they are held out"
        )

    def at(self, points: Points, scale: float) -> Outcomes:
        return lambda errors: errors[0]

    def correlation(self, points: Points) -> Floats:
        return np.ones((len(points), len(points)))


def correlation_of(covariance: Floats) -> Floats:
    sizes = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny ** 0.5))
    correlation = np.clip(covariance / np.outer(sizes, sizes), -1, 1)
    np.fill_diagonal(correlation, 1)
    return correlation


def _curves(stack: CurveStack, points: Points) -> Outcomes:
    groups, modes = [_numbers(group, points) for group in stack.groups], stack.modes
    starts = np.cumsum([1, *(count for count, _ in groups)])

    def curves(errors: Floats) -> Floats:
        """The first error is that of what the components lack."""
        shape = errors.shape[1], len(points)
        each = [drawn(errors[start:]) for start, (_, drawn) in zip(starts, groups, strict=False)]
        numbers = np.concatenate([np.zeros((0, *shape)), *each]).reshape(-1, shape[0] * shape[1])
        lacking = np.broadcast_to(errors[0], shape).ravel()
        return modes.curves(numbers, lacking).reshape(*shape, -1)

    return curves


def _numbers(stack: Stack, points: Points) -> tuple[int, Outcomes]:
    """How many numbers a blend predicts, and their outcomes, of shape (numbers, draws, n)."""
    if stack.regimes:
        outcomes = stack.regimes.outcomes(points)
        return 1, lambda errors: outcomes(errors[:1])
    parts = [(weight, *_latent(part, points)) for weight, part in stack.active]
    count = len(parts[0][1])

    def numbers(errors: Floats) -> Floats:
        each = [w * back(mean + errors[:count] * spread) for w, mean, spread, back in parts]
        return np.sum(each, axis=0)

    return count, numbers


def _latent(part: BaseModel, points: Points) -> tuple[Floats, Floats, Callable[[Floats], Floats]]:
    """A mean and a deviation on the part's own scale, and the way back from that scale."""
    if not isinstance(part, GaussianProcess):
        return part.predict(points)[None, None], part.spread(points)[None, None], lambda t: t
    warp = replace(part.warp, ceiling=LIFTED * part.warp.ceiling)
    mean, spread = (np.atleast_2d(values)[:, None] for values in part.latent(points))
    return mean, spread, lambda t: warp.backward(t)[0]
