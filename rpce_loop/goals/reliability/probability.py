"""An event's chance on the surrogates, and its interval, by drawing their errors."""

from functools import cached_property

import numpy as np
from scipy import special

from rpce_loop.arrays import Floats
from rpce_loop.formulas.formula import Formula
from rpce_loop.formulas.limit_states import FAR
from rpce_loop.goals.reliability.directional_exploration import DirectionalExploration
from rpce_loop.goals.reliability.importance_sampling import REACH, Sample, sample_event
from rpce_loop.goals.reliability.limit_state import LimitState
from rpce_loop.posterior.joint import FittedModels
from rpce_loop.posterior.statistics import Estimate
from rpce_loop.surrogate.cross_validation import COVERAGE_SCORE
from rpce_loop.threads import serial_blas

DRAWS, DRAWN_VALUES, FEWEST_DOUBTFUL, MOST_DOUBTFUL = 400, 2**26, 128, 1024
FREEDOM = 6  # degrees, of the error bars' own size
FEW_REPLICATES = 1.4  # times a standard error that rests on so few, and decided when to stop
SURELY, LEAST_MARGIN = 3.5, 1e-4  # standard errors, and a share: sampling alone is never to blame
NEGLIGIBLE, LEAST_BOUND = 1e-12, 1e-9
TRUSTED = 2.0  # in normal space: how far beyond the runs a surrogate can exclude an event


class SampledProbability:
    """The `sample` covers the event. Errors are drawn at its `doubtful` points, where they might
    change the outcome, and `shares` says how much of the doubt there each unknown causes."""

    def __init__(self, surrogates: FittedModels, condition: Formula, within: float) -> None:
        rng = np.random.default_rng(len(surrogates.runs))
        with serial_blas():
            self.event = event = LimitState(surrogates, condition)
            self.sample, self._error, self.climb = sample_event(event, within, rng)
            count = DRAWN_VALUES // (DRAWS * max(event.joint.cost, 1))
            self.doubtful = _doubtful(self.sample, np.clip(count, FEWEST_DOUBTFUL, MOST_DOUBTFUL))
            self._plain = self.sample.chance_within(0)
            self._chances = self._drawn(rng)

    def _drawn(self, rng: np.random.Generator) -> Floats:
        """The chance under each of many sets of errors. Errors of either sign cancel in it."""
        joint, some, changes = self.event.joint, self.doubtful, np.zeros(DRAWS)
        self.shares = {}
        if len(some.x):
            errors = joint.correlated(some.x, DRAWS, rng)
            errors *= np.tile(np.sqrt(FREEDOM / rng.chisquare(FREEDOM, DRAWS // 2)), 2)[:, None]
            margins = self.event.margins(some.x, errors)
            self.shares = joint.shares(errors, margins - some.margin)
            # Where the event has no value, every other draw takes it to happen.
            happens = np.where(np.isnan(margins), np.arange(DRAWS)[:, None] % 2, margins > 0)
            changes = (happens * 1.0 - (some.margin > 0)) @ some.weights
        noise = special.ndtri((rng.permutation(DRAWS) + 0.5) / DRAWS) * FEW_REPLICATES * self._error
        return np.clip((self._plain + changes) * np.exp(noise), 0, 1)

    @cached_property
    def sides(self) -> tuple[bool, bool]:
        """Whether some run lies in the event, and whether some lies outside."""
        margins = self.event.run_margins
        return bool((margins > 0).any()), bool((margins < 0).any())

    @cached_property
    def exact(self) -> bool:
        """Whether every possible point was counted, and is known from its run."""
        surrogates, unknown = self.event.surrogates, self.event.joint.marginals
        known = not unknown or surrogates.inputs.exhausted_by(surrogates.visited)
        return self.climb is None and known and not len(self.doubtful.x)

    @property
    def found(self) -> bool:
        """If not, there is only a bound."""
        return self.exact or self._value > NEGLIGIBLE

    @property
    def _value(self) -> float:
        """Where only scatter reaches the event, the predictions alone do not."""
        scatter = self._plain <= NEGLIGIBLE and self.sides[0]
        return float(self._chances.mean()) if scatter else min(self._plain, 1.0)

    def exploration(self, x: Floats) -> DirectionalExploration:
        return DirectionalExploration(
            self.event, -special.ndtri(self._value) if self.found else None, x
        )

    @cached_property
    def unseen(self) -> float:
        """How likely an event can be that no run has shown, without trust in any surrogate."""
        return self.event.surrogates.runs.coverage.missed_chance

    @cached_property
    def estimate(self) -> Estimate:
        """Of the condition as it was given. Without a region, one end of the interval is 0 or 1."""
        value, event = self._value, self.event
        low, middle, high = np.quantile(self._chances, [0.05, 0.5, 0.95])
        # Errors add to a small chance on average, but less than that if the bars are too wide.
        shift = value / middle if middle else 1.0
        margin = 1.0 if self.exact else np.exp(max(SURELY * self._error, LEAST_MARGIN))
        low, high = min(low, low * shift, value / margin), max(high, high * shift, value * margin)
        if not all(self.sides):  # then nothing says that the errors out there will cancel
            low = min(low, self.sample.chance_within(-COVERAGE_SCORE))
            high = max(high, self.sample.chance_within(COVERAGE_SCORE))
        if not self.found:
            beyond = special.ndtr(-self.exploration(event.surrogates.visited).reach - TRUSTED)
            walked = self.climb.chance if self.climb else 0  # a sliver that the sample missed
            value, low = 0.0, 0.0
            high = max(high, self.sample.chance_within(REACH), beyond, LEAST_BOUND, walked)
            if self.sides[0]:  # the runs refute the surrogate, and only their count is left
                inside, count = np.sum(event.run_margins > 0), len(event.run_margins)
                high = max(high, special.betaincinv(inside + 1, max(count - inside, 1), 0.95))
        if event.joint.blind and not self.exact:
            high = value + self.unseen
        low, high = float(low), min(float(high), 1.0)
        return (
            Estimate(1 - value, 1 - high, 1 - low) if event.flipped else Estimate(value, low, high)
        )


def _doubtful(sample: Sample, count: int) -> Sample:
    """About `count` points that stand for all which could be on the wrong side."""
    doubt = np.sqrt(special.stdtr(FREEDOM, -np.abs(sample.score))) * (np.abs(sample.score) < FAR)
    worth = sample.weights * doubt
    shares = np.minimum(count * worth / (worth.sum() or 1), 1)
    rows = np.flatnonzero(np.diff(np.floor(np.r_[0, np.cumsum(shares)] + 0.5)))
    # Discrete inputs repeat their points, and a point has one error.
    _, first, same = np.unique(sample.x[rows], axis=0, return_index=True, return_inverse=True)
    weights = np.bincount(same.ravel(), sample.weights[rows] / shares[rows])
    return sample.part(rows[first], weights.astype(float))
