"""The problems of the accuracy benchmarks: the bundled simulators and seeded Genz functions."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import pydoe
from scipy import stats

from rpce_loop.arrays import Floats
from rpce_loop.inputs.space import Inputs, as_inputs
from rpce_simulators import problems

TEST_POINTS = 2**13
# Each family's sum of difficulties, and its value for difficulties a and shifts u.
GENZ: dict[str, tuple[float, Callable[[Floats, Floats, Floats], Floats]]] = {
    "oscillatory": (7.0, lambda a, u, x: np.cos(2 * np.pi * u[0] + x @ a)),
    "product peak": (9.0, lambda a, u, x: np.prod(1 / (a**-2 + (x - u) ** 2), axis=1)),
    "corner peak": (1.5, lambda a, u, x: (1 + x @ a) ** -(len(a) + 1.0)),
    "Gaussian": (6.0, lambda a, u, x: np.exp(-((a * (x - u)) ** 2).sum(axis=1))),
    "continuous": (5.0, lambda a, u, x: np.exp(-(a * np.abs(x - u)).sum(axis=1))),
    "discontinuous": (3.0, lambda a, u, x: np.exp(x @ a) * (x[:, 0] < 0.3 + 0.5 * u[0])),
}


@dataclass(frozen=True)
class Case:
    """`runs` is the size of a fixed design; `noise` is relative to the output's spread."""

    name: str
    function: Callable[[Floats], Floats]
    inputs: Inputs
    runs: int
    noise: float = 0.0

    @cached_property
    def test(self) -> tuple[Floats, Floats]:
        x = self.inputs.sample(TEST_POINTS, 12345)
        return x, self.function(x)

    def simulate(self, x: Floats, rng: np.random.Generator) -> Floats:
        return self.function(x) + self.noise * self.test[1].std() * rng.normal(size=len(x))

    def design(self, seed: int, runs: int | None = None) -> tuple[Floats, Floats]:
        """A plain random Latin hypercube and its responses."""
        rng = np.random.default_rng(seed)
        x = self.inputs.from_unit(pydoe.lhs(len(self.inputs), runs or self.runs, seed=rng))
        return x, self.simulate(x, rng)

    def error(self, predict: Callable[[Floats], Floats]) -> float:
        """1 − R² on fresh runs, noise included."""
        x, y = self.test
        return float(
            (np.mean((predict(x) - y) ** 2) / y.var() + self.noise**2) / (1 + self.noise**2)
        )


def bundled(problem: problems.Problem, runs: int) -> Case:
    return Case(problem.name, problem, as_inputs(problem.inputs), runs)


def _genz_value(family: str, a: Floats, u: Floats, x: Floats) -> Floats:
    return GENZ[family][1](a, u, x)


def genz(family: str, dimension: int, runs: int, noise: float = 0.0) -> Case:
    rng = np.random.default_rng([list(GENZ).index(family), dimension])
    difficulty = GENZ[family][0]
    a, u = rng.random((2, dimension))
    name = f"{family}, {dimension} inputs" + (f", {noise:.0%} noise" if noise else "")
    inputs = as_inputs([stats.uniform()] * dimension)
    return Case(
        name, partial(_genz_value, family, a * difficulty / a.sum(), u), inputs, runs, noise
    )


CASES = [
    bundled(problems.ishigami(), 50),
    bundled(problems.truss(), 50),
    bundled(problems.borehole(), 40),
    bundled(problems.g_function(), 80),
    bundled(problems.varied_dimension(11), 60),
    *(genz(family, 3, 40) for family in GENZ),
    *(genz(family, 8, 80) for family in GENZ),
    *(genz(family, 5, 60, noise=0.05) for family in list(GENZ)[:5]),
]


def on_all_cores(work: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    """One single-threaded process to a core, or JOBS of them."""
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    workers = int(os.environ.get("JOBS", os.cpu_count() or 1))
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        return list(pool.map(work, *zip(*jobs, strict=True)))


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def print_table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    names = list(header)
    for cells in (names, ["---"] * len(names), *rows):
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)
