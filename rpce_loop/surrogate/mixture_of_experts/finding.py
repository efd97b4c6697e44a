"""How many smooth regimes some runs have, and which run is whose.

One regime at a time is cut in two, in a few ways. Quick experts, first stiff and then supple, sort
the runs from each of those starts. Only the best outcome gets experts with tuned kernels.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.surrogate.base_models import kernel_for, scale_for
from rpce_loop.surrogate.gp.likelihood import most_likely
from rpce_loop.surrogate.gp.matern import Local
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.gp.warps import Plain
from rpce_loop.surrogate.mixture_of_experts.splitting import (
    FEWEST_RUNS,
    INFORMING_RUNS,
    Expert,
    Split,
    log_density,
    settled,
)
from rpce_loop.surrogate.runs import Runs, is_constant

EXPERTS = ("dense", "log dense")
MOST_REGIMES = 4
QUICK_RUNS, TUNING_RUNS = 120, 150
# A quick expert's kernel is exp(bend · u · u′) − 1: each rung has a bend, and a nugget.
LADDER = ((0.02, 1e-2), (0.1, 1e-3), (0.2, 1e-4), (0.3, 1e-6))
QUICK_SORTS, TUNED_SORTS, TUNINGS = 4, 6, 5
# Gains in log density: for each run, and in all.
WORTH_TUNING, DECISIVE, LEAST_GAIN = 0.15, 0.4, 10.0


class Found(NamedTuple):
    split: Split
    experts: list[Expert]


class Finder:
    """`rows` come in random order. Of the `smooth` parts, the local one says what matters."""

    def __init__(self, runs: Runs, rows: Integers, smooth: Mapping[str, GaussianProcess]) -> None:
        self._basis, self._points, self._y = runs.basis, runs.points[rows], runs.responses[rows]
        every, local = np.ones(len(rows), bool), smooth["local"]
        self._smooth = max(
            log_density(*Expert.of(part, self._points).scores(self._y, every)).sum()
            for part in smooth.values()
        )
        kernel, z = Local(runs.basis), self._points.standard(runs.basis)
        u = kernel.features(local.theta, kernel.embedded(z))
        u = u - u.mean(axis=1, keepdims=True)
        self._few = slice(QUICK_RUNS)
        self._voting = _voting(kernel.cross(local.theta, z[:, self._few], z))
        y, few = self._y[self._few], u[:, self._few]
        self._slopes = _slopes(few, y, local.nugget)
        self._u = few / np.sqrt((few * few).sum(axis=0).mean())
        self._ladder = [self._quick(*rung) for rung in LADDER]

    def _quick(self, bend: float, nugget: float) -> Expert:
        k, y = np.expm1(bend * self._u.T @ self._u) / bend, self._y[self._few]
        return Expert(k, k.diagonal(), nugget, Plain(y).warp(y[:0]))

    def expert(self, name: str, own: Flags, like: Expert | None = None) -> Expert:
        kernel, y = kernel_for(name, self._basis), self._y[own]
        z = self._points.standard(kernel.basis)
        scale = scale_for(name, y)
        hints = [like.parameters] if like and like.parameters is not None else []
        found = most_likely(kernel, scale, z[:, own][:, :TUNING_RUNS], y[:TUNING_RUNS], hints)
        variances = kernel.diagonal(found.theta, z)
        k = kernel.cross(found.theta, z[:, :INFORMING_RUNS], z)
        nugget = found.nugget * variances[own].mean()
        return Expert(k, variances, nugget, found.warp, name, found.parameters)

    def _best_expert(self, own: Flags, like: Expert | None) -> Expert:
        options = [self.expert(n, own, like if like and like.name == n else None) for n in EXPERTS]
        return max(options, key=lambda e: log_density(*e.scores(self._y, own))[own].sum())

    def _starts(self, own: Flags) -> Iterator[Flags]:
        """Cuts by the slopes' size and direction, by y, and by what a plane leaves of y."""
        slopes, y, u = self._slopes[:, own], self._y[self._few][own], self._u[:, own]
        sizes = np.linalg.norm(slopes, axis=0)
        plane = np.c_[u.T, np.ones(len(y))]
        left = y - plane @ np.linalg.lstsq(plane, y)[0]
        directions = _components(slopes / np.where(sizes > 0, sizes, 1))
        for values in (*_components(slopes)[:2], directions[0], sizes, y, left):
            cut = np.zeros(len(own), bool)
            cut[own] = _two_means(values)
            yield cut

    def _quick_split(self, labels: Integers, count: int) -> Split | None:
        y, voting, found = self._y[self._few], self._voting[self._few], list[Split]()
        parents = [k for k in range(count) if (labels == k).sum() >= 2 * FEWEST_RUNS]
        going = [np.where(cut, count, labels) for k in parents for cut in self._starts(labels == k)]
        for expert in self._ladder:
            starts = {start.tobytes(): start for start in going}.values()
            splits = [settled(y, [expert] * (count + 1), s, voting, QUICK_SORTS) for s in starts]
            found += filter(None, splits)
            going = [split.labels for split in splits if split]
        return max(found, key=lambda split: split.score, default=None)

    def _quick_score(self, labels: Integers, count: int) -> float:
        y, voting = self._y[self._few], self._voting[self._few]
        splits = [settled(y, [expert] * count, labels, voting, 1) for expert in self._ladder]
        return max((split.score for split in splits if split), default=-np.inf)

    def _tuned(self, labels: Integers, rival: float) -> Found | None:
        """Given up if it starts far behind the `rival` score."""
        best, count = None, labels.max() + 1
        labels = np.pad(labels, (0, len(self._y) - len(labels)), constant_values=-1)
        for _ in range(TUNINGS):
            members = [labels == k for k in range(count)]
            if any(own.sum() < FEWEST_RUNS or is_constant(self._y[own]) for own in members):
                break
            earlier = best.experts if best else [None] * count
            experts = [*map(self._best_expert, members, earlier)]
            split = settled(self._y, experts, labels, self._voting, TUNED_SORTS)
            if not split or (best and split.score < best.split.score):
                break
            best = Found(split, experts)
            if (split.labels == labels).all() or split.score < rival - 0.5 * len(labels):
                break
            labels = split.labels
        return best

    def found(self) -> Found | None:
        """Two or more regimes, if they beat the smooth parts decisively."""
        size = len(self._y)
        best, score, last, labels = None, self._smooth, -np.inf, np.zeros(size, int)
        for count in range(1, MOST_REGIMES):
            few = labels[self._few]
            if not (quick := self._quick_split(few, count)):
                break
            # Quick experts gain from any cut, and lose to tuned ones even with the right cut.
            gain = (quick.score - self._quick_score(few, count)) / len(few)
            lead = quick.score / len(few) - score / size
            if gain + (min(lead, 0) / 2 if count == 1 else 0) < WORTH_TUNING:
                break
            tuned = self._tuned(quick.labels, score)
            if not tuned or tuned.split.score < max(last, self._smooth - WORTH_TUNING * size):
                break
            if tuned.split.score > score + max(LEAST_GAIN, DECISIVE * size):
                best, score = tuned, tuned.split.score
            labels, last = tuned.split.labels, tuned.split.score
        return best


