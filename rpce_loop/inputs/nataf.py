"""Normal space: a point u has independent standard normal coordinates, whatever the inputs are."""

import numpy as np
from scipy import special

from rpce_loop.arrays import Floats
from rpce_loop.inputs.latin_hypercube import quasi_random
from rpce_loop.inputs.space import Inputs

FURTHEST_SCORE = 7.5  # a chance of 3e-14; a value further out would be refused as a wrong unit


def from_normal(inputs: Inputs, u: Floats) -> Floats:
    return inputs.from_scores(np.clip(u @ inputs.root, -FURTHEST_SCORE, FURTHEST_SCORE))


def to_normal(inputs: Inputs, x: Floats) -> Floats:
    scores = np.clip(special.ndtri(inputs.positions(x)), -FURTHEST_SCORE, FURTHEST_SCORE)
    return np.linalg.solve(inputs.root, scores.T).T


def normal_points(dimension: int, size: int, replicate: int = 0) -> Floats:
    scores = special.ndtri(quasi_random(dimension, size, replicate))
    return np.clip(scores, -FURTHEST_SCORE, FURTHEST_SCORE)
