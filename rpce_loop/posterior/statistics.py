"""The output's distribution by sampling the surrogate, with 90 % intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from rpce_loop.analysis.model import Model
from rpce_loop.analysis.noise.residuals import bootstrap_interval
from rpce_loop.analysis.sensitivity import jackknife_margin
from rpce_loop.arrays import Floats
from rpce_loop.inputs.distributions import position
from rpce_loop.inputs.latin_hypercube import quasi_random
from rpce_loop.inputs.space import Inputs
from rpce_loop.posterior.derived import Derived
from rpce_loop.posterior.draws import (
    FOLD_SAMPLES,
    Draws,
    Plateau,
    derived_draws,
    measured_draws,
    noisy_draws,
)
from rpce_loop.surrogate.cross_validation import COVERAGE_SCORE

SAMPLES = 2**17
EFFECT_SAMPLES, EFFECT_STEPS = 256, 33
BLOCKS, BLOCK_MARGIN = 8, 1.9 / 8**0.5  # Student's 90 % interval of the sampling error
SAME_LEVEL = 1e-9
FEWEST_FOR_BIAS, BIAS_BY_CHANCE = 8, 1e-3  # runs; and the level of the test
LEAST_BIAS = 1e-3  # standard deviations; less is hidden by the digits that are shown


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float


@lru_cache(maxsize=1)
def _sample(inputs: Inputs) -> Floats:
    """Every output of a campaign takes the same."""
    return inputs.sample(SAMPLES)


def _share_at(level: float, y: Floats) -> float:
    return float(np.mean(y == level))


def _estimate(draws: Draws, figure: Callable[[Floats], float], value: float | None) -> Estimate:
    samples, plain = draws.samples, draws.samples[:FOLD_SAMPLES]
    value = figure(samples) if value is None else value
    margin = float(jackknife_margin(np.array([figure(fold) for fold in draws.folds])))
    shifts = [0.0, figure(draws.noisy.ravel()) - figure(np.tile(plain, 2))]
    shifts += [figure(end) - figure(plain) for end in draws.reach]
    margin += BLOCK_MARGIN * float(np.std([*map(figure, np.split(samples, BLOCKS))], ddof=1))
    return Estimate(value, value + min(shifts) - margin, value + max(shifts) + margin)


class Bias(NamedTuple):
    """The runs' own values less the model's: `offset` + `slope` · (the model's − `centre`)."""

    offset: float
    slope: float
    centre: float

    def at(self, values: Floats) -> Floats:
        return self.offset + self.slope * (values - self.centre)


def bias_of(model: Model) -> Bias | None:
    """A miss that does not average out, as a line through the residuals. None unless an F-test
    finds it in the held-out runs, and the final model misses its own runs by as much."""
    y = model.runs.responses
    if model.exact or model.constant or len(y) < FEWEST_FOR_BIAS:
        return None

    def line(predicted: Floats) -> tuple[Bias, float, float]:
        """With the sums of squares that it explains, and that it leaves."""
        misses, centred = y - predicted, predicted - predicted.mean()
        slope = float(centred @ misses / (centred @ centred or 1.0))
        bias = Bias(float(misses.mean()), slope, float(predicted.mean()))
        explained = bias.at(predicted)
        return bias, float(explained @ explained), float(np.sum((misses - explained) ** 2))

    _, held_out, left = line(model.held_out)
    bias, in_sample, _ = line(model.values(model.runs.points.x))
    critical = special.fdtri(2, len(y) - 2, 1 - BIAS_BY_CHANCE)
    is_real = held_out / 2 > critical * left / (len(y) - 2) and in_sample > held_out / 4
    return bias if is_real and in_sample > LEAST_BIAS**2 * len(y) * y.var() else None


class OutputDistribution:
    """An interval spans the spread of the outer folds' models, and the shift that comes from
    adding what the surrogate cannot explain, as noise the size of its error bars. What the runs
    have not seen does not average out as noise does, so it widens both ends. A noisy output's
    interval also holds the figure with noise like that of its runs, and a biased model's the figure
    without its bias.
    """

    def __init__(self, model: Model, name: str = "") -> None:
        self.model, inputs = model, model.inputs
        self._plateaus: list[Plateau] = []
        if isinstance(model, Derived) and model.inherits_errors:
            self._draws = derived_draws(model, _sample(inputs))
        else:
            self._draws, self._plateaus = measured_draws(model, _sample(inputs), name)
        self.samples = self._draws.samples
        listed = inputs.combinations if model.exact and not inputs.dependent else None
        self.listed = listed and (model.values(listed[0]), listed[1])  # every result, and its mass
        self._noisy = noisy_draws(model, _sample(inputs)[:FOLD_SAMPLES]) if model.noise else None
        self._bias = bias_of(model)

    def _estimate(self, figure: Callable[[Floats], float], value: float | None = None) -> Estimate:
        found = self._without_noise(figure, value)
        if self._bias:
            shift = figure(self.samples + self._bias.at(self.samples)) - figure(self.samples)
            # The line is rough, so the interval reaches as far beyond its correction again.
            low, high = found.low + 2 * min(shift, 0), found.high + 2 * max(shift, 0)
            found = Estimate(found.value, low, high)
        if self._noisy is None:
            return found
        low, high = bootstrap_interval(np.array([figure(sample) for sample in self._noisy]))
        return Estimate(found.value, min(found.low, low), max(found.high, high))

    def _without_noise(self, figure: Callable[[Floats], float], value: float | None) -> Estimate:
        if self.listed and value is not None:
            return Estimate(value, value, value)
        if value is None or self.model.tails or not isinstance(self.model, Derived):
            return _estimate(self._draws, figure, value)
        # The model's moments come from fewer points than ours, which shows where a formula jumps.
        found = _estimate(self._draws, figure, None)
        return Estimate(value, min(found.low, value), max(found.high, value))

    def _with_tails(self, found: Estimate, moment: int) -> Estimate:
        """Reaching as far as other readings of the heavy tails: 0 for the mean, 1 for the std."""
        if not self.model.tails:
            return found
        others = self.model.tails.alternatives[:, moment] ** (1 / (1 + moment))
        if not np.isfinite(found.value):
            return Estimate(found.value, np.nan, np.nan)
        if np.isnan(others).any():
            return Estimate(found.value, -np.inf, np.inf)
        down, up = min(others.min() - found.value, 0), max(others.max() - found.value, 0)
        return Estimate(found.value, found.low + down, found.high + up)

    def mean(self) -> Estimate:
        """NaN if the output has no mean."""
        return self._with_tails(self._estimate(lambda y: float(y.mean()), self.model.mean), 0)

    def std(self) -> Estimate:
        """Infinite if the variance is; or only the upper end, if it may be."""
        value = float(np.sqrt(self.model.variance))
        found = self._estimate(lambda y: float(y.std()), value)
        unseen = np.mean((np.ptp(self._draws.reach, axis=0) / (2 * COVERAGE_SCORE)) ** 2)
        low = min(found.low, value - np.sqrt(unseen))
        found = self._with_tails(Estimate(value, low, max(found.high, value + np.sqrt(unseen))), 1)
        return replace(found, low=max(found.low, 0.0))

    def quantile(self, level: float) -> Estimate:
        if self.listed:
            values, masses = (column[np.argsort(self.listed[0])] for column in self.listed)
            value = float(values[np.searchsorted(np.cumsum(masses), level - SAME_LEVEL)])
            return Estimate(value, value, value)
        found = self._estimate(lambda y: float(np.quantile(y, level)))
        for _, flat, _, misplaced in self._plateaus:  # near its edge, it may lie on or off one
            share = self._estimate(partial(_share_at, flat))
            shift = max(share.high - share.value, share.value - share.low) + misplaced
            low, high = np.quantile(self.samples, np.clip([level - shift, level + shift], 0, 1))
            if flat in (low, high):
                found = Estimate(found.value, min(found.low, low), max(found.high, high))
        return found


def supports(model: Model, limit: float, side: int) -> bool:
    """Whether some runs lie above (`side` 1) or below the limit, and some do not."""
    beyond = side * model.runs.y > side * limit
    return model.exact or bool(beyond.any() and not beyond.all())


def main_effect(model: Model, place: int) -> tuple[Floats, Floats]:
    """Values of one input from its 1 % to its 99 % quantile, or each of its few, and the output's
    mean given each."""
    inputs = model.inputs
    scores = inputs.scores(quasi_random(len(inputs), EFFECT_SAMPLES))
    grid = np.linspace(-2.326, 2.326, EFFECT_STEPS)
    if (distribution := inputs.discrete.get(place)) and (
        distribution.labels or len(distribution.values) <= EFFECT_STEPS
    ):
        likely = distribution.values[distribution.masses > (0 if distribution.labels else 1e-3)]
        grid = special.ndtri(position(distribution, np.sort(likely)))
    x = inputs.given(scores, place, grid)
    values = model.values(x).reshape(len(grid), -1)
    return x[::EFFECT_SAMPLES, place], values.mean(axis=1)
