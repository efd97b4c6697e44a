"""One axis for curves that each have their own steps, and perhaps their own start and end.

An end that differs between runs is modelled as a number, and the curve on an axis that is scaled to
it: landmark registration, with the ends as the landmarks.
"""

from dataclasses import dataclass

import numpy as np

from rpce_loop.arrays import Flags, Floats
from rpce_loop.formulas.curves import Curve, interpolated

SHORTEST_CURVE = 1e-6  # of the usual length: a predicted end stays this far behind its start
SHORTEST_TAIL = 0.02  # of its usual share of the curve: the piece beyond a hinge


@dataclass(frozen=True, eq=False)
class Layout:
    """`axis` (T,) is that of a run with the usual ends. Another run's is stretched from it, piece
    by piece in straight lines, to reach that run's own ends.

    `varying` says whether the start, and whether the end, differs between runs. Without `hinges`,
    the whole axis stretches. With them, one for each varying end, only the piece between the hinge
    and that end does, which suits events at fixed times.

    A curve is *packed* as one row of numbers: its varying ends, and then its T values.
    """

    axis: Floats
    varying: Flags
    hinges: Floats

    @property
    def count(self) -> int:
        """Of the ends that vary."""
        return int(self.varying.sum())

    @property
    def usual_nodes(self) -> Floats:
        return np.r_[self.axis[0], self.hinges, self.axis[-1]]

    def nodes(self, ends: Floats) -> Floats:
        """From the varying ends (..., count): the start, any hinges, and the end."""
        first, last = self.axis[0], self.axis[-1]
        start = ends[..., :1] if self.varying[0] else np.full((*ends.shape[:-1], 1), first)
        end = ends[..., -1:] if self.varying[1] else np.full(start.shape, last)
        end = np.maximum(end, start + SHORTEST_CURVE * (last - first))
        # A hinge gives way to an end that is predicted to lie before it.
        tails = SHORTEST_TAIL * np.diff(self.usual_nodes)[[0, -1]] / (last - first)
        length = end - start
        hinges = np.clip(self.hinges, start + tails[0] * length, end - tails[1] * length)
        return np.concatenate([start, hinges, end], axis=-1)

    def places(self, ends: Floats) -> Floats:
        """The axes (..., T) of curves with these varying ends."""
        if not self.count:
            return self.axis[None]
        usual = self.usual_nodes
        shares = np.array([np.interp(self.axis, usual, node) for node in np.eye(len(usual))])
        return np.asarray(self.nodes(ends) @ shares)

    def unpacked(self, packed: Floats) -> Curve:
        return Curve(self.places(packed[..., : self.count]), packed[..., self.count :])

    def repacked(self, curves: Curve) -> Floats:
        ends = np.asarray(curves.axis)[..., [0, -1]][..., self.varying]
        return np.concatenate([ends, curves.values], axis=-1)

    def values_at(self, packed: Floats, places: Floats) -> Floats:
        """At places (P,) that all rows share, shape (..., P). Past its ends a curve is constant."""
        nodes, usual = self.nodes(packed[..., : self.count])[..., None], self.usual_nodes
        on_axis = usual[0]
        for k, width in enumerate(np.diff(usual)):
            low, high = nodes[..., k, :], nodes[..., k + 1, :]
            covered = np.clip(places, low, high) - low
            on_axis = on_axis + covered * (width / np.where(high > low, high - low, np.inf))
        return interpolated(Curve(self.axis, packed[..., self.count :]), on_axis)

    def overhang(self, packed: Floats, places: Floats) -> Floats:
        """How far each of those places lies outside each curve, or 0 where the curve reaches it."""
        nodes = self.nodes(packed[..., : self.count])
        beyond = np.maximum(nodes[..., :1] - places, places - nodes[..., -1:])
        return np.where(beyond > SHORTEST_CURVE * np.ptp(self.axis), beyond, 0.0)

    def placed(self, packed: Floats, places: Floats) -> Floats:
        """As `values_at`, with NaN past a curve's ends."""
        return np.where(self.overhang(packed, places), np.nan, self.values_at(packed, places))


# What places a curve's values: a layout, an axis that all runs share, or for a field nothing.
Frame = Layout | Floats | None


def as_curve(frame: Frame, packed: Floats) -> Curve:
    return frame.unpacked(packed) if isinstance(frame, Layout) else Curve(frame, packed)
