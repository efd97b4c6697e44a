"""The scale on which a kernel part sees the response: y itself, or a logarithm that may bend."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from rpce_loop.arrays import Floats
from rpce_loop.compiled import compiled
from rpce_loop.surrogate.gp.search import Search

# A log part never predicts further than its reach, in ranges of y, from the nearest response.
# It earns more than the least reach by a small relative LOO error.
REACH, FURTHEST_REACH, REACH_TIMES_ERROR = 4.0, 100.0, 0.1
ZERO_MATTERS_WITHIN = 10.0  # ranges of y; from further off, log |y| is a straight line
STRAIGHT = 1e-6  # a power this small is the logarithm


@dataclass(frozen=True)
class Warp:
    """t = (u^power − 1) / power with u = (y − origin) / unit, kept below `ceiling`.

    With no ceiling the warp is plain scaling, t = u.
    """

    origin: float
    unit: float
    power: float = 1.0
    ceiling: float = np.inf

    @property
    def linear(self) -> bool:
        return self.ceiling == np.inf

    def forward(self, y: Floats) -> Floats:
        u = (y - self.origin) / self.unit
        return u if self.linear else special.boxcox(u, self.power)

    def trusted(self, loo_error: float) -> "Warp":
        """This warp with the ceiling that a fit of that root-mean-square LOO error in t earns."""
        reach = np.clip(REACH_TIMES_ERROR / max(loo_error, STRAIGHT), REACH, FURTHEST_REACH)
        return replace(self, ceiling=float(self.ceiling * reach / REACH))

    @property
    def ends(self) -> tuple[float, float]:
        """Of t, unless the warp is linear."""
        lowest = -(1 - 1e-12) / self.power if self.power > 0 else -np.inf
        return lowest, float(special.boxcox(self.ceiling, self.power))

    def backward(self, t: Floats) -> tuple[Floats, Floats]:
        """y and |dy/dt|."""
        if self.linear:
            return self.origin + self.unit * t, np.full_like(t, abs(self.unit))
        u = special.inv_boxcox(np.clip(t, *self.ends), self.power)
        return self.origin + self.unit * u, abs(self.unit) * u ** (1 - self.power)


class Scale(Protocol):
    """A family of warps with parameters η, made for one set of responses."""

    search: Search

    def warp(self, eta: Floats) -> Warp: ...

    def warped(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        """t and ∂t/∂η, scaled so that the warp's Jacobian does not depend on η."""


class Plain:
    search = Search.join()

    def __init__(self, y: Floats) -> None:
        self._warp = Warp(float(y.mean()), float(y.std()))

    def warp(self, eta: Floats) -> Warp:
        return self._warp

    def warped(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        return self._warp.forward(y), np.zeros((0, y.shape[-1]))


class Logarithmic:
    """η = (log gap, power), where the gap runs from the origin to the nearest response.

    The search starts at log |y| when the responses share a sign and come near zero. Otherwise it
    starts at the origin that makes them symmetric, which no offset of y can change.
    """

    def __init__(self, y: Floats) -> None:
        self.width = float(np.ptp(y))
        from_zero = (y.min() > 0 or y.max() < 0) and np.abs(
            y
        ).min() < ZERO_MATTERS_WITHIN * self.width
        lean = y[0] if from_zero else np.mean(((y - y.mean()) / self.width) ** 3)
        self.sign = 1.0 if lean >= 0 else -1.0
        self.edge = float((self.sign * y).min())
        gap = np.log(self.edge / self.width if from_zero else self._symmetric_gap(y))
        self.search = Search.join(
            Search.single(gap, (min(gap - 1, -4), 6), spread=3.0, step=0.5),
            Search.single(0.0, (-1.5, 1), spread=0.15, step=0.1),
        )
        self._heights = self._height(y)

    def _height(self, y: Floats) -> Floats:
        return (self.sign * y - self.edge) / self.width

    def _symmetric_gap(self, y: Floats) -> float:
        low, middle, high = np.quantile(self._height(y), [0.1, 0.5, 0.9])
        lean = low + high - 2 * middle
        gap = (middle**2 - low * high) / lean if lean > 0 else np.inf
        return float(np.clip(gap, max(low, 1e-3), 3.0))

    def warp(self, eta: Floats) -> Warp:
        gap = np.exp(eta[0])
        typical = np.exp(np.log(self._heights + gap).mean())
        # Where y varies in its last digits, the gap must not be rounded away.
        origin = min(self.edge - gap * self.width, math.nextafter(self.edge, -math.inf))
        unit = self.width * typical
        return Warp(self.sign * origin, self.sign * unit, float(eta[1]), (gap + REACH) / typical)

    def warped(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        out = np.empty((3, len(y)))
        _bent(self._height(y), math.exp(eta[0]), eta[1], out)
        return out[0], out[1:]


@compiled
def _bent(heights: Floats, gap: float, power: float, out: Floats) -> None:
    """t, and its derivatives by log gap and by the power."""
    mean = mean_by_gap = 0.0
    for n in range(len(heights)):
        out[0, n], out[1, n] = math.log(heights[n] + gap), gap / (heights[n] + gap)
        mean += out[0, n] / len(heights)
        mean_by_gap += out[1, n] / len(heights)
    typical = math.exp(mean)
    for n in range(len(heights)):
        log = out[0, n] - mean
        more = math.expm1(power * log)
        t = more / power if abs(power) > 1e-100 else log
        by_power = (log * (1 + more) - t) / power if abs(power) > STRAIGHT else log * log / 2
        out[0, n], out[2, n] = typical * t, typical * by_power
        out[1, n] = typical * (t * mean_by_gap + (1 + more) * (out[1, n] - mean_by_gap))
