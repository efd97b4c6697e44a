"""An event's probability if the noise of its outputs is real, by a bootstrap of held-out residuals.

The noise is put on the event's margin, and not on each output. So it keeps whatever dependence
the outputs' noises have, and the event may be any formula.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from rpce_loop.arrays import Floats
from rpce_loop.goals.reliability.importance_sampling import Sample
from rpce_loop.goals.reliability.limit_state import LimitState
from rpce_loop.goals.reliability.probability import SampledProbability
from rpce_loop.methods.residual_bootstrap import BOOTSTRAP_SCORE, BOOTSTRAPS, Residuals
from rpce_loop.posterior.statistics import Estimate

LARGEST_MARGIN = 50.0  # stands in for the vast one of a yes-or-no condition
# Margins are binned on a logarithmic scale, so that the smallest noise is resolved too.
POSITIVE_EDGES = np.geomspace(1e-5, LARGEST_MARGIN, 80)
BIN_EDGES = np.r_[-POSITIVE_EDGES[::-1], 0, POSITIVE_EDGES]
DRAWS_PER_BIN = 1024
SLIGHT_NOISE = 1e-3  # of the variance: so little is not why a surrogate contradicts its runs


class WithNoise(NamedTuple):
    """`by_spread` is how far the noise's spread alone moves the probability. The rest of the change
    may be the residuals' mean, which is the surrogate's error and falls with more runs."""

    estimate: Estimate
    by_spread: float


def with_noise(sampled: SampledProbability, without_noise: float) -> WithNoise | None:
    """From the probability `without_noise`. None if no output is noisy, or no draw tells."""
    event = sampled.event
    noises = (output.model.noise for output in event.joint.outputs.values())
    largest = max((noise.share for noise in noises if noise), default=0.0)
    if largest <= (SLIGHT_NOISE if event.joint.mismatch else 0):
        return None
    rng = np.random.default_rng(len(event.surrogates.runs))
    held_out, observed = _run_margins(event)
    if not len(observed):
        return None
    residuals = Residuals(held_out, observed, rng)
    margins, masses = _binned(sampled.sample)
    repeated = np.tile(margins, (DRAWS_PER_BIN, 1))

    def change(noisy: Floats) -> float:
        return float((np.mean(noisy > 0, axis=0) - (margins > 0)) @ masses)

    changes, mirrored = np.empty((2, BOOTSTRAPS))
    for k in range(BOOTSTRAPS):
        noisy = residuals.bootstrap(rng).drawn(repeated, rng)
        changes[k] = change(noisy)
        mirrored[k] = change(2 * repeated - noisy)  # each residual with its sign turned

    start = 1 - without_noise if event.flipped else without_noise
    probabilities = np.clip(start + changes, 0, 1)
    value = float(probabilities.mean())
    if not 0 < value < 1:
        return None
    # On the logit scale, where the bootstrap of a few runs in the event is less skewed.
    half_width = BOOTSTRAP_SCORE * probabilities.std() / (value * (1 - value))
    low, high = special.expit(special.logit(value) + np.array([-half_width, half_width])).tolist()
    if event.flipped:
        value, low, high = 1 - value, 1 - high, 1 - low
    by_spread = abs(float(np.mean(changes + mirrored))) / 2
    return WithNoise(Estimate(value, low, high), by_spread)


def _binned(sample: Sample) -> tuple[Floats, Floats]:
    """Each bin's median margin, and its probability. The median is one of the sample's margins,
    so that those of counts still tie with the runs'."""
    margins = np.clip(sample.margin, -LARGEST_MARGIN, LARGEST_MARGIN)
    _, bins = np.unique(np.searchsorted(BIN_EDGES, margins), return_inverse=True)
    counts = np.bincount(bins)
    medians = np.sort(margins)[np.cumsum(counts) - (counts + 1) // 2]
    return medians, np.bincount(bins, sample.weights).astype(float)


def _run_margins(event: LimitState) -> Floats:
    """Shape (2, runs): each run's margin as predicted without it, and as it was observed."""
    joint, runs = event.joint, event.surrogates.runs
    held_out = event.margins_of(joint.run_points, joint.held_out(joint.probes[:, :1]))
    by_point = np.full(len(runs) + 1, np.nan)  # the last is for a point that is not among them
    by_point[runs.places_of(joint.run_points)] = held_out
    _, x, results = joint.each_run()
    margins = np.array([by_point[runs.places_of(x)], event.margins_of(x, results)])
    known = ~np.isnan(margins).any(axis=0)
    return np.clip(margins[:, known], -LARGEST_MARGIN, LARGEST_MARGIN)
