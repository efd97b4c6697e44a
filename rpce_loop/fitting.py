"""A model from runs that a Python program already has."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.analysis.model import Model
from rpce_loop.arrays import Floats, Integers
from rpce_loop.errors import WildRunWarning
from rpce_loop.formulas.curves import Curve
from rpce_loop.inputs.frames import responses
from rpce_loop.inputs.space import Inputs, as_inputs
from rpce_loop.surrogate.curves.crashes import cut_short, outlying_ends
from rpce_loop.surrogate.curves.given import as_curves
from rpce_loop.surrogate.curves.runs import CurveRuns
from rpce_loop.surrogate.fitted import check_fittable
from rpce_loop.surrogate.outliers import outlying_runs
from rpce_loop.surrogate.pce.polynomials import MAX_DEGREE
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
    keep_wild: bool = False,
) -> Any:
    """A surrogate of y (n,) over X (n, M), whose columns follow `inputs`.

    `inputs` is a list or a dict of `scipy.stats` distributions and choices. A NaN in y marks a
    failed run, which is left out. y of shape (n, T) holds curves along `axis`, or else fields.
    A wild result is left out with a warning, unless `keep_wild` is set.
    """
    settings = Settings(method, seed, max_degree, k, source)
    space = as_inputs(inputs, correlations).labelled_like(X)
    x = space.matrix(X)
    if (curves := as_curves(y, len(x), X, axis)) is not None:
        return _fit_curves(space, space.admitted(x), curves, settings, keep_wild)
    values = responses(y, len(x), X)
    x = space.admitted(x)
    return Model.fitted(_usable(space, x, values, keep_wild, 3)[0], settings)


def _usable(
    inputs: Inputs, x: Floats, y: Floats, keep_wild: bool, depth: int
) -> tuple[Runs, Integers]:
    """The runs to fit, and their rows."""
    failed, rows = x[np.isnan(y)], np.flatnonzero(~np.isnan(y))
    runs = Runs(inputs, x[rows], y[rows], failed)
    if keep_wild or not len(wild := rows[outlying_runs(runs)]):
        return runs, rows
    for row in wild:
        message = (
            f"row {row} is wild, and is left out: nothing around it leads up to {y[row]:.4g}. "
            "Run it again or remove it; or to use it, pass keep_wild=True"
        )
        warnings.warn(message, WildRunWarning, stacklevel=depth)
    rows = np.setdiff1d(rows, wild)
    return Runs(inputs, x[rows], y[rows], failed), rows


def _fit_curves(
    inputs: Inputs, x: Floats, curves: list[Curve | None], settings: Settings, keep_wild: bool
) -> CurveModel:
    whole = {row: curve for row, curve in enumerate(curves) if curve}
    rows = [*whole]
    for place, reason in cut_short([*whole.values()], ends_vary=keep_wild).items():
        warnings.warn(f"row {rows[place]} counts as failed: {reason}", stacklevel=3)
        del whole[rows[place]]
    if len(whole) < 2:
        check_fittable(len(whole), 0)
    rows = [*whole]
    every = Runs(inputs, x[rows], np.zeros(len(rows)))
    for place in () if keep_wild else outlying_ends(every, [*whole.values()]):
        message = (
            f"row {rows[place]} counts as failed: it ends far earlier than the runs around it. "
            "Run it again or remove it; or to use it, pass keep_wild=True"
        )
        warnings.warn(message, WildRunWarning, stacklevel=3)
        del whole[rows[place]]
    means = np.array(
        [whole[row].values.mean() if row in whole else np.nan for row in range(len(x))]
    )
    design, used = _usable(inputs, x, means, keep_wild, 4)
    design.y = np.zeros(len(used))
    return CurveModel.fitted(CurveRuns(design, [whole[row] for row in used]), settings)
