"""Partial variances by quasi-Monte Carlo on a surrogate."""

from collections.abc import Sequence

import numpy as np

from rpce_loop.arrays import Flags, Floats
from rpce_loop.inputs.latin_hypercube import quasi_random
from rpce_loop.inputs.space import Inputs
from rpce_loop.surrogate.stacking import Stack, evaluate


class PickFreeze:
    """Sampled partial variances of several blends, on common points, in independent replicates.

    With dependent inputs, the inputs that change are drawn given those that stay, which yields
    Kucherenko's indices; with independent ones these are Saltelli's and Jansen's estimators.
    """

    def __init__(self, inputs: Inputs, stacks: Sequence[Stack], size: int, replicates: int) -> None:
        self._inputs, self._blends, self._shape = inputs, stacks, (len(stacks), replicates, size)
        m = len(inputs)
        unit = np.vstack([quasi_random(2 * m, size, r) for r in range(replicates)])
        self._scores = inputs.scores(unit[:, :m]), inputs.scores(unit[:, m:])
        self._x = [inputs.from_scores(scores) for scores in self._scores]
        a, b = (self._at(x) for x in self._x)
        self._centre = np.mean([a, b], axis=(0, 2, 3))[:, None, None]
        self._a, self._b = a - self._centre, b - self._centre
        self.variance = (
            self._mean_product(self._a, self._a) + self._mean_product(self._b, self._b)
        ) / 2

    def _at(self, x: Floats) -> Floats:
        return evaluate(self._blends, x).reshape(self._shape)

    def _mean_product(self, a: Floats, b: Floats) -> Floats:
        return np.asarray(np.mean(a * b, axis=2))

    def _keeping(self, kept: Flags, source: int) -> Floats:
        """The blends where `kept` inputs come from one sample, and the rest from the other."""
        if not self._inputs.dependent:
            return self._at(np.where(kept, self._x[source], self._x[1 - source])) - self._centre
        copula, own, other = self._inputs.copula, self._scores[source], self._scores[1 - source]
        shift = (own - other)[:, kept] @ np.linalg.solve(copula[np.ix_(kept, kept)], copula[kept])
        return self._at(self._inputs.from_scores(other + shift)) - self._centre

    def effects(self, inputs: Flags) -> Floats:
        """Var E[y | inputs] and E Var[y | the others], shape (2, blends, replicates)."""
        frozen = self._keeping(inputs, 1)
        changed = self._keeping(~inputs, 0) if self._inputs.dependent else frozen
        closed, step = self._mean_product(self._b, frozen - self._a), self._a - changed
        return np.array([closed, self._mean_product(step, step) / 2])
