"""An output with many values: a curve along an axis, or a field, which has none."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpce_loop.arrays import Floats, Integers

ROWS_IN_LINE = 128  # that `_row_by_row` lays end to end; their places then keep 13 digits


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
    if axis.size > axis.shape[-1]:
        return _row_by_row(axis, values, places)
    left = np.clip(np.searchsorted(axis.ravel(), places) - 1, 0, axis.shape[-1] - 2)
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


def _row_by_row(axis: Floats, values: Floats, places: Floats) -> Floats:
    """Many rows are laid end to end, each scaled to one unit, so that one `interp` serves them."""
    shape = np.broadcast_shapes(axis.shape[:-1], values.shape[:-1], places.shape[:-1])
    axis, values, places = (
        np.broadcast_to(a, (*shape, a.shape[-1])).reshape(-1, a.shape[-1])
        for a in (axis, values, places)
    )
    found = np.empty(places.shape)
    for first in range(0, len(found), ROWS_IN_LINE):
        rows = slice(first, first + ROWS_IN_LINE)
        start, length = axis[rows, :1], axis[rows, -1:] - axis[rows, :1]
        offsets = 2 * np.arange(len(start))[:, None]
        known, wanted = ((a[rows] - start) / length + offsets for a in (axis, places))
        found[rows] = np.interp(wanted, known.ravel(), values[rows].ravel())
    return found.reshape(*shape, -1)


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
    moves = np.flatnonzero(steps)
    if not len(moves):
        raise ValueError("a curve needs at least 2 distinct axis values")
    direction = int(steps[moves[0]])
    turns = np.flatnonzero(steps == -direction)
    if len(turns):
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
    finite = np.isfinite(numbers)
    if not finite.all():
        place = int(finite.argmin())
        raise ValueError(f"{what} {place + 1:,} of {numbers.size:,} is {numbers.flat[place]}")
    return numbers
