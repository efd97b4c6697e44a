"""Points that look where no run has been, whatever a model believes of those places."""

import numpy as np
from scipy.spatial import distance

from rpce_loop.arrays import Floats
from rpce_loop.inputs.coverage import CORNER, Coverage, at_corner
from rpce_loop.inputs.hypercube import Strata
from rpce_loop.inputs.space import Inputs

POOL = 32  # candidates for each new point; with many more, all would crowd at the far edge
MOST_CORNERS = 24  # each corner of any three inputs is then visited 96 times in 100


def corner_points(inputs: Inputs, x: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Up to `size` corners of the inputs' ranges, each as unlike the visited ones as can be."""
    positions = inputs.positions(x)
    visited = np.sign(positions[at_corner(positions)] - 0.5)
    known = len(visited)
    for _ in range(min(size, MOST_CORNERS - known)):
        pool = rng.choice([-1.0, 1.0], (POOL, len(inputs)))
        apart = distance.cdist(pool, visited).min(axis=1, initial=np.inf)
        if apart.max() > 0:
            visited = np.vstack([visited, pool[apart.argmax()]])
    return inputs.from_unit(0.5 + (0.5 - CORNER) * visited[known:])


def gap_points(coverage: Coverage, x: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Points in free strata, in doubtful places that are far from each other."""
    inputs = coverage.inputs
    strata, chosen = Strata(inputs.to_unit(x), size), np.zeros((0, len(inputs)))
    for _ in range(size):
        pool = strata.draw(POOL, rng)
        apart = distance.cdist(pool, chosen).min(axis=1, initial=len(inputs))
        doubt = np.minimum(coverage.doubt(inputs.from_unit(pool)), 1) ** 0.25
        chosen = np.vstack([chosen, pool[np.argmax((doubt + 1e-3) * apart)]])
        strata.take(chosen[-1])
    return inputs.from_unit(chosen)
