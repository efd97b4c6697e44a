"""The surrogate behind scikit-learn's interface, without needing scikit-learn."""

import sys
import warnings
from dataclasses import replace
from itertools import compress
from typing import Any, Self

import numpy as np

from rpce_loop.analysis.model import ExtrapolationWarning
from rpce_loop.arrays import Flags, Floats
from rpce_loop.errors import InputError, suggest
from rpce_loop.fitting import fit
from rpce_loop.inputs.assumed import assume_distribution
from rpce_loop.inputs.discrete import Choice
from rpce_loop.inputs.frames import as_matrix, labels_of, numbered, numbers, responses, text_columns
from rpce_loop.inputs.space import as_inputs

_PARAMETERS = ("inputs", "method", "seed")


class Regressor:
    """A scikit-learn estimator that calls `rpce_loop.fit`, for one number a run.

    Parameters
    ----------
    inputs : list or dict, optional
        Each column's distribution, as for `fit`. By default they are assumed from the training
        data: a column of text is a choice, and a constant column is ignored.
    method : {"auto", "rpce", "lars", "omp", "ols"}
        As for `fit`.
    seed : int
        Of the folds and every other random choice.

    Attributes
    ----------
    model_ : Model
        The fitted model, with its moments, Sobol' indices and accuracy.
    n_features_in_ : int
        The number of columns that `fit` was given.

    Examples
    --------
    >>> import numpy as np
    >>> import rpce_loop
    >>> X = np.random.default_rng(0).random((30, 2))
    >>> y = X[:, 0] * X[:, 1]
    >>> regressor = rpce_loop.Regressor(method="lars").fit(X[:20], y[:20])
    >>> regressor.predict([[0.5, 0.5]]).round(6)
    array([0.25])
    >>> round(regressor.score(X[20:], y[20:]), 6)
    1.0
    """

    def __init__(self, inputs: Any = None, method: str = "auto", seed: int = 0) -> None:
        self.inputs, self.method, self.seed = inputs, method, seed

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _PARAMETERS}

    def set_params(self, **parameters: Any) -> Self:
        for name, value in parameters.items():
            if name not in _PARAMETERS:
                raise InputError(f"'{name}' is no parameter; {suggest(name, _PARAMETERS)}")
            setattr(self, name, value)
        return self

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to the runs X (n, M) and their results y (n,), in which NaN marks a failed run."""
        if y is None:
            raise InputError("Regressor requires y to be passed, but the target y is None")
        if self.inputs is None:
            self._fit_with_assumed_inputs(X, y)
            return self
        values = numbers(y, "y")
        if np.squeeze(values).ndim > 1:
            raise InputError(f"y has shape {values.shape}; for curves use rpce_loop.fit")
        self.model_ = fit(X, y, self.inputs, self.method, self.seed)
        self._varying: Flags | None = None
        self.n_features_in_ = len(self.model_.inputs)
        return self

    def _fit_with_assumed_inputs(self, X: Any, y: Any) -> None:
        headers, choices = labels_of(X), text_columns(X)
        x = as_matrix(X, headers or numbered(len(choices) or _width(X)), choices=choices)
        varying = (x != x[:1]).any(axis=0)
        if not varying.any():
            raise InputError(f"no column of X varies over its {len(x)} sample(s); give more runs")
        distributions: list[Any] = []
        for i in np.flatnonzero(varying).tolist():
            if choices and choices[i]:
                distributions.append(Choice(choices[i], np.bincount(x[:, i].astype(int)).tolist()))
            else:
                distributions.append(assume_distribution(x[:, i])[0])
        inputs = replace(as_inputs(distributions), columns=tuple(compress(headers, varying)))
        points = inputs.decoded(x[:, varying]) if any(choices) else x[:, varying]
        self.model_ = fit(points, responses(y, len(x), X), inputs, self.method, self.seed)
        self._headers, self._choices, self._varying = headers, choices, varying
        self.n_features_in_ = len(varying)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The predictions (n,) at X (n, M); with `return_std`, also their error bars."""
        if not hasattr(self, "model_"):
            raise _not_fitted()
        with warnings.catch_warnings():
            if self._varying is not None:  # assumed ranges end at the training data
                warnings.simplefilter("ignore", ExtrapolationWarning)
                X = self._matrix(X)[:, self._varying]
                X = self.model_.inputs.decoded(X) if any(self._choices) else X
            return self.model_.predict(X, True) if return_std else self.model_.predict(X)

    def _matrix(self, X: Any) -> Floats:
        is_plain_array = not (labels_of(X) or any(self._choices))
        if is_plain_array and _width(X) != self.n_features_in_:
            raise InputError(
                f"X has {_width(X)} features, but Regressor is expecting {self.n_features_in_} "
                "features as input; give the columns that fit had"
            )
        names = self._headers or numbered(self.n_features_in_)
        return as_matrix(X, names, self._headers, self._choices)

    def score(self, X: Any, y: Any) -> float:
        """R² of the predictions, over the runs that did not fail."""
        predicted = self.predict(X)
        values = responses(y, len(predicted), X, limit=np.inf)
        ok = ~np.isnan(values)
        if not ok.any():
            raise InputError("y has no result to score against; give a run that did not fail")
        error, variance = np.mean((values - predicted)[ok] ** 2), values[ok].var()
        return float(1 - error / variance) if variance > 0 else float(error == 0)

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags())

    def __repr__(self) -> str:
        return f"Regressor(method={self.method!r}, seed={self.seed})"


def _width(X: Any) -> int:
    """The number of columns. The messages hold the phrases that scikit-learn's checks look for."""
    shape = numbers(X, "X").shape
    if len(shape) != 2:
        raise InputError(f"X has shape {shape}. Reshape your data to (runs, inputs)")
    if not shape[1]:
        raise InputError(f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required.")
    return shape[1]


def _not_fitted() -> InputError:
    """Also scikit-learn's NotFittedError, for a program that has loaded it to catch."""
    loaded = sys.modules.get("sklearn.exceptions")
    kind = type("NotFittedError", (InputError, loaded.NotFittedError), {}) if loaded else InputError
    return kind("this Regressor has no model yet; call fit first")
