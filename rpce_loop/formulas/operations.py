"""What each operator and function does. Every value is a float, and NaN stands for a failure."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from rpce_loop.arrays import Floats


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
        link = np.where(
            np.isnan(left) | np.isnan(right), np.nan, FORMULA_COMPARISONS[sign](left, right)
        )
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
