"""Dividing the runs into folds, after repeats of one point have been merged."""

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers

SAME_POINT_DECIMALS = 6  # in standard space


def distinct_points(z: Floats) -> tuple[Integers, Integers]:
    """Among z (M, N): the first row of each distinct point, and the point of each row."""
    rounded = z.T.round(SAME_POINT_DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
    _, first, point = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[point.ravel()]


def training_sets(size: int, k: int, rng: np.random.Generator) -> Flags:
    """Shape (k, size): each row leaves out one of k random folds of nearly equal size."""
    return rng.permutation(size) % k != np.arange(k)[:, None]


def grouped_training_sets(groups: Integers, most: int, rng: np.random.Generator) -> Flags:
    """Like `training_sets`, for up to `most` folds that keep each group of points together."""
    count = int(groups.max()) + 1
    return training_sets(count, min(most, count), rng)[:, groups]
