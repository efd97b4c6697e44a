"""Sequential Monte Carlo from the standard normal law to a posterior.

The likelihood is raised to a power that grows from 0 to 1. Separate modes keep their weights,
which a chain that starts in one of them cannot promise.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from rpce_loop.arrays import Floats
from rpce_loop.inputs.nataf import normal_points
from rpce_loop.methods import gaussian_mixture as mixture
from rpce_loop.progress import report_progress

WALKERS, FIRST_POINTS = 768, 4096
KEPT = 0.4  # the share of the walkers that a step's weights are worth
MOST_STEPS = 40
MOVED, MOST_ROUNDS = 0.6, 3  # rounds of moves go on until this share of the walkers has moved
WIDER = 1.1
LAST_ROUNDS = 10
TASK = "sampling the posterior"


class _Cloud:
    """A mixture that follows weighted walkers, in coordinates where they spread evenly."""

    def __init__(self, u: Floats, weights: Floats, worth: float, rng: np.random.Generator) -> None:
        self._centre = np.average(u, axis=0, weights=weights)
        spread = np.atleast_2d(np.cov(u.T, aweights=weights, bias=True))
        variances, self._axes = np.linalg.eigh(spread)
        self._sizes = WIDER * np.sqrt(np.maximum(variances, 1e-14 * variances.max() + 1e-30))
        own = mixture.following(self._even(u), weights, worth, rng)
        tails = [part._replace(spreads=2 * part.spreads) for part in mixture.standard(u.shape[1])]
        self._mixture = mixture.mixed([(0.9, own), (0.1, tails)])

    def _even(self, u: Floats) -> Floats:
        return (u - self._centre) @ self._axes / self._sizes

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        even = mixture.sample(self._mixture, 1 << size.bit_length(), int(rng.integers(2**32)))[0]
        return self._centre + rng.permutation(even)[:size] * self._sizes @ self._axes.T

    def log_weights(self, u: Floats) -> Floats:
        """The log of the prior's density over its own, but for a constant."""
        squares = ((even := self._even(u)) ** 2).sum(axis=1) - (u**2).sum(axis=1)
        return mixture.log_weights(self._mixture, even) + squares / 2


def sample_posterior(
    log_likelihood: Callable[[Floats], Floats], dimension: int, rng: np.random.Generator
) -> Floats:
    """Equally likely points. The last WALKERS of them are independent of each other, nearly."""
    report_progress(TASK, 0)
    u = normal_points(dimension, FIRST_POINTS)
    logs, power, first_power = log_likelihood(u), 0.0, 0.0
    for step in range(MOST_STEPS, 0, -1):
        rise = 1 - power if step == 1 else _rise(logs, 1 - power)
        weights = np.exp(rise * (logs - logs.max()))
        marks = (np.arange(WALKERS) + rng.random()) / WALKERS * weights.sum()
        rows = np.searchsorted(np.cumsum(weights), marks).clip(max=len(u) - 1)
        cloud = _Cloud(u, weights, _worth(weights), rng)
        u, logs, power = u[rows], logs[rows], min(power + rise, 1.0)
        start = u
        for _ in range(MOST_ROUNDS):
            u, logs = _round(log_likelihood, u, logs, power, cloud, rng)
            if (u != start).any(axis=1).mean() > MOVED:
                break
        if power > 1 - 1e-12:
            break
        # The power grows by about the same factor each step, and takes about half of the time.
        first_power = first_power or power
        report_progress(TASK, 0.05 + 0.45 * (1 - np.log(power) / np.log(first_power)))
    kept: list[Floats] = []
    for done in range(LAST_ROUNDS + 2):
        report_progress(TASK, 0.5 + 0.5 * done / (LAST_ROUNDS + 2))
        seen = np.vstack([*kept, u])
        cloud = _Cloud(seen, np.ones(len(seen)), len(seen) / 3, rng)
        u, logs = _round(log_likelihood, u, logs, 1.0, cloud, rng)
        kept.append(u)
    return np.vstack(kept[2:])


def _worth(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _rise(logs: Floats, most: float) -> float:
    def spare(log_rise: float) -> float:
        return _worth(np.exp(np.exp(log_rise) * (logs - logs.max()))) - KEPT * WALKERS

    if spare(np.log(most)) >= 0:
        return most
    return float(np.exp(optimize.brentq(spare, -100, np.log(most), xtol=0.01)))


def _round(
    log_likelihood: Callable[[Floats], Floats],
    u: Floats,
    logs: Floats,
    power: float,
    cloud: _Cloud,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """A jump to anywhere in the cloud, and then a step along the line between two other walkers,
    which follows a ridge at any scale."""

    def move(tried: Floats, log_ratio: Floats) -> tuple[Floats, Floats]:
        reached = log_likelihood(tried)
        taken = np.log(rng.random(len(u))) < power * (reached - logs) + log_ratio
        return np.where(taken[:, None], tried, u), np.where(taken, reached, logs)

    u, logs = move(
        tried := cloud.sample(len(u), rng), cloud.log_weights(tried) - cloud.log_weights(u)
    )
    sizes = 10 ** rng.uniform(-1.7, 0, (len(u), 1)) * 2 / np.sqrt(u.shape[1])
    tried = u + sizes * (rng.permutation(u) - rng.permutation(u))
    return move(tried, ((u**2).sum(axis=1) - (tried**2).sum(axis=1)) / 2)
