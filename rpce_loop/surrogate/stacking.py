"""A weighted sum of parts, and the weights that do best on held-out runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import optimize

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.gp.cokriging import sources_of
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.gp.regimes import Regimes
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.pce.expansion import Expansion
from rpce_loop.threads import in_threads

BaseModel = Expansion | GaussianProcess | Regimes

DROP_RATIO = 3.0  # a small weight on a part this much worse than the best does more harm than good
SMALLEST_WEIGHT = 0.02
BLOCK_ENTRIES = 400_000  # points times runs in one block, so that memory stays flat


@dataclass(frozen=True, eq=False)
class Stack:
    parts: Mapping[str, BaseModel]
    weights: Mapping[str, float]

    @property
    def active(self) -> list[tuple[float, BaseModel]]:
        return [(weight, self.parts[name]) for name, weight in self.weights.items() if weight > 0]

    @property
    def regimes(self) -> Regimes | None:
        """If they are all of it. They share it only with the table that makes a model exact."""
        (_, part), *others = self.active
        return part if isinstance(part, Regimes) and not others else None

    @property
    def is_multifidelity(self) -> bool:
        """On a cheaper level."""
        return any(sources_of(part) for _, part in self.active)

    def predict(self, points: Points) -> Floats:
        return reduce(np.add, [weight * part.predict(points) for weight, part in self.active])

    def spread(self, points: Points) -> Floats:
        """The parts' own standard deviations, before they are scaled to the held-out residuals."""
        return reduce(np.add, [weight * part.spread(points) for weight, part in self.active])


def stacking_weights(residuals: Floats, overreach: Floats | float = 0.0) -> Floats:
    """Non-negative weights that sum to one, for held-out residuals of shape (parts, N).

    A part's `overreach` is a further mean square error of its own, which no residual shows.
    """
    overreach = np.broadcast_to(overreach, len(residuals))
    errors = np.mean(residuals**2, axis=1) + overreach
    weights = np.zeros(len(errors))
    if errors.min() == 0:
        weights[errors.argmin()] = 1
        return weights
    kept = errors <= DROP_RATIO * errors.min()
    # Minimising |Rw|² + (Σw − 1)² over w ≥ 0 gives the best weights up to a common factor.
    scaled = residuals[kept].T / np.sqrt(errors.min() * residuals.shape[1])
    scaled = np.vstack([scaled, np.diag(np.sqrt(overreach[kept] / errors.min()))])
    system = np.vstack([scaled, np.ones(kept.sum())])
    weights[kept] = optimize.nnls(system, np.r_[np.zeros(len(scaled)), 1.0])[0]
    weights[weights < SMALLEST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


def blocks(count: int, stacks: Sequence[Stack]) -> list[slice]:
    parts = [part for stack in stacks for _, part in stack.active]
    parts += [own.lower for part in parts for own in sources_of(part)]
    runs = max(part.z.shape[1] for part in parts)
    size = int(np.clip(BLOCK_ENTRIES // runs, 512, 4096))
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


def evaluate(stacks: Sequence[Stack], x: Floats) -> Floats:
    """Every blend at every point, shape (blends, n)."""

    def block(rows: slice) -> Floats:
        points = Points(x[rows])
        return np.array([stack.predict(points) for stack in stacks])

    return np.hstack(in_threads(block, blocks(len(x), stacks)))
