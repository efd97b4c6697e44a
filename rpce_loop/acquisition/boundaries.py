"""Points for a model with regimes, whose doubt lies mostly where they meet."""

from typing import NamedTuple

import numpy as np

from rpce_loop.acquisition.integrated_variance import Success, worth_running
from rpce_loop.acquisition.variance_reduction import VarianceReduction
from rpce_loop.arrays import Floats
from rpce_loop.inputs.latin_hypercube import quasi_random
from rpce_loop.inputs.space import Inputs
from rpce_loop.posterior.marginals import correlation_of
from rpce_loop.surrogate.gp.regimes import Regimes
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.threads import serial_blas

POOL, CANDIDATES = 2**12, 500


class _Misses(NamedTuple):
    regimes: Regimes

    def correlation(self, points: Points) -> Floats:
        return correlation_of(self.regimes.covariance(points))


def doubtful_points(
    inputs: Inputs,
    regimes: Regimes,
    known: Floats,
    count: int,
    success: Success,
    rng: np.random.Generator,
) -> Floats:
    """Those that remove most of its variance, if the `known` points count as run."""
    pool = inputs.from_unit(quasi_random(len(inputs), POOL, int(rng.integers(2**32))))
    with serial_blas():
        variances, chances = regimes.spread(Points(pool)) ** 2, success(pool)
        worth = variances * chances + np.finfo(float).tiny
        rows = np.argsort(np.log(rng.exponential(size=POOL)) - np.log(worth))[:CANDIDATES]
        # Drawn by their worth, the lesser candidates each stand for several.
        worth, safe = (
            np.maximum(worth[rows], np.delete(worth, rows).sum() / CANDIDATES),
            worth_running(chances)[rows],
        )
        doubt = VarianceReduction(pool[rows], {_Misses(regimes): np.ones(CANDIDATES)}, known)
        return pool[rows[doubt.choose(count, lambda now: now.gains(worth * now.left) * safe)]]
