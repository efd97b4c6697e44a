"""A mixture of normal laws that follows a cloud of points, to sample it by importance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.cluster import vq

from rpce_loop.arrays import Floats
from rpce_loop.inputs.latin_hypercube import quasi_random

MOST_CLUSTERS = 16
POINTS_PER_INPUT = 8  # in a cluster, so that its centre is more than noise
WIDER = 1.6  # times a cluster's variances, so that neighbours overlap
BROAD = 0.3  # of each cluster's share goes to a law that is nowhere narrower than the inputs'


class Component(NamedTuple):
    """`axes` has a unit vector in each column, and `spreads` the deviation along each."""

    share: float
    centre: Floats
    axes: Floats
    spreads: Floats


Mixture = list[Component]


def standard(dimension: int) -> Mixture:
    return [Component(1.0, np.zeros(dimension), np.eye(dimension), np.ones(dimension))]


def mixed(parts: Sequence[tuple[float, Mixture]]) -> Mixture:
    total = sum(share for share, own in parts if own)
    return [c._replace(share=c.share * share / total) for share, own in parts for c in own]


def following(u: Floats, weights: Floats, worth: float, rng: np.random.Generator) -> Mixture:
    """For weighted points that are `worth` so many independent ones."""
    if not weights.any():
        return []
    weights, dimension = weights / weights.sum(), u.shape[1]
    count = int(np.clip(worth // (POINTS_PER_INPUT * dimension), 1, MOST_CLUSTERS))
    some = u[rng.choice(len(u), 1024, p=weights)]
    cluster = vq.vq(u, vq.kmeans(some, count, 1, 1e-3, rng=rng)[0])[0]
    mixture = []
    for own in (cluster == k for k in np.unique(cluster[weights > 0])):
        share = float(weights[own].sum())
        centred = u[own] - (centre := weights[own] @ u[own] / share)
        variances, axes = np.linalg.eigh(centred.T * weights[own] @ centred / share)
        # Variances that differ no more than so few points would by chance are taken to be alike.
        noise, bulk = np.sqrt(dimension / max(worth * share, 1)), max(np.median(variances), 1)
        ratios = variances / bulk
        real = (ratios < max(1 - noise, 0) ** 2 / WIDER) | (ratios > (1 + noise) ** 2)
        spreads = np.sqrt(np.where(real, WIDER * np.maximum(variances, 1e-12), bulk))
        share = share**0.7  # a small region needs more than its share of the points
        mixture += [Component(share * (1 - BROAD), centre, axes, spreads)]
        mixture += [Component(share * BROAD, centre, axes, np.maximum(spreads, 1))]
    total = sum(component.share for component in mixture)
    return [c._replace(share=c.share / total) for c in mixture]


def sample(mixture: Mixture, size: int, replicate: int) -> tuple[Floats, Floats]:
    """Quasi-random points, and their weights under the standard normal law, which add up to
    about 1."""
    unit = quasi_random(len(mixture[0].centre) + 1, size, replicate).clip(1e-12, 1 - 1e-12)
    edges = np.cumsum([component.share for component in mixture[:-1]])
    owner, u = np.searchsorted(edges, unit[:, 0]), special.ndtri(unit[:, 1:])
    for k, (_, centre, axes, spreads) in enumerate(mixture):
        u[owner == k] = centre + (u[owner == k] * spreads) @ axes.T
    return u, np.exp(log_weights(mixture, u)) / size


def log_weights(mixture: Mixture, u: Floats) -> Floats:
    """The log of the standard normal density over the mixture's."""
    logs = [
        np.log(share)
        - np.log(spreads).sum()
        - 0.5 * (((u - centre) @ (axes / spreads)) ** 2).sum(axis=1)
        for share, centre, axes, spreads in mixture
    ]
    return np.asarray(-0.5 * (u**2).sum(axis=1) - special.logsumexp(logs, axis=0))