def _voting(k: Floats) -> Floats:
    """Kriging's weights on the leading runs, each of which is left out of its own."""
    inverse = np.linalg.inv(k[:, : len(k)] + 0.1 * np.eye(len(k)))
    weights = k.T @ inverse
    weights[: len(k)] = np.eye(len(k)) - inverse / inverse.diagonal()[:, None]
    return weights


def _slopes(u: Floats, y: Floats, nugget: float) -> Floats:
    """Of a Matérn process through the runs, at each of them."""
    apart = u[:, :, None] - u[:, None]
    s = np.sqrt((apart * apart).sum(axis=0))
    k = (1 + s + s * s / 3) * np.exp(-s) + max(nugget, 1e-8) * np.eye(len(y))
    weights = np.linalg.solve(k, (y - y.mean()) / y.std())
    return np.asarray(-(apart * (1 + s) * np.exp(-s)) @ weights)


def _components(values: Floats) -> Floats:
    return np.linalg.svd(values - values.mean(axis=1, keepdims=True), full_matrices=False)[2]


def _two_means(values: Floats) -> Flags:
    """The upper of the two groups that leave the least scatter."""
    ordered, below = np.sort(values - values.mean()), np.arange(1, len(values))
    gains = np.cumsum(ordered)[:-1] ** 2 / (below * below[::-1])
    ends = slice(FEWEST_RUNS - 1, len(values) - FEWEST_RUNS)
    return np.asarray(values - values.mean() > ordered[ends][gains[ends].argmax()])
