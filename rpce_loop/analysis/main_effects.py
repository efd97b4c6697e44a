"""An input's main effect: the output's mean, given that input."""

import numpy as np
from scipy import special

from rpce_loop.analysis.model import Model
from rpce_loop.arrays import Floats
from rpce_loop.inputs.distributions import position
from rpce_loop.inputs.latin_hypercube import quasi_random

SAMPLES, STEPS = 256, 33  # enough for a smooth line in a small plot
OUTERMOST_SCORE = 2.326  # of the 1 % and 99 % quantiles
RARE = 1e-3  # a whole number with less chance is not drawn


def main_effect(model: Model, column: int) -> tuple[Floats, Floats]:
    """Values of one input from its 1 % to its 99 % quantile, or each of its few, and the output's
    mean given each."""
    inputs = model.inputs
    scores = inputs.scores(quasi_random(len(inputs), SAMPLES))
    grid = np.linspace(-OUTERMOST_SCORE, OUTERMOST_SCORE, STEPS)
    discrete = inputs.discrete.get(column)
    if discrete and (discrete.labels or len(discrete.values) <= STEPS):
        likely = discrete.values[discrete.masses > (0 if discrete.labels else RARE)]
        grid = special.ndtri(position(discrete, np.sort(likely)))
    x = inputs.given(scores, column, grid)
    return x[::SAMPLES, column], model.values(x).reshape(len(grid), -1).mean(axis=1)
