"""The output's distribution by sampling the surrogate, with 90 % intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from rpce_loop.analysis.model import Model
from rpce_loop.analysis.sensitivity import jackknife_margin
from rpce_loop.arrays import Floats
from rpce_loop.inputs.hypercube import quasi_random
from rpce_loop.inputs.laws import position
from rpce_loop.surrogate.blend import evaluate
from rpce_loop.surrogate.validation import COVERAGE_SCORE

SAMPLES = 2**17
FOLD_SAMPLES = 2**13
EFFECT_SAMPLES, EFFECT_STEPS = 256, 33
FEWEST_TIED = 3


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float


class Plateau(NamedTuple):
    """The lowest (`side` −1) or highest result, if many points gave exactly that `level`.

    A smooth model ripples about it, so predictions beyond `cut` are taken to be on it. `misplaced`
    is the share of held-out runs that this puts on the wrong side, and of the inputs that lie
    between the two runs beside the cut.
    """

    side: int
    level: float
    cut: float
    misplaced: float


def _plateaus(model: Model) -> list[Plateau]:
    y, places, found = model.runs.responses, model.inputs.positions(model.runs.points.x), []
    for side in () if model.constant or model.exact else (-1, 1):
        heights, level = side * model.validation.held_out, float(side * (side * y).max())
        tied, ties = y == level, np.unique(y, return_counts=True)[1]
        # Rounded results are tied at every level; and ties on a face or a line hold no mass.
        inner = places[tied & ((places > 0) & (places < 1)).all(axis=1)]
        many = len(inner) >= FEWEST_TIED * (np.median(ties) if len(ties) > 2 else 1)
        if many and np.ptp(inner, axis=0).all():
            order = np.argsort(heights)
            wrong = np.r_[0, np.cumsum(np.where(tied[order], 1, -1))] + (~tied).sum()
            ends = heights[order][np.clip(wrong.argmin() + np.array([-1, 0]), 0, len(y) - 1)]
            cut = side * min(float(ends.mean()), side * level)
            fresh = side * model.values(model.runs.coverage.fresh.x)
            undecided = np.mean((ends[0] < fresh) & (fresh < ends[1])) / 2
            found.append(Plateau(side, level, cut, (wrong.min() + 1) / len(y) + undecided))
    return found


def _share_at(level: float, y: Floats) -> float:
    return float(np.mean(y == level))


class Distribution:
    """An interval spans the spread of the outer folds' models, and the shift that comes from
    adding what the surrogate cannot explain, as noise the size of its error bars. What the runs
    have not seen does not average out as noise does, so it widens both ends."""

    def __init__(self, model: Model) -> None:
        self._model, self._plateaus = model, _plateaus(model)
        x = model.inputs.sample(SAMPLES)
        self.samples = self._levelled(model.values(x))
        self._folds = self._levelled(evaluate(model.validation.folds, x[:FOLD_SAMPLES]))
        values, spread = model.values(x[:FOLD_SAMPLES]), model.deviations(x[:FOLD_SAMPLES])
        noise = spread * np.random.default_rng(0).normal(size=FOLD_SAMPLES)
        self._plain = self._levelled(values)
        self._noisy = self._levelled(np.concatenate([values + noise, values - noise]))
        self._unseen = model.unseen.spread(x[:FOLD_SAMPLES])

    def _levelled(self, values: Floats) -> Floats:
        for side, level, cut, _ in self._plateaus:
            values = np.where(side * (values - cut) >= 0, level, values)
        return values

    def _estimate(self, figure: Callable[[Floats], float], value: float | None = None) -> Estimate:
        value = figure(self.samples) if value is None else value
        margin = float(jackknife_margin(np.array([figure(fold) for fold in self._folds])))
        shifts = [0.0, figure(self._noisy) - figure(np.tile(self._plain, 2))]
        if self._unseen.any():
            moved = (self._plain + side * COVERAGE_SCORE * self._unseen for side in (-1, 1))
            shifts += [figure(values) - figure(self._plain) for values in moved]
        # Two halves of the sample differ by about twice the whole one's sampling error.
        margin += abs(figure(self.samples[: SAMPLES // 2]) - figure(self.samples[SAMPLES // 2 :]))
        return Estimate(value, value + min(shifts) - margin, value + max(shifts) + margin)

    def _with_tails(self, found: Estimate, moment: int) -> Estimate:
        """Reaching as far as other readings of the heavy tails: 0 for the mean, 1 for the std."""
        if not self._model.tails:
            return found
        others = self._model.tails.alternatives[:, moment] ** (1 / (1 + moment))
        if not np.isfinite(found.value):
            return Estimate(found.value, np.nan, np.nan)
        if np.isnan(others).any():
            return Estimate(found.value, -np.inf, np.inf)
        down, up = min(others.min() - found.value, 0), max(others.max() - found.value, 0)
        return Estimate(found.value, found.low + down, found.high + up)

    def mean(self) -> Estimate:
        """NaN if the output has no mean."""
        return self._with_tails(self._estimate(lambda y: float(y.mean()), self._model.mean), 0)

    def std(self) -> Estimate:
        """Infinite if the variance is; or only the upper end, if it may be."""
        value = float(np.sqrt(self._model.variance))
        found, unseen = self._estimate(lambda y: float(y.std()), value), np.mean(self._unseen**2)
        low = min(found.low, value - np.sqrt(unseen))
        found = self._with_tails(Estimate(value, low, max(found.high, value + np.sqrt(unseen))), 1)
        return replace(found, low=max(found.low, 0.0))

    def quantile(self, level: float) -> Estimate:
        found = self._estimate(lambda y: float(np.quantile(y, level)))
        for _, flat, _, misplaced in self._plateaus:  # near its edge, it may lie on or off one
            share = self._estimate(partial(_share_at, flat))
            shift = max(share.high - share.value, share.value - share.low) + misplaced
            low, high = np.quantile(self.samples, np.clip([level - shift, level + shift], 0, 1))
            if flat in (low, high):
                found = Estimate(found.value, min(found.low, low), max(found.high, high))
        return found

    def above(self, limit: float) -> Estimate:
        chance = self._estimate(lambda y: float(np.mean(y > limit)))
        # The rule of three; and equal results only bound the chance of any other.
        margin = max(self._model.other_chance or 0, 3 / SAMPLES)
        for _, level, cut, misplaced in self._plateaus:
            if min(level, cut) <= limit <= max(level, cut):
                margin += misplaced
        return Estimate(chance.value, max(chance.low - margin, 0.0), min(chance.high + margin, 1.0))

    def supports(self, limit: float) -> bool:
        """Whether there are runs on both sides of the limit."""
        return bool(self._model.runs.y.min() <= limit < self._model.runs.y.max())


def main_effect(model: Model, place: int) -> tuple[Floats, Floats]:
    """Values of one input from its 1 % to its 99 % quantile, or each of its few, and the output's
    mean given each."""
    inputs = model.inputs
    scores = inputs.scores(quasi_random(len(inputs), EFFECT_SAMPLES))
    grid = np.linspace(-2.326, 2.326, EFFECT_STEPS)
    if (law := inputs.discrete.get(place)) and (law.labels or len(law.values) <= EFFECT_STEPS):
        likely = law.values[law.masses > (0 if law.labels else 1e-3)]
        grid = special.ndtri(position(law, np.sort(likely)))
    x = inputs.given(scores, place, grid)
    values = model.values(x).reshape(len(grid), -1)
    return x[::EFFECT_SAMPLES, place], values.mean(axis=1)
