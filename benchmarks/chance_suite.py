"""Published problems of structural reliability. Each fails where its margin is below zero.

The RP numbers are those of the 2019 black-box reliability challenge, as otbenchmark has them.
`python benchmarks/chance.py references` works the chances out again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from rpce_loop.inputs.space import Inputs, as_inputs
from rpce_simulators import problems

NORMAL = stats.norm()
ROOT_2 = np.sqrt(2)


@dataclass(frozen=True)
class Problem:
    """`function` takes the inputs as rows. The event is `y > limit`, or `y < 0` without one."""

    distributions: list
    function: Callable
    chance: float
    limit: float | None = None

    @cached_property
    def inputs(self) -> Inputs:
        return as_inputs(self.distributions)

    @property
    def event(self) -> str:
        return "y < 0" if self.limit is None else f"y > {self.limit}"

    def __call__(self, x):
        return self.function(*np.transpose(x))

    def margin(self, u):
        """In normal space, and positive where it fails."""
        y = self(self.inputs.from_scores(u))
        return -y if self.limit is None else y - self.limit


def lognormal(mean, std):
    spread = np.sqrt(np.log1p((std / mean) ** 2))
    return stats.lognorm(spread, scale=mean * np.exp(-(spread**2) / 2))


def gumbel(mean, std):
    scale = std * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def truss(limit, chance):
    bundled = problems.truss()
    return Problem([*bundled.inputs.values()], lambda *x: -bundled(np.transpose(x)), chance, limit)


def four_branches(a, b):
    bowl = 3 + 0.1 * (a - b) ** 2 - np.abs(a + b) / ROOT_2
    return np.minimum(bowl, 6 / ROOT_2 - np.abs(a - b))


def undamped(m, c1, c2, r, force, duration):
    pulsation = np.sqrt((c1 + c2) / m)
    return 3 * r - np.abs(2 * force / (m * pulsation**2) * np.sin(pulsation * duration / 2))


def damped(mp, ms, kp, ks, zp, zs, capacity, intensity):
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    coupling = zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + ms / mp * za**2
    square = np.pi * intensity / (4 * zs * ws**3) * za * zs / coupling
    return capacity - 3 * ks * np.sqrt(square * (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4))


def shaft(strength, diameter, length, force, torque):
    return strength - 32 / (np.pi * diameter**3) * np.hypot(length * force / 4, torque)


def rp38(x1, x2, x3, x4, x5, x6, x7):
    above = x4**2 - 4 * x5 * x6 * x7**2 + x4 * (x6 + 4 * x5 + 2 * x6 * x7)
    return 15.59e4 - x1 * x2**3 / (2 * x3**3) * above / (x4 * x5 * (x4 + x6 + 2 * x6 * x7))


def rp35(a, b):
    return np.minimum(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b)


def normals(*pairs):
    return [stats.norm(*pair) for pair in pairs]


DAMPED = [(1.5, 0.1), (0.01, 0.1), (1, 0.2), (0.01, 0.2), (0.05, 0.4), (0.02, 0.5), (15, 0.1)]
PROBLEMS = {
    "truss, 0.12 m": truss(0.12, 1.518e-3),
    "truss, 0.14 m": truss(0.14, 3.334e-5),
    "truss, 0.16 m": truss(0.16, 6.12e-7),
    "four branches": Problem([NORMAL] * 2, four_branches, 4.457e-3),
    "undamped oscillator": Problem(
        normals((1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (1, 0.2)),
        undamped,
        2.857e-2,
    ),
    "damped oscillator": Problem(
        [lognormal(mean, mean * share) for mean, share in (*DAMPED, (100, 0.1))], damped, 4.79e-3
    ),
    "RP8": Problem(
        [lognormal(*pair) for pair in [(120, 12)] * 4 + [(50, 10), (40, 8)]],
        lambda a, b, c, d, e, f: a + 2 * b + 2 * c + d - 5 * e - 5 * f,
        7.9e-4,
    ),
    "RP14": Problem(
        [
            stats.uniform(70, 10),
            stats.norm(39, 0.1),
            stats.norm(400, 0.1),
            gumbel(1500, 350),
            stats.norm(250_000, 35_000),
        ],
        shaft,
        7.73e-4,
    ),
    "RP28": Problem(
        normals((78064, 11710), (0.0104, 0.00156)), lambda a, b: a * b - 146.14, 1.453e-7
    ),
    "RP35": Problem([NORMAL] * 2, rp35, 3.479e-3),
    "RP38": Problem(
        normals(
            *((mean, mean / 10) for mean in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)),
        ),
        rp38,
        8.06e-3,
    ),
    "RP53": Problem(
        normals((1.5, 1), (2.5, 1)),
        lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20,
        3.132e-2,
    ),
    "RP54": Problem([stats.expon()] * 20, lambda *x: np.sum(x, axis=0) - 8.951, 9.906e-4),
    "RP89": Problem([NORMAL] * 2, lambda a, b: np.minimum(8 - a**2 - b, 6 - a / 5 - b), 5.47e-3),
    "RP111": Problem([NORMAL] * 2, lambda a, b: 12.5 - np.abs(a * b), 8.035e-7),
}
