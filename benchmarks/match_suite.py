"""Calibration problems. The measurements are the model at a `truth`, plus seeded noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

import rpce_loop
from rpce_loop.inputs.space import Inputs, as_inputs
from rpce_simulators import problems, truss

TIMES = np.linspace(0, 6, 121)


@dataclass(frozen=True)
class Problem:
    """`function` gives each output by name, and a curve for any `times`. `errors` has each one's
    error; a curve is measured `at` some times, and a number `repeats` times. An error that is not
    `told` must be estimated."""

    distributions: list
    function: Callable
    truth: list
    errors: dict
    at: np.ndarray | None = None
    repeats: int = 1
    told: bool = True

    @cached_property
    def inputs(self) -> Inputs:
        return as_inputs(self.distributions)

    def __call__(self, x):
        return self.function(*np.transpose(x)[:, :, None], TIMES)

    def predictions(self, x):
        found = self.function(*np.transpose(x)[:, :, None], self.at)
        return {name: np.tile(found[name], self.repeats) for name in self.errors}

    def measurements(self, seed):
        rng, exact = np.random.default_rng(seed), self.predictions([self.truth])
        return {n: y[0] + self.errors[n] * rng.normal(size=y.size) for n, y in exact.items()}

    def goal(self, seed):
        entries = {
            name: {
                "value": values,
                "error": self.errors[name] if self.told else None,
                "at": self.at,
            }
            for name, values in self.measurements(seed).items()
        }
        return rpce_loop.Match(entries)

    def log_likelihood(self, x, measurements):
        """An unknown error is integrated out, under Jeffreys' prior."""
        total = np.zeros(len(x))
        for name, y in self.predictions(x).items():
            squares = ((y - measurements[name]) ** 2).sum(axis=1)
            known, unknown = squares / self.errors[name] ** 2, y.shape[1] * np.log(squares)
            total -= (known if self.told else unknown) / 2
        return total


def uniform(low, high):
    return stats.uniform(low, high - low)


def ringing(size, damping, pulsation, t):
    return {"y": size * np.exp(-damping * t) * np.cos(pulsation * t)}


def reaction(first, second, start, offset, t):
    return {
        "y": offset + start * first / (first - second) * (np.exp(-second * t) - np.exp(-first * t))
    }


def sagging(eh, eo, ah, ao, left, right, _):
    rows = [np.ravel(v) for v in (eh, eo, ah, ao, left, left, left, right, right, right)]
    shape = truss.shape(*rows)["shape"]
    return {"left": shape[:, [2]], "middle": shape[:, [6]], "right": shape[:, [10]]}


def borehole(*x):
    points = np.hstack(x[:-1])
    return {"flow": problems.borehole()(points)[:, None]}


TRUSS, BOREHOLE = ([*problem().inputs.values()] for problem in (problems.truss, problems.borehole))
PROBLEMS = {
    "a curved ridge": Problem(
        [uniform(0.5, 3), uniform(0.5, 3)],
        lambda a, b, _: {"y": a * b + 0.3 * np.sin(2 * a)},
        [1.2, 1.8],
        {"y": 0.02},
    ),
    "two modes": Problem(
        [stats.norm(0.3, 1), stats.norm(0, 1)],
        lambda a, b, _: {"u": np.cosh(a) + 0.2 * b, "v": np.tanh(b) + 0.1 * a**2},
        [1.1, 0.4],
        {"u": 0.03, "v": 0.03},
    ),
    "a ringing curve": Problem(
        [uniform(0.5, 1.5), uniform(0.1, 0.6), uniform(2, 3)],
        ringing,
        [1.1, 0.25, 2.7],
        {"y": 0.03},
        np.linspace(0.13, 5.9, 25),
    ),
    "a curve, its error unknown": Problem(
        [uniform(1.2, 3), uniform(0.2, 0.9), stats.norm(1, 0.15), stats.norm(0, 0.05)],
        reaction,
        [1.7, 0.5, 1.1, 0.02],
        {"y": 0.01},
        np.linspace(0.1, 5.8, 30),
        told=False,
    ),
    "the truss, three places": Problem(
        TRUSS[:6],
        sagging,
        [1.9e11, 2.2e11, 1.9e-3, 1e-3, 6e4, 4.8e4],
        dict.fromkeys(("left", "middle", "right"), 4e-4),
    ),
    "the borehole, five repeats": Problem(
        BOREHOLE,
        borehole,
        [distribution.ppf(0.7) for distribution in BOREHOLE],
        {"flow": 2.0},
        repeats=5,
    ),
}
