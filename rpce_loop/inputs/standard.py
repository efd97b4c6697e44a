"""Standard space: the coordinate, with mean 0 and variance 1, in which an input is expanded."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from rpce_loop.arrays import Floats
from rpce_loop.inputs.discrete import Discrete
from rpce_loop.inputs.distributions import (
    Distribution,
    Measured,
    Periodic,
    Tabulated,
    at_score,
    family,
    mass_below,
    parameters,
    score_of,
    tail_index,
    tied_values,
    uncut,
)

Kind = Literal["linear", "log", "score", "angle", "label"]
Shape = Literal["uniform", "normal", "own"]

SCORE_LIMIT = 8.0  # the score of a value at the very end of its support
SMALLEST = np.finfo(float).tiny
WIDE = 1.001  # within a smaller ratio, log x is x with fewer digits
HEAVY_KURTOSIS = 10.0  # above this, an input's own polynomials are all about its tails
STEP_NODES = 21  # exact for a product of two polynomials of degree 20
HEAVY_INDEX = 8.0  # a tail that falls more slowly than |x|^−8 is heavy
STEADY_INDEX = 1.2  # a power law's index grows by less than this factor further out
EVENER = 3.0  # times, for listed numbers such as 1, 10 and 100 to be taken by their logarithm
_SCORES = np.linspace(-12, 12, 8001)  # the nodes of the trapezoid rule


@dataclass(frozen=True, eq=False)
class Coordinate:
    """z = (t(x) − centre) / spread, where t is x itself, log x or the normal score of x.

    `shape` says how z is distributed, and so which polynomials are orthonormal in it: Legendre's,
    Hermite's, or ones that are built for it. Two kinds have other functions: an angle's z is in
    radians, and a label's is its place in its distribution's order.
    """

    distribution: Distribution
    kind: Kind
    shape: Shape
    centre: float = 0.0
    spread: float = 1.0

    def __call__(self, x: Floats) -> Floats:
        if self.kind == "label" and isinstance(self.distribution, Discrete):
            return self.distribution.place(x).astype(float)
        if self.kind == "angle":
            return 2 * np.pi * (((x - self.centre) / self.spread).round(15) % 1)
        if self.kind == "score":
            return np.clip(score_of(self.distribution, x), -SCORE_LIMIT, SCORE_LIMIT)
        if self.kind == "log":
            logs = (np.log(np.maximum(x, SMALLEST)) - self.centre) / self.spread
            return np.where(x > 0, logs, -SCORE_LIMIT)
        return (x - self.centre) / self.spread


def normal_scores(unit: Floats) -> Floats:
    """Φ⁻¹ of probabilities, kept finite at 0 and 1."""
    return np.clip(special.ndtri(unit), -SCORE_LIMIT, SCORE_LIMIT)


def quadrature(distribution: Distribution) -> tuple[Floats, Floats]:
    """Nodes and weights for expectations: the trapezoid rule in the normal score."""
    if isinstance(distribution, Discrete):
        return distribution.values, distribution.masses
    values = tied_values(distribution)
    if values.size:
        return _stepped_quadrature(distribution, values)
    with np.errstate(all="ignore"):
        x = at_score(distribution, _SCORES)
    usable = np.isfinite(x)
    weights = np.exp(-0.5 * _SCORES[usable] ** 2)
    return x[usable], weights / weights.sum()


def _stepped_quadrature(distribution: Distribution, values: Floats) -> tuple[Floats, Floats]:
    """Each tie's own mass, and a Gauss rule between ties, where an even rule might have no node."""
    nodes, weights = np.polynomial.legendre.leggauss(STEP_NODES)
    below, upto = mass_below(distribution, values), distribution.cdf(values)
    between = values[:-1, None] + np.diff(values)[:, None] * (nodes + 1) / 2
    masses = np.r_[upto - below, np.outer(below[1:] - upto[:-1], weights / 2).ravel()]
    return np.r_[values, between.ravel()], np.maximum(masses, 0)


