"""The output's distribution by sampling the surrogate, with 90 % intervals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.model import Model
from rpce_loop.surrogate.sampling import evaluate, quasi_random
from rpce_loop.surrogate.sensitivity import jackknife_margin

SAMPLES = 2**17
FOLD_SAMPLES = 2**13
EFFECT_SAMPLES, EFFECT_STEPS = 256, 33


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float


class Distribution:
    """An interval spans the spread of the outer folds' models, and the shift that comes from
    adding what the surrogate cannot explain, as noise the size of its error bars."""

    def __init__(self, model: Model) -> None:
        self._model = model
        x = model.inputs.from_unit(quasi_random(len(model.inputs), SAMPLES))
        self.samples = evaluate([model.blend], x)[0]
        self._folds = evaluate(model.validation.folds, x[:FOLD_SAMPLES])
        values, spread = model.predict(x[:FOLD_SAMPLES], return_std=True)
        noise = spread * np.random.default_rng(0).normal(size=FOLD_SAMPLES)
        self._plain, self._noisy = values, np.concatenate([values + noise, values - noise])

    def _estimate(self, figure: Callable[[Floats], float], value: float | None = None) -> Estimate:
        value = figure(self.samples) if value is None else value
        margin = float(jackknife_margin(np.array([figure(fold) for fold in self._folds])))
        shift = figure(self._noisy) - figure(np.tile(self._plain, 2))
        # Two halves of the sample differ by about twice the whole one's sampling error.
        margin += abs(figure(self.samples[: SAMPLES // 2]) - figure(self.samples[SAMPLES // 2 :]))
        return Estimate(value, value + min(shift, 0) - margin, value + max(shift, 0) + margin)

    def mean(self) -> Estimate:
        return self._estimate(lambda y: float(y.mean()), self._model.mean)

    def std(self) -> Estimate:
        spread = self._estimate(lambda y: float(y.std()), float(np.sqrt(self._model.variance)))
        return Estimate(spread.value, max(spread.low, 0.0), spread.high)

    def quantile(self, level: float) -> Estimate:
        return self._estimate(lambda y: float(np.quantile(y, level)))

    def above(self, limit: float) -> Estimate:
        chance = self._estimate(lambda y: float(np.mean(y > limit)))
        unseen = 0.0 if self._model.constant else 3 / SAMPLES  # the rule of three
        return Estimate(chance.value, max(chance.low - unseen, 0.0), min(chance.high + unseen, 1.0))

    def supports(self, limit: float) -> bool:
        """Whether there are runs on both sides of the limit."""
        return bool(self._model.runs.y.min() <= limit < self._model.runs.y.max())


def main_effect(model: Model, place: int) -> tuple[Floats, Floats]:
    """Values of one input from its 1 % to its 99 % quantile, and the output's mean given each."""
    inputs = model.inputs
    scores = inputs.scores(quasi_random(len(inputs), EFFECT_SAMPLES))
    grid = np.linspace(-2.326, 2.326, EFFECT_STEPS)
    given = scores + (grid[:, None] - scores[:, place])[:, :, None] * inputs.copula[place]
    x = inputs.from_scores(given.reshape(-1, len(inputs)))
    values = evaluate([model.blend], x)[0].reshape(EFFECT_STEPS, -1)
    return x[::EFFECT_SAMPLES, place], values.mean(axis=1)
