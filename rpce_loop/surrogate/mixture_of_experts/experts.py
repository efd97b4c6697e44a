"""The experts and gates of a tree of regimes, fitted to some of the runs."""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.base_models import kernel_for, most_likely_of_two_starts
from rpce_loop.surrogate.gp.classifier import Gate, fit_gate
from rpce_loop.surrogate.gp.process import MAX_CENTRES, GaussianProcess, fit_process
from rpce_loop.surrogate.gp.regimes import GATE, ConstantExpert, Regimes, Side
from rpce_loop.surrogate.mixture_of_experts.tree import (
    PLATEAU,
    Bounds,
    RegimeTree,
    bounds_of_sides,
)
from rpce_loop.surrogate.runs import Runs, is_constant

MOST_BOUNDS = 300  # the tightest, for speed
LONGEST_GATE_LENGTH = 0.8  # with longer ones a gate is sure that its boundary is flat
# A bound that holds by more standard deviations than the first teaches nothing. One that is broken
# by more than the second is taken to be wrong.
KEPT_BY, BROKEN_BY = 2.5, -4.0


class MixtureFitter:
    """Fits trees to the distinct points `rows`, which come in random order.

    Only a final fit may start from a tree's hyperparameters, which have seen every run.
    """

    def __init__(self, runs: Runs, rows: Integers, is_final: bool = True) -> None:
        self._runs, self._rows = runs, rows
        self._y = runs.responses
        self._is_final = is_final
        self._unbounded_experts: dict[tuple[str, bytes], GaussianProcess] = {}
        self.no_bounds = Bounds(*np.zeros((2, len(runs)), bool))

    def mixture(self, tree: RegimeTree, bounds: Bounds) -> Regimes:
        first, second = map(self._side, tree.sides, bounds_of_sides(tree, bounds))
        rows = tree.members_among(self._rows)
        gate = self.gate(tree) if tree.kind == GATE else None
        z = self._runs.points.standard(self._runs.basis)[:, rows]
        return Regimes(tree.kind, first, second, gate, rows, z)

    def _side(self, tree: RegimeTree, bounds: Bounds) -> Side:
        if tree.sides:
            return self.mixture(tree, bounds)
        y = self._y[tree.members_among(self._rows)]
        if tree.kind == PLATEAU or len(y) < 3 or is_constant(y):
            return ConstantExpert(float(np.median(y if len(y) else self._y[self._rows])))
        return self.expert(tree, bounds)[0]

    def gate(self, tree: RegimeTree) -> Gate:
        """A classifier that is positive on the tree's first side."""
        rows = tree.members_among(self._rows)
        on_first_side = tree.sides[0].members[rows]
        points = self._runs.points[rows]
        gate = fit_gate(self._runs.basis, points, on_first_side, LONGEST_GATE_LENGTH)
        return replace(gate, rows=rows[gate.rows])

    def expert(self, leaf: RegimeTree, bounds: Bounds) -> tuple[GaussianProcess, float]:
        """A leaf's expert, and the log probability of its bounds before it knew them."""
        expert = self._unbounded_expert(leaf)
        low, high = self._y[self._rows].min(), self._y[self._rows].max()
        # Where it is hidden, it may go far beyond the results that show.
        span = np.array([low, high])
        if bounds.below.any():
            span[0] -= high - low
        if bounds.above.any():
            span[1] += high - low
        expert = replace(expert, span=span)
        bounded = self._rows[(bounds.below | bounds.above)[self._rows]]
        if not len(bounded) or len(expert.rows) > MAX_CENTRES - MOST_BOUNDS:
            return expert, 0.0
        return self._with_bounds(expert, bounded, np.where(bounds.below[bounded], 1.0, -1.0))

    def _unbounded_expert(self, leaf: RegimeTree) -> GaussianProcess:
        key = leaf.kind, bytes(leaf.members)
        if key not in self._unbounded_experts:
            points, rows = self._runs.points, leaf.members_among(self._rows)
            kernel = kernel_for(leaf.kind, self._runs.basis)
            z = points.standard(kernel.basis)[:, rows]
            hint = leaf.parameters if self._is_final else None
            optimum = most_likely_of_two_starts(leaf.kind, kernel, z, self._y[rows], hint)
            self._unbounded_experts[key] = fit_process(kernel, optimum, points, self._y, rows)[0]
        return self._unbounded_experts[key]

    def _with_bounds(
        self, expert: GaussianProcess, rows: Integers, signs: Floats
    ) -> tuple[GaussianProcess, float]:
        """Condition on signs · (y − expert) > 0 at the `rows`, by noisy pseudo-observations."""
        points = self._runs.points
        limits = expert.warp.forward(self._y[rows])
        limits[np.isnan(limits)] = -np.inf  # beyond a logarithm's origin
        signs = signs * np.sign(expert.warp.unit)
        mean, deviation = expert.latent(points[rows])
        tightest = np.argsort(signs * (limits - mean) / deviation)[:MOST_BOUNDS]
        covariance = expert.variance * expert.covariance(points[rows[tightest]])
        taken, values, variances, log_probability = pseudo_observations(
            mean[tightest], covariance, limits[tightest], signs[tightest]
        )
        extended = np.r_[expert.rows, rows[tightest[taken]]].astype(int)
        z = np.ascontiguousarray(points.standard(expert.kernel.basis)[:, extended])
        noise = np.r_[np.zeros(len(expert.rows)), variances / expert.variance]
        observed = np.r_[expert.warp.forward(self._y[expert.rows]), values]
        expert = replace(expert, rows=extended, z=z, noise=noise)
        weights = linalg.cho_solve((expert.root(), True), observed - expert.mean)
        return replace(expert, weights=weights), log_probability


