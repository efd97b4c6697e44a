"""AK-MCS (Echard, Gayton and Lemaire, 2011): kriging, and one run at a time where U = |μ| / σ is
least among a Monte Carlo pool.

The pool has 400 failing points, for a sampling error of 5 %. So that it fits in memory, it is
thinned away from the limit, which can only help the method. Its errors are against its own pool.
"""

import warnings

import numpy as np
from scipy import linalg
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from chance_suite import Problem

FIRST_RUNS, MOST_RUNS = 12, 400
FAILING, LEVEL_POINTS = 400, 4000
NUGGET, RETUNE = 1e-8, 1.15


def levels(problem: Problem, rng):
    """Samples of ever rarer regions by subset simulation on the true function, with their chances.
    In the last, at least a tenth fails."""
    u, chance = rng.normal(size=(LEVEL_POINTS, len(problem.distributions))), 1.0
    margins = problem.margin(u)
    while True:
        bar = min(np.quantile(margins, 0.9), 0)
        yield u, margins, bar, chance
        if bar == 0:
            return
        chance *= np.mean(margins > bar)
        rows = np.resize(np.flatnonzero(margins > bar), LEVEL_POINTS)
        u, margins = u[rows], margins[rows]
        for step in (0.6, 0.4, 0.25, 0.12) * 6:
            tried = np.sqrt(1 - step**2) * u + step * rng.normal(size=u.shape)
            taken = (reached := problem.margin(tried)) > bar
            u, margins = np.where(taken[:, None], tried, u), np.where(taken, reached, margins)


def pool_of(problem: Problem, rng):
    points, weights = [], []
    for u, margins, bar, chance in levels(problem, rng):
        count = LEVEL_POINTS if bar else int(FAILING / np.mean(margins > 0))
        own = u[:count][margins[:count] <= bar] if bar else u[:count]
        points.append(own)
        weights.append(np.full(len(own), chance / count))
    return np.vstack(points), np.concatenate(weights)


def ak_mcs(problem: Problem, seed: int):
    """After each run: their number, the estimate over the pool's own, the relative half-width of
    its 90 % bounds, and the least U. It ends at U ≥ 2, once it has found a failing point."""
    rng = np.random.default_rng(seed)
    pool, weights = pool_of(problem, rng)
    truth = problem.margin(pool)
    rows = rng.choice(len(pool), FIRST_RUNS, replace=False, p=weights / weights.sum()).tolist()
    kernel = ConstantKernel(1, (1e-2, 1e6)) * RBF(np.full(pool.shape[1], 3.0), (0.1, 1e3))
    tuned, basis, steps = 0, np.zeros((MOST_RUNS + 1, len(pool))), []
    while True:
        new = rows[-1:]
        if len(rows) >= RETUNE * tuned:
            tuned, centre, scale, new = len(rows), truth[rows].mean(), truth[rows].std(), rows
            with warnings.catch_warnings(action="ignore"):
                peer = GaussianProcessRegressor(kernel, alpha=NUGGET, normalize_y=True)
                kernel = peer.fit(pool[rows], truth[rows]).kernel_
            mean, variance = np.full(len(pool), centre), kernel.diag(pool)
        known = basis[: len(rows) - len(new)]
        cross = kernel(pool[new], pool) - known[:, new].T @ known
        nugget = max(NUGGET, 1e-12 * kernel.k1.constant_value) * np.eye(len(new))
        root = linalg.cholesky(cross[:, new] + nugget, lower=True)
        basis[len(known) : len(rows)] = added = linalg.solve_triangular(root, cross, lower=True)
        mean = mean + linalg.solve_triangular(root, (truth - mean)[new], lower=True) @ added
        variance = variance - (added**2).sum(axis=0)
        score = mean / (scale * np.sqrt(np.maximum(variance, NUGGET)))
        estimate, low, high = (weights @ (score > bar) for bar in (0, 1.645, -1.645))
        width = max(estimate - low, high - estimate) / estimate if estimate else np.inf
        u = np.abs(score)
        u[rows] = np.inf
        steps.append((len(rows), estimate / (weights @ (truth > 0)), width, u.min()))
        if (estimate and u.min() >= 2) or len(rows) >= MOST_RUNS:
            return np.array(steps)
        rows.append(int(u.argmin()))
