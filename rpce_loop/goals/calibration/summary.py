"""Draws x (n, M) from a posterior, summed up: each input's figures, and what is identifiable."""

from typing import Any

import numpy as np
from scipy import special, stats
from scipy.sparse import csgraph

from rpce_loop.arrays import Floats
from rpce_loop.inputs.discrete import label_text
from rpce_loop.inputs.distributions import Periodic
from rpce_loop.inputs.space import Inputs

LEAST_INFORMATION = 0.12  # nats: a normal prior narrowed to seven tenths gains about as much
BINS = 12  # of equal prior probability
MOST_COUNTED_VALUES = 10 * BINS  # a discrete input with more is binned too

TIED_CORRELATION = 0.9  # the multiple correlation of an input with the others
LINKED_CORRELATION = 0.3  # the partial correlation of two inputs in one group
BROAD = 0.25  # of the prior's spread in probability; an input within less is known well enough

MODE_LEVELS = np.linspace(0.04, 0.96, 47)  # of quantiles, 0.02 apart
VALLEY = 0.2  # of the range of those quantiles: two neighbours so far apart separate modes
SMALLEST_MODE = 0.04  # of the draws


def unwrapped(inputs: Inputs, x: Floats) -> Floats:
    """The uncertain inputs, with each angle in the turn about its circular mean."""
    x = x[:, : len(inputs.uncertain)].copy()
    for i, distribution in enumerate(inputs.distributions):
        if isinstance(distribution, Periodic):
            low, high = distribution.support()
            turn = high - low
            on_circle = np.exp(2j * np.pi * (x[:, i] - low) / turn)
            mean_in_turns = np.angle(on_circle.mean()) / (2 * np.pi) % 1
            start = low + (mean_in_turns - 0.5) * turn
            x[:, i] = start + (x[:, i] - start) % turn
    return x


def figures_of(draws: Floats) -> dict[str, Any]:
    """The mean, the standard deviation and the 90 % credible interval."""
    ends = np.quantile(draws, [0.05, 0.95], method="inverted_cdf")
    return {"mean": float(draws.mean()), "std": float(draws.std()), "interval": ends.tolist()}


def input_figures(inputs: Inputs, x: Floats) -> dict[str, dict[str, Any]]:
    """A choice of text has the `shares` of its labels instead. `modes` are separate solutions."""
    figures = {}
    for i, (name, draws) in enumerate(zip(inputs.uncertain, unwrapped(inputs, x).T, strict=True)):
        if labels := inputs.choices[i]:
            shares = {label_text(one): float(np.mean(draws == k)) for k, one in enumerate(labels)}
            figures[name] = dict.fromkeys(("mean", "std", "interval")) | {"shares": shares}
        else:
            modes = [] if i in inputs.discrete else _modes(draws)
            figures[name] = figures_of(draws) | {"modes": modes}
    return figures


def moved(inputs: Inputs, new: dict[str, Any], old: dict[str, Any]) -> float:
    """The largest change of a mean between two sets of `input_figures`, in standard deviations."""
    largest = 0.0
    for name, distribution in zip(inputs.uncertain, inputs.distributions, strict=False):
        if std := new[name]["std"]:
            step = abs(new[name]["mean"] - old[name]["mean"])
            if isinstance(distribution, Periodic):
                step = min(step, np.ptp(distribution.support()) - step)
            largest = max(largest, float(step / std))
    return largest


def _modes(draws: Floats) -> list[dict[str, float]]:
    """Empty unless there are several."""
    quantiles = np.quantile(draws, MODE_LEVELS)
    valleys = np.flatnonzero(np.diff(quantiles) > VALLEY * np.ptp(quantiles))
    cuts = MODE_LEVELS[valleys] + 0.01  # halfway to the next quantile level
    clusters = np.split(np.sort(draws), (cuts * len(draws)).astype(int))
    modes = [
        {"median": float(np.median(cluster)), "share": len(cluster) / len(draws)}
        for cluster in clusters
        if len(cluster) > SMALLEST_MODE * len(draws)
    ]
    return modes if len(modes) > 1 else []


def correlations(inputs: Inputs, x: Floats) -> dict[str, dict[str, float]]:
    """Pearson's, of all but the choices of text. An input with one value left gets 0."""
    numeric = [i for i in range(len(inputs.uncertain)) if not inputs.choices[i]]
    draws = unwrapped(inputs, x)[:, numeric]
    centred = (draws - draws.mean(axis=0)) * (np.ptp(draws, axis=0) > 0)
    normalised = centred / np.maximum(np.linalg.norm(centred, axis=0), np.finfo(float).tiny)
    matrix = np.clip(normalised.T @ normalised, -1, 1)
    np.fill_diagonal(matrix, 1)
    names = [inputs.names[i] for i in numeric]
    rows = [dict(zip(names, row, strict=True)) for row in matrix.tolist()]
    return dict(zip(names, rows, strict=True))


def unidentified(inputs: Inputs, x: Floats) -> list[str]:
    """The inputs whose posterior has a small Kullback–Leibler divergence from their prior."""
    positions = inputs.positions(x)
    names = []
    for i, name in enumerate(inputs.uncertain):
        discrete = inputs.discrete.get(i)
        if discrete and len(discrete.values) <= MOST_COUNTED_VALUES:
            counts = np.bincount(discrete.place(x[:, i]), minlength=len(discrete.values))
            prior = discrete.masses
        else:
            counts, _ = np.histogram(positions[:, i], BINS, (0, 1))
            prior = np.full(BINS, 1 / BINS)
        if special.rel_entr(counts / len(x), prior).sum() < LEAST_INFORMATION:
            names.append(name)
    return names


def tied(inputs: Inputs, x: Floats) -> list[list[str]]:
    """Groups of inputs that the data fix only together: given the others, each is known far
    better than alone.

    The diagonal of an inverse correlation matrix holds the variance inflation factors 1 / (1 − R²).
    Those of the draws' normal scores are compared with the prior's.
    """
    columns = [i for i in range(len(inputs.uncertain)) if not inputs.choices[i] and np.ptp(x[:, i])]
    if len(columns) < 2:
        return []
    ranks = stats.rankdata(unwrapped(inputs, x)[:, columns], axis=0)
    scores = special.ndtri((ranks - 0.5) / len(x))
    precision = np.linalg.inv(np.corrcoef(scores.T) + 1e-6 * np.eye(len(columns)))
    prior_precision = np.linalg.inv(inputs.copula[np.ix_(columns, columns)])
    inflation = precision.diagonal() / prior_precision.diagonal()
    is_broad = inputs.positions(x)[:, columns].std(axis=0) > BROAD * 12**-0.5
    is_tied = is_broad & (inflation > 1 / (1 - TIED_CORRELATION**2))

    scales = np.sqrt(precision.diagonal())
    partial_correlations = np.abs(precision) / np.outer(scales, scales)
    linked = (partial_correlations > LINKED_CORRELATION) & np.outer(is_tied, is_tied)
    count, group_of = csgraph.connected_components(linked)
    groups = [np.array(columns)[group_of == group] for group in range(count)]
    return [[inputs.names[i] for i in group] for group in groups if len(group) > 1]
