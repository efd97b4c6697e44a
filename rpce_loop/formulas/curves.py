"""An output with many values: a curve along an axis, or a field, which has none."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpce_loop.arrays import Floats


class Curve(NamedTuple):
    """`axis` rises and has shape (T,), or is None for a field. `values` has shape (..., T)."""

    axis: Floats | None
    values: Floats


def tidy_curve(axis: ArrayLike | None, values: ArrayLike) -> Curve:
    """On a rising axis, with the last value of each repeat. Raises ValueError with the reason."""
    heights = np.atleast_1d(_finite_reals(values, "value"))
    if axis is None:
        if not heights.shape[-1]:
            raise ValueError("the field has no values")
        return Curve(None, heights)
    along = np.atleast_1d(_finite_reals(axis, "axis value"))
    if along.ndim > 1:
        raise ValueError(f"the axis has shape {along.shape}, and must be a flat list")
    if len(along) != heights.shape[-1]:
        raise ValueError(f"there are {heights.shape[-1]:,} values for {len(along):,} axis points")
    steps = np.sign(np.diff(along))
    if not len(moves := np.flatnonzero(steps)):
        raise ValueError("a curve needs at least 2 distinct axis values")
    direction = int(steps[moves[0]])
    if len(turns := np.flatnonzero(steps == -direction)):
        before, after = along[turns[0] : turns[0] + 2]
        raise ValueError(f"the axis turns back, from {before:.10g} to {after:.10g}")
    kept = np.append(moves, len(along) - 1)[::direction]
    return Curve(along[kept], heights[..., kept])


def _finite_reals(given: ArrayLike, what: str) -> Floats:
    if np.iscomplexobj(given):
        raise ValueError(f"the {what}s are complex; give their abs, or their real part")
    try:
        numbers: Floats = np.ma.filled(np.ma.asarray(given, float), np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"the {what}s are not a list of numbers") from None
    if not (finite := np.isfinite(numbers)).all():
        place = int(finite.argmin())
        raise ValueError(f"{what} {place + 1:,} of {numbers.size:,} is {numbers.flat[place]}")
    return numbers
