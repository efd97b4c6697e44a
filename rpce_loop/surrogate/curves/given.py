"""Curves and fields as a Python program gives them."""

from typing import Any

import numpy as np

from rpce_loop.errors import MAX_CURVE_VALUES, InputError
from rpce_loop.formulas.curves import Curve, tidy_curve
from rpce_loop.inputs.frames import check_rows, numbers


def as_curves(y: Any, count: int, points: Any, axis: Any = None) -> list[Curve | None] | None:
    """One for each of the `count` rows of `points`, with None for a failed run; or None if y holds
    numbers. `axis` is one for all runs, or one for each."""
    ragged = axis is not None and isinstance(y, list | tuple)
    rows: Any = [numbers(row, "y") for row in y] if ragged else numbers(y, "y")
    if axis is None and not (rows.ndim > 1 and len(rows) == count < rows.size):
        return None
    if not (ragged or rows.ndim == 2 or axis is None) or len(rows) != count:
        shape = len(rows) if ragged else rows.shape
        raise InputError(f"y has shape {shape}; give one curve per row of X: ({count}, len(axis))")
    check_rows(y, [np.isinf(row).any() for row in rows], points)
    axes = axis if _is_one_for_each_run(axis) else [axis] * count
    if len(axes) != count:
        raise InputError(f"axis: give one for all runs, or one for each of the {count}")
    return list(map(_curve, range(count), rows, axes))


def _is_one_for_each_run(axis: Any) -> bool:
    if hasattr(axis, "ndim"):
        return bool(np.ndim(axis) != 1)
    return isinstance(axis, list | tuple) and any(map(np.ndim, axis))


def _curve(row: int, values: Any, axis: Any) -> Curve | None:
    if not np.isfinite(values).all():
        return None
    if values.size > MAX_CURVE_VALUES:
        raise InputError(
            f"row {row}: y has {values.size:,} values; the limit is {MAX_CURVE_VALUES:,}"
        )
    try:
        places = None if axis is None else numbers(axis, "axis").ravel().copy()
        curve = Curve(places, values.flatten())
        tidy_curve(*curve)  # only to refuse an axis that cannot be tidied
    except ValueError as error:
        raise InputError(f"row {row}: y: {error}") from None
    return curve
