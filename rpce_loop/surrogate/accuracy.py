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
    """

    r2_dcv: float | None
    r2_lower: float | None
    r2_loo: float | None


def r_squared(runs: Runs, predictions: Floats) -> float:
    error = np.mean((runs.y - predictions[runs.point_of_run]) ** 2)
    return 1 - float(error / (runs.y.var(ddof=1) or 1.0))


def accuracy(runs: Runs, held_out: Floats, loo: Floats, doubt: float) -> Accuracy:
    """`doubt` is the mean squared error bar over the whole input space, as a share of the variance.

    Residuals speak only for the places that have runs. The error bars, which are scaled to those
    residuals, also see a peak or a corner that has none; the bound heeds the worse of the two.
    """
    squares = runs.averaged((runs.y - held_out[runs.point_of_run]) ** 2) / runs.y.var(ddof=1)
    r2, root = r_squared(runs, held_out), np.sqrt(len(runs))
    by_residuals = r2 - STANDARD_ERRORS * squares.std(ddof=1) / root
    by_error_bars = 1 - doubt * (1 + STANDARD_ERRORS * np.sqrt(2) / root)  # of a variance
    return Accuracy(r2, float(min(by_residuals, by_error_bars)), r_squared(runs, loo))
