"""The Nataf transform between the inputs x and standard normal space.

    xᵢ = Fᵢ⁻¹(Φ(zᵢ)),   z = S u

A point u has independent standard normal coordinates, whatever the inputs are. S is the symmetric
root of the copula's correlation matrix, and z are the *normal scores*.

P.-L. Liu and A. Der Kiureghian (1986), Multivariate distribution models with prescribed marginals
and covariances, Probabilistic Engineering Mechanics 1(2), 105–112.
"""

import numpy as np
from scipy import special

from rpce_loop.arrays import Floats
from rpce_loop.inputs.latin_hypercube import quasi_random
from rpce_loop.inputs.space import Inputs

FURTHEST_SCORE = 7.5  # a chance of 3e-14; a value further out would be refused as a wrong unit


def from_normal(inputs: Inputs, u: Floats) -> Floats:
    """The inputs (n, M) at points of normal space."""
    return inputs.from_scores(np.clip(u @ inputs.root, -FURTHEST_SCORE, FURTHEST_SCORE))


def to_normal(inputs: Inputs, x: Floats) -> Floats:
    """The inverse of `from_normal`. A discrete value goes to the middle of its probability."""
    scores = np.clip(special.ndtri(inputs.positions(x)), -FURTHEST_SCORE, FURTHEST_SCORE)
    return np.linalg.solve(inputs.root, scores.T).T


def normal_points(dimension: int, size: int, replicate: int = 0) -> Floats:
    """Quasi-random points (size, dimension): the same ones for the same arguments."""
    scores = special.ndtri(quasi_random(dimension, size, replicate))
    return np.clip(scores, -FURTHEST_SCORE, FURTHEST_SCORE)
