"""What the likelihood and the predictor need from a covariance function."""

from collections.abc import Callable
from typing import Protocol

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.gp.search import Search
from rpce_loop.surrogate.pce.basis import Basis

Pullback = Callable[[Floats], Floats]


class Covariance(Protocol):
    """Points are in standard space, one input to a row: shape (M, n)."""

    basis: Basis

    def cross(self, theta: Floats, rows: Floats, columns: Floats) -> Floats:
        """The covariances between two sets of points."""

    def diagonal(self, theta: Floats, z: Floats) -> Floats:
        """The variance at each point."""


class Kernel(Covariance, Protocol):
    """A covariance whose hyperparameters θ can be learned."""

    def search(self, z: Floats, t: Floats) -> Search:
        """Where to look for θ, given the responses t at z."""

    def gram(self, z: Floats) -> Callable[[Floats], tuple[Floats, Pullback]]:
        """θ ↦ K(z, z), of which the lower triangle counts, and the map from ∂L/∂K to ∂L/∂θ.

        ∂L/∂K is lower triangular too: an entry below the diagonal stands for its mirror as well.
        """