def _by_moments(distribution: Distribution, kind: Kind) -> Coordinate:
    """For a distribution that has no classical polynomials."""
    x, weights = quadrature(distribution)
    t = np.log(np.maximum(x, SMALLEST)) if kind == "log" else x
    centre = float(weights @ t)
    spread = float(np.sqrt(weights @ (t - centre) ** 2))
    return Coordinate(distribution, kind, "own", centre, spread)


def _uniform_between(distribution: Distribution, kind: Kind, low: float, high: float) -> Coordinate:
    return Coordinate(distribution, kind, "uniform", (low + high) / 2, (high - low) / np.sqrt(12))


def _light_tailed(coordinate: Coordinate) -> bool:
    x, weights = quadrature(coordinate.distribution)
    return bool(weights @ coordinate(x) ** 4 < HEAVY_KURTOSIS)


def _evener_kind(distribution: Discrete) -> Kind:
    def unevenness(values: Floats) -> float:
        return float(np.diff(values).max() / np.diff(values).min())

    values = distribution.values
    if values[0] > 0 and EVENER * unevenness(np.log(values)) < unevenness(values):
        return "log"
    return "linear"


def natural_coordinate(distribution: Distribution) -> Coordinate:
    """The coordinate that bends a simple response least and still has well-behaved polynomials."""
    base = uncut(distribution)
    name = family(base)
    whole = base is distribution
    given = parameters(base) if name else {}
    low, high = (float(end) for end in distribution.support())
    if isinstance(distribution, Periodic):
        return Coordinate(distribution, "angle", "own", low, high - low)
    if isinstance(distribution, Discrete):
        if distribution.labels:
            return Coordinate(distribution, "label", "own")
        return _by_moments(distribution, _evener_kind(distribution))
    if name in ("uniform", "randint"):
        return _uniform_between(distribution, "linear", low, high)
    if name in ("loguniform", "reciprocal") and given["loc"] == 0:
        return _uniform_between(distribution, "log", np.log(low), np.log(high))
    if name == "norm" and whole:
        return Coordinate(distribution, "linear", "normal", given["loc"], given["scale"])
    if name == "lognorm" and given["loc"] == 0:
        plain = Coordinate(distribution, "log", "normal", float(np.log(given["scale"])), given["s"])
        return plain if whole else _by_moments(distribution, "log")
    if name in ("norm", "truncnorm", "halfnorm") or isinstance(base, Measured):
        return _by_moments(distribution, "linear")
    if np.isfinite(high - low) or isinstance(distribution, Tabulated):
        linear = _by_moments(distribution, "linear")
        if _light_tailed(linear):
            return linear
    return Coordinate(distribution, "score", "normal")


def log_coordinate(natural: Coordinate) -> Coordinate:
    """log x for an input that stays clear of zero, in which a power law is a straight line."""
    distribution = natural.distribution
    positive = natural.kind == "linear" and distribution.support()[0] > 0
    if positive and distribution.ppf(0.99) > WIDE * distribution.ppf(0.01):
        return _by_moments(distribution, "log")
    return natural


def has_power_tail(distribution: Distribution) -> bool:
    """Whether a heavy tail keeps its index further out, as Pareto's does and a lognormal's not."""
    for side in (-1, 1):
        near = tail_index(distribution, side)
        if near < HEAVY_INDEX and tail_index(distribution, side, 1e-12) < STEADY_INDEX * near:
            return True
    return False


def raw_coordinate(natural: Coordinate) -> Coordinate:
    """x itself for an input with a power-law tail, which no polynomial of its score can follow."""
    distribution = natural.distribution
    if not has_power_tail(distribution):
        return natural
    low, middle, high = (float(distribution.ppf(level)) for level in (0.16, 0.5, 0.84))
    return Coordinate(distribution, "linear", "normal", middle, (high - low) / 2)
