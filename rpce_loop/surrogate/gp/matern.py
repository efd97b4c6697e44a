"""Matérn 5/2 kernels, for what polynomials fit badly: noise, sharp peaks and oblique ridges.

K = (1 + s + s²/3) exp(−s), where s is the distance between two points' features u(z).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.gp.kernel import Pullback
from rpce_loop.surrogate.gp.search import Search
from rpce_loop.surrogate.pce.basis import Basis


def _distances(rows: Floats, columns: Floats) -> Floats:
    squared = (-2 * rows.T) @ columns
    squared += (rows * rows).sum(axis=0)[:, None]
    squared += (columns * columns).sum(axis=0)
    return np.sqrt(np.abs(squared, out=squared), out=squared)


class Local:
    """One length scale per input: u_i = √5 z_i / ℓ_i, and θ = log ℓ.

    An angle is a point on a circle, and each label has an axis of its own.
    """

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self.dimension = len(basis.coordinates)
        axes = [len(rows) for rows in self._axes(np.zeros((self.dimension, 1)))]
        self._owners = np.repeat(np.arange(self.dimension), axes)

    def _axes(self, z: Floats) -> Iterator[Floats]:
        for i, (coordinate, row) in enumerate(zip(self.basis.coordinates, z, strict=True)):
            if coordinate.kind == "label":
                yield np.arange(len(self.basis.mixes[i]))[:, None] == row
            else:
                yield np.array([np.cos(row), np.sin(row)] if coordinate.kind == "angle" else [row])

    def embedded(self, z: Floats) -> Floats:
        return np.concatenate([*self._axes(z)], dtype=float) if self.basis.mixes else z

    def search(self, z: Floats, t: Floats) -> Search:
        typical_distance = np.sqrt(2 * self.dimension)
        return Search.alike(self.dimension, np.log(typical_distance), (-3, 9), 2.0, 3.0)

    def features(self, theta: Floats, e: Floats) -> Floats:
        return e * (np.sqrt(5) * np.exp(-theta[self._owners]))[:, None]

    def _by_theta(self, e: Floats, u: Floats, by_u: Floats) -> Floats:
        return -np.bincount(self._owners, (u * by_u)[: len(e)].sum(axis=1)).astype(float)

    def cross(self, theta: Floats, rows: Floats, columns: Floats) -> Floats:
        s = _distances(*(self.features(theta, self.embedded(z)) for z in (rows, columns)))
        k = s * (1 / 3)  # in place from here, as this is most of a prediction's time
        k += 1
        k *= s
        k += 1
        k *= np.exp(np.negative(s, out=s), out=s)
        return k

    def diagonal(self, theta: Floats, z: Floats) -> Floats:
        return np.ones(z.shape[1])

    def gram(self, z: Floats) -> Callable[[Floats], tuple[Floats, Pullback]]:
        e = self.embedded(z)

        def at(theta: Floats) -> tuple[Floats, Pullback]:
            u = self.features(theta, e)
            s = _distances(u, u)
            decay = np.exp(-s)
            slope = (1 + s) * decay

            def pullback(by_k: Floats) -> Floats:
                # ∂K/∂u = −slope · (u − u′) / 3, summed without forming the differences.
                h = by_k * slope
                h = h + h.T
                return self._by_theta(e, u, (u @ h - u * h.sum(axis=0)) * (1 / 3))

            return slope + s * s * decay * (1 / 3), pullback

        return at


class Ridge(Local):
    """`Local` with one more feature, w · z, for a response that follows one mix of its inputs.

    θ = (log ℓ, w), and w starts along the slope of a straight-line fit.
    """

    def search(self, z: Floats, t: Floats) -> Search:
        m, e, lengths = self.dimension, self.embedded(z), super().search(z, t)
        centred = e - e.mean(axis=1, keepdims=True)
        slope = np.linalg.solve(centred @ centred.T + np.eye(len(e)), centred @ np.atleast_2d(t)[0])
        direction = Search.alike(len(e), 0.0, (-20, 20), 0.6 / np.sqrt(m), 0.6 / m, step=0.1)
        return Search.join(
            replace(lengths, start=lengths.start + 0.5),
            replace(direction, start=0.5 * slope / (np.linalg.norm(slope) or 1.0)),
        )

    def features(self, theta: Floats, e: Floats) -> Floats:
        return np.concatenate([super().features(theta, e), theta[None, self.dimension :] @ e])

    def _by_theta(self, e: Floats, u: Floats, by_u: Floats) -> Floats:
        return np.concatenate([super()._by_theta(e, u, by_u), e @ by_u[-1]])
