"""The three figures of accuracy, from predictions of runs that a model did not see."""

from dataclasses import dataclass

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.parts import Runs

STANDARD_ERRORS = 1.28  # a one-sided 90 % bound


@dataclass(frozen=True)
class Accuracy:
    """R² by double cross-validation, its lower bound, and the final model's own LOO figure.

    The first two come from runs that the fit never saw. All are None for a constant response.
    `unexplored` says in words what the runs have not seen, where that holds the bound down.
    """

    r2_dcv: float | None
    r2_lower: float | None
    r2_loo: float | None
    unexplored: tuple[str, ...] = ()


def r_squared(runs: Runs, predictions: Floats) -> float:
    squares = (runs.y - predictions[runs.point_of_run]) ** 2
    error = np.average(squares, weights=runs.coverage.weights[runs.point_of_run])
    return 1 - float(error / (runs.y.var(ddof=1) or 1.0))


def lower_bound(runs: Runs, held_out: Floats, doubt: float) -> float:
    """`doubt` is the mean squared error bar over the whole input space, as a share of the variance.

    Residuals speak only for the places that have runs. The error bars, which are scaled to those
    residuals, also see a peak or a corner that has none; the bound heeds the worse of the two.
    """
    squares = runs.averaged((runs.y - held_out[runs.point_of_run]) ** 2) / runs.y.var(ddof=1)
    groups, weights = runs.coverage.groups, runs.coverage.weights / runs.coverage.weights.sum()
    # Near twins err together, so each group counts once.
    deviations = np.bincount(groups, weights * (squares - weights @ squares))
    witnesses = 1 / np.sum(np.bincount(groups, weights) ** 2)
    standard_error = np.sqrt(deviations @ deviations / (1 - 1 / witnesses))
    by_residuals = r_squared(runs, held_out) - STANDARD_ERRORS * standard_error
    by_error_bars = 1 - doubt * (1 + STANDARD_ERRORS * np.sqrt(2 / witnesses))  # of a variance
    return float(min(by_residuals, by_error_bars))
