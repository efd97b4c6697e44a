"""Whatever a Python program gives as an input, turned into a checked law."""

import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special, stats

from rpce_loop.errors import InputError
from rpce_loop.inputs import laws
from rpce_loop.inputs.discrete import Choice, Discrete, counted_law, is_count
from rpce_loop.inputs.laws import Law, Periodic, Tabulated

FURTHEST_SCORE, ANCHORS, BETWEEN_ANCHORS = 12.0, 193, 24


def as_law(given: Any) -> Law:
    if isinstance(given, Periodic):
        return _periodic(given)
    if isinstance(given, Choice):
        given = given.law()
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


def _value_count(law: Law) -> int:
    return len(law.possible if isinstance(law, Discrete) else laws.tied_values(law))


def _periodic(given: Periodic) -> Periodic:
    law = as_law(given.base)
    if laws.family(law) == "vonmises" and (turn := given.turn or laws.own_turn(law)):
        laws.check_one_turn(law, *turn)
        law = laws.truncate(law, *turn)
    low, high = given.turn or law.support()
    if isinstance(law, Discrete) or laws.is_whole_law(law) or not np.isfinite(high - low):
        raise InputError("a periodic input needs a continuous distribution with a min and a max")
    if not np.abs(np.array(law.support()) - (low + high) / 2).max() <= 0.500001 * (high - low):
        raise InputError(f"its distribution must lie within its turn, from {low:g} to {high:g}")
    return Periodic(law, (float(low), float(high)))


def _from_count(law: Any) -> Law:
    if hasattr(dist := getattr(law, "dist", law), "xk"):
        shift = law.support()[0] - dist.xk[0]
        return Choice(dist.xk + shift, dist.pk).law()
    return laws.rebuild(laws.describe(law)) if laws.family(law) else _listed(law)


def _listed(law: Any) -> Law:
    if (counted := counted_law(law, -np.inf, np.inf, {})) is None:
        raise InputError("it has too many values; use a family of scipy.stats, such as randint")
    values = counted.values if (counted.values % 1).any() else counted.values.astype(int)
    return Choice(values.tolist(), counted.masses.tolist()).law()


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
        scores = laws.score_of(SimpleNamespace(cdf=variable.cdf, sf=variable.ccdf), x)
    x, scores = x[np.isfinite(scores)], scores[np.isfinite(scores)]
    return Tabulated(np.maximum.accumulate(scores), x, (low, high))
