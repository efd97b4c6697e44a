"""Subset simulation: points of normal space where a height is positive, however rare they are."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.inputs.nataf import normal_points

Height = Callable[[Floats], Floats]

WALKERS = 768
KEPT = 0.12  # of the walkers, at each level
MOVES = 4
RAREST = 1e-13
WIDTHS = (1.7, 2.6, 4.0)  # of the samples that look for regions which no slope leads to
SCOUTS, SCOUT_MOVES = 192, 20


class Climb(NamedTuple):
    """The points that were reached, and their chance, roughly. If they are not `inside`, they are
    the highest that were found."""

    u: Floats
    chance: float
    inside: bool


def climb(height: Height, u: Floats, chance: float, rng: np.random.Generator) -> Climb:
    """From a sample `u` of a region that has this `chance`."""
    heights, steps = height(u), np.full(WALKERS, 0.6)
    while True:
        bar = min(float(np.quantile(heights, 1 - KEPT, method="lower")), 0.0)
        kept = heights > bar
        if bar == 0 or not kept.any() or chance < RAREST:
            break
        chance *= float(kept.mean())
        again = np.resize(rng.permutation(np.flatnonzero(kept)), WALKERS)
        u, heights = _wander(height, u[again], heights[again], bar, steps, MOVES, rng)
    inside = heights > 0
    return Climb(
        u[inside] if inside.any() else u, chance * float(inside.mean()), bool(inside.any())
    )


def wide_points(dimension: int, size: int) -> Floats:
    return np.vstack([w * normal_points(dimension, size, k) for k, w in enumerate(WIDTHS, 1)])


def scout(height: Height, dimension: int, rng: np.random.Generator) -> Floats:
    """Points of every region that a wide sample hits, walked back to where each is likeliest."""
    heights = height(u := wide_points(dimension, 1024))
    if not len(hits := np.flatnonzero(heights > 0)):
        return u[:0]
    some = np.resize(np.r_[hits[: SCOUTS // 2], rng.permutation(hits)], SCOUTS)
    return _wander(height, u[some], heights[some], 0.0, np.full(SCOUTS, 0.4), SCOUT_MOVES, rng)[0]


def _wander(
    height: Height,
    u: Floats,
    heights: Floats,
    bar: float,
    steps: Floats,
    moves: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Moves that keep the normal law above the bar. Each coordinate steps by another size, so
    that those which matter do not hold back the rest. `steps` adapt in place."""
    for _ in range(moves):
        sizes = np.minimum(steps[:, None] * np.exp(0.7 * rng.normal(size=u.shape)), 1)
        tried = u * np.sqrt(1 - sizes**2) + sizes * rng.normal(size=u.shape)
        taken = (reached := height(tried)) > bar
        u, heights = np.where(taken[:, None], tried, u), np.where(taken, reached, heights)
        steps *= np.exp(taken.mean() - 0.35)
    return u, heights
