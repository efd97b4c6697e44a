"""A condition as a limit-state function, or margin: a number that is positive where it holds.

    a > b     (a − b) / scale
    p and q   min(p, q), a parallel system
    p or q    max(p, q), a series system
    not p     −p

Subset simulation and the search for a design point follow its slope.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.formulas.curves import Curve
from rpce_loop.formulas.formula import Formula, step_result
from rpce_loop.formulas.operations import FORMULA_COMPARISONS
from rpce_loop.formulas.scope import Scope

FAR = 1e6  # the margin of a condition that is never nearly true, such as a comparison of texts
BARELY = 1e-30  # the least size of a margin, so that its sign also tells >= from >


class LimitStateFunction:
    """Positive exactly where the condition holds, and NaN where it has no value.

    Each comparison has a scale of its own, which the first call measures: half the range between
    the 16 and 84 % quantiles of a − b, which is the standard deviation if that is normal.
    """

    def __init__(self, scope: Scope, condition: Formula) -> None:
        self._scope, self._condition = scope, condition
        self._scales: dict[tuple[str, int, int], float] = {}  # by formula, step and link

    def __call__(self, x: Floats, measured: Mapping[str, Any]) -> Floats:
        """At points x (n, M) with these values of the outputs, shape (..., n)."""
        names = self._condition.names
        known: dict[str, Floats] = {}
        values = self._scope.on_arrays(names, x, measured)
        with np.errstate(all="ignore"):
            for name, flag in self._scope.flags_behind(names, measured).items():
                known[name] = self._of(name, flag, values, known)
            return self._of("", self._condition, values, known) + np.zeros(len(x))

    def _of(
        self, name: str, formula: Formula, values: Mapping[str, Any], known: Mapping[str, Floats]
    ) -> Floats:
        """`known` has the margins of the named conditions that the formula uses."""
        loaded = formula.loaded(values)
        waiting: dict[int, tuple[Any, Any]] = {}  # each step's value, and its margin or None
        for place, sources in formula.schedule:
            symbol, taken, number = formula.steps[place]
            if not taken:
                waiting[place] = loaded[symbol] if symbol else np.array(number), known.get(symbol)
                continue
            parts = [waiting.pop(source) for source in sources]
            operands = [value for value, _ in parts]
            result = step_result(symbol, operands)[0]
            margin = None
            if isinstance(result, Curve):
                waiting[place] = result, None
                continue
            if symbol.split()[0] in FORMULA_COMPARISONS:
                links = enumerate(zip(symbol.split(), operands, operands[1:], strict=False))
                margin = reduce(np.fmin, (self._link((name, place, k), *link) for k, link in links))
            elif symbol in ("and", "or", "not", "if"):
                margin = _combined(symbol, operands, [_or_step(*part) for part in parts])
            waiting[place] = result, None if margin is None else _signed(result, margin)
        return _or_step(*waiting[len(formula.steps) - 1])

    def _link(self, key: tuple[str, int, int], sign: str, left: Floats, right: Floats) -> Floats:
        """The margin of one comparison in a chain."""
        if sign in ("==", "!="):
            return np.where(FORMULA_COMPARISONS[sign](left, right), FAR, -FAR)
        ahead = left - right if ">" in sign else right - left
        if key not in self._scales:
            finite = ahead[np.isfinite(ahead)]
            spread = np.ptp(np.quantile(finite, [0.16, 0.84])) / 2 if finite.size else 1.0
            self._scales[key] = float(spread or np.abs(finite).max() or 1.0)
        return np.clip(ahead / self._scales[key], -FAR, FAR)


def _combined(symbol: str, operands: Sequence[Floats], margins: Sequence[Floats]) -> Floats:
    if symbol == "if":
        return np.where(operands[1] != 0, margins[0], margins[2])
    if symbol == "not":
        return -margins[0]
    return np.fmin(*margins) if symbol == "and" else np.fmax(*margins)


def _or_step(value: Floats, margin: Floats | None) -> Floats:
    """The margin; or for a flag that has none, a step from −FAR to FAR."""
    return _signed(value, np.where(value != 0, FAR, -FAR)) if margin is None else margin


def _signed(holds: Floats, margin: Floats) -> Floats:
    """The margin, with the sign that the condition's own value demands."""
    sided = np.where(holds != 0, np.fmax(margin, BARELY), np.fmin(margin, -BARELY))
    return np.where(np.isnan(holds), np.nan, sided)
