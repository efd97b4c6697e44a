"""Base models as programs for the page: a trace of their own `predict` and `spread`.

Nothing here or in the scripts knows a kernel. The trace starts from the sliders' stops and from the
runs' coordinates. So the page holds a recipe for each N × N matrix, and not the matrix.
"""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.inputs.standard import Coordinate
from rpce_loop.surrogate.pce.basis import Basis, Points
from rpce_loop.surrogate.stacking import Stack
from rpce_loop.views.report.what_if.sliders import Sliders
from rpce_loop.views.report.what_if.steps import Listing, Step
from rpce_loop.views.report.what_if.tracing import Traced, Untraceable, traced

Program = list[int]  # the indices of its results in the listing


class Programs:
    def __init__(self, sliders: Sliders) -> None:
        self.listing = Listing()
        self._point = _SliderPoint(sliders)

    def prediction(self, stack: Stack) -> Program | None:
        """The values and the spreads of its responses. None if they cannot be traced."""
        stack = _with_traced_runs(stack)
        try:
            with np.errstate(all="ignore"):  # a trace also works out what `predict` would skip
                results = stack.predict(self._point), stack.spread(self._point)
        except Untraceable:
            return None
        return [self.listing.add(traced(result).step()) for result in results]

    def coordinates(self, basis: Basis) -> Program:
        """The point in standard space."""
        return [self.listing.add(self._point.standard(basis).step())]


class _SliderPoint(Points):
    """One point, whose coordinates are looked up. So the page needs no input's distribution."""

    def __init__(self, sliders: Sliders) -> None:
        self._stops = sliders.x
        stops, inputs = self._stops.shape
        self._positions = Traced.of(Step("point"), sliders.start) + stops * np.arange(inputs)
        super().__init__(self._looked_up(self._stops.T).T)

    def _looked_up(self, table: Floats) -> Any:
        """From a value at each stop of each input (M, stops), to the point's (M, 1)."""
        return traced(table).take(self._positions)[:, None]

    def standard(self, basis: Basis) -> Any:
        return self._looked_up(basis.standardise(self._stops))


def _with_traced_runs(thing: Any) -> Any:
    """A copy of a model, in which each `z` is traced and nothing is cached yet.

    `z` is what every base model calls the coordinates of its runs.
    """
    if type(thing) in (list, tuple):
        return type(thing)(map(_with_traced_runs, thing))
    if isinstance(thing, dict):
        return {key: _with_traced_runs(value) for key, value in thing.items()}
    if callable(thing) or isinstance(thing, Coordinate) or not hasattr(thing, "__dict__"):
        return thing
    clone = copy(thing)
    for name, value in vars(thing).items():
        if isinstance(getattr(type(thing), name, None), cached_property):
            del vars(clone)[name]
        else:
            vars(clone)[name] = traced(value) if name == "z" else _with_traced_runs(value)
    return clone
