"""Points that look where no run has been, whatever a model believes of those places."""

import numpy as np
from scipy import special
from scipy.spatial import distance

from rpce_loop.arrays import Floats
from rpce_loop.inputs.designs.coverage import CORNER, Coverage, at_corner, with_ends
from rpce_loop.inputs.distributions import Periodic, labels_of_distribution
from rpce_loop.inputs.latin_hypercube import Strata
from rpce_loop.inputs.space import Inputs

POOL = 32  # candidates for each new point; with many more, all would crowd at the far edge
UNLIKELY = 1.5  # a corner's squared Mahalanobis distance, over that with independent inputs
MOST_CORNERS = 24  # each corner of any three inputs is then visited 96 times in 100


def corner_points(inputs: Inputs, x: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Up to `size` corners of the inputs' ranges, each as unlike the visited ones as can be.

    A label or an angle has no ends, and takes any value.
    """
    positions, score = inputs.positions(x), -special.ndtri(CORNER)
    visited, chosen = np.sign(positions[at_corner(inputs, positions)] - 0.5), x[:0]
    ends = with_ends(inputs)
    unordered = np.array(
        [bool(labels_of_distribution(w)) or isinstance(w, Periodic) for w in inputs.distributions]
    )
    for _ in range(min(size, MOST_CORNERS - len(visited)) if ends.any() else 0):
        signs = rng.choice([-1.0, 1.0], (POOL, len(inputs)))
        scores = score * signs
        if unordered.any():
            scores[:, unordered] = (
                np.abs(rng.normal(size=(POOL, unordered.sum()))) * signs[:, unordered]
            )
        pool = inputs.from_scores(scores)
        apart = distance.cdist(signs, visited).min(axis=1, initial=len(inputs))
        # Correlations put some corners out of reach, and tied samples make some of them alike.
        apart *= np.mean(signs.T * np.linalg.solve(inputs.copula, signs.T), axis=0) < UNLIKELY
        apart *= distance.cdist(pool, np.vstack([x, chosen])).min(axis=1) > 0
        if apart[best := apart.argmax()] > 0:
            visited, chosen = np.vstack([visited, signs[best]]), np.vstack([chosen, pool[best]])
    return chosen


def gap_points(coverage: Coverage, x: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Points in free strata, in doubtful places that are far from each other."""
    inputs = coverage.inputs
    strata, chosen = Strata(inputs.to_unit(inputs.today(x)), size), np.zeros((0, len(inputs)))
    for _ in range(size):
        pool = strata.draw(POOL, rng)
        apart = distance.cdist(pool, chosen).min(axis=1, initial=len(inputs))
        doubt = np.minimum(coverage.doubt(inputs.from_unit(pool)), 1) ** 0.25
        chosen = np.vstack([chosen, pool[np.argmax((doubt + 1e-3) * apart)]])
        strata.take(chosen[-1])
    return inputs.from_unit(chosen)
