"""The blend's weights from held-out runs, and the validation of that whole procedure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.base_models import RAW, REGIMES
from rpce_loop.surrogate.gp.cokriging import sources_of
from rpce_loop.surrogate.model_selection import ModelSelection
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.stacking import DROP_RATIO, Stack, stacking_weights
from rpce_loop.threads import serial_blas

FEWEST_POINTS = 5
COVERAGE, COVERAGE_SCORE = 0.9, 1.645
# Regimes that were found at all have already beaten the smooth parts on every run's density.
REGIMES_LEEWAY = 1.5


@dataclass(frozen=True, eq=False)
class Validation:
    """`held_out` predicts each distinct point from the fold model that did not see it.

    `spread_scale` turns a blend's own standard deviations into ones that cover those residuals.
    `spreads` are those deviations, of the fold models at their held-out points.
    """

    held_out: Floats
    part_r2: Mapping[str, float]
    spread_scale: float
    folds: Sequence[Stack]
    spreads: Floats | None = None


def validate_alone(outer: ModelSelection) -> Validation:
    """The validation of a method that has one part."""
    with serial_blas():
        outer.fit_sparse_folds(outer.sparse)
        return validate(outer)[1]


def validate(outer: ModelSelection) -> tuple[dict[str, float], Validation]:
    """The weights from all held-out residuals. Each fold gets its own from the other folds'."""
    names, runs = outer.validated, outer.runs
    residuals = np.array([outer.residuals(name) for name in names])
    weighed = residuals * np.sqrt(runs.coverage.fitting_weights)
    # Even a small weight on RAW would decide the tails. One on any expansion would keep the
    # blend from passing through the runs at a question's limit.
    outright = {RAW, outer.sparse} if runs.aimed else {RAW}
    # A few runs cannot show that a part misses a peak, which the cheap levels have seen.
    if lifted := {name for name in names if sources_of(outer.finals[name].part)}:
        outright = {*names} - lifted
    weighed = _evened(weighed) if runs.aimed else weighed
    overreach = (
        np.array([outer.overreach(name) for name in names]) * runs.coverage.fitting_weights.mean()
    )
    held_out, spreads, stacks = np.empty(len(runs)), np.empty(len(runs)), []
    for fold, rows in enumerate(outer.training):
        weights = _weights(names, weighed[:, rows], outright, overreach)
        stack = Stack({name: outer.fits[name][fold].part for name in weights}, weights)
        held_out[~rows] = stack.predict(runs.points[~rows])
        spreads[~rows] = stack.spread(runs.points[~rows])
        stacks.append(stack)
    part_r2 = {
        n: r_squared(runs, runs.responses - r) for n, r in zip(names, residuals, strict=True)
    }
    weights, scale = (
        _weights(names, weighed, outright, overreach),
        spread_scale(runs, held_out, spreads),
    )
    # Most runs are far from a boundary, and say nothing of the doubt about it.
    scale = max(scale, 1.0) if REGIMES in weights else scale
    return weights, Validation(held_out, part_r2, scale, stacks, spreads)


def _evened(residuals: Floats) -> Floats:
    """Runs far from a question's own miss by far more, and must not choose its model."""
    usual = np.median(residuals**2, axis=0)
    return residuals / np.sqrt(usual + (np.median(usual) or 1.0))


def _weights(
    names: Sequence[str], residuals: Floats, outright: set[str], overreach: Floats
) -> dict[str, float]:
    """The parts that must win `outright` get no weight unless they do. Regimes get all of
    the weight or none, since any smooth part would blur their boundary."""
    errors, special = np.mean(residuals**2, axis=1), np.isin(names, [*outright])
    if REGIMES in names:
        if errors[-1] <= REGIMES_LEEWAY * errors.min():
            return {REGIMES: 1.0}
        return _weights(names[:-1], residuals[:-1], outright, overreach[:-1])
    kept = ~special | (DROP_RATIO * errors < errors[~special].min(initial=np.inf))
    weights = zip(
        compress(names, kept), stacking_weights(residuals[kept], overreach[kept]), strict=True
    )
    return {name: float(w) for name, w in weights if w > 0}


def spread_scale(runs: Runs, held_out: Floats, spreads: Floats) -> float:
    misses, spreads = np.abs(runs.y - held_out[runs.point_of_run]), spreads[runs.point_of_run]
    ratios = np.divide(misses, spreads, out=np.zeros_like(misses), where=spreads > 0)
    order, weights = np.argsort(ratios), runs.coverage.weights
    shares = weights[runs.point_of_run][order]
    below = np.cumsum(shares) - shares
    level = min(1.0, COVERAGE * (1 + weights @ weights / weights.sum() ** 2))
    return float(ratios[order][np.searchsorted(below, level * below[-1])]) / COVERAGE_SCORE


def mean_square(runs: Runs, squares: Floats) -> float:
    """Of one square for each run, weighted by what each run counts for."""
    return float(np.average(squares, weights=runs.coverage.weights[runs.point_of_run]))


def r_squared(runs: Runs, predictions: Floats) -> float:
    error = mean_square(runs, (runs.y - predictions[runs.point_of_run]) ** 2)
    return 1 - error / float(runs.y.var(ddof=1) or 1.0)
