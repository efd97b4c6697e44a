"""An event's chance, with what the solver's failures mean for it."""

from dataclasses import astuple, dataclass

import numpy as np

from rpce_loop.formulas.events import given_failure, reading_failures
from rpce_loop.formulas.formula import Formula
from rpce_loop.goals.reliability.noise import with_noise
from rpce_loop.goals.reliability.probability import SampledProbability
from rpce_loop.posterior.failures import failing
from rpce_loop.posterior.joint import FittedModels
from rpce_loop.posterior.statistics import Estimate

USUAL_WITHIN = 0.1
BAND = 0.5  # times the event's chance: the points this near to its limit stand for the limit
NEAR_BARS = 2.0
IN_A_REGION = 0.5  # of the chance to fail: with less where failure is likely, it is scattered
MOST_HIDDEN = 0.1  # of the limit


@dataclass(frozen=True)
class Readings:
    """`near` failed runs lie in the event or near its limit, of which the share `hidden` is where
    the solver fails. The chance is `counted` if each failure is taken as the event, and `left_out`
    if none is."""

    near: int
    hidden: float
    counted: Estimate
    left_out: Estimate

    @property
    def decisive(self) -> bool:
        return self.hidden > MOST_HIDDEN


@dataclass(frozen=True, eq=False)
class Reliability:
    """Where failures hide the limit, the `estimate` has an interval that spans both `readings`.
    Where noise changes the chance, its value includes the noise, and its interval also holds the
    chance `without_noise`."""

    estimate: Estimate
    sampled: SampledProbability
    readings: Readings | None
    without_noise: float | None = None


def estimate_reliability(
    surrogates: FittedModels, condition: Formula, within: float = USUAL_WITHIN
) -> Reliability:
    surrogates, (condition,) = surrogates.about(condition)
    sampled = SampledProbability(surrogates, condition, within)
    found, readings = _estimate(sampled, within), _readings(sampled, within)
    if readings and readings.decisive:
        low, high = min(found.low, readings.left_out.low), max(found.high, readings.counted.high)
        found = Estimate(found.value, low, high)
    if not (reading := with_noise(sampled, found.value)):
        return Reliability(found, sampled, readings)
    noisy, by_spread = reading
    low, high = min(found.low, noisy.low), max(found.high, noisy.high)
    # The rarer of the event and its opposite is the one that is known to some share.
    rarer = min(noisy.value, 1 - noisy.value)
    if min(by_spread, abs(noisy.value - found.value)) > within * rarer:
        return Reliability(Estimate(noisy.value, low, high), sampled, readings, found.value)
    return Reliability(Estimate(found.value, low, high), sampled, readings)


def _estimate(sampled: SampledProbability, within: float) -> Estimate:
    """Scattered failures have no region to sample, so the event is split by whether a run fails."""
    surrogates, condition = sampled.event.surrogates, sampled.event.condition
    if not (sampled.event.joint.asks_failure and surrogates.failures):
        return sampled.estimate
    chances = surrogates.failures.chance(surrogates.runs.coverage.fresh.x)
    if sampled.exact or np.mean(chances > 0.5) >= IN_A_REGION * chances.mean():
        return sampled.estimate
    overall, total = failing(surrogates), np.zeros((3, 3))
    rates = np.array([overall["chance"], *overall["interval"]])
    for fails in (True, False):
        own = SampledProbability(surrogates, given_failure(condition, fails), within)
        inside = own.sample.part(own.sample.margin > 0)
        both = inside.weights @ (1 - surrogates.success(inside.x))
        both, whole = rates[0] - both if own.event.flipped else both, own.estimate.value
        shares = np.clip(rates * (both / whole / rates[0] if whole else 1), 0, 1)
        total += np.outer(shares if fails else 1 - shares, astuple(own.estimate))
    return Estimate(*np.minimum([total[0, 0], total.min(), total.max()], 1).tolist())


def _readings(sampled: SampledProbability, within: float) -> Readings | None:
    event, sample = sampled.event, sampled.sample
    surrogates = event.surrogates
    if event.joint.asks_failure or not event.joint.outputs or not surrogates.failures:
        return None
    order = np.argsort(np.abs(sample.margin))
    mass = BAND * max(sample.chance_within(0), sample.chance_within(1) / 10)
    band = sample.part(order[: 1 + np.searchsorted(np.cumsum(sample.weights[order]), mass)])
    margin, score = event.nearness(surrogates.runs.failed)
    near = (margin > -np.abs(band.margin).max() * sampled.found) | (score > -NEAR_BARS)
    fails = surrogates.failures.chance(band.x) > 0.5
    hidden = float(np.average(fails, weights=band.weights)) * sampled.found
    if not (near.any() or hidden > MOST_HIDDEN):
        return None
    counted, left_out = (
        _estimate(
            SampledProbability(surrogates, reading_failures(event.condition, count), within), within
        )
        for count in (True, False)
    )
    return Readings(int(near.sum()), hidden, counted, left_out)
