"""Which runs make which regime, and how the regimes are joined."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.surrogate.gp.regimes import MAX, MIN
from rpce_loop.surrogate.runs import Runs

LEVEL = "level"
FEWEST_TIED = 3


@dataclass(frozen=True, eq=False)
class Layout:
    """`kind` is LEVEL, the name of a kernel part, or how two `sides` are joined. `own` marks its
    runs among the distinct points."""

    kind: str
    own: Flags
    sides: Sequence["Layout"] = ()
    parameters: Floats | None = None  # that suited all of an expert's runs


class Bounds(NamedTuple):
    """The runs of other regimes, where a hidden expert lies `below` the result, or `above` it."""

    below: Flags
    above: Flags


def handed_down(layout: Layout, bounds: Bounds) -> Iterator[Bounds]:
    """Each side's bounds. That the larger of two is below a result says so of each; that it is
    above says so of one only if the other is a floor."""
    is_max, is_min = layout.kind == MAX, layout.kind == MIN
    for other in layout.sides[::-1]:
        below = bounds.below & (is_max or (is_min and other.kind == LEVEL))
        above = bounds.above & (is_min or (is_max and other.kind == LEVEL))
        yield Bounds(below | (other.own & is_max), above | (other.own & is_min))


def joined(kind: str, sides: Sequence[Layout]) -> Layout:
    first, *others = sides
    if not others:
        return first
    second = joined(kind, others)
    return Layout(kind, first.own | second.own, (first, second))


def plateau_values(runs: Runs) -> Floats:
    """The results that many points gave exactly, and that therefore have a chance of their own."""
    y, space = runs.responses, runs.inputs.fitted_over
    values, ties = np.unique(y, return_counts=True)
    # Rounded results are tied at every level.
    fewest = FEWEST_TIED * (np.median(ties) if len(ties) > 2 else 1)
    # Ties on a face or a line of continuous inputs hold no mass, but those on one label do.
    varied = np.flatnonzero(np.ptp(places := space.positions(runs.points.x), axis=0)).tolist()
    places = places[:, [i for i in varied if i not in space.discrete] or varied]
    inner = ((places > 0) & (places < 1)).all(axis=1)

    def holds_mass(tied: Floats) -> bool:
        return bool(len(tied) >= fewest and np.ptp(tied, axis=0).all())

    return np.array([v for v in values[ties >= fewest] if holds_mass(places[inner & (y == v)])])


def among(rows: Integers, own: Flags) -> Integers:
    return rows[own[rows]]
