"""Runs that lie much closer to each other than a new point would lie to them.

A held-out run speaks for new points only if it was as far from the other runs as they are. So runs
that share a value count for less, and near twins are held out together.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.spatial import KDTree

from rpce_loop.arrays import Floats, Integers

CROWD = 3  # runs that share a value
CLOSE = 0.25  # the share of new points that count as close to a run
CHANCE_SCORE = 4.0  # standard errors
NEARLY_ALL = 0.85  # of the runs being close is crowding, even if they are too few for that score
MANY_TIES = 0.3  # the share of runs that tie, beyond that of new points which tie with a run
TESTED = 512  # runs, and new points, whose distances show whether there are twins
NEIGHBOURS = 16  # of each run, among which its twins are looked for
FEWEST_GROUPS = 5  # so that cross-validation still has folds


@dataclass(frozen=True, eq=False)
class Crowding:
    """Within `radii` (M,) an input's values count as one; 0 where the input is not crowded.

    `sizes` (N,) is the most runs that each run shares a value or its group with, itself included.
    `groups` (N,) numbers the sets of near twins.
    """

    radii: Floats
    sizes: Integers
    groups: Integers


def crowding(runs: Floats, good: int, fresh: Floats) -> Crowding:
    """From the positions (N, M) of the runs, of which the first `good` have results, and those of
    points drawn from the inputs."""
    groups = _twins(runs, fresh[:TESTED], good // FEWEST_GROUPS)
    sizes = np.bincount(groups)[groups]
    radii = np.zeros(runs.shape[1])
    for i, (column, new) in enumerate(zip(runs.T, fresh.T, strict=True)):
        ordered = np.sort(column)
        from_new = distance_to(ordered, new)
        excess_ties = np.mean(spacing(np.sort(column[:good])) == 0) - np.mean(from_new == 0)
        radii[i] = _radius(spacing(ordered), from_new, tied=bool(excess_ties > MANY_TIES))
        first = np.searchsorted(ordered, column - radii[i])
        last = np.searchsorted(ordered, column + radii[i])
        sizes = np.maximum(sizes, last - first)
    return Crowding(radii, sizes, groups)


def spacing(ordered: Floats) -> Floats:
    """How far each of some sorted values is from its nearest neighbour."""
    steps = np.diff(ordered, prepend=-np.inf, append=np.inf)
    return np.minimum(steps[:-1], steps[1:])


def distance_to(ordered: Floats, values: Floats) -> Floats:
    """How far each of the `values` is from the nearest of some sorted ones."""
    above = np.searchsorted(ordered, values)
    padded = np.r_[-np.inf, ordered, np.inf]
    return np.minimum(values - padded[above], padded[above + 1] - values)


def _radius(apart: Floats, fresh: Floats, tied: bool = False) -> float:
    """The distance that counts as close, if more runs are that close than chance allows; else 0.
    `apart` and `fresh` are distances to the nearest run, from other runs and from new points."""
    radius = float(np.quantile(fresh, CLOSE))
    by_chance = CLOSE + CHANCE_SCORE * np.sqrt(2 * CLOSE * (1 - CLOSE) / len(apart))
    return radius if tied or np.mean(apart < radius) > min(by_chance, NEARLY_ALL) else 0.0


def _twins(runs: Floats, fresh: Floats, largest: int) -> Integers:
    """The closest runs are joined first, into groups that stay small enough to be held out."""
    tree = KDTree(runs)
    leaders = np.arange(len(runs))  # a union-find forest
    some = runs[:: ceil(len(runs) / TESTED)]
    radius = _radius(tree.query(some, 2, p=1)[0][:, 1], tree.query(fresh, p=1)[0])
    if not radius:
        return leaders

    def leader(run: int) -> int:
        while leaders[run] != run:
            leaders[run] = leaders[leaders[run]]
            run = leaders[run]
        return run

    apart, others = tree.query(runs, NEIGHBOURS, p=1, distance_upper_bound=radius)
    sizes = np.ones(len(runs), int)
    close = np.argwhere(np.isfinite(apart))
    for run, rank in close[np.argsort(apart[np.isfinite(apart)], kind="stable")]:
        a, b = leader(run), leader(others[run, rank])
        if a != b and sizes[a] + sizes[b] <= largest:
            leaders[b] = a
            sizes[a] += sizes[b]
    return np.unique([leader(run) for run in range(len(runs))], return_inverse=True)[1]
