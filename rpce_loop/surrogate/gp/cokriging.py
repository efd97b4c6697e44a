"""Recursive co-kriging: a multi-fidelity kernel, built on the model of a lower fidelity.

With f that model's latent response, standardised, F = E[f(x) f(x′)] is the product of its posterior
means plus its posterior covariance. With D the dense kernel,

    K = D + w₁ F + w₂ D F + w₃ F² + w₄ D G

so the response is a smooth difference, plus f times a factor that may vary, plus a bend in f. G is
F about zero and not about the mean: a coarse mesh often errs in proportion to its result.
θ = (D's, log w₁ to log w₄, the log of a factor on the posterior covariance).

The first two terms correspond to the autoregressive model of Kennedy and O'Hagan (2000), Predicting
the output from a complex computer code when fast approximations are available, Biometrika 87.
Fitting one fidelity at a time follows Le Gratiet and Garnier (2014), Recursive co-kriging model for
design of computer experiments with multiple levels of fidelity, International Journal for
Uncertainty Quantification 4.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.gp.dense import Dense
from rpce_loop.surrogate.gp.kernel import Pullback
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.gp.search import Search

_DENSE_PART, _COUPLING_PART = slice(-5), slice(-5, None)  # of θ


class CoKriging:
    """`lower` is the base model named `kind`, of the fidelity named `source`."""

    def __init__(self, lower: GaussianProcess, kind: str, source: str) -> None:
        self.lower, self.kind, self.source = lower, kind, source
        self.basis = lower.kernel.basis
        self.dense = Dense(self.basis)

    @cached_property
    def _standardisation(self) -> tuple[Floats, Floats]:
        """The centres and the scales of f, each of shape (2, 1): for F, and for G."""
        lower, warp = self.lower, self.lower.warp
        t = lower.mean + lower.weights @ lower.kernel.cross(lower.theta, lower.z, lower.z)
        centres = np.array([t.mean(), -warp.origin / warp.unit if warp.linear else t.mean()])
        scales = np.hypot(t.std(), centres - t.mean())
        return centres[:, None], np.where(scales, scales, 1)[:, None]

    def _moments(self, rows: Floats, columns: Floats | None) -> tuple[Floats, Floats]:
        """The products of f's means, and its covariances, each of shape (2, n, m): for F and for G.

        Without `columns`, of each point with itself, shape (2, n).
        """
        left, right, covariance = self.lower.posterior(rows, columns)
        centres, scales = self._standardisation
        left, right = (left - centres) / scales, (right - centres) / scales
        if columns is None:
            return left * right, covariance / scales**2
        return left[:, :, None] * right[:, None], covariance / scales[:, None] ** 2

    @staticmethod
    def _joined(theta: Floats, d: Floats, products: Floats, covariances: Floats) -> Floats:
        w1, w2, w3, w4, inflation = np.exp(theta[_COUPLING_PART])
        f, g = products + inflation * covariances
        return d * (1 + w4 * g) + f * (w1 + w2 * d + w3 * f)

    def cross(self, theta: Floats, rows: Floats, columns: Floats) -> Floats:
        d = self.dense.cross(theta[_DENSE_PART], rows, columns)
        return self._joined(theta, d, *self._moments(rows, columns))

    def diagonal(self, theta: Floats, z: Floats) -> Floats:
        d = self.dense.diagonal(theta[_DENSE_PART], z)
        return self._joined(theta, d, *self._moments(z, None))

    @staticmethod
    def with_exact_lower(theta: Floats) -> Floats:
        """θ as if the lower fidelity were known everywhere."""
        return np.r_[theta[:-1], -np.inf]

    def search(self, z: Floats, t: Floats) -> Search:
        return Search.join(
            self.dense.search(z, t),
            Search.single(3.0, (-10, 16), spread=4.0),  # log w₁
            Search.single(-2.0, (-12, 6), spread=2.0),  # log w₂
            Search.single(-3.0, (-14, 10), spread=3.0),  # log w₃
            Search.single(0.0, (-12, 12), spread=3.0),  # log w₄
            Search.single(0.0, (-2, 3), spread=0.7),  # the factor on the covariance
        )

    def gram(self, z: Floats) -> Callable[[Floats], tuple[Floats, Pullback]]:
        dense_gram = self.dense.gram(z)
        products, covariances = self._moments(z, z)

        def at(theta: Floats) -> tuple[Floats, Pullback]:
            d, dense_pullback = dense_gram(theta[_DENSE_PART])
            w1, w2, w3, w4, inflation = np.exp(theta[_COUPLING_PART])
            f, g = products + inflation * covariances

            def pullback(by_k: Floats) -> Floats:
                by_inflation = covariances[0] * (w1 + w2 * d + 2 * w3 * f) + covariances[1] * w4 * d
                slopes = w1 * f, w2 * d * f, w3 * f * f, w4 * d * g, inflation * by_inflation
                by_coupling = [np.vdot(by_k, slope) for slope in slopes]
                return np.concatenate([dense_pullback(by_k * (1 + w2 * f + w4 * g)), by_coupling])

            return self._joined(theta, d, products, covariances), pullback

        return at


def lower_fidelities_of(model: object) -> list[CoKriging]:
    """The chain of lower fidelities that a base model is built on, the nearest first."""
    if isinstance(model, GaussianProcess) and isinstance(model.kernel, CoKriging):
        return [model.kernel, *lower_fidelities_of(model.kernel.lower)]
    return []
