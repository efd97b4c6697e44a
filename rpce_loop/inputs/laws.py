"""One input's distribution: a frozen `scipy.stats` family, a truncated one, or measured samples."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol, cast

import numpy as np
from scipy import special, stats
from scipy.interpolate import PchipInterpolator

from rpce_loop.arrays import Floats
from rpce_loop.errors import MAX_INPUTS, InputError

MAX_KNOTS = 1000


class Law(Protocol):
    """The part of a frozen `scipy.stats` distribution that we rely on."""

    def cdf(self, x: Any) -> Floats: ...
    def sf(self, x: Any) -> Floats: ...
    def ppf(self, q: Any) -> Floats: ...
    def isf(self, q: Any) -> Floats: ...
    def support(self) -> tuple[float, float]: ...


@dataclass(frozen=True)
class Truncated:
    """`base` kept between `low` and `high`. Each tail is worked from its own side."""

    base: Law
    low: float
    high: float

    def _between(self, low: Any, high: Any) -> Floats:
        below = self.base.cdf(low)
        return np.where(
            below < 0.5, self.base.cdf(high) - below, self.base.sf(low) - self.base.sf(high)
        )

    @property
    def mass(self) -> float:
        return float(self._between(self.low, self.high))

    def _quantile(self, below: Any, above: Any) -> Floats:
        below = self.base.cdf(self.low) + below * self.mass
        above = self.base.sf(self.high) + above * self.mass
        x = np.where(below < 0.5, self.base.ppf(below), self.base.isf(above))
        return np.clip(x, self.low, self.high)

    def cdf(self, x: Any) -> Floats:
        return np.clip(self._between(self.low, x) / self.mass, 0, 1)

    def sf(self, x: Any) -> Floats:
        return np.clip(self._between(x, self.high) / self.mass, 0, 1)

    def ppf(self, q: Any) -> Floats:
        return self._quantile(q, 1 - q)

    def isf(self, q: Any) -> Floats:
        return self._quantile(1 - q, q)

    def support(self) -> tuple[float, float]:
        low, high = self.base.support()
        return max(low, self.low), min(high, self.high)


@dataclass(frozen=True, eq=False)
class Measured:
    """A CDF that runs straight from one measured value to the next."""

    values: Floats
    probabilities: Floats

    @classmethod
    def of(cls, samples: Any) -> "Measured":
        values, counts = np.unique(np.asarray(samples, dtype=float), return_counts=True)
        ranks = np.cumsum(counts) - counts / 2
        kept = np.linspace(0, len(values) - 1, min(len(values), MAX_KNOTS)).round().astype(int)
        return cls(values[kept], (ranks[kept] - ranks[0]) / (ranks[-1] - ranks[0]))

    def cdf(self, x: Any) -> Floats:
        return np.interp(x, self.values, self.probabilities)

    def sf(self, x: Any) -> Floats:
        return 1 - self.cdf(x)

    def ppf(self, q: Any) -> Floats:
        return np.interp(q, self.probabilities, self.values)

    def isf(self, q: Any) -> Floats:
        return self.ppf(1 - q)

    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])


def family(law: Any) -> str:
    """The `scipy.stats` name of a law, or "" if it has none."""
    dist = getattr(law, "dist", None)
    name = getattr(dist, "name", "")
    return name if type(getattr(stats, name, None)) is type(dist) else ""


def parameter_names(name: str) -> list[str]:
    shapes = getattr(stats, name).shapes
    return [*(shapes.replace(",", " ").split() if shapes else []), "loc", "scale"]


def parameters(law: Any) -> dict[str, float]:
    given = dict(zip(parameter_names(family(law)), law.args, strict=False)) | law.kwds
    return {"loc": 0.0, "scale": 1.0} | {key: float(value) for key, value in given.items()}


def at_score(law: Law, score: Floats) -> Floats:
    """The values x with F(x) = Φ(score)."""
    base = law.base if isinstance(law, Truncated) else law
    own = getattr(type(getattr(base, "dist", base)), "_ppf", None)
    if own is None or own is not stats.rv_continuous._ppf:
        return _exact_at_score(law, score)
    curve = _quantile_curve(cast(Hashable, law))
    return curve(np.clip(score, curve.x[0], curve.x[-1]))


@lru_cache(maxsize=MAX_INPUTS)
def _quantile_curve(law: Law) -> PchipInterpolator:
    """x against its score, for a family whose every quantile scipy would have to search for."""
    anchors = _exact_at_score(law, np.linspace(-6, 6, 49))
    x = np.interp(np.linspace(0, 48, 48 * 32 + 1), np.arange(49), anchors)
    scores, first = np.unique(score_of(law, x), return_index=True)
    return PchipInterpolator(scores[np.isfinite(scores)], x[first][np.isfinite(scores)])


def _exact_at_score(law: Law, score: Floats) -> Floats:
    tail = special.ndtr(-np.abs(score))
    upper = score > 0
    x = np.empty_like(tail)
    x[upper], x[~upper] = law.isf(tail[upper]), law.ppf(tail[~upper])
    return x


def score_of(law: Law, x: Floats) -> Floats:
    """The normal score Φ⁻¹(F(x)); infinite at the ends of the support."""
    below = law.cdf(x)
    return np.where(below < 0.5, special.ndtri(below), -special.ndtri(law.sf(x)))


def describe(law: Law) -> dict[str, Any]:
    """A law as plain data, which `rebuild` turns back."""
    if isinstance(law, Truncated):
        bounds = {"min": law.low, "max": law.high}
        return describe(law.base) | {k: v for k, v in bounds.items() if np.isfinite(v)}
    if isinstance(law, Measured):
        return {"values": law.values.tolist(), "probabilities": law.probabilities.tolist()}
    if not family(law):
        raise InputError("only the families of scipy.stats can be saved, not a class of your own")
    return {"family": family(law), "parameters": parameters(law)}


def rebuild(data: dict[str, Any]) -> Law:
    law: Law
    if "values" in data:
        law = Measured(np.array(data["values"]), np.array(data["probabilities"]))
    elif isinstance(dist := getattr(stats, data["family"], None), stats.rv_continuous):
        law = dist(**data["parameters"])
    else:
        raise InputError(f"this scipy has no distribution '{data['family']}'; upgrade scipy")
    if "min" in data or "max" in data:
        return Truncated(law, data.get("min", -np.inf), data.get("max", np.inf))
    return law
