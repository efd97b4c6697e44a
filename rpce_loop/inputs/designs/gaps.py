"""The parts of the inputs' distribution that a design leaves empty, beyond what chance would.

Each test reduces a point to one *reading*, and asks what share m of the distribution reads unlike
any run. N random runs leave that much empty with a chance of about C(N, k) (1 − m)^(N − k), where k
numbers of the reading were chosen after a look at the runs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from rpce_loop.arrays import Floats
from rpce_loop.inputs.designs.crowding import distance_to, spacing
from rpce_loop.inputs.distributions import Distribution, mass_below
from rpce_loop.inputs.space import Inputs
from rpce_loop.inputs.standard import normal_scores

BY_CHANCE = 0.002  # that a random design fails one family of tests
SUSPECT = 0.05  # a stretch that is empty this seldom gets a part of the doubt
# At this distance from the runs, in an input's probability, the doubt equals the output's spread.
REACH = 0.25
OUTWARD = 2.0  # beyond the last run, distance counts double
MOST_DOUBT = 16.0
EVEN_SPREAD = 12**-0.5  # of a position; other readings are scaled to it
UNTRIED_DOUBT = 4.0  # at a label that no run has
WIDEST = 0.35  # of an input's distribution: two strata of a hypercube of six
STANDS_OUT = 2.5  # times the usual step between an input's values


class Places(NamedTuple):
    """Points (n, M), and their positions in the inputs' distributions."""

    x: Floats
    u: Floats


Reading = Callable[[Places], Floats]


@dataclass(frozen=True, eq=False)
class Gap:
    """`words` say what is unexplored, with {} for the names of the `inputs`.

    `seen` holds the runs' readings in order; or only the two ends, if all between is `filled`.
    """

    words: str
    inputs: tuple[int, ...]
    reading: Reading
    seen: Floats
    scale: float = 1.0
    allowance: float = 0.0
    filled: bool = True

    def doubt(self, places: Places) -> Floats:
        """The variance that no run rules out at each place, as a share of the output's."""
        values = self.reading(places)
        beyond = (values < self.seen[0]) | (values > self.seen[-1])
        distance = np.maximum(distance_to(self.seen, values) - self.allowance, 0) * self.scale
        weight = np.where(beyond, OUTWARD, 0.0 if self.filled else 1.0)
        return np.minimum((weight * distance / REACH) ** 4, MOST_DOUBT)


def chance_of(empty: Floats | float, runs: int, tests: int, chosen: int = 0) -> Floats:
    """How often a random design leaves this much empty, in any of so many tests."""
    spare, left = max(runs - chosen, 0), np.log(np.maximum(1 - empty, 1e-300))
    ways = np.log(tests) - np.log(spare + chosen + 1) - special.betaln(spare + 1, chosen + 1)
    return np.asarray(np.exp(np.minimum(ways + spare * left, 0)))


def _position(i: int, places: Places) -> Floats:
    return places.u[:, i]


def _score(i: int, side: int, places: Places) -> Floats:
    return side * normal_scores(places.u[:, i])


def levels(runs: Places, i: int, radius: float) -> Floats:
    """An input's values in order, with those that follow within `radius` merged into one."""
    order = np.argsort(runs.x[:, i])
    level = np.cumsum(np.diff(runs.u[order, i], prepend=-np.inf) > radius) - 1
    return np.bincount(level, runs.x[order, i]) / np.bincount(level)


def _is_among(i: int, values: Floats, places: Places) -> Floats:
    return np.isin(places.x[:, i], values).astype(float)


def untried_labels(inputs: Inputs, x: Floats) -> Iterator[Gap]:
    """No run says anything of another label, however unlikely that one is."""
    for i, distribution in inputs.discrete.items():
        if distribution.labels and len(untried := np.setdiff1d(distribution.possible, x[:, i])):
            texts = [inputs.shown(i, code) for code in untried]
            listed = " or ".join(texts[:3] + [f"{len(texts) - 3} more"] * (len(texts) > 3))
            words = "no run has {} = " + listed.replace("{", "{{").replace("}", "}}")
            scale = UNTRIED_DOUBT**0.25 * REACH / OUTWARD
            yield Gap(words, (i,), partial(_is_among, i, untried), np.zeros(2), scale)


def _masses_between(distribution: Distribution, values: Floats) -> Floats:
    """Below, between and above some sorted values."""
    return np.maximum(
        np.r_[mass_below(distribution, values), 1] - np.r_[0, distribution.cdf(values)], 0
    )


def unvisited(inputs: Inputs, x: Floats) -> list[str]:
    """The inputs with an untried label, or with an emptier stretch than any first design leaves."""
    x, untried = inputs.tidied(x), {gap.inputs[0] for gap in untried_labels(inputs, x)}
    ordered = (i for i in range(len(inputs.uncertain)) if not inputs.choices[i])
    masses = {
        i: _masses_between(inputs.distributions[i], np.unique(x[:, i])).max() for i in ordered
    }
    return [n for i, n in enumerate(inputs.uncertain) if i in untried or masses.get(i, 0) > WIDEST]


def gaps_in_one(inputs: Inputs, runs: Places, i: int, radius: float) -> Iterator[Gap]:
    """A stretch of one input without a run, or the steps between its few values; and its tails."""
    distribution, values, count = inputs.distributions[i], np.unique(runs.x[:, i]), len(runs.x)
    masses = _masses_between(distribution, values)
    chances = chance_of(masses, count, len(inputs), 1)
    chances[[0, -1]] = chance_of(masses[[0, -1]], count, 2 * len(inputs))
    empty, weights = chances < SUSPECT, BY_CHANCE / np.maximum(chances, BY_CHANCE)
    if not (radius or empty.any()):
        return

    def stretch(k: int) -> str:
        low, high = (f"{values[j % len(values)]:.4g}" for j in (k - 1, k))
        ends = {0: f"below {high}", len(values): f"above {low}"}
        where = ends.get(k, f"between {low} and {high}")
        return f"no run has {{}} {where}, which is {100 * masses[k]:.0f} % of its distribution"

    k, few = int(np.argmax(masses * empty)), len(levels(runs, i, radius))
    stands_out = masses[k] > STANDS_OUT * np.median(np.sort(masses)[-few:])
    if len(values) == 1:
        words = "{} never varied, so its effect is unknown"
    elif empty[k] and (not radius or few == 1 or stands_out):
        words = stretch(k)
    else:
        exact = few == len(np.unique(runs.u[:, i].round(9)))
        words = f"only {few} {'values' if exact else 'tight groups of values'} were tried for {{}}"
    seen, scale = np.sort(runs.u[:, i]), 1.0 if radius else weights.max() ** 0.25
    allowance = 2 * float(np.median(spacing(seen)))
    yield Gap(words, (i,), partial(_position, i), seen, scale, allowance, filled=False)
    # An endless tail is short in probability and long in value, so its distance is in scores.
    for side, k, end in zip((-1, 1), (0, len(values)), distribution.support(), strict=True):
        if np.isinf(end) and empty[k] and len(values) > 1:
            reading = partial(_score, i, side)
            reached = np.array([-np.inf, reading(runs).max()])
            yield Gap(stretch(k), (i,), reading, reached, EVEN_SPREAD * weights[k] ** 0.5)
