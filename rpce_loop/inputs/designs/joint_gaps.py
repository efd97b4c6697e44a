"""Gaps among several inputs: combinations that the runs lack, though each range is covered.

The report's sliders work out the readings at the end of this file again, and find them by name.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, product

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.inputs.designs.crowding import CROWD, distance_to
from rpce_loop.inputs.designs.gaps import (
    BY_CHANCE,
    EVEN_SPREAD,
    OUTWARD,
    Gap,
    Places,
    Reading,
    chance_of,
)

SLACK = 1e-9  # of a reading's spread
LEADING_WEIGHT = 0.2  # of the largest in a weighted sum, for an input to be named
CORNER_SHAPES = 8  # of a pair of inputs: a triangle and a square in each of four corners
QUADRATIC_NUMBERS = 6  # that a curve takes from the runs
CURVE_HANDICAP = 1.5  # a corner is easier to picture, so a curve must explain clearly more
LACKING = "the runs lack most combinations of {0} and {1}"
SWEEPS = (
    "the inputs were varied only one at a time, so no interaction was seen",
    "the inputs were varied only two at a time, so no interaction of three was seen",
)

Others = int | list[int]
Finding = tuple[float, tuple[int, ...], Callable[[], Gap]]  # the empty share, the inputs, the gap


class JointGaps:
    """Tests for combinations that the runs lack, against `fresh` points from the distribution.
    Each is made `among` some of the inputs."""

    def __init__(self, runs: Places, fresh: Places) -> None:
        self._runs = runs
        self._fresh = fresh
        # The fresh points cannot measure a share much smaller than a few of them.
        self._count = min(len(runs.x), len(fresh.x) // 4)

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
        """The gap, unless chance explains it. A reading with `chosen` numbers has two ends."""
        both_ends = chosen > 0
        if chance_of(self._empty(reading, both_ends), self._count, 1, chosen) < BY_CHANCE:
            return self._gap(words, inputs, reading, both_ends)
        return None

    def sweep(self, among: list[int]) -> Gap | None:
        """A one-at-a-time design, or one that moves two inputs at once from a common point."""
        base = np.median(self._runs.u[:, among], axis=0)
        for moved, words in enumerate(SWEEPS[: len(among) - 1], 1):
            reading = partial(_further_move, among, base, moved)
            if not reading(self._runs).any() and reading(self._fresh).any():
                return self._gap(words, (), reading, both_ends=False)
        return None

    def faces(self) -> Gap | None:
        """Runs that each hold some input at a common value, as on the faces of a cube."""
        counted = [np.unique(column, return_counts=True) for column in self._runs.u.T]
        common = [values[counts >= CROWD] for values, counts in counted]
        on_a_grid = any((counts >= CROWD).all() for _, counts in counted)
        reading = partial(_from_values, common)
        if on_a_grid or reading(self._runs).any():
            return None
        words = "every run holds some input at one of a few values, and all between is unseen"
        gap = self._tested(words, (), reading)
        return gap and replace(gap, scale=1 / OUTWARD)

    def middle(self) -> Gap | None:
        """Runs that all keep near the middle of the inputs' ranges."""
        return self._tested("no run has several inputs far from their middle", (), _from_middle)

    def plane(self, among: list[int]) -> Gap | None:
        """The weighted sum of the inputs that varies least in the runs, as fractions' sum does."""
        if len(among) < 3:
            return None
        centre, spread = self._fresh.x.mean(axis=0), self._fresh.x.std(axis=0)
        spread[spread == 0] = 1
        scaled = (((p.x - centre) / spread)[:, among] for p in (self._runs, self._fresh))
        weights = np.zeros(len(centre))
        weights[among] = _least_varying(*scaled)
        leading = np.flatnonzero(np.abs(weights) > LEADING_WEIGHT * np.abs(weights).max())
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
            empty = self._empty(partial(_corner, i, others, signs, square), both_ends=False)
            first, second = ("high" if sign > 0 else "low" for sign in signs)
            for k in np.flatnonzero(
                chance_of(empty, self._count, CORNER_SHAPES * tests) < BY_CHANCE
            ):
                words = f"no run has {{0}} {first} with {{1}} {second}, "
                words += f"which is {100 * empty[k]:.0f} % of the distribution"
                pair = (i, others[k])
                reading = partial(_corner, i, others[k], signs, square)
                yield empty[k], pair, partial(self._gap, words, pair, reading, False)

    def _curves(self, i: int, others: list[int], tests: int) -> Iterator[Finding]:
        seen, new = (_quadratic_terms(i, others, places) for places in (self._runs, self._fresh))
        weights = _least_varying(seen, new)
        empty = self._empty(partial(_curve, i, others, weights), both_ends=True)
        for k in np.flatnonzero(
            chance_of(empty, self._count, tests, QUADRATIC_NUMBERS) < BY_CHANCE
        ):
            pair = (i, others[k])
            reading = partial(_curve, i, others[k], weights[k])
            yield empty[k] / CURVE_HANDICAP, pair, partial(self._gap, LACKING, pair, reading, True)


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
    """The largest move from the base, after the `moved` largest."""
    return np.sort(np.abs(places.u[:, among] - base), axis=1)[:, -1 - moved]


def _from_values(values: list[Floats], places: Places) -> Floats:
    return np.min(list(map(distance_to, values, places.u.T)), axis=0)


def _from_middle(places: Places) -> Floats:
    return np.linalg.norm(places.u - 0.5, axis=1)


def _weighted_sum(centre: Floats, weights: Floats, places: Places) -> Floats:
    return (places.x - centre) @ weights


def _pair(i: int, others: Others, places: Places) -> tuple[Floats, Floats]:
    """Two inputs' positions about the middle, shape (n,); or (J, n) for a list of `others`."""
    first, second = np.broadcast_arrays(places.u[:, i] - 0.5, places.u[:, others].T - 0.5)
    return first, second


def _corner(i: int, others: Others, signs: tuple[int, ...], square: bool, places: Places) -> Floats:
    """How far each point lies towards a corner, which is cut off as a square or as a triangle."""
    a, b = (sign * u for sign, u in zip(signs, _pair(i, others, places), strict=True))
    return (np.minimum(a, b) if square else a + b).T


def _quadratic_terms(i: int, others: Others, places: Places) -> Floats:
    a, b = _pair(i, others, places)
    return np.stack([a, b, a * a, a * b, b * b], axis=-1)


def _curve(i: int, others: Others, weights: Floats, places: Places) -> Floats:
    return (_quadratic_terms(i, others, places) @ weights[..., None])[..., 0].T
