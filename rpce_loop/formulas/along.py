"""What operators and functions do to curves and fields. NaN stands for a failure here too."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.formulas.curves import Curve, interpolated, taken_at
from rpce_loop.formulas.operations import FORMULA_OPERATIONS, makes_one_number, operate

SAME_AXIS_VALUE = 1e-9  # relative; a sweep to 1e4 may well end at 9999.999999999

FormulaOperand = Floats | Curve


def operate_along(symbol: str, operands: Sequence[Any]) -> FormulaOperand:
    """As `operate`, where an operand is a Curve. Numbers have its shape less the last axis."""
    if makes_one_number(symbol, len(operands)):
        result = _one_number(symbol, *operands)
        return np.where(np.isinf(result), np.nan, result + 0.0)
    curves = [operand for operand in operands if isinstance(operand, Curve)]
    resampled = any(np.ndim(curve.axis) > 1 for curve in curves)  # type: ignore[arg-type]
    if resampled:  # the runs' axes agreed, but each output's model has chosen its own
        operands = [_on_axis_of(curves[0], operand) for operand in operands]
    spread = [o.values if isinstance(o, Curve) else o[..., None] for o in operands]
    if not resampled and why_unaligned(curves):
        rows = np.broadcast_shapes(*(values.shape[:-1] for values in spread))
        return Curve(curves[0].axis, np.full((*rows, curves[0].values.shape[-1]), np.nan))
    if symbol not in FORMULA_OPERATIONS or symbol in ("**", "not"):
        return Curve(curves[0].axis, operate(symbol, spread))
    # The others pass a NaN on by themselves, which saves most passes over a large block.
    result = FORMULA_OPERATIONS[symbol].work(*spread)
    result += 0.0
    result[np.isinf(result)] = np.nan
    return Curve(curves[0].axis, result)


def _on_axis_of(first: Curve, operand: FormulaOperand) -> FormulaOperand:
    if not isinstance(operand, Curve) or first.axis is None or operand.axis is first.axis:
        return operand
    return Curve(first.axis, interpolated(operand, first.axis))


def why_unaligned(curves: Sequence[Curve]) -> str:
    """Why these cannot be combined value by value, or ""."""
    axis, length = curves[0].axis, curves[0].values.shape[-1]
    for other, values in curves[1:]:
        if values.shape[-1] != length:
            return f"{length:,} values cannot be combined with {values.shape[-1]:,}"
        if axis is not None and other is not None and (abs(axis - other) > axis_slack(axis)).any():
            return "curves on different axes cannot be combined"
    return ""


def why_not_at(curve: Curve, position: float) -> str:
    if curve.axis is None:
        return f"{position:.10g} is no place in the field, from 0 to {len(curve.values) - 1}"
    ends = f"from {curve.axis[0]:.10g} to {curve.axis[-1]:.10g}"
    return f"{position:.10g} is outside the axis, which goes {ends}"


def axis_slack(axis: Floats) -> Floats:
    """Never more than a sliver of a step, as an axis may lie far from zero."""
    steps = np.gradient(axis, axis=-1)
    return np.minimum(SAME_AXIS_VALUE * np.maximum(abs(axis), steps), steps / 1000)


def _one_number(symbol: str, curve: Curve, *position: Floats) -> Floats:
    axis, values = curve
    if symbol == "at":
        return _value_along(curve, *position)
    if symbol == "end":
        last = values.shape[-1] - 1 if axis is None else axis[..., -1]
        return np.zeros(values.shape[:-1]) + last
    if symbol == "mean":
        return values.mean(axis=-1) if axis is None else np.vecdot(values, trapezoid_shares(axis))
    place = values.argmax(axis=-1) if symbol.endswith("max") else values.argmin(axis=-1)
    extreme = _values_in(values, place)  # a NaN, if there is any
    if symbol in ("max", "min"):
        return extreme
    return np.where(
        np.isfinite(extreme), place if axis is None else _values_in(axis, place), np.nan
    )


def trapezoid_shares(axis: Floats) -> Floats:
    halves = np.diff(axis) / (2 * (axis[..., -1:] - axis[..., :1]))
    shares = np.zeros(axis.shape)
    shares[..., :-1] += halves
    shares[..., 1:] += halves
    return shares


def _value_along(curve: Curve, position: Floats) -> Floats:
    axis, values = curve
    if axis is None:
        is_place = (position == np.rint(position)) & (position >= 0) & (position < values.shape[-1])
        found = _values_in(values, np.where(is_place, position, 0).astype(int))
        return np.where(is_place, found, np.nan)
    first = axis[..., 0] - axis_slack(axis[..., :2])[..., 0]
    last = axis[..., -1] + axis_slack(axis[..., -2:])[..., -1]
    found = interpolated(curve, np.asarray(position)[..., None])[..., 0]
    return np.where((position >= first) & (position <= last), found, np.nan)


def _values_in(values: Floats, places: Any) -> Floats:
    """One value of each row, at that row's place."""
    return taken_at(values, np.asarray(places)[..., None])[..., 0]
