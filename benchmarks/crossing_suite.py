"""Small simulators with every kind of output. A seed draws each one's coefficients.

Each has the inputs a, b and c, and one `quantity` that the goals ask about. Its true figures come
from calling the simulator very many times.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from rpce_loop.arrays import Floats
from rpce_loop.formulas.curves import Curve

Results = dict[str, Any]
# From a point, the coefficients (each near 1) and a standard normal error, to the outputs.
Simulator = Callable[[Floats, Floats, float], Results]

INPUTS = """
[inputs]
a = { distribution = "uniform", min = 0, max = 1 }
b = { distribution = "uniform", min = 0, max = 1 }
c = { distribution = "normal", mean = 0.5, std = 0.2, min = 0, max = 1 }
"""
NUMBER, CURVE = "y = {}", 'v = { over = "t" }'


@dataclass(frozen=True)
class Kind:
    """`quantity` is a formula, and `of_results` works the same out in plain numpy.

    A calibration measures the curve `v` if there is one, and otherwise the quantity.
    """

    name: str
    simulate: Simulator
    outputs: str
    quantity: str
    of_results: Callable[[Results], float]
    is_noisy: bool = False
    is_flag: bool = False


def _smooth(x: Floats, k: Floats) -> float:
    a, b, c = x
    return float(np.sin(2.4 * k[0] * a) + k[1] * (b - 0.2) ** 2 + 0.6 * np.exp(k[2] * a * c))


def number(x: Floats, k: Floats, error: float) -> Results:
    return {"y": _smooth(x, k)}


def pascals(x: Floats, k: Floats, error: float) -> Results:
    """Printed to seven digits, so that every result is a whole number."""
    return {"y": float(f"{2.1e8 * _smooth(x, k):.6e}")}


def count(x: Floats, k: Floats, error: float) -> Results:
    return {"y": float(np.floor(8 * _smooth(x, k)))}


def two_numbers(x: Floats, k: Floats, error: float) -> Results:
    a, b, c = x
    return {"load": _smooth(x, k), "area": 1 + k[0] * b + 0.5 * np.cos(2 * k[1] * c + a)}


def noisy_number(x: Floats, k: Floats, error: float) -> Results:
    return {"y": _smooth(x, k) + 0.25 * error}


def slightly_noisy(x: Floats, k: Floats, error: float) -> Results:
    return {"y": _smooth(x, k) + 3e-4 * error}


def shared_axis(x: Floats, k: Floats, error: float) -> Results:
    (a, b, c), t = x, np.linspace(0, 4, 81)
    return {"v": Curve(t, (1 + k[0] * a) * np.exp(-(0.3 + c) * t) * np.sin((2 + k[1] * b) * t))}


def noisy_curve(x: Floats, k: Floats, error: float) -> Results:
    t, v = shared_axis(x, k, error)["v"]
    return {"v": Curve(t, v * (1 + 0.12 * error))}


def discharge(x: Floats, k: Floats, error: float) -> Results:
    """A cell's voltage, logged every 40 s and at its cut-off of 2.5."""
    a, b, c = x
    full, knee = 2400 * (1 + 0.6 * k[0] * a) / (1 + 0.4 * b), 0.02 + 0.04 * k[1] * c
    start = 4.1 - 0.25 * k[2] * b
    # start − 0.6 s − knee s / (1 − s) = 2.5 is a quadratic in the share s that has been drawn.
    linear = 0.6 + knee + start - 2.5
    end = full * (linear - np.sqrt(linear**2 - 2.4 * (start - 2.5))) / 1.2
    t = np.r_[np.arange(0, end, 40.0), end]
    return {"v": Curve(t, start - 0.6 * t / full - knee * t / (full - t))}


def throw(x: Floats, k: Floats, error: float) -> Results:
    """The height of a body under linear drag, until it lands."""
    a, b, c = x
    speed, drag, start = 8 + 10 * k[0] * a, 0.1 + 0.5 * k[1] * b, 1 + 4 * k[2] * c

    def height(t: Any) -> Any:
        return start + (speed + 9.81 / drag) * -np.expm1(-drag * t) / drag - 9.81 * t / drag

    t = np.linspace(0, optimize.brentq(height, 0, 30), 60)
    return {"v": Curve(t, height(t))}


def creep(x: Floats, k: Floats, error: float) -> Results:
    """A strain that grows until it breaks the part at 1, or until the test ends at t = 10."""
    a, b, c = x
    rate, power = 0.25 * np.exp(0.8 * k[0] * a - 1.3), 1.1 + 0.3 * k[1] * b
    end = min(((0.9 - 0.2 * k[2] * c) ** (1 / power)) / rate, 10)
    t = np.r_[np.arange(0, end - 1e-9, 0.125), end]
    return {"v": Curve(t, 0.1 + 0.2 * k[2] * c + (rate * t) ** power)}


def adaptive_steps(x: Floats, k: Floats, error: float) -> Results:
    """Steps that grow by a tenth, with a spike in the first thousandth of the time."""
    a, b, c = x
    t = 1e-4 * (1 + a) * (1.1 ** np.arange(110) - 1)
    t = np.r_[t[t < 1], 1]
    spike = (1 + k[0] * a + 0.5 * b) * np.exp(-((t / 5e-4 - 1 - 0.3 * k[1] * c) ** 2))
    return {"v": Curve(t, spike + 0.8 * k[2] * b * t)}


def _y(results: Results) -> float:
    return float(results["y"])


def _peak(results: Results) -> float:
    return float(results["v"].values.max())


def _end(results: Results) -> float:
    return float(results["v"].axis[-1])


def _average(results: Results) -> float:
    t, v = results["v"]
    return float(np.trapezoid(v, t) / np.ptp(t))


KINDS = (
    Kind("number", number, NUMBER, "y", _y),
    Kind("pascals", pascals, NUMBER, "y", _y),
    Kind("count", count, NUMBER, "y", _y),
    Kind("flag", number, NUMBER, "y > 2.2", lambda r: float(r["y"] > 2.2), is_flag=True),
    Kind(
        "formula",
        two_numbers,
        "load = {}\narea = {}",
        "load / area",
        lambda r: r["load"] / r["area"],
    ),
    Kind("shared axis", shared_axis, CURVE, "max(v)", _peak),
    Kind("cut-off", discharge, CURVE, "end(v)", _end),
    Kind("landing", throw, CURVE, "max(v)", _peak),
    Kind("event or time limit", creep, CURVE, "mean(v)", _average),
    Kind("adaptive steps", adaptive_steps, CURVE, "max(v)", _peak),
    Kind("slightly noisy", slightly_noisy, NUMBER, "y", _y),
    Kind("noisy", noisy_number, NUMBER, "y", _y, is_noisy=True),
    Kind("noisy curve", noisy_curve, CURVE, "max(v)", _peak, is_noisy=True),
)
