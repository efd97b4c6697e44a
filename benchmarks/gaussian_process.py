"""A well-tuned Gaussian process from scikit-learn, on any columns made from the points."""

import warnings
from collections.abc import Callable

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from rpce_loop.arrays import Floats

Predictor = Callable[[Floats], Floats]


def likeliest_process(columns: Callable[[Floats], Floats], x: Floats, y: Floats) -> Predictor:
    """The likeliest of Matérn 5/2 and RBF, from two starts each, on y or on log |y|."""
    z, sign, fits = columns(x), np.sign(y[0]), []
    m = z.shape[1]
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
        t = process.predict(columns(points))
        return sign * np.exp(t) if logged else t

    return predict
