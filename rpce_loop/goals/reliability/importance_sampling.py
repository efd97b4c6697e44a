"""Weighted points that cover an event, and all that lies within some error bars of it."""

from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
from scipy import special

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.goals.reliability.limit_state import LimitState
from rpce_loop.inputs.nataf import from_normal, to_normal
from rpce_loop.methods import gaussian_mixture as mixture
from rpce_loop.methods.subset_simulation import Climb, climb, scout
from rpce_loop.progress import report_progress

REACH = 3.0  # error bars
COMMON = 0.05  # a chance above which the inputs' own law samples well enough
REPLICATE_POINTS, FEWEST_REPLICATES, MOST_REPLICATES = 1024, 16, 256
SAMPLING_SHARE = 0.1  # of the width that is asked for, or of the surrogates' own doubt
TASK = "sampling the event"


@dataclass(frozen=True, eq=False)
class Sample:
    """Points in normal space and as inputs, the chance of each, and their `Nearness`."""

    u: Floats
    x: Floats
    weights: Floats
    margin: Floats
    score: Floats

    @classmethod
    def at(cls, event: LimitState, u: Floats, weights: Floats, x: Floats | None = None) -> "Sample":
        x = from_normal(event.inputs, u) if x is None else x
        return cls(u, x, weights, *event.nearness(x))

    def joined(self, other: "Sample") -> "Sample":
        pairs = ([getattr(own, key.name) for own in (self, other)] for key in fields(self))
        return Sample(*map(np.concatenate, pairs))

    def part(self, rows: Integers | Flags, weights: Floats | None = None) -> "Sample":
        weights = self.weights[rows] if weights is None else weights
        return Sample(self.u[rows], self.x[rows], weights, self.margin[rows], self.score[rows])

    def chance_within(self, bars: float) -> float:
        """That a point lies in the event, or no further from it than this."""
        return float(self.weights @ (self.score > -bars))


def sample_event(
    event: LimitState, within: float, rng: np.random.Generator
) -> tuple[Sample, float, Climb | None]:
    """The sample, its relative standard error, and the climb that led to it."""
    inputs = event.inputs
    if inputs.combinations and not inputs.dependent:
        x, masses = inputs.combinations
        return Sample.at(event, to_normal(inputs, x), masses, x), 0.0, None
    report_progress(TASK, 0)
    possible = climb(partial(event.height, bars=REACH), event.pilot, 1.0, rng)
    proposal = _proposal(event, possible, rng)

    def replicates(first: int, count: int) -> Sample:
        each = (mixture.sample(proposal, REPLICATE_POINTS, 1 + first + k) for k in range(count))
        u, weights = map(np.concatenate, zip(*each, strict=True))
        return Sample.at(event, u, weights)

    sample = replicates(0, count := FEWEST_REPLICATES)
    while True:
        report_progress(TASK, count / MOST_REPLICATES)
        each = (sample.weights * (sample.score > 0)).reshape(count, -1).sum(axis=1)
        doubt = sample.chance_within(1) / count - each.mean()
        error = float(each.std(ddof=1) / np.sqrt(count))
        if error <= SAMPLING_SHARE * max(within * each.mean(), doubt) or count >= MOST_REPLICATES:
            return (
                replace(sample, weights=sample.weights / count),
                error / (each.mean() or 1),
                possible,
            )
        sample, count = sample.joined(replicates(count, count)), 2 * count


def _proposal(event: LimitState, possible: Climb, rng: np.random.Generator) -> mixture.Mixture:
    """A mixture that follows the walkers, and is then refitted to a trial sample of itself."""
    dimension, clouds = len(event.inputs), []
    if possible.inside:
        likely = climb(event.height, possible.u, possible.chance, rng)
        if likely.chance > COMMON:
            return mixture.standard(dimension)
        clouds = [possible.u, likely.u] if likely.inside else [possible.u]
    clouds.append(scout(partial(event.height, bars=REACH), dimension, rng))
    each = [(1.0, mixture.following(u, np.ones(len(u)), len(u) / 2, rng)) for u in clouds]
    if not (first := mixture.mixed(each)):
        return mixture.standard(dimension)
    trial = Sample.at(event, *mixture.sample(first, 4 * REPLICATE_POINTS, 0))
    parts = [(0.15, first), (0.05, mixture.standard(dimension))]
    for target in (trial.score > 0, special.ndtr(trial.score / 1.5) * (trial.score > -REACH)):
        weights = trial.weights * target
        weights /= weights.max() or 1
        worth = weights.sum() ** 2 / (weights @ weights or 1)
        parts.append((0.4, mixture.following(trial.u, weights, worth, rng)))
    return mixture.mixed(parts)
