"""A curve as a shape and some extras, so that principal components have less to follow."""

from dataclasses import dataclass

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.curves.alignment import aligned, completed, cubic, to_template

MOST_GROWTH = 3.0  # times the largest value, that a shape in logarithms may give


@dataclass(frozen=True)
class Form:
    """The extras are the warp's two numbers if the curves are aligned, and then their size if
    they are `scaled`. With a `ceiling`, the shape is log(y / ceiling).

    `template` is the (pivot, start, end, count) of the aligned shapes' axis.
    """

    scaled: bool = False
    ceiling: float = 0.0
    template: tuple[float, ...] = ()

    @property
    def name(self) -> str:
        words = ("aligned", self.template), ("log", self.ceiling), ("scaled", self.scaled)
        return " ".join(word for word, holds in words if holds) or "plain"

    @property
    def linear(self) -> bool:
        """Whether a curve is a weighted sum of fixed ones."""
        return not (self.template or self.ceiling)

    @property
    def extras(self) -> int:
        return 2 * bool(self.template) + self.scaled

    def shapes_of(self, curves: Floats, extras: Floats) -> Floats:
        """From curves (n, T), which are on an even axis if they are to be aligned."""
        shapes = curves / extras[-1][:, None] if self.scaled else curves
        if self.ceiling:
            shapes = np.log(np.maximum(shapes / self.ceiling, np.finfo(float).tiny))
        if self.template:
            pivot, start, end, count = self.template
            s = np.linspace(start, end, int(count))
            shapes = completed(*aligned(shapes, extras[:2].T, pivot, s))
        return shapes

    def placed(self, shapes: Floats, extras: Floats, u: Floats) -> Floats:
        """Aligned shapes moved back to the places u of the axis; any others as they are."""
        if not self.template:
            return shapes
        pivot, start, end, _ = self.template
        return cubic(shapes, (to_template(extras[:2].T, pivot, u) - start) / (end - start))

    def curves_of(self, shapes: Floats, extras: Floats, u: Floats) -> Floats:
        curves = self.placed(shapes, extras, u)
        if self.ceiling:
            curves = self.ceiling * np.exp(np.minimum(curves, np.log(MOST_GROWTH)))
        return curves * extras[-1][:, None] if self.scaled else curves
