"""Whatever a Python program gives as an input, turned into a checked law."""

import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special, stats

from rpce_loop.errors import InputError
from rpce_loop.inputs import distributions
from rpce_loop.inputs.discrete import Choice, Discrete, counted_distribution, is_count
from rpce_loop.inputs.distributions import Distribution, Periodic, Tabulated

FURTHEST_SCORE, ANCHORS, BETWEEN_ANCHORS = 12.0, 193, 24


def as_distribution(given: Any) -> Distribution:
    if isinstance(given, Periodic):
        return _periodic(given)
    if isinstance(given, Choice):
        given = given.distribution()
    elif hasattr(given, "iccdf") and not isinstance(given, type):
        given = _from_random_variable(given)
    unfrozen = isinstance(given, stats.rv_continuous | stats.rv_discrete) and given.shapes
    unfrozen = unfrozen and not hasattr(given, "xk")
    if unfrozen or not all(hasattr(given, method) for method in ("cdf", "sf", "ppf", "isf")):
        raise InputError(
            "give a frozen scipy.stats distribution, such as stats.norm(20, 2), or a Choice"
        )
    with np.errstate(all="ignore"):
        sound = np.ndim(given.support()[0] if is_count(given) else given.ppf(0.25)) == 0
        if sound and is_count(given) and not np.isnan(given.support()).any():
            given = _from_count(given)
        if not sound or not (_value_count(given) > 1 or given.ppf(0.25) < given.ppf(0.75)):
            raise InputError(
                "these parameters give no spread of values; "
                "each must be one number in its family's range, and a scale must be above 0"
            )
    return given


def _value_count(distribution: Distribution) -> int:
    return len(
        distribution.possible
        if isinstance(distribution, Discrete)
        else distributions.tied_values(distribution)
    )


def _periodic(given: Periodic) -> Periodic:
    distribution = as_distribution(given.base)
    if distributions.family(distribution) == "vonmises" and (
        turn := given.turn or distributions.own_turn(distribution)
    ):
        distributions.check_one_turn(distribution, *turn)
        distribution = distributions.truncate(distribution, *turn)
    low, high = given.turn or distribution.support()
    if (
        isinstance(distribution, Discrete)
        or distributions.is_integer_valued(distribution)
        or not np.isfinite(high - low)
    ):
        raise InputError("a periodic input needs a continuous distribution with a min and a max")
    if not np.abs(np.array(distribution.support()) - (low + high) / 2).max() <= 0.500001 * (
        high - low
    ):
        raise InputError(f"its distribution must lie within its turn, from {low:g} to {high:g}")
    return Periodic(distribution, (float(low), float(high)))


def _from_count(distribution: Any) -> Distribution:
    if hasattr(dist := getattr(distribution, "dist", distribution), "xk"):
        shift = distribution.support()[0] - dist.xk[0]
        return Choice(dist.xk + shift, dist.pk).distribution()
    return (
        distributions.rebuild(distributions.describe(distribution))
        if distributions.family(distribution)
        else _listed(distribution)
    )


def _listed(distribution: Any) -> Distribution:
    if (counted := counted_distribution(distribution, -np.inf, np.inf, {})) is None:
        raise InputError("it has too many values; use a family of scipy.stats, such as randint")
    values = counted.values if (counted.values % 1).any() else counted.values.astype(int)
    return Choice(values.tolist(), counted.masses.tolist()).distribution()


def _from_random_variable(variable: Any) -> Any:
    """scipy's newer kind. Those that are no plain family become a table of their quantiles."""
    if np.ndim(middle := variable.median()) or np.isnan(middle):
        return stats.norm(0, np.nan)
    if isinstance(variable, stats.Normal):
        return stats.norm(float(variable.mean()), float(variable.standard_deviation()))
    low, high = map(float, variable.support())
    if isinstance(variable, stats.Uniform):
        return stats.uniform(low, high - low)
    if "DiscreteDistribution" in (kind.__name__ for kind in type(variable).__mro__):  # not public
        return _listed(
            SimpleNamespace(support=variable.support, pmf=variable.pmf, ppf=variable.icdf)
        )
    tails = special.ndtr(np.linspace(-FURTHEST_SCORE, 0, ANCHORS // 2 + 1))
    with warnings.catch_warnings(action="ignore"):  # scipy's, this far out
        anchors = np.r_[variable.icdf(tails), variable.iccdf(tails[:-1])]
        anchors = np.unique(anchors[np.isfinite(anchors)])
        steps = np.arange((len(anchors) - 1) * BETWEEN_ANCHORS + 1) / BETWEEN_ANCHORS
        x = np.interp(steps, np.arange(len(anchors)), anchors)
        scores = distributions.score_of(SimpleNamespace(cdf=variable.cdf, sf=variable.ccdf), x)
    x, scores = x[np.isfinite(scores)], scores[np.isfinite(scores)]
    return Tabulated(np.maximum.accumulate(scores), x, (low, high))
