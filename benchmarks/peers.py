"""The two peers: OpenTURNS' degree-adaptive LARS and a well-tuned scikit-learn Gaussian process.

Each takes a design and returns a function that predicts.
"""

import warnings
from collections.abc import Callable

import numpy as np
import openturns as ot
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from rpce_loop.arrays import Floats
from rpce_loop.inputs.space import Inputs
from rpce_loop.surrogate.chaos.basis import Basis
from rpce_loop.surrogate.chaos.candidates import candidate_budget, candidate_terms

Predictor = Callable[[Floats], Floats]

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
    """The likeliest of Matérn 5/2 and RBF, from two starts each, on y or on log |y|."""
    basis, m = Basis.of(inputs), len(inputs)
    z, sign, fits = basis.standardise(x).T, np.sign(y[0]), []
    for logged in (False, True) if (sign * y > 0).all() else (False,):
        t = np.log(sign * y) if logged else y
        jacobian = -len(y) * np.log(t.std()) - (t.sum() if logged else 0)
        for length in (np.sqrt(m), 4 * np.sqrt(m)):
            scales = np.full(m, length), (1e-2, 1e4)
            for shape in (kernels.Matern(*scales, nu=2.5), kernels.RBF(*scales)):
                kernel = kernels.ConstantKernel(1, (1e-3, 1e6)) * shape
                kernel += kernels.WhiteKernel(1e-3, (1e-10, 10))
                with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                    process = GaussianProcessRegressor(kernel, normalize_y=True).fit(z, t)
                fits.append((process.log_marginal_likelihood_value_ + jacobian, logged, process))
    _, logged, process = max(fits, key=lambda fit: fit[0])

    def predict(points: Floats) -> Floats:
        t = process.predict(basis.standardise(points).T)
        return sign * np.exp(t) if logged else t

    return predict
