"""Rough responses: kinks, floors and jumps between random smooth functions.

Each `draw` is another set of problems. The method was developed on draws 0 to 9.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from rpce_loop.arrays import Floats
from rpce_loop.inputs.latin_hypercube import quasi_random
from rpce_loop.inputs.space import as_inputs
from suite import Case

Function = Callable[[Floats], Floats]
LOW, WIDTH = 1.0, 0.6  # of every input


def smooth(rng: np.random.Generator, m: int) -> Function:
    """A power law, a curved slope, or a slope with a wave: positive, and about 1 at its middle."""
    kind, slopes, mix = rng.integers(3), rng.normal(size=m), rng.normal(size=(m, m))
    slopes *= rng.random(m) ** 0.5
    slopes /= np.linalg.norm(slopes)
    wave = 1.5 * rng.normal(size=m) / np.sqrt(m)

    def function(x: Floats) -> Floats:
        u = (x - LOW) / WIDTH * 2 - 1
        if kind == 0:
            return np.prod((x / (LOW + WIDTH / 2)) ** (2 * slopes), axis=1)
        if kind == 1:
            return 1 + 0.4 * (u @ slopes + 0.5 / m * np.sum(u @ mix * u, axis=1))
        return 1 + 0.4 * (u @ slopes + 0.4 * np.sin(u @ wave + mix[0, 0]))

    return function


@dataclass(frozen=True)
class Rough:
    """Made again at each call, so that it can be sent to another process."""

    family: str
    dimension: int
    draw: int

    def __call__(self, x: Floats) -> Floats:
        rng = np.random.default_rng([[*FAMILIES].index(self.family), self.dimension, self.draw])
        every = np.vstack([x, LOW + WIDTH * quasi_random(self.dimension, 512)])
        f, g, h = (smooth(rng, self.dimension)(every) for _ in range(3))
        share = rng.uniform(0.3, 0.7)

        def cut(values: Floats, level: float = share) -> float:
            return np.quantile(values[len(x) :], level)

        return FAMILIES[self.family](f, g, h, cut)[: len(x)]


KINKS = {
    "the larger of two": lambda f, g, h, cut: np.maximum(f, g + cut(f - g)),
    "the lower of two, one seldom": lambda f, g, h, cut: np.minimum(f, g + cut(f - g, 0.8)),
    "the largest of three": lambda f, g, h, cut: np.max([f, g, h], axis=0),
    "a size without its sign": lambda f, g, h, cut: np.abs(f - cut(f)),
    "zero until contact": lambda f, g, h, cut: np.maximum(f - cut(f), 0),
    "saturation": lambda f, g, h, cut: np.minimum(f, cut(f, 0.7)),
    "a floor and a ceiling": lambda f, g, h, cut: np.clip(f, cut(f, 0.25), cut(f, 0.8)),
}
JUMPS = {
    "a jump": lambda f, g, h, cut: np.where(h > cut(h), g + 0.8, f),
    "a snap": lambda f, g, h, cut: np.where(f > cut(f), 1.8 * f, f),
    "a drop to zero": lambda f, g, h, cut: np.where(h > cut(h), f, 0.0),
}
FAMILIES = KINKS | JUMPS


def rough(family: str, dimension: int, runs: int, draw: int, noise: float = 0.0) -> Case:
    name = f"{family}, {dimension} inputs" + (f", {noise:.0%} noise" if noise else "")
    inputs = as_inputs([stats.uniform(LOW, WIDTH)] * dimension)
    return Case(name, Rough(family, dimension, draw), inputs, runs, noise)
