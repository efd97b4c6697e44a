"""What each operator and function does, to numbers and to curves.

Every value is a float, and NaN stands for a failure.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.formulas.curves import Curve, interpolated, taken_at

SAME_AXIS_VALUE = 1e-9  # relative; a sweep to 1e4 may well end at 9999.999999999

FormulaOperand = Floats | Curve


class FormulaOperation(NamedTuple):
    """`gives` is a kind, or "same": whole if all the operands are. `arity` 0 is two or more."""

    work: Callable[..., Floats]
    arity: int = 1
    gives: str = "number"


def _round_half_away(x: Floats) -> Floats:
    return np.trunc(x) + np.sign(x) * (np.abs(x - np.trunc(x)) >= 0.5)


FORMULA_OPERATORS = {
    "+": FormulaOperation(np.add, 2, "same"),
    "-": FormulaOperation(np.subtract, 2, "same"),
    "*": FormulaOperation(np.multiply, 2, "same"),
    "/": FormulaOperation(np.divide, 2),
    "**": FormulaOperation(np.power, 2),
    "sign +": FormulaOperation(np.positive, 1, "same"),
    "sign -": FormulaOperation(np.negative, 1, "same"),
    "not": FormulaOperation(np.logical_not, 1, "flag"),
}
FORMULA_FUNCTIONS = {
    "abs": FormulaOperation(np.abs, 1, "same"),
    "min": FormulaOperation(lambda *values: reduce(np.minimum, values), 0, "same"),
    "max": FormulaOperation(lambda *values: reduce(np.maximum, values), 0, "same"),
    "sqrt": FormulaOperation(np.sqrt),
    "exp": FormulaOperation(np.exp),
    "log": FormulaOperation(np.log),
    "log10": FormulaOperation(np.log10),
    "sin": FormulaOperation(np.sin),
    "cos": FormulaOperation(np.cos),
    "tan": FormulaOperation(np.tan),
    "atan2": FormulaOperation(np.arctan2, 2),
    "floor": FormulaOperation(np.floor, 1, "whole"),
    "ceil": FormulaOperation(np.ceil, 1, "whole"),
    "round": FormulaOperation(_round_half_away, 1, "whole"),
}
FORMULA_OPERATIONS = FORMULA_OPERATORS | FORMULA_FUNCTIONS
FORMULA_COMPARISONS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
CURVE_FUNCTIONS = ("max", "min", "mean", "at", "argmax", "argmin", "end")


def makes_one_number(symbol: str, count: int) -> bool:
    """Of a curve. With two or more arguments, min and max go value by value."""
    return symbol in CURVE_FUNCTIONS and (count == 1 or symbol not in FORMULA_FUNCTIONS)


def operate(symbol: str, operands: Sequence[Floats]) -> Floats:
    """A chain of comparisons has its signs as `symbol`, as in "< <=". Call it under np.errstate."""
    if symbol in FORMULA_OPERATIONS:
        result = FORMULA_OPERATIONS[symbol].work(*operands) + 0.0  # a float, and never -0.0
        failed = reduce(np.logical_or, map(np.isnan, operands), np.isinf(result))
        return np.where(failed, np.nan, result)
    if symbol == "if":
        return _branch_taken(operands[1], operands[0], operands[2])
    if symbol == "and":
        return _branch_taken(operands[0], operands[1], 0.0)
    if symbol == "or":
        return _branch_taken(operands[0], 1.0, operands[1])
    return _chain_holds(symbol.split(), operands)


def _branch_taken(condition: Floats, then: Floats | float, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _chain_holds(signs: Sequence[str], operands: Sequence[Floats]) -> Floats:
    holds: Floats = np.ones(())
    for sign, left, right in zip(signs, operands, operands[1:], strict=False):
        failed = np.isnan(left) | np.isnan(right)
        link = np.where(failed, np.nan, FORMULA_COMPARISONS[sign](left, right))
        holds = _branch_taken(holds, link, 0.0)
    return holds


def why_undefined(symbol: str, operands: Sequence[Floats]) -> str:
    """Why an operation failed on single numbers that had not failed themselves."""
    numbers = [float(operand) for operand in operands]
    if symbol in FORMULA_FUNCTIONS:
        problem = "is too large" if symbol == "exp" else "is undefined"
        return f"{symbol} of {numbers[0]:.6g} {problem}"
    left, right = numbers
    shown = f" {symbol} ".join(f"({n:.6g})" if n < 0 else f"{n:.6g}" for n in numbers)
    if (symbol == "/" and right == 0) or (symbol == "**" and left == 0):
        return f"{shown} divides by zero"
    is_complex = symbol == "**" and left < 0 and not right.is_integer()
    return f"{shown} is undefined" if is_complex else f"{shown} is too large"


def operate_along(symbol: str, operands: Sequence[Any]) -> FormulaOperand:
    """As `operate`, where an operand is a Curve. Numbers have its shape less the last axis."""
    if makes_one_number(symbol, len(operands)):
        result = _one_number(symbol, *operands)
        return np.where(np.isinf(result), np.nan, result + 0.0)
    curves = [operand for operand in operands if isinstance(operand, Curve)]
    resampled = any(np.ndim(curve.axis) > 1 for curve in curves)  # type: ignore[arg-type]
    if resampled:  # the runs' axes agreed, but each output's model has chosen its own
        operands = [_on_axis_of(curves[0], operand) for operand in operands]
    arrays = [o.values if isinstance(o, Curve) else o[..., None] for o in operands]
    if not resampled and why_unaligned(curves):
        rows = np.broadcast_shapes(*(values.shape[:-1] for values in arrays))
        return Curve(curves[0].axis, np.full((*rows, curves[0].values.shape[-1]), np.nan))
    if symbol not in FORMULA_OPERATIONS or symbol in ("**", "not"):
        return Curve(curves[0].axis, operate(symbol, arrays))
    # The others pass a NaN on by themselves, which saves most passes over a large block.
    result = FORMULA_OPERATIONS[symbol].work(*arrays)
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
    """A reduction of each curve, such as max(v) or at(v, 2)."""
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
    on_axis = place if axis is None else _values_in(axis, place)
    return np.where(np.isfinite(extreme), on_axis, np.nan)


def trapezoid_shares(axis: Floats) -> Floats:
    """The weights of the trapezoidal rule, scaled to sum to one."""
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
