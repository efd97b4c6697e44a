"""The next points for a chance: at the event's limit, and wherever a second region could hide."""

import numpy as np
from scipy import special

from rpce_loop.acquisition.batch import Batch
from rpce_loop.acquisition.variance_reduction import VarianceReduction
from rpce_loop.goals.reliability.importance_sampling import REACH, Sample
from rpce_loop.goals.reliability.probability import FREEDOM, LEAST_BOUND, SampledProbability
from rpce_loop.inputs.nataf import from_normal
from rpce_loop.methods.subset_simulation import wide_points

KNOWN, NEARLY_KNOWN = 1.3, 2.0  # ratios of an interval's ends
CLEARLY_INSIDE = 0.02  # a margin
CANDIDATES = 512


def add_limit_points(sampled: SampledProbability, batch: Batch) -> None:
    lost = sampled.sample.chance_within(REACH) < LEAST_BOUND or sampled.event.joint.blind
    if lost or all(sampled.sides):
        low, high = sampled.estimate.low, sampled.estimate.high
        most = batch.room if high < KNOWN * low else (batch.room + 1) // 2
        probes = sampled.exploration(batch.x).probes(most, batch.rng)
        batch.aim(from_normal(batch.inputs, probes))
    if batch.room and not sampled.sides[0]:
        _add_inside(sampled, batch)
    if sampled.event.joint.blind:
        batch.add_corners((batch.room + 1) // 2)
    elif sampled.sample.chance_within(REACH):
        _add_doubtful(sampled, batch)
    elif sampled.climb:
        _add_nearest(sampled, batch)


def _add_inside(sampled: SampledProbability, batch: Batch) -> None:
    """A run that shows the event, once it is known where to find it."""
    sample, surrogates = sampled.sample, sampled.event.surrogates
    if sample.chance_within(1) < NEARLY_KNOWN * sample.chance_within(-1):
        depth = min(CLEARLY_INSIDE, float(np.median(sample.margin[sample.margin > 0])))
        sure = sample.part((sample.margin >= depth) & (sample.score > 1))
        sure = sure.part(surrogates.success(sure.x) > 0.5)
        batch.aim(sure.x[np.argsort(np.linalg.norm(sure.u, axis=1))[:1]])


def _add_doubtful(sampled: SampledProbability, batch: Batch) -> None:
    """Where a run removes most variance, weighted by the chance of being on the wrong side."""
    some, joint = sampled.doubtful, sampled.event.joint
    if not (batch.room and sampled.shares):
        return
    success = 1.0 if joint.asks_failure else joint.surrogates.success(some.x) ** 2

    def merit(doubt: VarianceReduction) -> np.ndarray:
        wrong = special.stdtr(FREEDOM, -np.abs(some.score) / np.sqrt(doubt.left))
        return success * doubt.gains(some.weights * wrong)

    doubt = VarianceReduction(some.x, sampled.shares, batch.without_results)
    batch.aim(some.x[doubt.choose(batch.room, merit)])


def _add_nearest(sampled: SampledProbability, batch: Batch) -> None:
    """With no region in sight: the point that is the fewest error bars from the event."""
    event = sampled.event
    if batch.room and sampled.climb:
        u = np.vstack([sampled.climb.u, wide_points(len(batch.inputs), CANDIDATES)])
        tried = Sample.at(event, u, np.ones(len(u)))
        best = np.argmin(-tried.score / np.maximum(event.surrogates.success(tried.x), 1e-9) ** 2)
        batch.aim(tried.x[[best]])
