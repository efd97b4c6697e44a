"""An event's chance if the noise of its outputs is real.

The noise is put on the event's margin, and not on each output. So it keeps whatever dependence
the outputs' noises have, and the event may be any formula.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from rpce_loop.analysis.noise.residuals import BOOTSTRAP_SCORE, BOOTSTRAPS, Residuals
from rpce_loop.arrays import Floats
from rpce_loop.goals.reliability.limit_state import LimitState
from rpce_loop.goals.reliability.probability import SampledProbability
from rpce_loop.posterior.statistics import Estimate

WIDEST_MARGIN = 50.0  # stands in for that of a condition which has no nearly
# Margins are grouped on a logarithmic scale, so that the smallest noise is resolved too.
SIDE_EDGES = np.geomspace(1e-5, WIDEST_MARGIN, 80)
EDGES = np.r_[-SIDE_EDGES[::-1], 0, SIDE_EDGES]
GROUP_DRAWS = 1024
SLIGHT = 1e-3  # of the variance: so little noise is not why a surrogate contradicts its runs


class WithNoise(NamedTuple):
    """`by_spread` is how far the noise's spread alone moves the chance. The rest of the change may
    be the residuals' mean, which is the surrogate's error and falls with more runs."""

    estimate: Estimate
    by_spread: float


def with_noise(sampled: SampledProbability, plain: float) -> WithNoise | None:
    """`plain` is the chance without noise. None if no output is noisy, or no draw tells."""
    event, sample = sampled.event, sampled.sample
    noises = (output.model.noise for output in event.joint.outputs.values())
    largest = max((noise.share for noise in noises if noise), default=0.0)
    if largest <= (SLIGHT if event.joint.mismatch else 0):
        return None
    rng = np.random.default_rng(len(event.surrogates.runs))
    predicted, results = _run_margins(event)
    if not len(results):
        return None
    residuals = Residuals(predicted, results, rng)

    margins = np.clip(sample.margin, -WIDEST_MARGIN, WIDEST_MARGIN)
    groups = np.unique(np.searchsorted(EDGES, margins), return_inverse=True)[1]
    masses = np.bincount(groups, sample.weights)
    # An actual margin stands for each group, so that those of counts still tie with the runs'.
    sizes = np.bincount(groups)
    middles = np.sort(margins)[np.cumsum(sizes) - (sizes + 1) // 2]
    values = np.tile(middles, (GROUP_DRAWS, 1))

    def change(drawn: Floats) -> float:
        return float((np.mean(drawn > 0, axis=0) - (middles > 0)) @ masses)

    draws = (residuals.bootstrap(rng).drawn(values, rng) for _ in range(BOOTSTRAPS))
    changes, mirrored = np.transpose([(change(d), change(2 * values - d)) for d in draws])

    chances = np.clip((1 - plain if event.flipped else plain) + changes, 0, 1)
    if not 0 < (value := float(chances.mean())) < 1:
        return None
    # On the logit scale, where the bootstrap of a few runs in the event is less skewed.
    margin = BOOTSTRAP_SCORE * chances.std() / (value * (1 - value))
    low, high = special.expit(special.logit(value) + np.array([-margin, margin])).tolist()
    if event.flipped:
        value, low, high = 1 - value, 1 - high, 1 - low
    return WithNoise(Estimate(value, low, high), abs(float(np.mean(changes + mirrored))) / 2)


def _run_margins(event: LimitState) -> Floats:
    """Each run's margin when it is held out, and its own: shape (2, runs)."""
    joint = event.joint
    held_out = event.margins_of(joint.run_points, joint.held_out(joint.probes[:, :1]))
    runs = event.surrogates.runs
    by_point = np.full(len(runs) + 1, np.nan)  # the last is for a point that is not among them
    by_point[runs.places_of(joint.run_points)] = held_out
    _, x, results = joint.each_run()
    margins = np.array([by_point[runs.places_of(x)], event.margins_of(x, results)])
    return np.clip(margins[:, ~np.isnan(margins).any(axis=0)], -WIDEST_MARGIN, WIDEST_MARGIN)
