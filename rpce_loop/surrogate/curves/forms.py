"""A curve as a shape and some extras, so that fewer modes describe the shapes."""

from dataclasses import dataclass

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.curves.registration import aligned, completed, cubic, to_template

MOST_GROWTH = 3.0  # times the largest value, that a shape in logarithms may give


@dataclass(frozen=True)
class Form:
    """How a curve y becomes a shape.

    scaled: the shape is y / size, and the size is the last extra.
    ceiling: if it is not 0, the shape is log(y / ceiling).
    template: if given, the curves are aligned, and the warp's two numbers are the first extras.
        It holds the pivot, and the start, end and count of the aligned shapes' axis.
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
        """How many numbers it takes out of a curve."""
        return (2 if self.template else 0) + int(self.scaled)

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
        """The inverse of `shapes_of`, at the places u of the axis."""
        curves = self.placed(shapes, extras, u)
        if self.ceiling:
            curves = self.ceiling * np.exp(np.minimum(curves, np.log(MOST_GROWTH)))
        return curves * extras[-1][:, None] if self.scaled else curves
