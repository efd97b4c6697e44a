"""New points among separate values: each value as often as its weight says, and no point twice."""

from collections import Counter

import numpy as np
from scipy import stats

from rpce_loop.arrays import Floats, Integers
from rpce_loop.inputs.space import Inputs

SPARE_POINTS = 4096
SWAPS = 60  # tried for each new point


def balanced(inputs: Inputs, unit: Floats) -> Floats:
    """A Latin hypercube with its discrete inputs in the middle of their strata, which gives each
    value its share of the points to within one."""
    columns, unit = list(inputs.discrete), unit.copy()
    unit[:, columns] = (stats.rankdata(unit[:, columns], axis=0) - 0.5) / len(unit)
    return unit


def with_every_label(inputs: Inputs, known: Floats, new: Floats) -> Floats:
    """A label that has no run yet takes one from the label that has most to spare."""
    new = new.copy()
    for i, distribution in inputs.discrete.items():
        column = np.r_[known[:, i], new[:, i]]
        for untried in (
            distribution.possible[~np.isin(distribution.possible, column)]
            if distribution.labels and len(new)
            else ()
        ):
            counts = Counter([*known[:, i], *new[:, i]])
            used = np.array([counts[code] for code in new[:, i]])
            excess = np.where(
                used > 1,
                used - len(column) * distribution.masses[distribution.place(new[:, i])],
                -np.inf,
            )
            if used[row := int(excess.argmax())] > 1:
                new[row, i] = untried
    return new


def distinct(inputs: Inputs, known: Floats, new: Floats, rng: np.random.Generator) -> Floats:
    """The new points, with any repeat moved: a second run would teach nothing."""
    if inputs.discrete and len(_repeats(known, new)):
        new = _swapped(known, new, rng)
    if not len(again := _repeats(known, new)):
        return new
    listed, new = inputs.combinations, new.copy()
    if listed:  # a draw without replacement
        pool = listed[0][np.argsort(rng.exponential(size=len(listed[1])) / listed[1])]
    else:
        pool = inputs.from_unit(rng.random((SPARE_POINTS, len(inputs))))
    spare = np.delete(pool, _repeats(np.vstack([known, new]), pool), axis=0)[: len(again)]
    new[again[: len(spare)]] = spare
    return np.delete(new, again[len(spare) :], axis=0) if listed else new


def _repeats(known: Floats, new: Floats) -> Integers:
    """The rows of `new` that are known, or that an earlier row has."""
    firsts = np.unique(np.vstack([known, new]), axis=0, return_index=True)[1]
    return np.setdiff1d(np.arange(len(new)), firsts - len(known))


def _swapped(known: Floats, new: Floats, rng: np.random.Generator) -> Floats:
    """Two points that trade one input's values leave every value as often used as it was."""
    rows = [tuple(row) for row in new.tolist()]
    taken = Counter([*map(tuple, known.tolist()), *rows])
    for _ in range(SWAPS):
        for a in (a for a in range(len(rows)) if taken[rows[a]] > 1):
            b, i = int(rng.integers(len(rows))), int(rng.integers(new.shape[1]))
            old = rows[a], rows[b]
            traded = [(*own[:i], other[i], *own[i + 1 :]) for own, other in (old, old[::-1])]
            if a != b and not all(taken[row] for row in traded):
                taken.subtract(old)
                taken.update(traded)
                rows[a], rows[b] = traded
    return np.array(rows)