def pseudo_observations(
    mean: Floats, covariance: Floats, limits: Floats, signs: Floats
) -> tuple[list[int], Floats, Floats, float]:
    """Noisy observations that move f ~ N(mean, covariance) as signs · (limits − f) > 0 does.

    This is one pass of moment matching, the most broken bound first. For a bound that holds by α
    standard deviations σ, let λ = φ(α) / Φ(α) and δ = λ (α + λ). Truncation moves the mean by σλ
    and shrinks the variance by the share δ. So does an observation at σλ/δ from the mean, with the
    variance σ² (1/δ − 1).

    Returns the indices of the bounds that were taken, their observations and variances, and the
    log probability of all the bounds.
    """
    taken: list[int] = []
    values: list[float] = []
    variances: list[float] = []
    log_probability = 0.0
    waiting = np.ones(len(mean), bool)
    least_variance = 1e-8 * covariance.diagonal() + np.finfo(float).tiny
    while True:
        sigma = np.sqrt(np.maximum(covariance.diagonal(), least_variance))
        alpha = np.where(waiting, signs * (limits - mean) / sigma, np.inf)
        i = int(alpha.argmin())
        if not alpha[i] < KEPT_BY:
            return taken, np.array(values), np.array(variances), log_probability
        waiting[i] = False
        log_kept = special.log_ndtr(max(alpha[i], BROKEN_BY))
        log_probability += log_kept
        if alpha[i] > BROKEN_BY:
            mills_ratio = np.exp(-0.5 * alpha[i] ** 2 - log_kept) / np.sqrt(2 * np.pi)
            shrinkage = mills_ratio * (alpha[i] + mills_ratio)
            step = -signs[i] * sigma[i] * mills_ratio / shrinkage
            taken.append(i)
            values.append(mean[i] + step)
            variances.append(sigma[i] ** 2 * (1 / shrinkage - 1))
            gain = covariance[i] * shrinkage / sigma[i] ** 2
            mean = mean + gain * step
            covariance = covariance - np.outer(gain, covariance[i])
