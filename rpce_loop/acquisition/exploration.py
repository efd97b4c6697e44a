"""Points that look where no run has been, whatever a model believes of those places."""

import numpy as np
from scipy import special
from scipy.spatial import distance

from rpce_loop.arrays import Floats
from rpce_loop.inputs.designs.coverage import CORNER, Coverage, at_corner, with_ends
from rpce_loop.inputs.distributions import Periodic
from rpce_loop.inputs.latin_hypercube import Strata
from rpce_loop.inputs.space import Inputs

CANDIDATES = 32  # for each new point; with many more, all would crowd at the far edge
UNLIKELY = 1.5  # a corner's squared Mahalanobis distance, over that with independent inputs
MOST_CORNERS = 24  # each corner of any three inputs is then visited 96 times in 100
LEAST_DEPTH = 1e-3  # so that candidates outside every gap are still ranked by their distance


def corner_points(inputs: Inputs, x: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Up to `size` corners of the inputs' ranges, each as unlike those among `x` as can be.

    A label or an angle has no ends, and takes any value.
    """
    chosen = x[:0]
    if not with_ends(inputs).any():
        return chosen
    positions = inputs.positions(x)
    visited = np.sign(positions[at_corner(inputs, positions)] - 0.5)
    is_angle = [isinstance(distribution, Periodic) for distribution in inputs.distributions]
    unordered = np.logical_or(is_angle, [bool(labels) for labels in inputs.choices])
    for _ in range(min(size, MOST_CORNERS - len(visited))):
        signs = rng.choice([-1.0, 1.0], (CANDIDATES, len(inputs)))
        sizes = np.full(signs.shape, -special.ndtri(CORNER))
        sizes[:, unordered] = np.abs(rng.normal(size=(CANDIDATES, unordered.sum())))
        candidates = inputs.from_scores(sizes * signs)
        # Correlations put some corners out of reach, and tied samples make some of them alike.
        likely = np.mean(signs.T * np.linalg.solve(inputs.copula, signs.T), axis=0) < UNLIKELY
        untried = distance.cdist(candidates, np.vstack([x, chosen])).min(axis=1) > 0
        from_visited = distance.cdist(signs, visited).min(axis=1, initial=len(inputs))
        novelty = np.where(likely & untried, from_visited, 0)
        best = novelty.argmax()
        if novelty[best] > 0:
            visited = np.vstack([visited, signs[best]])
            chosen = np.vstack([chosen, candidates[best]])
    return chosen


def gap_points(coverage: Coverage, x: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Points in the free strata of `x`, deep in the design's gaps and far from each other."""
    inputs = coverage.inputs
    strata = Strata(inputs.to_unit(inputs.today(x)), size)
    chosen = np.zeros((0, len(inputs)))
    for _ in range(size):
        candidates = strata.draw(CANDIDATES, rng)
        from_chosen = distance.cdist(candidates, chosen).min(axis=1, initial=len(inputs))
        # A gap's variance grows with the fourth power of the distance from the runs.
        depth = np.minimum(coverage.doubt(inputs.from_unit(candidates)), 1) ** 0.25
        best = candidates[np.argmax((depth + LEAST_DEPTH) * from_chosen)]
        chosen = np.vstack([chosen, best])
        strata.take(best)
    return inputs.from_unit(chosen)
