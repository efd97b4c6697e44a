"""Problems with choices, whole numbers and angles. A `draw` fixes what each label stands for."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

from rpce_loop import Choice, Periodic
from rpce_loop.arrays import Floats
from rpce_loop.inputs.space import as_inputs
from suite import Case

UNIT = stats.uniform()
Generator = np.random.Generator


def labels(count: int) -> Choice:
    return Choice([f"v{k}" for k in range(count)])


def between(low: float, high: float) -> object:
    return stats.uniform(low, high - low)


def cantilever(rng: Generator, material: Floats, plies: Floats, *rest: Floats) -> Floats:
    load, length, width = rest
    stiffness = rng.uniform(70, 210, 4)[material.astype(int)]
    return load * length**3 / (stiffness * width * plies**3)


def sections(rng: Generator, shape: Floats, length: Floats, area: Floats) -> Floats:
    return length**3 / (area**2 * rng.uniform(0.02, 0.4, 12)[shape.astype(int)])


def borehole(rng: Generator, well: Floats, aquifer: Floats, *rest: Floats) -> Floats:
    upper, flow, length, conductivity = rest
    radius = rng.uniform(0.05, 0.15, 5)[well.astype(int)]
    lower, logs = rng.uniform(700, 820, 3)[aquifer.astype(int)], np.log(2e4 / radius)
    resistance = 1 + 2 * length * flow / (logs * radius**2 * conductivity) + flow / 90
    return 2 * np.pi * flow * (upper - lower) / (logs * resistance)


def resonator(rng: Generator, material: Floats, *rest: Floats) -> Floats:
    thickness, frequency, mass = rest
    stiffness, damping = rng.uniform((0.6, 0.2), (1.6, 0.35), (12, 2))[material.astype(int)].T
    ratio = frequency / np.sqrt(stiffness * thickness**3 / mass)
    return 1 / np.hypot(1 - ratio**2, 2 * damping * ratio)


def fin(rng: Generator, alloy: Floats, length: Floats, film: Floats, flux: Floats) -> Floats:
    conductivity = np.exp(rng.uniform(-1.5, 1.5, 16))[alloy.astype(int)]
    m = np.sqrt(film / conductivity)
    return flux / (conductivity * m * np.tanh(m * length)) - 2 / np.cosh(m * length)


def phases(rng: Generator, coating: Floats, a: Floats, b: Floats, c: Floats) -> Floats:
    phase = rng.uniform(0, 3, 20)[coating.astype(int)]
    return np.sin(3 * a + phase) * np.exp(-b) + c * (phase - 1.5) ** 2 / 3


def branin(rng: Generator, first: Floats, second: Floats, a: Floats, b: Floats) -> Floats:
    u, v = 15 * a - 5, 15 * b
    h = (v - 5.1 * (u / np.pi) ** 2 / 4 + 5 * u / np.pi - 6) ** 2 + 9.6 * np.cos(u)
    scale, shift = rng.uniform(-1, 1, (2, 2, 2))[:, first.astype(int), second.astype(int)]
    return scale * h / 50 + shift


def unrelated(rng: Generator, scheme: Floats, *x: Floats) -> Floats:
    """Each label has a function of its own, so no label tells of another."""
    slopes, phase = rng.normal(0, 1.3, (4, 3))[scheme.astype(int)], rng.uniform(0, 6, 4)
    return np.cos(np.sum(slopes.T * x, axis=0) + phase[scheme.astype(int)]) + x[0] * x[1]


def two_families(rng: Generator, kind: Floats, a: Floats, b: Floats) -> Floats:
    k, shift = kind.astype(int), rng.uniform(0, 0.6, 12)
    return np.where(k < 7, np.cos(5 * a + shift[k]), np.sin(2 * a - b) + shift[k]) + b**2


def antenna(rng: Generator, feed: Floats, count: Floats, angle: Floats, gap: Floats) -> Floats:
    lag, turn = rng.uniform(0, 1, 3)[feed.astype(int)], np.radians(angle)
    return np.cos(gap * np.cos(turn) * (1 + count / 6) + lag) + 0.3 * np.sin(turn + count / 4)


def switches(rng: Generator, *x: Floats) -> Floats:
    on, (a, b) = np.array(x[:6]), x[6:]
    gain, offset = rng.normal(0, 0.4, (2, 6)) @ on
    return np.tanh((1 + gain) * a + offset - b)


# Each problem's inputs, its runs, and whether a logarithm makes it additive.
PROBLEMS: dict[Callable[..., Floats], tuple[list[object], int, bool]] = {
    cantilever: ([labels(4), stats.randint(2, 9), *[between(1, 2)] * 3], 40, True),
    sections: ([labels(12), between(10, 20), between(1, 2)], 48, True),
    borehole: (
        [
            labels(5),
            labels(3),
            between(990, 1110),
            between(6e4, 1.2e5),
            between(1120, 1680),
            between(9855, 12045),
        ],
        50,
        False,
    ),
    resonator: ([labels(12), between(0.9, 1.2), between(0.6, 1.2), between(0.8, 1.2)], 96, False),
    fin: ([labels(16), between(0.5, 2), between(0.5, 2), between(1, 2)], 96, False),
    phases: ([labels(20), UNIT, UNIT, UNIT], 100, False),
    branin: ([labels(2), labels(2), UNIT, UNIT], 60, False),
    unrelated: ([labels(4), UNIT, UNIT, UNIT], 80, False),
    two_families: ([labels(12), UNIT, UNIT], 72, False),
    antenna: (
        [labels(3), stats.randint(1, 7), Periodic(between(0, 360)), between(0.5, 1.5)],
        80,
        False,
    ),
    switches: ([*[labels(2)] * 6, UNIT, UNIT], 60, False),
}


def _value(problem: Callable[..., Floats], draw: int, x: Floats) -> Floats:
    return problem(np.random.default_rng(draw), *x.T)


def mixed_cases(draw: int) -> list[Case]:
    return [
        Case(
            problem.__name__.replace("_", " "),
            partial(_value, problem, draw),
            as_inputs(inputs),
            runs,
        )
        for problem, (inputs, runs, _) in PROBLEMS.items()
    ]
