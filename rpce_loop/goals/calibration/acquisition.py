"""The acquisition for a calibration: draws of the posterior at which runs would remove most of the
surrogates' error."""

import numpy as np

from rpce_loop.acquisition.batch import Batch
from rpce_loop.acquisition.variance_reduction import VarianceReduction
from rpce_loop.arrays import Floats
from rpce_loop.goals.calibration.posterior import ParameterPosterior


def add_posterior_points(posterior: ParameterPosterior, batch: Batch) -> None:
    likelihood = posterior.likelihood
    candidates, rows = np.unique(posterior.thinned, axis=0, return_index=True)
    # The predictions' variance in measurement errors, by candidate and column of G.
    by_column = (posterior.residuals.slopes[rows] ** 2).sum(axis=2)
    totals = by_column.sum(axis=1)
    if likelihood.joint.blind or not totals.any():
        return
    membership = np.abs(likelihood.directions)
    by_error = membership / membership.sum(axis=0) @ by_column.T
    shares = {
        marginal: by_error[errors].sum(axis=0) / (totals + 1e-300)
        for marginal, errors in likelihood.joint.rows.items()
    }
    success = likelihood.surrogates.success(candidates) ** 2
    variance = VarianceReduction(candidates, shares, batch.without_results)

    def acquisition(remaining: Floats) -> Floats:
        # In logarithms, since an error of many measurement errors hides little more than a few do.
        return success * variance.reductions(np.log1p(totals * remaining))

    batch.aim(candidates[variance.choose(batch.room, acquisition)])
