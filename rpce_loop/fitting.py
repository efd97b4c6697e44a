"""A model from runs that a Python program already has."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rpce_loop.analysis.model import Model
from rpce_loop.inputs.frames import responses
from rpce_loop.inputs.space import as_inputs
from rpce_loop.surrogate.chaos.polynomials import MAX_DEGREE
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings


def fit(
    X: Any,
    y: Any,
    inputs: Any,
    method: str = "auto",
    seed: int = 0,
    *,
    correlations: Iterable[Sequence[Any]] = (),
    max_degree: int = MAX_DEGREE,
    k: Sequence[int] | None = None,
    source: str = "auto",
) -> Model:
    """A surrogate of y (n,) over X (n, M), whose columns follow `inputs`.

    `inputs` is a list or a dict of `scipy.stats` distributions and choices. A NaN in y marks a
    failed run, which is left out.
    """
    settings = Settings(method, seed, max_degree, k, source)
    space = as_inputs(inputs, correlations).labelled_like(X)
    x = space.matrix(X)
    values = responses(y, len(x), X)
    x = space.admitted(x)
    ok = ~np.isnan(values)
    return Model.fitted(Runs(space, x[ok], values[ok], x[~ok]), settings)
