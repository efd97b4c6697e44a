"""Telling a replicate from a run that is told again, where the two can give the same result.

Equal results in many digits are one run. Equal flags, counts or coarsely rounded results may be
two, and to drop either would bias every statistic.
"""

from collections import Counter

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.loop.digits import last_places

# One step in a result's last digit, as a share of the scatter between replicates, above which
# some of a few hundred replicates agree by chance.
COARSE_BESIDE_SCATTER = 1e-4
COARSE_BESIDE_SPREAD = 1e-2  # the same, of the results' spread, while no replicates differ


def scatter_of(points: Integers, y: Floats) -> Floats:
    """Each output's standard deviation between the runs at one point, pooled over the points."""
    _, first, group = np.unique(points, return_index=True, return_inverse=True)
    offsets = y - y[first][group]  # exactly 0 where the runs agree
    means = np.array([np.bincount(group, column) / np.bincount(group) for column in offsets.T]).T
    freedom = max(len(y) - len(first), 1)
    return np.asarray(np.sqrt(np.sum((offsets - means[group]) ** 2, axis=0) / freedom))


def agree_by_chance(y: Floats, scatter: Floats) -> bool:
    """Whether replicates could give equal results, in every output that may be random."""
    steps = np.median(last_places(y), axis=0)
    if (varies := scatter > 0).any():
        return bool(np.all(steps[varies] >= COARSE_BESIDE_SCATTER * scatter[varies]))
    return bool(np.any(steps >= COARSE_BESIDE_SPREAD * y.std(axis=0)))


def retold_rows(known: Integers, told: Integers) -> Flags:
    """Which rows of a table were told before. Equal runs have equal numbers, and the `known` ones
    are in the order in which they were stored.

    All were, if they are a stretch of the known runs in any order. A table that has grown holds
    all of those, and only its further rows are new.
    """
    if len(told) <= len(known):
        # Sums of random words, modulo 2⁶⁴, compare every stretch at once.
        count = max(known.max(), told.max()) + 1
        words = np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)
        sums = np.cumsum(np.r_[np.uint64(0), words[known]])
        return np.full(len(told), words[told].sum() in sums[len(told) :] - sums[: -len(told)])
    left, retold = Counter(known.tolist()), np.zeros(len(told), bool)
    if left <= Counter(told.tolist()):
        for row, run in enumerate(told.tolist()):
            retold[row] = left[run] > 0
            left[run] -= 1
    return retold
