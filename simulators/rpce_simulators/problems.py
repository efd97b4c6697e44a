"""Each bundled function with its input distributions and, where they are exact, its answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from rpce_simulators import analytic
from rpce_simulators.truss import deflection

Array = NDArray[np.float64]
Monomial = tuple[float, dict[str, int]]  # a coefficient, and the power of each input


@dataclass(frozen=True, eq=False)
class Problem:
    """`inputs` maps names to frozen scipy.stats; `first` and `total` follow their order."""

    name: str
    function: Callable[..., analytic.Values]
    inputs: dict[str, Any]
    mean: float | None = None
    variance: float | None = None
    first: Array | None = None
    total: Array | None = None

    def __call__(self, points: ArrayLike) -> Array:
        """The output (n,) at points (n, M)."""
        columns = np.atleast_2d(np.asarray(points, float)).T
        return np.asarray(self.function(**dict(zip(self.inputs, columns, strict=True))))


def polynomial_sum() -> Problem:
    inputs = {"x1": stats.norm(0, 1), "x2": stats.norm(6, 1)}
    terms: list[Monomial] = [(1, {}), *((1, {"x1": 1, "x2": power}) for power in range(4))]
    return _with_answers(Problem("polynomial-sum", analytic.polynomial_sum, inputs), terms)


def ishigami() -> Problem:
    a, b = analytic.ISHIGAMI_A, analytic.ISHIGAMI_B
    v1, v2, v13 = (1 + b * math.pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * math.pi**8 / 225
    variance = v1 + v2 + v13
    inputs = {name: _uniform(-math.pi, math.pi) for name in ("x1", "x2", "x3")}
    first, total = np.array([[v1, v2, 0], [v1 + v13, v2, v13]]) / variance
    return Problem("ishigami", analytic.ishigami, inputs, a / 2, variance, first, total)


def truss() -> Problem:
    inputs = {
        "Eh": _lognormal(2.1e11, 2.1e10),
        "Eo": _lognormal(2.1e11, 2.1e10),
        "Ah": _lognormal(2e-3, 2e-4),
        "Ao": _lognormal(1e-3, 1e-4),
    } | {f"P{k}": _gumbel(5e4, 7.5e3) for k in range(1, 7)}
    # The truss is statically determinate, so virtual work gives its deflection as monomials.
    weights = {
        "h": np.array([36, 100, 140, 140, 100, 36]),
        "o": np.array([1, 3, 5, 5, 3, 1]) * math.sqrt(8),
    }
    terms = [
        (-weight, {f"P{k}": 1, f"E{bars}": -1, f"A{bars}": -1})
        for bars, row in weights.items()
        for k, weight in enumerate(row, start=1)
    ]
    return _with_answers(Problem("truss", deflection, inputs), terms)


def varied_dimension(m: int) -> Problem:
    inputs = {f"x{k}": _uniform(1, 3 if k == 20 else 2) for k in range(1, m + 1)}
    return Problem(f"varied-dimension-{m}", analytic.varied_dimension, inputs)


def borehole() -> Problem:
    inputs = {
        "rw": stats.norm(0.1, 0.0161812),
        "r": stats.lognorm(1.0056, scale=math.exp(7.71)),
        "Tu": _uniform(63070, 115600),
        "Hu": _uniform(990, 1110),
        "Tl": _uniform(63.1, 116),
        "Hl": _uniform(700, 820),
        "L": _uniform(1120, 1680),
        "Kw": _uniform(9855, 12045),
    }
    return Problem("borehole", analytic.borehole, inputs)


def g_function(m: int = 8) -> Problem:
    alone = 1 / (3 * (1 + np.array(analytic.g_coefficients(m))) ** 2)
    square = float(np.prod(1 + alone))
    first = alone / (square - 1)
    inputs = {f"x{k}": _uniform(0, 1) for k in range(1, m + 1)}
    total = first * square / (1 + alone)
    return Problem("g-function", analytic.g_function, inputs, 1.0, square - 1, first, total)


def _with_answers(problem: Problem, terms: list[Monomial]) -> Problem:
    """Exact moments and Sobol' indices of a sum of monomials, from the inputs' moments."""
    c = np.array([coefficient for coefficient, _ in terms])
    means, products = [], []
    for name, distribution in problem.inputs.items():
        powers = np.array([power.get(name, 0) for _, power in terms])
        means.append(_moments(distribution, powers))
        products.append(_moments(distribution, powers[:, None] + powers))
    apart = np.einsum("it,iu->itu", means, means)
    mean = float(c @ np.prod(means, axis=0))

    def explained(known: NDArray[np.bool_]) -> float:
        """The variance of the output's mean, given the known inputs."""
        return c @ np.where(known[:, None, None], products, apart).prod(axis=0) @ c - mean**2

    each = np.eye(len(problem.inputs), dtype=bool)
    variance = float(explained(np.ones(len(each), bool)))
    first = np.array([explained(one) for one in each]) / variance
    total = 1 - np.array([explained(~one) for one in each]) / variance
    return replace(problem, mean=mean, variance=variance, first=first, total=total)


def _moments(distribution: Any, powers: NDArray[np.int_]) -> Array:
    """E[X^p] by Gauss-Hermite quadrature, as scipy has no negative powers."""
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    tail = stats.norm.sf(np.abs(z))
    x = np.where(z < 0, distribution.ppf(tail), distribution.isf(tail))
    return x ** powers[..., None] @ weights / weights.sum()


def _uniform(low: float, high: float) -> Any:
    return stats.uniform(low, high - low)


def _lognormal(mean: float, std: float) -> Any:
    spread = 1 + (std / mean) ** 2
    return stats.lognorm(math.sqrt(math.log(spread)), scale=mean / math.sqrt(spread))


def _gumbel(mean: float, std: float) -> Any:
    scale = std * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
