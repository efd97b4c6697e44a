"""The next points for a match: the posterior's draws where the surrogates' errors weigh most."""

import numpy as np

from rpce_loop.acquisition.batch import Batch
from rpce_loop.acquisition.variance_reduction import VarianceReduction
from rpce_loop.goals.calibration.posterior import ParameterPosterior


def add_matched_points(posterior: ParameterPosterior, batch: Batch) -> None:
    likelihood = posterior.likelihood
    x, rows = np.unique(posterior.witnesses, axis=0, return_index=True)
    squares = (posterior.residuals.slopes[rows] ** 2).sum(axis=2)
    by_error = np.abs(likelihood.directions) / np.abs(likelihood.directions).sum(axis=0) @ squares.T
    total = squares.sum(axis=1)
    if likelihood.joint.blind or not total.any():
        return
    shares = {
        u: by_error[own].sum(axis=0) / (total + 1e-300) for u, own in likelihood.joint.rows.items()
    }
    success = likelihood.surrogates.success(x) ** 2
    # An error of many measurement errors hides no more than one of a few.
    chosen = VarianceReduction(x, shares, batch.without_results).choose(
        batch.room, lambda doubt: success * doubt.gains(np.log1p(total * doubt.left))
    )
    batch.aim(x[chosen])
