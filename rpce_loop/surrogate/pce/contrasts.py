"""What stands for polynomials where an input has no ends or no order.

An angle has sines and cosines, and the k-th pair counts as degree k. A choice of L labels has L − 1
contrasts, all of degree one. Each is a fixed mix of plain features, orthonormal under the law.
"""

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.inputs.standard import Coordinate, quadrature

HARMONICS = 10
INDEPENDENT = 1e-4  # of a feature's size, left after the earlier ones


def plain_features(coordinate: Coordinate, z: Floats, count: int) -> Floats:
    """Shape (count, n): 1, and then cos z, sin z, cos 2z...; or whether z is each later label."""
    k = np.arange(count)[:, None]
    if coordinate.kind == "label":
        return ((z == k) | (k == 0)).astype(float)
    return np.cos((k + 1) // 2 * z - np.pi / 2 * ((k % 2 == 0) & (k > 0)))


def orthonormal_mix(coordinate: Coordinate) -> Floats:
    """The lower triangle that turns the plain features into ψ_0 = 1, ψ_1 and so on."""
    x, weights = quadrature(coordinate.distribution)
    count = len(x) if coordinate.kind == "label" else 2 * HARMONICS + 1
    features = plain_features(coordinate, coordinate(x), count) * np.sqrt(weights)
    r = np.asarray(np.linalg.qr(features.T, mode="r"))
    sound = np.abs(r.diagonal()) > INDEPENDENT * np.linalg.norm(features, axis=1)
    count = int(np.logical_and.accumulate(sound).sum())
    return np.asarray(np.linalg.inv((r * np.sign(r.diagonal())[:, None])[:count, :count]).T)


def mix_degrees(coordinate: Coordinate, mix: Floats) -> Integers:
    k = np.arange(1, len(mix))
    return np.ones_like(k) if coordinate.kind == "label" else (k + 1) // 2
