"""Curves of four kinds: resonances, fronts, ringing and smooth histories."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pydoe
from scipy import special, stats

from rpce_loop.arrays import Floats
from rpce_loop.inputs.space import Inputs, as_inputs

POINTS, TEST_CURVES = 400, 512


@dataclass(frozen=True, eq=False)
class CurveCase:
    """`function` takes the axis, and then each input as a column."""

    kind: str
    function: Callable[..., Floats]
    axis: Floats
    ranges: tuple[tuple[float, float], ...]
    runs: int = 48

    @property
    def name(self) -> str:
        return self.function.__name__.replace("_", " ")

    @cached_property
    def inputs(self) -> Inputs:
        return as_inputs([stats.uniform(low, high - low) for low, high in self.ranges])

    def simulate(self, x: Floats) -> Floats:
        return self.function(self.axis, *x.T[:, :, None])

    def design(self, seed: int, runs: int | None = None) -> tuple[Floats, Floats]:
        x = self.inputs.from_unit(pydoe.lhs(len(self.inputs), runs or self.runs, seed=seed))
        return x, self.simulate(x)

    @cached_property
    def test(self) -> tuple[Floats, Floats]:
        return (x := self.inputs.sample(TEST_CURVES, 12345)), self.simulate(x)

    def error(self, predict: Callable[[Floats], Floats]) -> float:
        x, y = self.test
        return float(np.mean((predict(x) - y) ** 2) / y.var(axis=0).mean())


def two_masses(w: Floats, k1: Floats, k2: Floats, m: Floats, c: Floats) -> Floats:
    first, second = k1 + 1j * c * w, k2 + 1j * c * w
    return np.abs(second / ((first + second - w**2) * (second - m * w**2) - second**2))


def tuned_circuit(f: Floats, r: Floats, coil: Floats, c: Floats, load: Floats) -> Floats:
    return 20 * np.log10(np.abs(load / (load + r + 1j * (f * coil - 1 / (f * c)))))


def three_modes(w: Floats, e: Floats, length: Floats, loss: Floats, place: Floats) -> Floats:
    modes = np.arange(1, 5)[:, None, None]
    natural = modes * np.sqrt(e) / length
    return np.abs(np.sum(np.sin(np.pi * modes * place) / (natural**2 * (1 + 1j * loss) - w**2), 0))


def flame(t: Floats, speed: Floats, length: Floats, width: Floats, heat: Floats) -> Floats:
    return 300 + heat * (1 + np.tanh((t - length / speed) / width))


def breakthrough(t: Floats, speed: Floats, spread: Floats, decay: Floats, dose: Floats) -> Floats:
    return dose * np.exp(-decay * t) * special.erfc((1 - speed * t) / (2 * np.sqrt(spread * t)))


def blast(t: Floats, energy: Floats, distance: Floats, decay: Floats, rise: Floats) -> Floats:
    since = t - distance**2.5 / np.sqrt(energy)
    pulse = (1 - since / (2 * decay)) * np.exp(-np.abs(since) / decay)
    return energy / distance**3 * special.expit(since / rise) * pulse


def free_decay(t: Floats, k: Floats, m: Floats, ratio: Floats, start: Floats) -> Floats:
    w = np.sqrt(k / m)
    return start * np.exp(-ratio * w * t) * np.cos(w * np.sqrt(1 - ratio**2) * t)


def step_response(t: Floats, w: Floats, ratio: Floats, gain: Floats, delay: Floats) -> Floats:
    since, damped = np.maximum(t - delay, 0), np.sqrt(1 - ratio**2)
    swing = np.sin(w * damped * since + np.arccos(ratio)) / damped
    return gain * (1 - np.exp(-ratio * w * since) * swing)


def beating(t: Floats, w: Floats, split: Floats, decay: Floats, share: Floats) -> Floats:
    return np.exp(-decay * t) * (np.sin(w * t) + share * np.sin(w * (1 + split) * t))


def cooling(t: Floats, start: Floats, air: Floats, film: Floats, mass: Floats) -> Floats:
    return air + (start - air) * np.exp(-film * t / mass)


def reactor(t: Floats, first: Floats, second: Floats, heat: Floats, feed: Floats) -> Floats:
    k1, k2 = first * np.exp(3 - 3 / heat), second * np.exp(5 - 5 / heat)
    return feed * k1 * t * np.exp(-k1 * t) * special.exprel((k1 - k2) * t)


def two_plumes(t: Floats, mass: Floats, spread: Floats, place: Floats, share: Floats) -> Floats:
    def plume(distance: Floats) -> Floats:
        return np.exp(-(distance**2) / (4 * spread * t)) / np.sqrt(spread * t)

    return mass * (plume(place) + share * plume(3 - place))


def notch(f: Floats, w: Floats, q: Floats, depth: Floats, corner: Floats) -> Floats:
    s = 1j * f / w
    return np.abs((s * s + depth * s / q + 1) / (s * s + s / q + 1) / (1 + 1j * f / corner))


def soliton(x: Floats, height: Floats, time: Floats, start: Floats, swell: Floats) -> Floats:
    wave = height / np.cosh(6 * np.sqrt(height) * (x - start - 2 * height * time)) ** 2
    return wave + swell * np.sin(x)


def pendulum(t: Floats, length: Floats, start: Floats, drag: Floats, push: Floats) -> Floats:
    angle, speed, step, angles = start[:, 0], push[:, 0], (t[1] - t[0]) / 8, []
    for _ in t:
        angles.append(angle)
        for _ in range(8):
            speed = speed - step * (np.sin(angle) / length[:, 0] + drag[:, 0] * speed)
            angle = angle + step * speed
    return np.transpose(angles)


def heated_rod(x: Floats, time: Floats, left: Floats, right: Floats, source: Floats) -> Floats:
    def soaked(depth: Floats) -> Floats:
        return special.erfc(depth / (2 * np.sqrt(time)))

    return left * soaked(x) + right * soaked(1 - x) + source * time * np.sin(np.pi * x)


def _even(low: float, high: float) -> Floats:
    return np.linspace(low, high, POINTS)


CURVES = [
    CurveCase(
        "resonance", two_masses, _even(0.2, 2.5), ((0.8, 1.2), (0.8, 1.2), (0.8, 1.2), (0.03, 0.06))
    ),
    CurveCase(
        "resonance",
        tuned_circuit,
        np.geomspace(0.1, 10, POINTS),
        ((0.01, 0.03), (0.7, 1.3), (0.7, 1.3), (0.03, 0.08)),
    ),
    CurveCase(
        "resonance",
        three_modes,
        _even(0.3, 3.5),
        ((0.85, 1.15), (0.95, 1.05), (0.03, 0.06), (0.15, 0.25)),
    ),
    CurveCase("front", flame, _even(0, 2), ((0.8, 1.25), (0.7, 1.2), (0.015, 0.04), (400, 600))),
    CurveCase(
        "front", breakthrough, _even(0.01, 2.5), ((0.7, 1.4), (0.001, 0.004), (0.1, 0.5), (1, 2))
    ),
    CurveCase("front", blast, _even(0, 3), ((0.7, 1.4), (0.85, 1.15), (0.2, 0.4), (0.01, 0.02))),
    CurveCase(
        "ringing", free_decay, _even(0, 40), ((0.8, 1.2), (0.8, 1.2), (0.03, 0.08), (0.8, 1.2))
    ),
    CurveCase(
        "ringing", step_response, _even(0, 25), ((0.8, 1.3), (0.08, 0.2), (0.9, 1.1), (0.5, 2))
    ),
    CurveCase(
        "ringing", beating, _even(0, 30), ((0.85, 1.15), (0.15, 0.25), (0.03, 0.08), (0.5, 1))
    ),
    CurveCase("smooth", cooling, _even(0, 5), ((350, 450), (280, 300), (0.5, 2), (0.8, 1.5)), 32),
    CurveCase("smooth", reactor, _even(0, 8), ((0.8, 1.6), (0.2, 0.5), (0.9, 1.1), (1, 2)), 32),
    CurveCase(
        "smooth", two_plumes, _even(0.3, 30), ((7, 13), (0.02, 0.12), (0.5, 1.4), (0.5, 1.5))
    ),
    CurveCase(
        "resonance", notch, np.geomspace(0.2, 20, POINTS), ((0.8, 1.3), (4, 8), (0.05, 0.3), (3, 8))
    ),
    CurveCase("front", soliton, _even(0, 6), ((0.8, 1.4), (0.7, 1.3), (0.3, 1.0), (0.0, 0.2))),
    CurveCase(
        "ringing", pendulum, _even(0, 35), ((0.8, 1.2), (0.6, 1.4), (0.05, 0.15), (-0.2, 0.2))
    ),
    CurveCase(
        "smooth", heated_rod, _even(0, 1), ((0.005, 0.05), (50, 100), (20, 80), (0, 400)), 32
    ),
]
