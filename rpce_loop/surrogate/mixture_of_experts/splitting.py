"""Sorting runs among experts whose kernels are fixed, by who predicts each run best without it.

A split's score is the log density of every run given the others. Under MAX, a run belongs to one
expert and lies above all the rest; under GATE, its neighbours say whose it probably is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.gp.regimes import GATE, MAX, MIN
from rpce_loop.surrogate.gp.warps import Warp
from rpce_loop.surrogate.pce.basis import Points

FEWEST_RUNS = 3  # in a regime
INFORMING_RUNS = 500
GATE_HANDICAP = 0.15  # for each run; the votes were cast by labels that were chosen to fit
FREE_MEAN = 100.0  # the prior variance of an expert's constant, in those of its kernel
LEAST_VOTE = 0.03
LEAST_SPREAD = 1e-7  # of the responses' range


@dataclass(frozen=True, eq=False)
class Expert:
    """`k` is the covariance between the leading runs, which may inform it, and all of them."""

    k: Floats
    variances: Floats
    nugget: float
    warp: Warp
    name: str = ""
    parameters: Floats | None = None

    @classmethod
    def of(cls, part: GaussianProcess, points: Points) -> "Expert":
        z = points.standard(part.kernel.basis)
        k = part.kernel.cross(part.theta, z[:, :INFORMING_RUNS], z)
        return cls(k, part.kernel.diagonal(part.theta, z), part.nugget, part.warp)

    def scores(self, y: Floats, own: Flags) -> tuple[Floats, Floats]:
        """How many deviations each run lies above its prediction by the other `own` runs, and the
        log of that deviation."""
        with np.errstate(invalid="ignore", divide="ignore"):
            t = self.warp.forward(y)
        rows = np.flatnonzero((own & np.isfinite(t))[: len(self.k)])
        free = FREE_MEAN * self.variances.mean()
        cross = self.k[rows] + free
        square = cross[:, rows]
        square.flat[:: len(rows) + 1] += self.nugget + 1e-13 * free
        root, failed = lapack.dpotrf(square, lower=True)
        if failed or len(rows) < FEWEST_RUNS:
            return np.zeros(len(y)), np.full(len(y), 1e3)
        inverse, centre = lapack.dtrtri(root, lower=True)[0], t[rows].mean()
        white, explained = inverse @ (t[rows] - centre), inverse @ cross
        mean, squares = centre + white @ explained, float(white @ white)
        left = self.variances + free - (explained * explained).sum(axis=0)
        variance = (np.maximum(left, 0) + self.nugget) * squares / (len(rows) - 1)
        weights, precision = white @ inverse, (inverse * inverse).sum(axis=0)
        mean[rows] = t[rows] - weights / precision
        variance[rows] = np.abs(squares - weights**2 / precision) / (len(rows) - 2) / precision
        predicted, slope = self.warp.backward(mean)
        spread = slope * np.sqrt(variance) + LEAST_SPREAD * np.ptp(y)
        return (y - predicted) / spread, np.log(spread)


class Split(NamedTuple):
    """`labels` has each run's expert, and `densities` its log density."""

    kind: str
    labels: Integers
    densities: Floats

    @property
    def score(self) -> float:
        return float(self.densities.sum())


def log_density(scores: Floats, log_spreads: Floats) -> Floats:
    """Student's t with four degrees of freedom, so that one stray run decides nothing."""
    return np.log(3 / 8) - 2.5 * np.log1p(scores * scores / 4) - log_spreads


def _log_tails(scores: Floats) -> Floats:
    """That t's log chances below and above."""
    sine = scores / np.sqrt(4 + scores * scores)
    both = np.array([sine, -sine])
    return np.log((1 + both) ** 2 * (2 - both) / 4 + 1e-30)


def resorted(y: Floats, experts: Sequence[Expert], labels: Integers, voting: Floats) -> Split:
    """The score of these labels under the likeliest kind, with the labels that it prefers.

    `voting` (N, n) takes what the leading n runs are to what each run's neighbours say it is.
    """
    members = labels == np.arange(len(experts))[:, None]
    scores, log_spreads = np.stack(
        [expert.scores(y, own) for expert, own in zip(experts, members, strict=True)], axis=1
    )
    tails, shares = _log_tails(scores), members.mean(axis=1, keepdims=True)
    votes = shares + (members - shares)[:, : voting.shape[1]] @ voting.T
    votes = np.clip(votes, LEAST_VOTE, 1)
    priors = [
        *(tails.sum(axis=1, keepdims=True) - tails),
        np.log(votes / votes.sum(axis=0)) - GATE_HANDICAP,
    ]
    joint = log_density(scores, log_spreads) + np.array(priors)
    densities = np.logaddexp.reduce(joint, axis=1)
    best = int(densities.sum(axis=1).argmax())
    return Split((MAX, MIN, GATE)[best], joint[best].argmax(axis=0), densities[best])


def settled(
    y: Floats, experts: Sequence[Expert], labels: Integers, voting: Floats, most: int
) -> Split | None:
    """The best of the splits that sorting again and again leads through."""
    best, seen = None, set[bytes]()
    while len(seen) < most and labels.tobytes() not in seen:
        if np.bincount(labels[labels >= 0], minlength=len(experts)).min() < FEWEST_RUNS:
            break
        seen.add(labels.tobytes())
        found = resorted(y, experts, labels, voting)
        if best is None or found.score > best.score:
            best = found._replace(labels=labels if (labels >= 0).all() else found.labels)
        labels = found.labels
    return best
