"""A kernel that leans on a cheaper level's part.

With f that part's latent response, standardised, F = E[f(x) f(x′)] holds both what is known of it
and what is in doubt. With D the dense kernel,

    K = D + w₁ F + w₂ D F + w₃ F² + w₄ D G

so the response is a smooth difference, plus f times a factor that may vary, plus a bend in f. G is
F about zero and not about the mean: a coarse mesh often errs in proportion to its result.
θ = (D's, log w₁ to log w₄, the log of a factor on the doubt).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.gp.dense import Dense
from rpce_loop.surrogate.gp.kernel import Pullback
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.gp.search import Search

OWN_PARAMETERS = 5


class CoKriging:
    """`lower` is the part of the level named `source`, and `kind` is that part's name."""

    def __init__(self, lower: GaussianProcess, kind: str, source: str) -> None:
        self.lower, self.kind, self.source = lower, kind, source
        self.basis = lower.kernel.basis
        self.dense = Dense(self.basis)

    @cached_property
    def standards(self) -> tuple[Floats, Floats]:
        """The centres and the sizes of f, for F and for G."""
        lower, warp = self.lower, self.lower.warp
        t = lower.mean + lower.weights @ lower.kernel.cross(lower.theta, lower.z, lower.z)
        centres = np.array([t.mean(), -warp.origin / warp.unit if warp.linear else t.mean()])
        sizes = np.hypot(t.std(), centres - t.mean())
        return centres[:, None], np.where(sizes, sizes, 1)[:, None]

    def _moments(self, rows: Floats, columns: Floats | None) -> tuple[Floats, Floats]:
        """The known and doubtful parts of F and G. Without `columns`, at each point with itself."""
        left, right, doubt = self.lower.posterior(rows, columns)
        centres, sizes = self.standards
        left, right = (left - centres) / sizes, (right - centres) / sizes
        if columns is None:
            return left * right, doubt / sizes**2
        return left[:, :, None] * right[:, None], doubt / sizes[:, None] ** 2

    @staticmethod
    def _joined(theta: Floats, d: Floats, known: Floats, doubt: Floats) -> Floats:
        plain, varying, bent, relative, factor = np.exp(theta[-OWN_PARAMETERS:])
        f, g = known + factor * doubt
        return np.asarray(d * (1 + relative * g) + f * (plain + varying * d + bent * f))

    def cross(self, theta: Floats, rows: Floats, columns: Floats) -> Floats:
        d = self.dense.cross(theta[:-OWN_PARAMETERS], rows, columns)
        return self._joined(theta, d, *self._moments(rows, columns))

    def diagonal(self, theta: Floats, z: Floats) -> Floats:
        d = self.dense.diagonal(theta[:-OWN_PARAMETERS], z)
        return self._joined(theta, d, *self._moments(z, None))

    @staticmethod
    def undoubting(theta: Floats) -> Floats:
        """θ as if the cheaper level were known everywhere."""
        return np.r_[theta[:-1], -np.inf]

    def search(self, z: Floats, t: Floats) -> Search:
        return Search.join(
            self.dense.search(z, t),
            Search.single(3.0, (-10, 16), spread=4.0),
            Search.single(-2.0, (-12, 6), spread=2.0),
            Search.single(-3.0, (-14, 10), spread=3.0),
            Search.single(0.0, (-12, 12), spread=3.0),
            Search.single(0.0, (-2, 3), spread=0.7),
        )

    def gram(self, z: Floats) -> Callable[[Floats], tuple[Floats, Pullback]]:
        dense, (known, doubt) = self.dense.gram(z), self._moments(z, z)

        def at(theta: Floats) -> tuple[Floats, Pullback]:
            d, by_dense = dense(theta[:-OWN_PARAMETERS])
            plain, varying, bent, relative, factor = np.exp(theta[-OWN_PARAMETERS:])
            f, g = known + factor * doubt

            def pullback(by_k: Floats) -> Floats:
                by_doubt = doubt[0] * (plain + varying * d + 2 * bent * f) + doubt[1] * relative * d
                slopes = plain * f, varying * d * f, bent * f * f, relative * d * g
                own = [np.vdot(by_k, slope) for slope in (*slopes, factor * by_doubt)]
                return np.concatenate([by_dense(by_k * (1 + varying * f + relative * g)), own])

            return self._joined(theta, d, known, doubt), pullback

        return at


def sources_of(part: object) -> list[CoKriging]:
    """The chain of cheaper levels that a part leans on, the nearest first."""
    if isinstance(part, GaussianProcess) and isinstance(part.kernel, CoKriging):
        return [part.kernel, *sources_of(part.kernel.lower)]
    return []
