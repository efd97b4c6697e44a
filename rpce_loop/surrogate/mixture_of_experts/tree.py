"""The tree that says which runs make which regime, and how the regimes are joined."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.surrogate.gp.regimes import MAX, MIN
from rpce_loop.surrogate.runs import Runs

PLATEAU = "plateau"
FEWEST_TIED = 3  # points on a plateau, as a multiple of the usual number that share a result


@dataclass(frozen=True, eq=False)
class RegimeTree:
    """A leaf's `kind` is PLATEAU or the name of a Gaussian process. Otherwise it is MAX, MIN or
    GATE, and joins two `sides`. `members` (N,) marks the distinct points below this node."""

    kind: str
    members: Flags
    sides: Sequence["RegimeTree"] = ()
    parameters: Floats | None = None  # the hyperparameters that suited all of a leaf's runs

    def members_among(self, rows: Integers) -> Integers:
        return rows[self.members[rows]]


class Bounds(NamedTuple):
    """Censored observations of an expert: the points (N,) of other regimes, at which it is hidden
    and must lie `below` the result, or `above` it."""

    below: Flags
    above: Flags


def bounds_of_sides(tree: RegimeTree, bounds: Bounds) -> Iterator[Bounds]:
    """Each side's bounds: the other side's runs, and those of the tree's `bounds` that carry over.

    max(a, b) ≤ y bounds both sides. max(a, b) ≥ y bounds a only if b is a floor. Likewise for min.
    """
    is_max, is_min = tree.kind == MAX, tree.kind == MIN
    for other in tree.sides[::-1]:
        below = bounds.below & (is_max or (is_min and other.kind == PLATEAU))
        above = bounds.above & (is_min or (is_max and other.kind == PLATEAU))
        yield Bounds(below | (other.members & is_max), above | (other.members & is_min))


def joined(kind: str, sides: Sequence[RegimeTree]) -> RegimeTree:
    """A chain of nodes of one kind: kind(first, kind(second, ...))."""
    first, *others = sides
    if not others:
        return first
    second = joined(kind, others)
    return RegimeTree(kind, first.members | second.members, (first, second))


def plateau_values(runs: Runs) -> Floats:
    """The results that many points gave exactly, and that so have a probability of their own."""
    y, space = runs.responses, runs.inputs.fitted_over
    values, ties = np.unique(y, return_counts=True)
    # Rounded results are tied at every value.
    fewest = FEWEST_TIED * (np.median(ties) if len(ties) > 2 else 1)
    # Ties on a face or a line of continuous inputs hold no mass, but those on one label do.
    positions = space.positions(runs.points.x)
    varied = np.flatnonzero(np.ptp(positions, axis=0)).tolist()
    positions = positions[:, [i for i in varied if i not in space.discrete] or varied]
    interior = ((positions > 0) & (positions < 1)).all(axis=1)

    def holds_mass(value: float) -> bool:
        tied = positions[interior & (y == value)]
        return bool(len(tied) >= fewest and np.ptp(tied, axis=0).all())

    return np.array([value for value in values[ties >= fewest] if holds_mass(value)])
