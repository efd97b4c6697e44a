"""Sobol' indices by pick-freeze sampling.

With two samples A and B, and C taking a group u of inputs from B and the rest from A:

    Var E[f | x_u]   ≈ mean(f(B) (f(C) − f(A)))       (Saltelli et al., 2010)
    E Var[f | x_∼u]  ≈ mean((f(A) − f(C))²) / 2       (Jansen, 1999)

With dependent inputs, the inputs that change are drawn given those that stay, which yields the
indices of Kucherenko, Tarantola and Annoni (2012).

Saltelli et al. (2010), "Variance based sensitivity analysis of model output", Computer Physics
Communications 181(2). Jansen (1999), "Analysis of variance designs for model output", the same,
117. Kucherenko et al. (2012), "Estimation of global sensitivity indices for models with dependent
variables", the same, 183(4).
"""

from collections.abc import Callable

import numpy as np

from rpce_loop.arrays import Flags, Floats
from rpce_loop.inputs.latin_hypercube import quasi_random
from rpce_loop.inputs.space import Inputs


def mean_product(a: Floats, b: Floats) -> Floats:
    """Over the points: from (functions, replicates, n, ...) to (functions, replicates, ...)."""
    return np.asarray(np.einsum("frn...,frn...->fr...", a, b) / a.shape[2])


class PickFreeze:
    """Partial variances of several functions, on common quasi-random points.

    Parameters
    ----------
    inputs
        Their distributions.
    functions
        From points (n, M) to values (functions, n), or (functions, n, T) for curves.
    size
        The points in one replicate.
    replicates
        Independent scramblings, whose spread is the sampling error.
    product
        Stands in for `mean_product` where the values are weights of fixed curves.

    Attributes
    ----------
    variance
        Of each function, shape (functions, replicates, ...).
    """

    def __init__(
        self,
        inputs: Inputs,
        functions: Callable[[Floats], Floats],
        size: int,
        replicates: int,
        product: Callable[[Floats, Floats], Floats] = mean_product,
    ) -> None:
        self._inputs, self._functions, self._product = inputs, functions, product
        self._shape = replicates, size
        unit = np.vstack([quasi_random(2 * len(inputs), size, r) for r in range(replicates)])
        self._scores = [inputs.scores(half) for half in np.hsplit(unit, 2)]
        self._x = [inputs.from_scores(scores) for scores in self._scores]
        a, b = (self._at(x) for x in self._x)
        self._centre = np.mean([a, b], axis=(0, 2, 3))[:, None, None]
        self._a, self._b = a - self._centre, b - self._centre
        self.variance = (product(self._a, self._a) + product(self._b, self._b)) / 2

    def _at(self, x: Floats) -> Floats:
        values = self._functions(x)
        return values.reshape(len(values), *self._shape, *values.shape[2:])

    def _keeping(self, kept: Flags, sample: int) -> Floats:
        """The functions with the `kept` inputs from one sample, and the rest from the other."""
        if not self._inputs.dependent:
            return self._at(np.where(kept, self._x[sample], self._x[1 - sample])) - self._centre
        copula, scores, others = self._inputs.copula, self._scores[sample], self._scores[1 - sample]
        regression = np.linalg.solve(copula[np.ix_(kept, kept)], copula[kept])
        conditional = others + (scores - others)[:, kept] @ regression
        return self._at(self._inputs.from_scores(conditional)) - self._centre

    def effects(self, group: Flags) -> Floats:
        """Var E[f | the group] and E Var[f | the others], shape (2, functions, replicates, ...)."""
        frozen = self._keeping(group, 1)
        changed = self._keeping(~group, 0) if self._inputs.dependent else frozen
        step = self._a - changed
        return np.array([self._product(self._b, frozen - self._a), self._product(step, step) / 2])
