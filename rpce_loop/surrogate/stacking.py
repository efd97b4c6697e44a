"""Stacking: a weighted sum of base models, with the weights that do best on held-out runs.

Breiman (1996), "Stacked regressions", Machine Learning 24(1).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import optimize

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.gp.cokriging import lower_fidelities_of
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.gp.regimes import Regimes
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.pce.expansion import Expansion
from rpce_loop.threads import in_threads

BaseModel = Expansion | GaussianProcess | Regimes

# A small weight on a base model with this many times the best one's error does more harm than good.
DROP_RATIO = 3.0
SMALLEST_WEIGHT = 0.02  # a base model with less is not worth evaluating at every point
BLOCK_ENTRIES = 400_000  # points times runs in one block, so that memory stays flat


@dataclass(frozen=True, eq=False)
class Stack:
    """ŷ(x) = Σ_m w_m ŷ_m(x). The `base_models` are by name, and some may have no weight.

    `numbers`, `errors`, `from_numbers` and `at_columns` are those of a `CurveStack` with one
    regression and one value, so that code which perturbs a prediction serves both.
    """

    base_models: Mapping[str, BaseModel]
    weights: Mapping[str, float]

    @property
    def active(self) -> list[tuple[float, BaseModel]]:
        """Each base model that has weight, after that weight."""
        return [
            (weight, self.base_models[name]) for name, weight in self.weights.items() if weight > 0
        ]

    @property
    def regimes(self) -> Regimes | None:
        """The mixture of experts, if it is the only base model with weight."""
        (_, model), *others = self.active
        return model if isinstance(model, Regimes) and not others else None

    @property
    def is_multifidelity(self) -> bool:
        return any(lower_fidelities_of(model) for _, model in self.active)

    def predict(self, points: Points) -> Floats:
        return reduce(np.add, [weight * model.predict(points) for weight, model in self.active])

    def spread(self, points: Points) -> Floats:
        """Σ_m w_m σ_m(x): the standard deviation before it is scaled to the held-out residuals."""
        return reduce(np.add, [weight * model.spread(points) for weight, model in self.active])

    def numbers(self, points: Points) -> Floats:
        return self.predict(points)[None]

    def errors(self, points: Points) -> Floats:
        return self.spread(points)[None]

    def from_numbers(self, numbers: Floats) -> Floats:
        return numbers[0]

    def at_columns(self, columns: slice) -> "Stack":
        return self


def stacking_weights(residuals: Floats, overreach: Floats | float = 0.0) -> Floats:
    """The w ≥ 0 with Σ w = 1 that minimise mean((Σ_m w_m r_m)²) + Σ_m w_m² o_m.

    r are the held-out `residuals` (base models, N). The `overreach` o_m is a further mean square
    error of one base model alone, which no residual shows.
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
    """Slices of `count` points, each small enough to evaluate these stacks on at once."""
    models = [model for stack in stacks for _, model in stack.active]
    models += [kernel.lower for model in models for kernel in lower_fidelities_of(model)]
    runs = max(model.z.shape[1] for model in models)
    size = int(np.clip(BLOCK_ENTRIES // runs, 512, 4096))
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


def evaluate(stacks: Sequence[Stack], x: Floats) -> Floats:
    """Every stack at every point of x (n, M), shape (stacks, n)."""

    def block(rows: slice) -> Floats:
        points = Points(x[rows])
        return np.array([stack.predict(points) for stack in stacks])

    return np.hstack(in_threads(block, blocks(len(x), stacks)))
