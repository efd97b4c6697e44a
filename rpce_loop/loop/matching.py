"""Recognising points and results that come back rounded, as they do from a spreadsheet.

Two values are the same if one is the other rounded to the digits given, and the rounding is small
beside their spread. One row can agree by chance, so a doubtful pair counts only if the rest of its
table agrees too.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.inputs.space import Inputs
from rpce_loop.loop.digits import NOISE, last_places
from rpce_loop.loop.replicates import agree_by_chance, retold_rows, scatter_of

DIGITS = 5.1e-3  # relative: three significant digits
DECIMALS = 0.01  # of the spread: what a fixed number of decimals may cost
FURTHEST = 0.1  # of the spread; further off it is another value, however few its digits
RESULT_SPREAD = 4  # standard deviations
HALF_STEP = 0.55  # of the last digit, with room for rounding twice
COMPUTED = 1e-6  # relative: a value with a finer last digit was not typed
ANSWERING, RETOLD = 0.5, 0.8  # the shares of a table that show what it is
SEVERAL = 3  # rows, which do not all agree by chance
NEIGHBOURS = 16

NEW, REPEAT = -1, -2


def place_results(
    inputs: Inputs,
    waiting: Floats,
    known: tuple[Floats, Floats],
    told: tuple[Floats, Floats],
    retelling: bool = True,
) -> Integers:
    """For each told row: the `waiting` point that it answers, REPEAT if it is known, or else NEW.

    `known` and `told` hold points and responses (n, outputs), with NaN for a failure. The
    known failures are among `waiting` too, for a result to replace.

    Tables are often told again, but a program's calls are not. So without `retelling`, a result
    that may agree with another by chance is a new one.
    """
    domain = inputs.fitted_over
    quartiles = np.array(
        [distribution.ppf(0.75) - distribution.ppf(0.25) for distribution in domain.distributions]
    )
    spread = np.where(quartiles > 0, quartiles, np.ptp(domain.ranges, axis=1))
    for i, distribution in domain.discrete.items():
        spread[i] = distribution.step
    repeats = _keep_replicates(spread, known, told, _repeats(spread, known, told), retelling)
    pending = ~_among(waiting, known[0][_failed(known[1])])

    pairs = _Pairs.of(told[0], waiting, spread, preferred=pending)
    fresh = ~repeats[pairs.row]
    places = pairs.assign(fresh)
    if (places >= 0).sum() < ANSWERING * (~repeats).sum():  # old runs, some of them near by chance
        places = pairs.assign(fresh & pairs.sure)
    # A point that was asked for twice has the same result twice, and must not wait for ever.
    pending[places[places >= 0]] = False
    again = pairs.assign(~fresh & pairs.sure, among=pending)
    return np.where(repeats, np.where(again >= 0, again, REPEAT), places)


def _failed(y: Floats) -> Flags:
    return np.isnan(y).sum(axis=1) > 0


def _among(points: Floats, others: Floats) -> Flags:
    """Which points are in `others`; of equal ones, only as many as it holds."""
    left, found = Counter(map(tuple, others)), np.zeros(len(points), dtype=bool)
    for i, point in enumerate(map(tuple, points)):
        found[i] = left[point] > 0
        left[point] -= 1
    return found


def _repeats(spread: Floats, known: tuple[Floats, Floats], told: tuple[Floats, Floats]) -> Flags:
    """Which told rows say what a known run, or an earlier row, has said."""
    (known_x, known_y), (x, y) = known, told
    failed, good = _failed(y), ~_failed(known_y)
    rows = np.hstack([x, np.where(failed[:, None], np.inf, y)])
    repeats = np.ones(len(x), dtype=bool)
    repeats[np.unique(rows, axis=0, return_index=True)[1]] = False

    visits = _Pairs.of(x, known_x, spread)
    revisiting = visits.row[visits.rounded & visits.computed]
    repeats[revisiting[failed[revisiting]]] = True  # a failure adds nothing to a known point
    results = np.flatnonzero(~repeats & ~failed)
    if not good.any():
        return repeats

    scatter = RESULT_SPREAD * known_y[good].std(axis=0)
    size = np.abs(known_y[good]).max(axis=0)
    scatter = np.where(scatter > NOISE * size, scatter, DIGITS / FURTHEST * size)
    pairs = _Pairs.of(rows[results], np.hstack(known)[good], np.r_[spread, scatter])
    same = pairs.assign(pairs.rounded) >= 0
    # Replicates return to known points with other results, of which a few agree by chance.
    returns = min(np.isin(results, visits.row[visits.rounded]).sum(), good.sum())
    if same.sum() < RETOLD * returns:
        same = pairs.assign(pairs.equal) >= 0
    elif same.sum() < SEVERAL:
        same = pairs.assign(pairs.rounded & pairs.computed) >= 0
    repeats[results[same]] = True
    return repeats


def _keep_replicates(
    spread: Floats,
    known: tuple[Floats, Floats],
    told: tuple[Floats, Floats],
    repeats: Flags,
    retelling: bool,
) -> Flags:
    """The `repeats`, without those that equal another run only by chance."""
    rows, good = np.flatnonzero(~_failed(told[1])), ~_failed(known[1])
    if not repeats[rows].any():
        return repeats
    x, known_x = told[0][rows], known[0][good]
    visits = _Pairs.of(x, known_x, spread)
    same = visits.rounded & visits.computed
    # Backwards, so that a row ends at the nearest of the points that it is a rounding of.
    for row, group in zip(visits.row[same][::-1], visits.group[same][::-1], strict=True):
        x[row] = known_x[visits.members[group][0]]
    points = np.unique(np.vstack([known_x, x]), axis=0, return_inverse=True)[1].ravel()
    y = np.vstack([known[1][good], told[1][rows]])
    # A result that came back rounded differs from its run, but is no sign of scatter.
    kept = np.r_[np.ones(len(known_x), bool), ~repeats[rows]]
    scatter = scatter_of(points[kept], y[kept]) if kept.any() else np.zeros(y.shape[1])
    if (retelling and not scatter.any()) or not agree_by_chance(y, scatter):
        return repeats

    runs = np.unique(np.c_[points, y], axis=0, return_inverse=True)[1].ravel()
    old, new = np.split(runs, [len(known_x)])
    old = old[np.isin(points[: len(old)], points[len(old) :])]
    found = repeats.copy()
    # A row that is only a rounding of a known run stays a repeat, and so do its equals.
    rounded = repeats[rows] & ~np.isin(new, runs[kept])
    retold = retold_rows(old, new) if retelling else np.zeros(len(new), bool)
    found[rows] = repeats[rows] if retelling and rounded.any() else rounded | retold
    return found


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Rows and the points within rounding's reach of them, the nearest pairs first."""

    count: int
    row: Integers
    group: Integers  # of equal points
    members: dict[int, list[int]]
    equal: Flags
    rounded: Flags  # one is the other, rounded
    sure: Flags  # and to digits that keep any value within reach
    computed: Flags  # where they differ, one is too long to be a typed step from the other

    @classmethod
    def of(
        cls, rows: Floats, points: Floats, spread: Floats, preferred: Flags | None = None
    ) -> "_Pairs":
        distinct, groups = np.unique(points, axis=0, return_inverse=True)
        members = defaultdict(list)
        for i in range(len(points)) if preferred is None else np.argsort(~preferred, kind="stable"):
            members[int(groups[i])].append(int(i))
        scale = np.where(spread > 0, spread, 1)
        gaps, nearest = KDTree(distinct / scale).query(
            rows / scale, NEIGHBOURS, p=np.inf, distance_upper_bound=FURTHEST
        )
        row, rank = np.nonzero(np.isfinite(gaps))
        order = np.argsort(gaps[row, rank], kind="stable")
        row, group = row[order], nearest[row, rank][order]

        gap, size = np.abs(rows[row] - distinct[group]), np.abs(rows[row])
        reach = np.clip(DIGITS * size, DECIMALS * spread, FURTHEST * spread)
        steps = last_places(rows)[row], last_places(distinct)[group]
        coarse, fine, equal = np.maximum(*steps), np.minimum(*steps), gap <= NOISE * size
        rounded = gap <= HALF_STEP * coarse
        sure = rounded & (HALF_STEP * coarse <= 2 * reach)
        computed = fine <= COMPUTED * np.maximum(size, gap)
        near = (gap <= reach).all(axis=1)
        tests = [(equal | test).all(axis=1)[near] for test in (equal, rounded, sure, computed)]
        return cls(len(rows), row[near], group[near], members, *tests)

    def assign(self, allowed: Flags, among: Flags | None = None) -> Integers:
        """Each row's point by the allowed pairs, or NEW. No point is given twice."""
        free = {
            group: iter([i for i in points if among is None or among[i]])
            for group, points in self.members.items()
        }
        places = np.full(self.count, NEW)
        for row, group in zip(self.row[allowed], self.group[allowed], strict=True):
            if places[row] == NEW:
                places[row] = next(free[group], NEW)
        return places
