"""Guided points: those, in free strata or long tails, that most cut a kernel part's variance."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from rpce_loop.arrays import Floats
from rpce_loop.inputs.designs.input_tails import InputTails
from rpce_loop.inputs.latin_hypercube import Strata
from rpce_loop.inputs.space import Inputs
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.threads import serial_blas

POOL = 256  # candidates for each new point
REFERENCE = 1024  # points over which the variance is averaged
CAUTION = 3  # the gain is largest just where no run has succeeded
SMALLEST_NUGGET = 1e-8  # relative; keeps the running factorisation sound

Success = Callable[[Floats], Floats]


def worth_running(success: Floats) -> Floats:
    """A place is shunned where it fails more often than the best places do."""
    return (success / (success.max() or 1)) ** CAUTION


class _Variance:
    """A process's covariance given a growing design, and its integral over reference points."""

    def __init__(
        self, part: GaussianProcess, design: Points, reference: Points, worth: Floats
    ) -> None:
        self._part = part
        self._design, self._reference = (p.standard(part.kernel.basis) for p in (design, reference))
        prior = self._k(self._design, self._design)
        self._nugget = max(part.nugget, SMALLEST_NUGGET * prior.diagonal().mean())
        self._root = linalg.cholesky(prior + self._nugget * np.eye(len(design)), lower=True)
        self._known = self._explained(self._reference)
        self._worth = worth * np.atleast_2d(part.slope(reference))[0] ** 2

    def _k(self, rows: Floats, columns: Floats) -> Floats:
        return self._part.kernel.cross(self._part.theta, rows, columns)

    def _explained(self, z: Floats) -> Floats:
        cross = self._k(self._design, z)
        return linalg.solve_triangular(self._root, cross, lower=True, check_finite=False)

    def _posterior(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        explained = self._explained(z)
        variance = self._part.kernel.diagonal(self._part.theta, z) - (explained**2).sum(axis=0)
        covariance = self._k(z, self._reference) - explained.T @ self._known
        return explained, np.maximum(variance, 0) + self._nugget, covariance

    def gains(self, pool: Points) -> Floats:
        _, variance, covariance = self._posterior(pool.standard(self._part.kernel.basis))
        return covariance**2 @ self._worth / variance

    def add(self, point: Points) -> None:
        z = point.standard(self._part.kernel.basis)
        explained, variance, covariance = self._posterior(z)
        self._root = np.pad(self._root, (0, 1))
        self._root[-1] = np.r_[explained[:, 0], np.sqrt(variance)]
        self._known = np.vstack([self._known, covariance / np.sqrt(variance)])
        self._design = np.hstack([self._design, z])


def guided_points(
    inputs: Inputs,
    x: Floats,
    success: Success,
    guides: Sequence[GaussianProcess],
    rng: np.random.Generator,
) -> Floats:
    """One new point for each of the `guides`, given every point `x` so far.

    Failed and pending points count as known, so that the batch does not crowd in on them.
    """
    strata = Strata(inputs.to_unit(inputs.today(x)), len(guides))
    input_tails = InputTails.of(inputs)
    places, weights = input_tails.sample(REFERENCE, int(rng.integers(2**32)))
    design, reference = Points(x), Points(places)
    chosen = []
    with serial_blas():
        worth = weights * success(places)
        variances = {g: _Variance(g, design, reference, worth) for g in dict.fromkeys(guides)}
        for guide in guides:
            candidates = input_tails.pushed(strata.draw(POOL, rng), rng)
            pool = Points(inputs.from_unit(candidates))
            best = int(np.argmax(variances[guide].gains(pool) * worth_running(success(pool.x))))
            strata.take(candidates[best])
            chosen.append(pool.x[best])
            for variance in variances.values():
                variance.add(pool[best : best + 1])
    return np.array(chosen)
