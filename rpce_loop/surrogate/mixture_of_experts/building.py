"""The part that a layout describes, fitted to some of the runs."""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.base_models import kernel_for, tuned
from rpce_loop.surrogate.gp.classifier import Gate, fit_gate
from rpce_loop.surrogate.gp.process import MAX_CENTRES, GaussianProcess, fit_process
from rpce_loop.surrogate.gp.regimes import GATE, ConstantExpert, Regimes, Side
from rpce_loop.surrogate.mixture_of_experts.layout import LEVEL, Bounds, Layout, among, handed_down
from rpce_loop.surrogate.runs import Runs, is_constant

MOST_BOUNDS = 300
LONGEST = 0.8  # a gate with longer lengths is sure that its boundary is flat, and stops looking
KEPT_BY, BROKEN_BY = 2.5, -4.0  # deviations; a bound outside these teaches nothing, or is wrong


class Builder:
    """`rows` are the training rows among the distinct points, in random order."""

    def __init__(self, runs: Runs, rows: Integers, is_final: bool = True) -> None:
        self._runs, self._rows, self._y = runs, rows, runs.responses
        self._is_final = is_final
        self._experts: dict[tuple[str, bytes], GaussianProcess] = {}
        self.unbounded = Bounds(*np.zeros((2, len(runs)), bool))

    def side(self, layout: Layout, bounds: Bounds) -> Side:
        if layout.sides:
            return self.regimes(layout, bounds)
        y = self._y[among(self._rows, layout.own)]
        if layout.kind == LEVEL or len(y) < 3 or is_constant(y):
            return ConstantExpert(float(np.median(y if len(y) else self._y[self._rows])))
        return self.expert(layout, bounds)[0]

    def regimes(self, layout: Layout, bounds: Bounds) -> Regimes:
        kind, sides = layout.kind, [*map(self.side, layout.sides, handed_down(layout, bounds))]
        rows = among(self._rows, layout.own)
        gate = self.gate(layout) if kind == GATE else None
        z = self._runs.points.standard(self._runs.basis)[:, rows]
        return Regimes(kind, sides[0], sides[1], gate, rows, z)

    def gate(self, layout: Layout) -> Gate:
        rows = among(self._rows, layout.own)
        gate = fit_gate(
            self._runs.basis, self._runs.points[rows], layout.sides[0].own[rows], LONGEST
        )
        return replace(gate, rows=rows[gate.rows])

    def expert(self, layout: Layout, bounds: Bounds) -> tuple[GaussianProcess, float]:
        """With the log chance that it keeps its bounds, as judged before it knew them."""
        y, others = self._y, among(self._rows, bounds.below | bounds.above)
        if (key := (layout.kind, bytes(layout.own))) not in self._experts:
            self._experts[key] = self._plain_expert(layout)
        part = self._experts[key]
        low, high = y[self._rows].min(), y[self._rows].max()
        hidden = np.array([-1 * bounds.below.any(), bounds.above.any()])
        part = replace(part, span=[low, high] + (high - low) * hidden)
        if not len(others) or len(part.rows) > MAX_CENTRES - MOST_BOUNDS:
            return part, 0.0
        return self._bounded(part, others, np.where(bounds.below[others], 1.0, -1.0))

    def _plain_expert(self, layout: Layout) -> GaussianProcess:
        """A fold takes no hint from the runs that it holds out."""
        points, rows = self._runs.points, among(self._rows, layout.own)
        kernel = kernel_for(layout.kind, self._runs.basis)
        hints = [layout.parameters] if self._is_final else []
        optimum = tuned(
            layout.kind, kernel, points.standard(kernel.basis)[:, rows], self._y[rows], hints
        )
        return fit_process(kernel, optimum, points, self._y, rows)[0]

    def _bounded(
        self, part: GaussianProcess, rows: Integers, signs: Floats
    ) -> tuple[GaussianProcess, float]:
        """A noisy run stands in for each bound that matters, with the same effect on the mean and
        the variance there."""
        points, limits = self._runs.points, part.warp.forward(self._y[rows])
        limits[np.isnan(limits)] = -np.inf  # beyond a logarithm's origin
        signs = signs * np.sign(part.warp.unit)
        mean, deviation = part.latent(points[rows])
        near = np.argsort(signs * (limits - mean) / deviation)[:MOST_BOUNDS]
        covariance = part.variance * part.covariance(points[rows[near]])
        taken, t, noise, chance = _stand_ins(mean[near], covariance, limits[near], signs[near])
        extended = np.r_[part.rows, rows[near[taken]]].astype(int)
        z = np.ascontiguousarray(points.standard(part.kernel.basis)[:, extended])
        noise = np.r_[np.zeros(len(part.rows)), noise / part.variance]
        part = replace(part, rows=extended, z=z, noise=noise)
        t = np.r_[part.warp.forward(self._y[extended[: len(extended) - len(t)]]), t]
        return replace(part, weights=linalg.cho_solve((part.root(), True), t - part.mean)), chance


def _stand_ins(
    mean: Floats, covariance: Floats, limits: Floats, signs: Floats
) -> tuple[list[int], Floats, Floats, float]:
    """One pass over the bounds, the most broken first: which were taken, their values and
    variances, and the log chance of them all."""
    taken, sites, chance, waiting = (
        list[int](),
        list[tuple[float, float]](),
        0.0,
        np.ones(len(mean), bool),
    )
    least = 1e-8 * covariance.diagonal() + np.finfo(float).tiny
    while True:
        spread = np.sqrt(np.maximum(covariance.diagonal(), least))
        room = np.where(waiting, signs * (limits - mean) / spread, np.inf)
        if not room[i := int(room.argmin())] < KEPT_BY:
            values, noise = np.reshape(sites, (-1, 2)).T
            return taken, values, noise, chance
        waiting[i], kept = False, special.log_ndtr(max(room[i], BROKEN_BY))
        chance += kept
        if room[i] > BROKEN_BY:
            pull = np.exp(-0.5 * room[i] ** 2 - kept) / np.sqrt(2 * np.pi)
            share = pull * (room[i] + pull)
            step = -signs[i] * spread[i] * pull / share
            taken.append(i)
            sites.append((mean[i] + step, spread[i] ** 2 * (1 / share - 1)))
            gain = covariance[i] * share / spread[i] ** 2
            mean, covariance = mean + gain * step, covariance - np.outer(gain, covariance[i])
