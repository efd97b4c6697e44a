"""An event's probability, allowing for runs that gave no result and for noise in the outputs.

Here a *failure* is the solver's: a run without a result. It is not the event.
"""

from dataclasses import astuple, dataclass

import numpy as np

from rpce_loop.formulas.events import given_failure, reading_failures
from rpce_loop.formulas.formula import Formula
from rpce_loop.goals.reliability.importance_sampling import Sample
from rpce_loop.goals.reliability.noise import with_noise
from rpce_loop.goals.reliability.probability import SampledProbability
from rpce_loop.posterior.failures import failing
from rpce_loop.posterior.fitted_models import FittedModels
from rpce_loop.posterior.statistics import Estimate

USUAL_WITHIN = 0.1
BAND_SHARE = 0.5  # times the event's probability: that of the points which stand for its limit
NEAR_BARS = 2.0  # a failed run within so many error bars of the event might have been in it
IN_A_REGION = 0.5  # of all failures: with less where failure is likely, they are scattered
MOST_HIDDEN = 0.1  # of the limit state


@dataclass(frozen=True)
class Readings:
    """The two ways to read failed runs: each is `counted` as the event, or all are `left_out`.

    `near` failed runs lie in the event or near its limit state. The share `hidden` of that limit
    state lies where the solver fails.
    """

    near: int
    hidden: float
    counted: Estimate
    left_out: Estimate

    @property
    def decisive(self) -> bool:
        return self.hidden > MOST_HIDDEN


@dataclass(frozen=True, eq=False)
class Reliability:
    """Where failures hide the limit state, the `estimate` has an interval that spans both
    `readings`. Where noise changes the probability, its value includes the noise, and its interval
    also holds the probability `without_noise`."""

    estimate: Estimate
    sampled: SampledProbability
    readings: Readings | None
    without_noise: float | None = None


def estimate_reliability(
    surrogates: FittedModels, condition: Formula, within: float = USUAL_WITHIN
) -> Reliability:
    """The probability of a `condition`, sampled well enough to know it `within` this share."""
    surrogates, (condition,) = surrogates.about(condition)
    sampled = SampledProbability(surrogates, condition, within)
    value, low, high = astuple(_estimate(sampled, within))
    readings = _readings(sampled, within)
    if readings and readings.decisive:
        low = min(low, readings.left_out.low)
        high = max(high, readings.counted.high)

    if noise := with_noise(sampled, value):
        noisy = noise.estimate
        low = min(low, noisy.low)
        high = max(high, noisy.high)
        # The rarer of the event and its complement is the one that is known to some share.
        tolerance = within * min(noisy.value, 1 - noisy.value)
        if min(noise.by_spread, abs(noisy.value - value)) > tolerance:
            return Reliability(Estimate(noisy.value, low, high), sampled, readings, value)
    return Reliability(Estimate(value, low, high), sampled, readings)


def _estimate(sampled: SampledProbability, within: float) -> Estimate:
    surrogates = sampled.event.surrogates
    if not (sampled.event.joint.asks_failure and surrogates.failures):
        return sampled.estimate
    failure_rates = surrogates.failures.chance(surrogates.runs.coverage.fresh.x)
    if sampled.exact or np.mean(failure_rates > 0.5) >= IN_A_REGION * failure_rates.mean():
        return sampled.estimate
    return _with_scattered_failures(surrogates, sampled.event.condition, within)


def _with_scattered_failures(
    surrogates: FittedModels, condition: Formula, within: float
) -> Estimate:
    """Scattered failures have no region to sample. With F the event as if every run failed, and S
    the event as if none did,

        P = P(failure | F) P(F) + (1 − P(failure | S)) P(S).

    The interval spans each end of the failure rate's interval with each end of the events'.
    """
    overall = failing(surrogates)
    rate = overall["chance"]
    rates = np.array([rate, *overall["interval"]])
    totals = np.zeros((3, 3))  # the value and both ends: of the rate in rows, the event in columns
    for fails in (True, False):
        sampled = SampledProbability(surrogates, given_failure(condition, fails), within)
        inside = sampled.sample.select(sampled.sample.margin > 0)
        with_failure = inside.weights @ (1 - surrogates.success(inside.x))
        if sampled.event.flipped:
            with_failure = rate - with_failure
        probability = sampled.estimate.value
        relative_rate = with_failure / probability / rate if probability else 1
        in_event = np.clip(rates * relative_rate, 0, 1)
        totals += np.outer(in_event if fails else 1 - in_event, astuple(sampled.estimate))
    return Estimate(*np.minimum([totals[0, 0], totals.min(), totals.max()], 1).tolist())


def _readings(sampled: SampledProbability, within: float) -> Readings | None:
    """None unless runs fail near an event that does not say what their failure means."""
    event = sampled.event
    surrogates = event.surrogates
    if event.joint.asks_failure or not event.joint.outputs or not surrogates.failures:
        return None
    band_width = hidden = 0.0
    if sampled.found:
        band = _band_at_limit_state(sampled.sample)
        band_width = np.abs(band.margin).max()
        hidden = float(np.average(surrogates.failures.chance(band.x) > 0.5, weights=band.weights))
    failed = event.predict(surrogates.runs.failed)
    near = (failed.margin > -band_width) | (failed.score > -NEAR_BARS)
    if not (near.any() or hidden > MOST_HIDDEN):
        return None

    def reading(counted: bool) -> Estimate:
        condition = reading_failures(event.condition, counted)
        return _estimate(SampledProbability(surrogates, condition, within), within)

    return Readings(int(near.sum()), hidden, reading(counted=True), reading(counted=False))


def _band_at_limit_state(sample: Sample) -> Sample:
    """The points with the smallest margins. An event that is only just predicted gets a band too,
    from a tenth of the probability within one error bar of it."""
    mass = BAND_SHARE * max(sample.probability(), sample.probability(bars=1) / 10)
    order = np.argsort(np.abs(sample.margin))
    count = 1 + np.searchsorted(np.cumsum(sample.weights[order]), mass)
    return sample.select(order[:count])
