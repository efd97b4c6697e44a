"""The parts of the inputs' distribution that a design leaves empty, beyond what chance would.

Each test reduces a point to one *reading*, and asks what share m of the distribution reads unlike
any run. N random runs leave that much empty with a chance of about C(N, k) (1 − m)^(N − k), where k
numbers of the reading were chosen after a look at the runs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy import special

from rpce_loop.arrays import Floats
from rpce_loop.inputs.crowding import distance_to, spacing
from rpce_loop.inputs.laws import mass_below
from rpce_loop.inputs.space import Inputs

BY_CHANCE = 0.002  # that a random design fails one family of tests
# At this distance from the runs, in an input's probability, the doubt equals the output's spread.
REACH = 0.25
OUTWARD = 2.0  # beyond the last run, distance counts double
MOST_DOUBT = 16.0
EVEN_SPREAD = 12**-0.5  # of a position; other readings are scaled to it
STANDS_OUT = 2.5  # times the usual step between an input's values
SLACK = 1e-9  # of a reading's spread
SWEEPS = (
    "the inputs were varied only one at a time, so no interaction was seen",
    "the inputs were varied only two at a time, so no interaction of three was seen",
)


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


Others = int | list[int]
Finding = tuple[float, tuple[int, ...], Callable[[], Gap]]  # the empty share, the inputs, the gap


def _unlikely(empty: Floats | float, runs: int, tests: int, chosen: int = 0) -> np.ndarray:
    left = np.log(np.maximum(1 - empty, 1e-300))
    ways = np.log(tests) - np.log(runs + 1) - special.betaln(max(runs - chosen, 0) + 1, chosen + 1)
    return np.asarray((runs > chosen) & (ways + (runs - chosen) * left < np.log(BY_CHANCE)))


def _position(i: int, places: Places) -> Floats:
    return places.u[:, i]


def levels(runs: Places, i: int, radius: float) -> Floats:
    """An input's values in order, with those that follow within `radius` merged into one."""
    order = np.argsort(runs.x[:, i])
    level = np.cumsum(np.diff(runs.u[order, i], prepend=-np.inf) > radius) - 1
    return np.bincount(level, runs.x[order, i]) / np.bincount(level)


def gap_in_one(inputs: Inputs, runs: Places, i: int, radius: float) -> Gap | None:
    """A stretch of one input without a run, or the steps between its few values."""
    law, values, count = inputs.laws[i], np.unique(runs.x[:, i]), len(runs.x)
    masses = np.maximum(np.r_[mass_below(law, values), 1] - np.r_[0, law.cdf(values)], 0)
    empty = _unlikely(masses, count, len(inputs), 1)
    empty[[0, -1]] = _unlikely(masses[[0, -1]], count, 2 * len(inputs))
    if not (radius or empty.any()):
        return None
    k, few = int(np.argmax(masses * empty)), len(levels(runs, i, radius))
    stands_out = masses[k] > STANDS_OUT * np.median(np.sort(masses)[-few:])
    if len(values) == 1:
        words = "{} never varied, so its effect is unknown"
    elif empty[k] and (not radius or few == 1 or stands_out):
        low, high = (f"{values[j % len(values)]:.4g}" for j in (k - 1, k))
        ends = {0: f"below {high}", len(values): f"above {low}"}
        stretch = ends.get(k, f"between {low} and {high}")
        words = f"no run has {{}} {stretch}, which is {100 * masses[k]:.0f} % of its distribution"
    else:
        exact = few == len(np.unique(runs.u[:, i].round(9)))
        kind = "values" if exact else "tight groups of values"
        words = f"only {few} {kind} were tried for {{}}"
    seen = np.sort(runs.u[:, i])
    allowance = 2 * float(np.median(spacing(seen)))
    return Gap(words, (i,), partial(_position, i), seen, allowance=allowance, filled=False)


