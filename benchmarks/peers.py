"""The peers: OpenTURNS' adaptive LARS, a well-tuned scikit-learn Gaussian process, and libKriging.

Each takes a design and returns a function that predicts.
"""

import numpy as np
import openturns as ot
import pylibkriging

from gaussian_process import Predictor, likeliest_process
from rpce_loop.arrays import Floats
from rpce_loop.inputs.space import Inputs
from rpce_loop.surrogate.pce.basis import Basis
from rpce_loop.surrogate.pce.candidates import candidate_budget, candidate_terms

ot.Log.Show(ot.Log.NONE)
ot.TBB.Disable()


def openturns_lars(inputs: Inputs, x: Floats, y: Floats, max_degree: int = 20) -> Predictor:
    """LARS with corrected LOO on our candidates, until two degrees in a row are no better."""
    basis = Basis.of(inputs)
    flat = [coordinate.shape == "uniform" for coordinate in basis.coordinates]
    stretch = np.where(flat, np.sqrt(3), 1.0)
    families = [ot.LegendreFactory() if f else ot.HermiteFactory() for f in flat]
    factory = ot.OrthogonalProductPolynomialFactory(families)
    z, response = ot.Sample(basis.standardise(x).T / stretch), ot.Sample(y[:, None])
    functions = [factory.build(0)]
    best, least, stalled = None, np.inf, 0
    for degree in range(1, max_degree + 1):
        terms = candidate_terms(basis.degrees, degree, candidate_budget(len(y)))
        functions += [factory.build(ot.Indices(t)) for t in terms[len(functions) - 1 :].tolist()]
        fit = ot.LeastSquaresMetaModelSelection(
            z,
            response,
            functions,
            ot.Indices(range(len(functions))),
            ot.LARS(),
            ot.CorrectedLeaveOneOut(),
        )
        fit.run()
        stalled += 1
        if fit.getRelativeError() < least:
            best, least, stalled = np.array(fit.getCoefficients()), fit.getRelativeError(), 0
        if stalled == 2:
            break
    used = np.flatnonzero(best)
    expansion = ot.LinearCombinationFunction([functions[i] for i in used], best[used])
    return lambda points: np.array(expansion(basis.standardise(points).T / stretch)).ravel()


def tuned_gaussian_process(inputs: Inputs, x: Floats, y: Floats) -> Predictor:
    basis = Basis.of(inputs)
    return likeliest_process(lambda points: basis.standardise(points).T, x, y)


def robust_kriging(inputs: Inputs, x: Floats, y: Floats) -> Predictor:
    """libKriging's Matérn 5/2 at the mode of the marginal posterior, as in RobustGaSP."""
    basis = Basis.of(inputs)
    z, centre, spread = basis.standardise(x).T, y.mean(), y.std() or 1.0
    model = pylibkriging.Kriging((y - centre) / spread, z, "matern5_2", objective="LMP")

    def predict(points: Floats) -> Floats:
        return (
            centre
            + spread * model.predict(basis.standardise(points).T, False, False, False)[0].ravel()
        )

    return predict
