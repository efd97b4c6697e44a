"""Draws from a posterior, summed up: each input's figures, and what the data cannot tell."""

from typing import Any

import numpy as np
from scipy import special, stats
from scipy.sparse import csgraph

from rpce_loop.arrays import Floats
from rpce_loop.inputs.discrete import label_text
from rpce_loop.inputs.distributions import Periodic
from rpce_loop.inputs.space import Inputs

LEARNED = 0.12  # nats: a normal prior narrowed to seven tenths gains about as much
TIED = 0.9  # a correlation
BROAD = 0.25  # of the prior's spread in probability; an input within less is known well enough
VALLEY = 0.2  # of the 90 % interval, without a draw
BINS = 12


def unwrapped(inputs: Inputs, x: Floats) -> Floats:
    """The uncertain inputs, with each angle in the turn about its own mean."""
    x = x[:, : len(inputs.uncertain)].copy()
    for i, distribution in enumerate(inputs.distributions):
        if isinstance(distribution, Periodic):
            low, turn = distribution.support()[0], np.ptp(distribution.support())
            mean = np.angle(np.exp(2j * np.pi * (x[:, i] - low) / turn).mean()) / (2 * np.pi) % 1
            start = low + (mean - 0.5) * turn
            x[:, i] = start + (x[:, i] - start) % turn
    return x


def figures_of(draws: Floats) -> dict[str, Any]:
    ends = np.quantile(draws, [0.05, 0.95], method="inverted_cdf")
    return {"mean": float(draws.mean()), "std": float(draws.std()), "interval": ends.tolist()}


def input_figures(inputs: Inputs, x: Floats) -> dict[str, dict[str, Any]]:
    """A choice of text has the `shares` of its labels instead. `modes` are separate solutions."""
    found = {}
    for i, (name, draws) in enumerate(zip(inputs.uncertain, unwrapped(inputs, x).T, strict=True)):
        if labels := inputs.choices[i]:
            shares = {label_text(one): float(np.mean(draws == k)) for k, one in enumerate(labels)}
            found[name] = dict.fromkeys(("mean", "std", "interval")) | {"shares": shares}
        else:
            found[name] = figures_of(draws) | {
                "modes": [] if i in inputs.discrete else _modes(draws)
            }
    return found


def moved(inputs: Inputs, new: dict[str, Any], old: dict[str, Any]) -> float:
    """The largest change of a mean between two sets of `input_figures`, in standard deviations."""
    moves = [0.0]
    for name, distribution in zip(inputs.uncertain, inputs.distributions, strict=False):
        if std := new[name]["std"]:
            step = abs(new[name]["mean"] - old[name]["mean"])
            turn = np.ptp(distribution.support()) if isinstance(distribution, Periodic) else np.inf
            moves.append(float(min(step, turn - step) / std))
    return max(moves)


def _modes(draws: Floats) -> list[dict[str, float]]:
    steps = np.quantile(draws, levels := np.linspace(0.04, 0.96, 47))
    wide = np.flatnonzero(np.diff(steps) > VALLEY * np.ptp(steps))
    parts = np.split(np.sort(draws), ((levels[wide] + 0.01) * len(draws)).astype(int))
    large = [own for own in parts if len(own) > 0.04 * len(draws)]
    each = [{"median": float(np.median(own)), "share": len(own) / len(draws)} for own in large]
    return each if len(each) > 1 else []


def correlations(inputs: Inputs, x: Floats) -> dict[str, dict[str, float]]:
    """Of all but the choices of text. An input that has one value left is correlated with none."""
    ordered = [i for i in range(len(inputs.uncertain)) if not inputs.choices[i]]
    centred = (own := unwrapped(inputs, x)[:, ordered]) - own.mean(axis=0)
    centred *= np.ptp(own, axis=0) > 0
    units = centred / np.maximum(np.linalg.norm(centred, axis=0), np.finfo(float).tiny)
    matrix, names = np.clip(units.T @ units, -1, 1), [inputs.names[i] for i in ordered]
    np.fill_diagonal(matrix, 1)
    return {
        a: dict(zip(names, row, strict=True)) for a, row in zip(names, matrix.tolist(), strict=True)
    }


def unidentified(inputs: Inputs, x: Floats) -> list[str]:
    """The inputs whose posterior is much like their prior."""
    positions, names = inputs.positions(x), []
    for i, name in enumerate(inputs.uncertain):
        if (distribution := inputs.discrete.get(i)) and len(distribution.values) <= 10 * BINS:
            shares, prior = (
                np.bincount(distribution.place(x[:, i]), minlength=len(distribution.values)),
                distribution.masses,
            )
        else:
            shares, prior = np.histogram(positions[:, i], BINS, (0, 1))[0], np.full(BINS, 1 / BINS)
        names += [name] * bool(special.rel_entr(shares / len(x), prior).sum() < LEARNED)
    return names


def tied(inputs: Inputs, x: Floats) -> list[list[str]]:
    """Groups of inputs that the data fix only together: given the others, each is known far
    better than alone."""
    ordered = [i for i in range(len(inputs.uncertain)) if not inputs.choices[i] and np.ptp(x[:, i])]
    if len(ordered) < 2:
        return []
    ranks = stats.rankdata(unwrapped(inputs, x)[:, ordered], axis=0)
    scores = special.ndtri((ranks - 0.5) / len(x))
    precision = np.linalg.inv(np.corrcoef(scores.T) + 1e-6 * np.eye(len(ordered)))
    before = np.linalg.inv(inputs.copula[np.ix_(ordered, ordered)]).diagonal()
    bound = precision.diagonal() / before > 1 / (1 - TIED**2)
    bound &= inputs.positions(x)[:, ordered].std(axis=0) > BROAD * 12**-0.5
    sizes = np.sqrt(precision.diagonal())
    linked = (np.abs(precision) / np.outer(sizes, sizes) > 0.3) & np.outer(bound, bound)
    count, group = csgraph.connected_components(linked)
    groups = ([inputs.names[ordered[k]] for k in np.flatnonzero(group == g)] for g in range(count))
    return [names for names in groups if len(names) > 1]
