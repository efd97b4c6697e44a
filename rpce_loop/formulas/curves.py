"""An output with many values: a curve along an axis, or a field, which has none."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpce_loop.arrays import Floats, Integers


class Curve(NamedTuple):
    """`axis` rises and has shape (T,), or is None for a field. `values` has shape (..., T).

    Predictions of runs that each have their own axis have one for each row, of shape (..., T).
    """

    axis: Floats | None
    values: Floats


def interpolated(curve: Curve, places: Floats) -> Floats:
    """The values at `places` (..., P), by straight lines. Beyond its ends a curve is constant."""
    axis, values = np.asarray(curve.axis), curve.values
    places = np.minimum(np.maximum(places, axis[..., :1]), axis[..., -1:])
    left = np.clip(_count_below(axis, places) - 1, 0, axis.shape[-1] - 2)
    start, step = taken_at(axis, left), taken_at(np.diff(axis), left)
    share = np.clip((places - start) / np.where(step > 0, step, np.inf), 0, 1)
    low, high = taken_at(values, left), taken_at(values, left + 1)
    return np.where(share <= 0, low, np.where(share >= 1, high, low + share * (high - low)))


def taken_at(values: Floats, columns: Integers) -> Floats:
    """Each row of `values` (..., T) at its own row of `columns` (..., P)."""
    rows = np.broadcast_shapes(values.shape[:-1], columns.shape[:-1])
    values = np.broadcast_to(values, (*rows, values.shape[-1]))
    columns = np.broadcast_to(columns, (*rows, columns.shape[-1]))
    return np.take_along_axis(values, columns, axis=-1)


def _count_below(axis: Floats, places: Floats) -> Integers:
    """`searchsorted`, row by row: a bisection of all rows at once."""
    size = axis.shape[-1]
    if axis.size == size:
        return np.asarray(np.searchsorted(axis.ravel(), places))
    count = np.zeros(places.shape, int)
    for power in reversed(range(size.bit_length())):
        tried = np.minimum(count + 2**power, size)
        np.copyto(count, tried, where=taken_at(axis, tried - 1) < places)
    return count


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
