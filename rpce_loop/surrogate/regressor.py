"""The surrogate behind scikit-learn's interface, without needing scikit-learn."""

import warnings
from typing import Any, Self

import numpy as np

from rpce_loop.errors import InputError, suggest
from rpce_loop.inputs.assumed import assume_law
from rpce_loop.surrogate.model import ExtrapolationWarning, fit

_PARAMETERS = ("inputs", "method", "seed")


class Regressor:
    """With no `inputs`, each column's distribution is assumed from the training data.

    After `fit`, `model_` is the model itself.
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
        self._varying, inputs = None, self.inputs
        if inputs is None:
            x = np.asarray(X, dtype=float)
            if x.ndim != 2 or not np.isfinite(x).all():
                raise InputError("X must be a table of finite numbers, of shape (runs, inputs)")
            self._varying = np.ptp(x, axis=0) > 0
            inputs = [assume_law(column)[0] for column in x.T[self._varying]]
        self.model_ = fit(self._columns(X), y, inputs, self.method, self.seed)
        self.n_features_in_ = len(inputs if self._varying is None else self._varying)
        return self

    def _columns(self, X: Any) -> Any:
        if self._varying is None:
            return X
        x = np.asarray(X, dtype=float)
        if x.shape[1:] != self._varying.shape:
            raise InputError(f"X has shape {x.shape}; give (n, {len(self._varying)}), as in fit")
        return x[:, self._varying]

    def predict(self, X: Any, return_std: bool = False) -> Any:
        if not hasattr(self, "model_"):
            raise InputError("this Regressor has no model yet; call fit first")
        with warnings.catch_warnings():
            if self._varying is not None:  # assumed ranges end at the training data
                warnings.simplefilter("ignore", ExtrapolationWarning)
            x = self._columns(X)
            return self.model_.predict(x, True) if return_std else self.model_.predict(x)

    def score(self, X: Any, y: Any) -> float:
        """R² of the predictions."""
        values = np.ravel(np.asarray(y, dtype=float))
        error = np.mean((values - self.predict(X)) ** 2)
        return float(1 - error / values.var()) if values.var() > 0 else float(error == 0)

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags())

    def __repr__(self) -> str:
        return f"Regressor(method={self.method!r}, seed={self.seed})"
