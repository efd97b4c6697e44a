"""Where a best case is looked for: each input between its ends, whatever their correlations."""

from typing import Any

import numpy as np
from scipy import special

from rpce_loop.arrays import Flags, Floats
from rpce_loop.inputs.discrete import Discrete
from rpce_loop.inputs.distributions import (
    Distribution,
    Truncated,
    at_score,
    family,
    is_integer_valued,
    score_of,
)
from rpce_loop.inputs.space import Inputs

TAIL = 0.001  # of an unbounded input, that is left out on each side
LOGARITHMIC = ("loguniform", "reciprocal")
NEAR_END = 0.01  # of the range: a bound so close to that quantile is searched up to


class Box:
    """A place has a coordinate from 0 to 1 for each input. `ends` has shape (M, 2), and `cut` marks
    the inputs that go on beyond them."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.cut = np.array(
            [np.isinf(distribution.support()).any() for distribution in inputs.distributions]
        )
        self.ends = np.array([_ends(distribution) for distribution in inputs.distributions])
        self.values = {
            i: distribution.possible[
                (low <= distribution.possible) & (distribution.possible <= high)
            ]
            for i, distribution in inputs.discrete.items()
            for low, high in [self.ends[i]]
        }

    def points(self, places: Floats) -> Floats:
        columns = enumerate(np.clip(places, 0, 1).T)
        return self.inputs.tidied(np.column_stack([self._along(i, t) for i, t in columns]))

    def _along(self, i: int, t: Floats) -> Floats:
        distribution, (low, high) = self.inputs.distributions[i], self.ends[i]
        if (values := self.values.get(i)) is not None:
            return values[np.minimum(t * len(values), len(values) - 1).astype(int)]
        if self.cut[i]:
            inner = at_score(distribution, (1 - 2 * t) * special.ndtri(TAIL))
        elif family(distribution) in LOGARITHMIC and low > 0:
            inner = low * (high / low) ** t
        else:
            inner = low + t * (high - low)
        inner = np.where(t == 0, low, np.where(t == 1, high, inner))
        return np.round(inner) if _is_whole(distribution) else inner

    def places(self, x: Floats) -> Floats:
        """Roughly the inverse of `points`."""
        places = np.empty(x.shape)
        for i, distribution in enumerate(self.inputs.distributions):
            if (values := self.values.get(i)) is not None:
                places[:, i] = (np.abs(x[:, i, None] - values).argmin(axis=1) + 0.5) / len(values)
            elif self.cut[i]:
                places[:, i] = (1 - score_of(distribution, x[:, i]) / special.ndtri(TAIL)) / 2
            else:
                along: Any = (
                    np.log
                    if family(distribution) in LOGARITHMIC and self.ends[i, 0] > 0
                    else np.asarray
                )
                places[:, i] = np.interp(
                    along(x[:, i].clip(*self.ends[i])), along(self.ends[i]), (0, 1)
                )
        return np.clip(places, 0, 1)

    def holds(self, x: Floats) -> Flags:
        slack = 1e-3 * np.ptp(self.ends, axis=1)  # for points that were rounded by hand
        within = (self.ends[:, 0] - slack <= x) & (x <= self.ends[:, 1] + slack)
        return np.asarray((within & ~self.inputs.impossible(x)).all(axis=1))


def _is_whole(distribution: Distribution) -> bool:
    """A count with too many values to list."""
    return is_integer_valued(distribution) and not isinstance(distribution, Discrete)


def _ends(distribution: Distribution) -> Floats:
    support = np.array(distribution.support(), dtype=float)
    if np.isfinite(support).all():
        return support
    quantiles = at_score(distribution, special.ndtri(np.array([TAIL, 1 - TAIL])))
    near = np.abs(support - quantiles) <= NEAR_END * np.ptp(quantiles)
    # At a natural end, such as a lognormal's 0, a solver seldom works.
    return np.where(near & isinstance(distribution, Truncated | Discrete), support, quantiles)
