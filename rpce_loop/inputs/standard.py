"""Standard space: the coordinate, with mean 0 and variance 1, in which an input is expanded."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.inputs.laws import (
    Law,
    Measured,
    Truncated,
    at_score,
    family,
    parameters,
    score_of,
)

Kind = Literal["linear", "log", "score"]
Shape = Literal["uniform", "normal", "own"]

SCORE_LIMIT = 8.0  # the score of a value at the very end of its support
SMALLEST = np.finfo(float).tiny
WIDE = 1.001  # within a smaller ratio, log x is x with fewer digits
HEAVY_KURTOSIS = 10.0  # above this, an input's own polynomials are all about its tails
_SCORES = np.linspace(-12, 12, 8001)


@dataclass(frozen=True, eq=False)
class Coordinate:
    """z = (t(x) − centre) / spread, where t is x itself, log x or the normal score of x.

    `shape` says how z is distributed, and so which polynomials are orthonormal in it.
    """

    law: Law
    kind: Kind
    shape: Shape
    centre: float = 0.0
    spread: float = 1.0

    def __call__(self, x: Floats) -> Floats:
        if self.kind == "score":
            return np.clip(score_of(self.law, x), -SCORE_LIMIT, SCORE_LIMIT)
        if self.kind == "log":
            logs = (np.log(np.maximum(x, SMALLEST)) - self.centre) / self.spread
            return np.where(x > 0, logs, -SCORE_LIMIT)
        return (x - self.centre) / self.spread


def quadrature(law: Law) -> tuple[Floats, Floats]:
    """Nodes and weights for expectations under a law: the trapezoid rule in the normal score."""
    with np.errstate(all="ignore"):
        x = at_score(law, _SCORES)
    usable = np.isfinite(x)
    weights = np.exp(-0.5 * _SCORES[usable] ** 2)
    return x[usable], weights / weights.sum()


def _own(law: Law, kind: Kind) -> Coordinate:
    x, weights = quadrature(law)
    t = np.log(np.maximum(x, SMALLEST)) if kind == "log" else x
    centre = float(weights @ t)
    return Coordinate(law, kind, "own", centre, float(np.sqrt(weights @ (t - centre) ** 2)))


def _flat(law: Law, kind: Kind, low: float, high: float) -> Coordinate:
    return Coordinate(law, kind, "uniform", (low + high) / 2, (high - low) / np.sqrt(12))


def _light_tailed(coordinate: Coordinate) -> bool:
    x, weights = quadrature(coordinate.law)
    return bool(weights @ coordinate(x) ** 4 < HEAVY_KURTOSIS)


def natural_coordinate(law: Law) -> Coordinate:
    """The coordinate that bends a simple response least and still has well-behaved polynomials."""
    base = law.base if isinstance(law, Truncated) else law
    name, whole = family(base), base is law
    given = parameters(base) if name else {}
    low, high = (float(end) for end in law.support())
    if name == "uniform":
        return _flat(law, "linear", low, high)
    if name in ("loguniform", "reciprocal") and given["loc"] == 0:
        return _flat(law, "log", np.log(low), np.log(high))
    if name == "norm" and whole:
        return Coordinate(law, "linear", "normal", given["loc"], given["scale"])
    if name == "lognorm" and given["loc"] == 0:
        plain = Coordinate(law, "log", "normal", float(np.log(given["scale"])), given["s"])
        return plain if whole else _own(law, "log")
    if name in ("norm", "truncnorm", "halfnorm") or isinstance(base, Measured):
        return _own(law, "linear")
    if np.isfinite(high - low) and _light_tailed(own := _own(law, "linear")):
        return own
    return Coordinate(law, "score", "normal")


def log_coordinate(natural: Coordinate) -> Coordinate:
    """log x for an input that stays clear of zero, in which a power law is a straight line."""
    law = natural.law
    positive = natural.kind == "linear" and law.support()[0] > 0
    return _own(law, "log") if positive and law.ppf(0.99) > WIDE * law.ppf(0.01) else natural
