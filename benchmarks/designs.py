"""Tables of runs as engineers have them, each a function of (M, N, rng) in the unit cube; and
random responses to run on them."""

from collections.abc import Callable
from itertools import product

import numpy as np
import pydoe

from rpce_loop.arrays import Floats
from rpce_loop.inputs.latin_hypercube import quasi_random

Generator = np.random.Generator


def hypercube(m: int, n: int, rng: Generator) -> Floats:
    return np.asarray(pydoe.lhs(m, n, seed=rng))


def random(m: int, n: int, rng: Generator) -> Floats:
    return rng.random((n, m))


def sobol(m: int, n: int, rng: Generator) -> Floats:
    return quasi_random(m, 2 ** int(np.ceil(np.log2(n))), int(rng.integers(2**32)))[:n]


def _levels(count: int, rng: Generator) -> Floats:
    ends = rng.random() < 0.7
    return np.linspace(0, 1, count) if ends else (np.arange(count) + 0.5) / count


def grid(m: int, n: int, rng: Generator) -> Floats:
    """A full factorial of up to 2 N runs, or a part of the smallest one."""
    most = max(2, int((2 * n) ** (1 / m)))
    levels = _levels(int(rng.integers(max(2, most - 3), most + 1)), rng)
    return rng.permutation(np.array(list(product(levels, repeat=m))))[: 2 * n]


def sweep(m: int, n: int, rng: Generator) -> Floats:
    base = np.full(m, 0.5) if rng.random() < 0.5 else rng.random(m)
    levels = _levels(max(3, n // m), rng)
    return np.array([np.where(np.arange(m) == i, v, base) for i in range(m) for v in levels])


def morris(m: int, n: int, rng: Generator) -> Floats:
    """Paths that move one input a step, on four levels or from any start."""
    rows, on_levels = [], rng.random() < 0.5
    while len(rows) < n:
        point = rng.integers(4, size=m) / 3 if on_levels else rng.random(m)
        rows.append(point)
        for i in rng.permutation(m):
            step = (2 / 3 if on_levels else 0.5) * (1 if point[i] < 0.5 else -1)
            rows.append(point := np.where(np.arange(m) == i, point[i] + step, point))
    return np.clip(rows, 0, 1)


def clusters(m: int, n: int, rng: Generator) -> Floats:
    centres = rng.random((int(rng.integers(3, n // 2)), m))
    scatter = 10 ** rng.uniform(-3, -1.3) * rng.normal(size=(n, m))
    return np.abs(1 - np.abs(1 - centres[np.arange(n) % len(centres)] - scatter))


def part_range(m: int, n: int, rng: Generator) -> Floats:
    x, width = hypercube(m, n, rng), rng.uniform(0.2, 0.9)
    i, start = rng.integers(m), rng.choice([0, 0.5, 1]) * (1 - width)
    x[:, i] = start + width * x[:, i]
    return x


def one_fixed(m: int, n: int, rng: Generator) -> Floats:
    x = hypercube(m, n, rng)
    x[:, rng.integers(m)] = rng.random()
    return x


def constrained(m: int, n: int, rng: Generator) -> Floats:
    """Random runs on one side of a plane through two or three inputs."""
    x, some = rng.random((8 * n, m)), rng.permutation(m)[: rng.integers(2, 4)]
    height = x[:, some] @ rng.choice([-1, 1], len(some))
    return x[height < np.quantile(height, rng.uniform(0.4, 0.8))][:n]


def duplicates(m: int, n: int, rng: Generator) -> Floats:
    """Each point two to four times: exactly, or but for its last digits."""
    times = int(rng.integers(2, 5))
    x = np.tile(hypercube(m, max(n // times, 8), rng), (times, 1))
    return np.clip(x + rng.choice([0, 1e-4]) * rng.normal(size=x.shape), 0, 1)


def sorted_columns(m: int, n: int, rng: Generator) -> Floats:
    """Some columns were sorted on their own, so that they rise together."""
    x, some = hypercube(m, n, rng), rng.permutation(m)[: rng.integers(2, m + 1)]
    x[:, some] = np.sort(x[:, some], axis=0)
    return x


def sorted_rows(m: int, n: int, rng: Generator) -> Floats:
    x = hypercube(m, n, rng)
    return x[np.argsort(x[:, 0])]


def rounded(m: int, n: int, rng: Generator) -> Floats:
    steps = rng.choice([4, 10, 20, 100])
    return np.round(hypercube(m, n, rng) * steps) / steps


DESIGNS: dict[str, Callable[[int, int, Generator], Floats]] = {
    "Latin hypercube": hypercube,
    "random": random,
    "Sobol' sequence": sobol,
    "sorted rows": sorted_rows,
    "rounded values": rounded,
    "duplicates": duplicates,
    "grid": grid,
    "sweep": sweep,
    "Morris paths": morris,
    "clusters": clusters,
    "part of a range": part_range,
    "one input fixed": one_fixed,
    "a corner cut off": constrained,
    "sorted columns": sorted_columns,
}


def response(m: int, rng: Generator) -> Callable[[Floats], Floats]:
    """A random sum of one to three effects: polynomial, smooth, peaked, kinked or jumping."""
    terms = [_effect(m, rng) for _ in range(rng.integers(1, 4))]
    slopes = rng.normal(size=m) * rng.choice([0, 0.3, 1]) / np.sqrt(m)
    return lambda x: x @ slopes + sum(term(x) for term in terms)


def _effect(m: int, rng: Generator) -> Callable[[Floats], Floats]:
    some = rng.permutation(m)[: rng.integers(1, 4)]
    mix, at, rate = rng.dirichlet(np.ones(len(some))), rng.uniform(0.2, 0.8), rng.uniform(2, 8)
    powers = rng.integers(1, 4, len(some))
    shapes = [
        lambda x: np.prod((2 * x) ** powers, axis=1) / 2 ** (powers.sum() - 1),
        lambda x: np.prod(2 * x - 1, axis=1),
        lambda x: np.exp(-rate * x @ mix),
        lambda x: 0.5 * np.sin(rate * (x @ mix - at)),
        lambda x: 1 / (1 + (rate * (x - at)) ** 2 @ mix),
        lambda x: np.tanh(rate * (x @ mix - at)) / 2,
        lambda x: np.sqrt(0.05 + x @ mix),
        lambda x: 2 * np.maximum(0, x @ mix - at),
        lambda x: 0.2 * (x[:, 0] > at) + x @ mix,
    ]
    shape = shapes[rng.integers(len(shapes))]
    return lambda x: shape(x[:, some])


def draw(kind: str, seed: int) -> tuple[Floats, Callable[[Floats], Floats], Floats]:
    """A table of that kind with at least ten distinct points, a response, and points to test on."""
    rng = np.random.default_rng([list(DESIGNS).index(kind), seed])
    while True:
        m = int(rng.integers(2, 4 if kind == "grid" else 7))
        x = DESIGNS[kind](m, int(rng.integers(25, 90)), rng)
        if len(np.unique(x, axis=0)) >= 10:
            return x, response(m, rng), quasi_random(m, 2**12, seed)
