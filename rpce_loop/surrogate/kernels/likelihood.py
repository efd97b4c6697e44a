"""The marginal likelihood of any kernel, with the mean and the scale profiled out.

With C = K + nugget · mean(diag K) · I and P = C⁻¹ − C⁻¹11ᵀC⁻¹ / 1ᵀC⁻¹1, the cost is

    ½ [ (N − 1) log tᵀPt + log det C + log 1ᵀC⁻¹1 ]

for the warped responses t. Parameters are laid out as (θ of the kernel, η of the warp, log nugget).
Several responses, of shape (K, N), can share one kernel, each with its own mean and scale.
They count as the mean of their costs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.kernels.kernel import Kernel
from rpce_loop.surrogate.kernels.search import Cost, Search
from rpce_loop.surrogate.kernels.warps import Scale, Warp

UNFIT = 1e10  # the cost where C cannot be factorised
# The floor keeps the weights small enough for predictions to hold nine digits.
NUGGET = Search.single(-5.0, (-21, 3))


class Optimum(NamedTuple):
    """The likeliest parameters, and what they mean. The nugget is relative."""

    parameters: Floats
    theta: Floats
    warp: Warp
    nugget: float


def cost_function(kernel: Kernel, scale: Scale, z: Floats, y: Floats) -> Cost:
    gram, size = kernel.gram(z), z.shape[1]
    split = -1 - len(scale.search.start)
    halves = np.tri(size) - 0.5 * np.eye(size)
    sides = np.ones((size, 1 + y.size // size), order="F")

    @np.errstate(over="ignore", invalid="ignore")  # a trial step may be wild
    def cost(parameters: Floats) -> tuple[float, Floats]:
        k, pullback = gram(parameters[:split])
        t, by_eta = scale.warped(parameters[split:-1], y)
        share, trace = np.exp(parameters[-1]) / size, k.trace()
        c = k.copy()
        c.ravel()[:: size + 1] += share * trace
        # LAPACK sees the transpose, so its upper triangle is our lower one.
        root, failed = lapack.dpotrf(c.T, overwrite_a=True)
        if failed:
            return UNFIT, np.zeros_like(parameters)
        half_log_det = np.log(root.diagonal()).sum()
        sides[:, 1:] = np.atleast_2d(t).T
        solved = lapack.dpotrs(root, sides)[0]
        ones, weights = solved[:, 0], solved[:, 1:]
        total = ones.sum()
        weights -= ones[:, None] * (weights.sum(axis=0) / total)
        misfits = np.vecdot(sides[:, 1:].T, weights.T)
        if not (0 < misfits.min() <= misfits.max() < np.inf and total > 0):
            return UNFIT, np.zeros_like(parameters)
        precisions = (size - 1) / misfits / len(misfits)
        by_c = lapack.dpotri(root, overwrite_c=True)[0].T
        by_c -= (solved * (1 / total, *precisions)) @ solved.T
        by_c *= halves
        by_nugget = by_c.trace() * share
        by_c.ravel()[:: size + 1] += by_nugget
        value = 0.5 * ((size - 1) * np.log(misfits).mean() + np.log(total)) + half_log_det
        return value, np.concatenate(
            [pullback(by_c), by_eta @ weights[:, 0] * precisions[0], [by_nugget * trace]]
        )

    return cost


def most_likely(
    kernel: Kernel, scale: Scale, z: Floats, y: Floats, hints: Sequence[Floats] = ()
) -> Optimum:
    own = kernel.search(z, scale.warped(scale.search.start, y)[0])
    search = Search.join(own, scale.search, NUGGET)
    best, split = search.minimise(cost_function(kernel, scale, z, y), hints), len(own.start)
    return Optimum(best, best[:split], scale.warp(best[split:-1]), float(np.exp(best[-1])))