class Joint:
    """Combinations that the runs lack, judged against `fresh` points from the distribution."""

    def __init__(self, runs: Places, fresh: Places) -> None:
        self._runs, self._fresh = runs, fresh
        self._count, self._dimension = runs.x.shape

    def _empty(self, reading: Reading, both_ends: bool) -> Floats:
        """The share of the fresh points that read beyond the runs; a reading may have columns."""
        seen, new = reading(self._runs), reading(self._fresh)
        slack = SLACK * new.std(axis=0)
        beyond = new > seen.max(axis=0) + slack
        if both_ends:
            beyond |= new < seen.min(axis=0) - slack
        return beyond.sum(axis=0) / (len(new) + 1)

    def _gap(self, words: str, inputs: tuple[int, ...], reading: Reading, both_ends: bool) -> Gap:
        seen = reading(self._runs)
        ends = np.array([seen.min() if both_ends else -np.inf, seen.max()])
        return Gap(words, inputs, reading, ends, EVEN_SPREAD / reading(self._fresh).std())

    def _tested(
        self, words: str, inputs: tuple[int, ...], reading: Reading, chosen: int = 0
    ) -> Gap | None:
        unlikely = _unlikely(self._empty(reading, chosen > 0), self._count, 1, chosen)
        return self._gap(words, inputs, reading, chosen > 0) if unlikely else None

    def sweep(self, among: list[int]) -> Gap | None:
        """Runs that move only one or two inputs at once from a common point."""
        base = np.median(self._runs.u[:, among], axis=0)
        for moved, words in enumerate(SWEEPS[: len(among) - 1], 1):
            reading = partial(_further_move, among, base, moved)
            if not reading(self._runs).any() and reading(self._fresh).any():
                return self._gap(words, (), reading, both_ends=False)
        return None

    def middle(self) -> Gap | None:
        return self._tested("no run has several inputs far from their middle", (), _from_middle)

    def plane(self, among: list[int]) -> Gap | None:
        """The weighted sum of the inputs that varies least in the runs, as fractions' sum does."""
        centre, spread = self._fresh.x.mean(axis=0), self._fresh.x.std(axis=0)
        spread[spread == 0] = 1
        scaled = (((p.x - centre) / spread)[:, among] for p in (self._runs, self._fresh))
        weights = np.zeros(self._dimension)
        weights[among] = _least_varying(*scaled)
        leading = np.flatnonzero(np.abs(weights) > 0.2 * np.abs(weights).max())
        words = "the runs hold a weighted sum of {} to a part of its range"
        reading = partial(_weighted_sum, centre, weights / spread)
        gap = self._tested(words, tuple(leading.tolist()), reading, len(among) + 1)
        return gap if len(leading) > 2 else None

    def pairs(self, among: list[int], most: int) -> list[Gap]:
        """The emptiest pairs, each by its worst corner or by a curve that the runs keep to."""
        tests = len(among) * (len(among) - 1) // 2
        found = [
            finding
            for place, i in enumerate(among[:-1], 1)
            for search in (self._corners, self._curves)
            for finding in search(i, among[place:], tests)
        ]
        worst: dict[tuple[int, ...], Callable[[], Gap]] = {}
        for _, pair, make in sorted(found, key=lambda finding: -finding[0]):
            worst.setdefault(pair, make)
        return [make() for make in islice(worst.values(), most)]

    def _corners(self, i: int, others: list[int], tests: int) -> Iterator[Finding]:
        for signs, square in product(product((1, -1), repeat=2), (False, True)):
            empty = self._empty(partial(_corner, i, others, signs, square), False)
            first, second = ("high" if sign > 0 else "low" for sign in signs)
            for k in np.flatnonzero(_unlikely(empty, self._count, 8 * tests)):
                words = f"no run has {{0}} {first} with {{1}} {second}, "
                words += f"which is {100 * empty[k]:.0f} % of the distribution"
                pair, reading = (i, others[k]), partial(_corner, i, others[k], signs, square)
                yield empty[k], pair, partial(self._gap, words, pair, reading, False)

    def _curves(self, i: int, others: list[int], tests: int) -> Iterator[Finding]:
        seen, new = (_quadratic_terms(i, others, places) for places in (self._runs, self._fresh))
        weights = _least_varying(seen, new)
        empty = self._empty(partial(_curve, i, others, weights), True)
        for k in np.flatnonzero(_unlikely(empty, self._count, tests, 6)):
            words = "the runs lack most combinations of {0} and {1}"
            pair, reading = (i, others[k]), partial(_curve, i, others[k], weights[k])
            # A corner is easier to picture, so a curve must explain clearly more.
            yield empty[k] / 1.5, pair, partial(self._gap, words, pair, reading, True)


def _least_varying(seen: Floats, new: Floats) -> Floats:
    """The weights of terms (..., n, T) whose sum varies least in the runs, for its true spread."""

    def covariance(terms: Floats, ridge: float) -> Floats:
        centred = terms - terms.mean(axis=-2, keepdims=True)
        return centred.mT @ centred / terms.shape[-2] + ridge * np.eye(terms.shape[-1])

    # The ridges pass over a sum that does not vary under the distribution either.
    whitening = np.linalg.inv(np.linalg.cholesky(covariance(new, 1e-12)))
    vectors = np.linalg.eigh(whitening @ covariance(seen, 1e-10) @ whitening.mT)[1]
    return (whitening.mT @ vectors[..., :1])[..., 0]


def _further_move(among: list[int], base: Floats, moved: int, places: Places) -> Floats:
    return np.sort(np.abs(places.u[:, among] - base), axis=1)[:, -1 - moved]


def _from_middle(places: Places) -> Floats:
    return np.linalg.norm(places.u - 0.5, axis=1)


def _weighted_sum(centre: Floats, weights: Floats, places: Places) -> Floats:
    return (places.x - centre) @ weights


def _pair(i: int, others: Others, places: Places) -> tuple[Floats, Floats]:
    """Two inputs' positions about the middle, shape (n,); or (J, n) for a list of `others`."""
    first, second = np.broadcast_arrays(places.u[:, i] - 0.5, places.u[:, others].T - 0.5)
    return first, second


def _corner(i: int, others: Others, signs: tuple[int, ...], square: bool, places: Places) -> Floats:
    a, b = (sign * u for sign, u in zip(signs, _pair(i, others, places), strict=True))
    return (np.minimum(a, b) if square else a + b).T


def _quadratic_terms(i: int, others: Others, places: Places) -> Floats:
    a, b = _pair(i, others, places)
    return np.stack([a, b, a * a, a * b, b * b], axis=-1)


def _curve(i: int, others: Others, weights: Floats, places: Places) -> Floats:
    return (_quadratic_terms(i, others, places) @ weights[..., None])[..., 0].T
