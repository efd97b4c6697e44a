"""The posterior, whether the model fits the data, and how much the surrogates' errors matter."""

from functools import cached_property

import numpy as np
from scipy import special, stats

from rpce_loop.arrays import Floats
from rpce_loop.goals.calibration.likelihood import Likelihood
from rpce_loop.goals.calibration.sufficient_statistics import quickest_likelihood
from rpce_loop.goals.calibration.summary import unwrapped
from rpce_loop.methods.smc import WALKERS, sample_posterior
from rpce_loop.threads import serial_blas

DRAWS, SURE = 200, 0.9
HELD_VALUES = 2**23
BY_CHANCE = 1e-3  # a misfit that is rarer than this is the model's
ABSURD_ERROR = 100.0  # times the largest prediction: an estimate that would explain anything


class ParameterPosterior:
    """`u` and `x` are the draws. The `witnesses` are some of them, with their `residuals`; `few`
    has those in normal space.

    `shift` is how far the surrogates' errors could move a mean or a standard deviation, in
    posterior standard deviations.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, rng = likelihood, np.random.default_rng(len(likelihood.surrogates.runs))
        with serial_blas():
            self.u = sample_posterior(quickest_likelihood(likelihood), likelihood.dimension, rng)
            self.x = likelihood.points(self.u)
            room = HELD_VALUES // (len(likelihood.values) * max(likelihood.directions.shape[1], 1))
            self.few = self.u[-WALKERS:][:: -(-WALKERS // max(room, 128))]
            self.witnesses, self.residuals = (
                likelihood.points(self.few),
                likelihood.residuals(self.few),
            )
            self.shift = self._shift(rng)

    def _shift(self, rng: np.random.Generator) -> float:
        """The witnesses are weighted again as if some errors were the true ones; and as if there
        were none, since errors that average out still widen the posterior."""
        misses, slopes, _ = self.residuals
        errors = self.likelihood.joint.correlated(self.witnesses, DRAWS, rng)
        leading = (
            errors[np.abs(self.likelihood.directions).argmax(axis=0)] if len(errors) else errors
        )
        drawn = np.concatenate([0 * leading[:, :1], leading], axis=1).transpose(2, 1, 0)
        inner, pulled = slopes @ slopes.transpose(0, 2, 1), slopes @ misses[:, :, None]
        squares = ((drawn @ inner) * drawn).sum(axis=2) - 2 * (drawn @ pulled)[:, :, 0]
        logs = (sum(self.residuals.squares()) - (misses**2).sum(axis=1))[:, None] - squares
        weights = special.softmax(logs / 2, axis=0).T
        places = self._comparable
        centred = (places - places.mean(axis=0)) / np.where(
            places.std(axis=0), places.std(axis=0), 1
        )
        means = weights @ centred
        spreads = np.sqrt(np.maximum(weights @ centred**2 - means**2, 0))
        shifts = np.abs(np.c_[means, spreads - centred.std(axis=0)]).max(axis=1)
        return float(max(shifts[0], np.quantile(shifts[1:], SURE)))

    @property
    def _comparable(self) -> Floats:
        """The witnesses' inputs, with the likeliest label as 0 or 1, and any unknown errors."""
        inputs, places = self.likelihood.inputs, self.witnesses.copy()
        places[:, : len(inputs.uncertain)] = unwrapped(inputs, places)
        for i in (i for i, labels in enumerate(inputs.choices) if labels):
            places[:, i] = places[:, i] == np.bincount(places[:, i].astype(int)).argmax()
        places[:, np.ptp(places, axis=0) == 0] = 0
        return np.c_[places, self.few[:, len(inputs) :]]

    @property
    def predictions(self) -> Floats:
        """Of every measurement, at the witnesses."""
        return self.likelihood.values - self.residuals.misses * self.residuals.sizes

    @cached_property
    def worst(self) -> tuple[float, int]:
        """How likely a misfit as large as the best witness's is, and that witness.

        Going far out in an unbounded input counts as misfit. Errors that were estimated hide it,
        so there the residuals must look like scatter.
        """
        likelihood, inputs = self.likelihood, self.likelihood.inputs
        endless = np.array(
            [np.isinf(distribution.support()).any() for distribution in inputs.distributions]
        )
        far = (self.few[:, : len(inputs)] ** 2)[:, endless].sum(axis=1)
        best = int(np.argmin((squares := self.residuals.squares()[0] + far) + self._log_sizes))
        chances = [stats.chi2.sf(squares[best] - _spare(endless.sum()), len(likelihood.values))]
        for name in likelihood.unknown:
            own, misses = (
                likelihood.measured[name],
                self.residuals.misses[best, likelihood.rows[name]],
            )
            chances.append(_like_scatter(misses, own.at))
            error = self.residuals.sizes[best, likelihood.rows[name].start]
            if error > ABSURD_ERROR * np.abs(self.predictions[:, likelihood.rows[name]]).max() > 0:
                chances.append(0.0)
        return float(min(chances)), best

    @property
    def _log_sizes(self) -> Floats:
        return 2 * np.log(self.residuals.sizes).sum(axis=1)

    @property
    def fits(self) -> bool:
        return self.worst[0] > BY_CHANCE


def _spare(inputs: int) -> float:
    """How much the best of the witnesses lies above the true least χ², in so many dimensions."""
    return float(stats.chi2.ppf(1 / WALKERS, inputs)) if inputs else 0.0


def _like_scatter(misses: Floats, at: Floats | None) -> float:
    """Repeats must lie about their prediction, and neighbours on a curve must not miss alike."""
    if at is None:
        if not np.ptp(misses):
            return float(np.abs(misses).max() < 4)
        return float(stats.ttest_1samp(misses, 0).pvalue)
    ordered = misses[np.argsort(at, kind="stable")]
    alike = 1 - np.sum(np.diff(ordered) ** 2) / (2 * (ordered @ ordered) or 1)
    return float(special.ndtr(-alike * np.sqrt(len(ordered))))
