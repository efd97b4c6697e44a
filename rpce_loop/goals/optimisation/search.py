"""The best run so far, the best prediction, and how much may still be gained."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from rpce_loop.arrays import Floats, Integers
from rpce_loop.goals.optimisation.problem import Problem, Prospects
from rpce_loop.inputs.latin_hypercube import quasi_random
from rpce_loop.progress import report_progress
from rpce_loop.threads import serial_blas

SPREAD_POINTS, NEAR_POINTS, LEADING_RUNS = 2048, 1024, 8
POPULATION = 48
OVERHANG = 0.1  # beyond the box, so that its faces and corners are easy to reach
LIKELY = np.log(0.8)  # to be feasible, for a prediction to count
CANDIDATES, DRAWS, DRAWN_VALUES = 768, 400, 2**26
SURE = 0.9
NUDGE = 1e-10  # of the box: far above rounding, and below any band that the search can follow
NUDGED_POINTS = 32
TASK = "searching the surrogate"


class Pool(NamedTuple):
    places: Floats
    x: Floats
    prospects: Prospects


class Search:
    """`best` is the cost of the best feasible run, or infinite. `run` is its place among the runs,
    or that of the nearest miss, and None if no run lies in the box.

    `x` are the next runs' candidates, with their `prospects` and the `shares` of their doubt.
    `predicted` is the place among them of the best that is likely to be feasible, if any is.

    `leading` has the places of the best few runs. The best has some `luck` and some `breach`, as
    `Problem.luck_of` gives them. The constraints are `cramped` if they hold only on an edge.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.box = problem, problem.box
        self._rng = np.random.default_rng(len(problem.surrogates.runs))
        costs, margin = problem.runs[0], problem.runs[1:].min(axis=0, initial=np.inf)
        known = self.box.holds(problem.joint.run_points) & np.isfinite(costs) & ~np.isnan(margin)
        ranked = np.flatnonzero(known)[np.lexsort((costs[known], -np.minimum(margin[known], 0)))]
        self.run = int(ranked[0]) if len(ranked) else None
        self.best = float(costs[ranked[0]]) if len(ranked) and margin[ranked[0]] > 0 else np.inf
        self.leading, self.luck, self.breach = ranked[:LEADING_RUNS], 0.0, 0.0
        report_progress(TASK, 0)
        with serial_blas():
            if self.run is not None:
                self.luck, self.breach = problem.luck_of(self.run)
                problem.anchor_at(self.run)
            pool = self._explored(problem.joint.run_points[self.leading])
            self.cramped = np.isfinite(self.best) and not self._has_room(pool)
            rows = self._candidates(pool)
            self.x, self.prospects = pool.x[rows], pool.prospects.part(rows)
            self.predicted = 0 if self.prospects.log_feasible[0] > LIKELY else None
            self.gain = self._gain()

    def _pool(self, places: Floats) -> Pool:
        places = np.clip(places, 0, 1)
        return Pool(places, x := self.box.points(places), self.problem.prospects(x))

    def _explored(self, leading: Floats) -> Pool:
        inputs, rng = self.box.inputs, self._rng
        if inputs.combinations:
            x = inputs.combinations[0][self.box.holds(inputs.combinations[0])]
            return Pool(x, x, self.problem.prospects(x))
        places = [
            (1 + 2 * OVERHANG)
            * quasi_random(len(inputs), SPREAD_POINTS, len(self.problem.surrogates.runs))
            - OVERHANG
        ]
        if len(leading):
            centres = np.resize(self.box.places(leading), (NEAR_POINTS, len(inputs)))
            steps = 10 ** rng.uniform(-2.5, -0.3, (NEAR_POINTS, 1)) * rng.normal(size=centres.shape)
            # One input at a time too, which finds a better label, or a better valley along it.
            alone = rng.random(centres.shape) < 1 / len(inputs)
            places += [centres + steps, np.where(alone, rng.random(centres.shape), centres)]
        pools = [self._pool(np.vstack(places))]
        for goal in (_assured, lambda own: -own.merit(self.best)):
            self._evolve(goal, pools)
        return _joined(pools)

    def _evolve(self, goal: Callable[[Prospects], Floats], pools: list[Pool]) -> None:
        """Differential evolution from the best of the pools, which gain all that it tries."""

        def at(places: Floats) -> Floats:
            pools.append(self._pool(places.T))
            report_progress(TASK, len(pools) / (2 * generations + 4))  # of both evolutions
            return goal(pools[-1].prospects)

        first, generations = pools[0], min(20 + 6 * len(self.box.inputs), 120)
        start = first.places[np.argsort(goal(first.prospects))[:POPULATION]]
        optimize.differential_evolution(
            at,
            [(-OVERHANG, 1 + OVERHANG)] * start.shape[1],
            maxiter=generations,
            tol=0,
            atol=1e-5,
            recombination=0.9,
            rng=self._rng,
            polish=False,
            init=start + 1e-3 * self._rng.normal(size=start.shape),
            updating="deferred",
            vectorized=True,
        )

    def _has_room(self, pool: Pool) -> bool:
        """Whether some feasible point stays so when any continuous input is nudged."""
        nudges = NUDGE * np.eye(len(self.box.inputs))[self.box.inputs.continuous]
        if len(self.problem.runs) == 1 or not len(nudges):
            return True
        margins = pool.prospects.margin
        deepest = pool.places[np.argsort(-margins, kind="stable")[:NUDGED_POINTS]]
        nudged = deepest[:, None] + np.vstack([nudges, -nudges])
        margins = self._pool(np.vstack(list(nudged))).prospects.margin
        return bool((margins.reshape(len(deepest), -1) > 0).all(axis=1).any())

    def _candidates(self, pool: Pool) -> Integers:
        """The best prediction, and then points of merit that are not all in one place."""
        merit, cost = pool.prospects.merit(self.best), self.problem.joint.cost
        order = np.argsort(-merit, kind="stable")
        count = int(np.clip(DRAWN_VALUES // (DRAWS * (cost + 1)), 128, CANDIDATES))
        rows = [_assured(pool.prospects).argmin()]
        for cell, share in ((0.004, 0.1), (0.03, 0.3), (0.12, 0.6)):
            cells = pool.x[order] if pool.x is pool.places else np.floor(pool.places[order] / cell)
            firsts = np.sort(np.unique(cells, axis=0, return_index=True)[1])
            rows += order[firsts[: int(share * count)]].tolist()
        return np.array(rows)[np.sort(np.unique(pool.x[rows], axis=0, return_index=True)[1])]

    def _gain(self) -> float:
        """What the best of all candidates gains on the best run, at most, in nine draws of ten.
        A lucky run would not give its result again, so its luck is left to gain too."""
        joint = self.problem.joint
        errors = joint.correlated(self.x, DRAWS, self._rng)
        drawn = self.problem.drawn(self.x, errors)
        moved = drawn - np.nanmedian(np.nan_to_num(drawn), axis=1, keepdims=True)
        self.shares = joint.shares(errors, moved[0] - np.clip(moved[1:], -1, 1).sum(axis=0))
        works = self._rng.random((DRAWS, 1)) < self.problem.surrogates.success(self.x)
        # The search cannot land on an edge, so there the points next to it stand for those on it.
        slack = self.problem.least_bars[:, None] if self.cramped else 0.0
        feasible = (drawn[1:] > -slack).all(axis=0) & works & np.isfinite(drawn[0])
        lowest = np.where(feasible, drawn[0], np.inf).min(axis=1)
        least = np.quantile(lowest, 1 - SURE, method="lower")
        if np.isinf(self.best):
            return np.inf
        return max(self.best - float(least), 0.0) + self.luck


def _assured(own: Prospects) -> Floats:
    """Lowest at the best prediction that is likely to be feasible, or at the nearest to that."""
    short = np.maximum(LIKELY - own.log_feasible, 0)
    return np.where(short > 0, 1e3 + np.log1p(short), np.arcsinh(own.cost))


def _joined(pools: list[Pool]) -> Pool:
    places, x, each = zip(*pools, strict=True)
    return Pool(np.vstack(places), np.vstack(x), Prospects(*np.hstack(each)))
