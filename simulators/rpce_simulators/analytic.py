"""Closed-form test functions. Each takes floats, or equal-length arrays, by keyword."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Values: TypeAlias = float | NDArray[np.floating[Any]]

ISHIGAMI_A = 7.0
ISHIGAMI_B = 0.1


def polynomial_sum(x1: Values, x2: Values) -> Values:
    """Five polynomial terms, so that the right sparse basis is known."""
    return 1 + x1 + x1 * x2 + x1 * x2**2 + x1 * x2**3


def ishigami(x1: Values, x2: Values, x3: Values) -> Values:
    """sin x1 + a sin² x2 + b x3⁴ sin x1."""
    return np.sin(x1) + ISHIGAMI_A * np.sin(x2) ** 2 + ISHIGAMI_B * x3**4 * np.sin(x1)


def varied_dimension(**x: Values) -> Values:
    """A nearly additive function of x1 to xM, for any M of five or more."""
    columns = _numbered(x, at_least=5)
    m = len(columns)
    v = dict(enumerate(columns, start=1))
    cubic = sum(k * (v[k] ** 3 - 5 * v[k]) for k in v) / m
    quartic = sum(k * (v[k] ** 2 + v[k] ** 4) for k in v) / (3 * m)
    pairs = v[1] * v[2] ** 2 - v[3] * v[5] + v[2] * v[4] + v[m - 4] * (1 + v[m] ** 2)
    return 3 + cubic + np.log(quartic) + pairs


def borehole(
    rw: Values, r: Values, Tu: Values, Hu: Values, Tl: Values, Hl: Values, L: Values, Kw: Values
) -> Values:
    """Water flow in m³/yr through a borehole that joins an upper and a lower aquifer.

    rw, L and Kw are its radius, length and conductivity; r is its radius of influence;
    T and H are each aquifer's transmissivity and head.
    """
    log_ratio = np.log(r / rw)
    resistance = log_ratio * (1 + Tu / Tl) + 2 * L * Tu / (rw**2 * Kw)
    return 2 * np.pi * Tu * (Hu - Hl) / resistance


def g_function(**x: Values) -> Values:
    """Sobol's g-function of x1 to xM on [0, 1], with a kink at 0.5 along every input."""
    columns = _numbered(x, at_least=1)
    product: Values = 1.0
    for column, a in zip(columns, g_coefficients(len(columns)), strict=True):
        product = product * (np.abs(4 * column - 2) + a) / (1 + a)
    return product


def g_coefficients(m: int) -> list[float]:
    """a = 1, 2, 5, 10, 20, 50, 100, then 500: the larger a is, the less its input matters."""
    leading = [1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0]
    return (leading + [500.0] * m)[:m]


def _numbered(x: dict[str, Values], at_least: int) -> list[Values]:
    """The values of x1, x2, ... in that order, whatever order they came in."""
    names = [f"x{k}" for k in range(1, max(len(x), at_least) + 1)]
    if missing := [name for name in names if name not in x]:
        raise ValueError(f"the inputs must be named x1 to {names[-1]}; {missing[0]} is missing")
    return [x[name] for name in names]
