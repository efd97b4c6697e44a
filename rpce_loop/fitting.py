"""A model from runs that a Python program already has."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.analysis.model import Model
from rpce_loop.arrays import Floats
from rpce_loop.formulas.curves import Curve
from rpce_loop.inputs.frames import responses
from rpce_loop.inputs.space import Inputs, as_inputs
from rpce_loop.surrogate.chaos.polynomials import MAX_DEGREE
from rpce_loop.surrogate.curves.axes import cut_short
from rpce_loop.surrogate.curves.fitted import CurveRuns
from rpce_loop.surrogate.curves.given import as_curves
from rpce_loop.surrogate.fitted import check_fittable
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
    axis: Any = None,
) -> Any:
    """A surrogate of y (n,) over X (n, M), whose columns follow `inputs`.

    `inputs` is a list or a dict of `scipy.stats` distributions and choices. A NaN in y marks a
    failed run, which is left out. y of shape (n, T) holds curves along `axis`, or else fields.
    """
    settings = Settings(method, seed, max_degree, k, source)
    space = as_inputs(inputs, correlations).labelled_like(X)
    x = space.matrix(X)
    if (curves := as_curves(y, len(x), X, axis)) is not None:
        return _fit_curves(space, space.admitted(x), curves, settings)
    values = responses(y, len(x), X)
    x = space.admitted(x)
    ok = ~np.isnan(values)
    return Model.fitted(Runs(space, x[ok], values[ok], x[~ok]), settings)


def _fit_curves(
    inputs: Inputs, x: Floats, curves: list[Curve | None], settings: Settings
) -> CurveModel:
    whole = {row: curve for row, curve in enumerate(curves) if curve}
    rows = [*whole]
    for place, reason in cut_short([*whole.values()]).items():
        warnings.warn(f"row {rows[place]} counts as failed: {reason}", stacklevel=3)
        del whole[rows[place]]
    if len(whole) < 2:
        check_fittable(len(whole), 0)
    ok = np.isin(range(len(x)), [*whole])
    design = Runs(inputs, x[ok], np.zeros(len(whole)), x[~ok])
    return CurveModel.fitted(CurveRuns(design, [*whole.values()]), settings)
