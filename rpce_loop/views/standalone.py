"""A surrogate exported by rpce-loop. It needs only numpy and scipy.

predict(X) takes points of shape (n, len(INPUTS)), or a mapping or a data frame with the inputs'
names, and returns a dict from output names to arrays of shape (n,).
"""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, special, stats

_DATA = json.loads('{"inputs": {}, "outputs": {}}')
INPUTS = list(_DATA["inputs"])
OUTPUTS = list(_DATA["outputs"])
_BLOCK = 1024
_SPREAD_CENTRES = 1000


def predict(X: Any) -> dict[str, np.ndarray]:
    x = _points(X)
    if x.ndim == 1 and len(INPUTS) in (1, x.size):
        x = x.reshape(-1, len(INPUTS))
    if x.ndim != 2 or x.shape[1] != len(INPUTS):
        raise ValueError(f"X has shape {x.shape}; give one column for each of {INPUTS}")
    for row, i in np.argwhere(~np.isfinite(x))[:1]:
        raise ValueError(f"row {row}: {INPUTS[i]} is masked or not finite; give a number")
    return {
        output: np.sum([p["weight"] * _part(name, p, x) for name, p in parts.items()], axis=0)
        for output, parts in _DATA["outputs"].items()
    }


def _points(X: Any) -> np.ndarray:
    """X as floats, by name wherever it carries names. What is masked becomes NaN."""
    if hasattr(X, "_asdict"):
        X = X._asdict()
    if isinstance(X, list | tuple) and not all(isinstance(row, float | list) for row in X):
        rows = [_points(row) for row in X]
        return np.array([row[0] if row.shape == (1, len(INPUTS)) else row for row in rows])
    labels = X.keys() if hasattr(X, "keys") else getattr(getattr(X, "dtype", None), "names", None)
    if labels is None:
        labels = getattr(X, "column_names", getattr(X, "columns", None))
    if labels is None:
        x = X if np.ma.isMaskedArray(X) else np.asarray(X)
        if x.dtype.kind in "mM" or (x.dtype.kind == "c" and x.imag.any()):
            raise ValueError(f"X holds {x.dtype}; give real numbers")
        return np.ma.filled(x.real.astype(float), np.nan)
    if unclear := [name for name in INPUTS if list(labels).count(name) != 1]:
        raise ValueError(f"X needs exactly one column for each of {unclear}; it has {list(labels)}")
    indexes = [list(X[name].index) for name in INPUTS if hasattr(X[name], "loc")]
    if any(index != indexes[0] and set(index) == set(indexes[0]) for index in indexes):
        raise ValueError("X's columns have one index in different orders; put them in one frame")
    return np.column_stack(
        [_points(X[n].to_numpy() if hasattr(X[n], "loc") else X[n]) for n in INPUTS]
    )


def _score(law: dict[str, Any], x: np.ndarray) -> np.ndarray:
    """The normal score under a family that may be truncated, each tail from its own side."""
    base = getattr(stats, law["family"])(**law["parameters"])

    def between(a: Any, b: Any) -> np.ndarray:
        return np.where(base.cdf(a) < 0.5, base.cdf(b) - base.cdf(a), base.sf(a) - base.sf(b))

    low, high = law.get("min", -np.inf), law.get("max", np.inf)
    below, above = (
        np.clip(p / between(low, high), 0, 1) for p in (between(low, x), between(x, high))
    )
    return np.clip(np.where(below < 0.5, special.ndtri(below), -special.ndtri(above)), -8, 8)


def _standard(basis: dict[str, Any], x: np.ndarray) -> np.ndarray:
    """Points in standard space, one input to a row."""
    rows = []
    for i, (law, column) in enumerate(zip(_DATA["inputs"].values(), x.T, strict=True)):
        kind, centre, spread = (basis[key][i] for key in ("kind", "centre", "spread"))
        if kind == "log":
            logs = np.log(np.where(column > 0, column, 1))
            rows.append(np.where(column > 0, (logs - centre) / spread, -8))
        else:
            rows.append(_score(law, column) if kind == "score" else (column - centre) / spread)
    return np.array(rows)


def _polynomials(basis: dict[str, Any], z: np.ndarray, degree: int) -> np.ndarray:
    """The orthonormal polynomials, shape (inputs, degree + 1, points)."""
    a, b = np.array(basis["a"]).T[:, :, None], np.array(basis["b"]).T[:, :, None]
    psi = [np.zeros_like(z), np.ones_like(z)]
    for n in range(degree):
        psi.append(((z - a[n]) * psi[-1] - b[n - 1] * psi[-2]) / b[n])
    return np.stack(psi[1:], axis=1)


def _sparse(basis: dict[str, Any], part: dict[str, Any], z: np.ndarray) -> np.ndarray:
    terms = np.array(part["terms"])
    table, values = _polynomials(basis, z, terms.max()), np.ones((len(terms), z.shape[1]))
    for psi, degrees in zip(table, terms.T, strict=True):
        values *= psi[degrees]
    return np.array(part["coefficients"]) @ values


def _dense(
    basis: dict[str, Any], theta: np.ndarray, centres: np.ndarray, z: np.ndarray
) -> np.ndarray:
    n, (a, r, p) = np.arange(10), theta[:-1].reshape(3, -1, 1)
    weights = np.exp(a + r * n + p * (n % 2 == 0) + theta[-1] * n**2)
    k = np.zeros((centres.shape[1], z.shape[1]))
    for w, left, right in zip(
        weights, *(_polynomials(basis, v, 10)[:, 1:] for v in (centres, z)), strict=True
    ):
        t = (left.T * w) @ right
        k += t + k * t
    return k


def _matern(theta: np.ndarray, centres: np.ndarray, z: np.ndarray) -> np.ndarray:
    m = len(z)
    features = np.vstack([np.diag(np.sqrt(5) * np.exp(-theta[:m])), theta[m:].reshape(-1, m)])
    s = np.sqrt(
        sum((u[:, None] - v) ** 2 for u, v in zip(features @ centres, features @ z, strict=True))
    )
    return (1 + s + s * s / 3) * np.exp(-s)


def _unwarp(part: dict[str, Any], t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """y and dy/dt."""
    origin, unit, power, ceiling = part["warp"]
    if ceiling == np.inf:
        return origin + unit * t, np.full_like(t, unit)
    lowest = -(1 - 1e-12) / power if power > 0 else -np.inf
    u = special.inv_boxcox(np.clip(t, lowest, special.boxcox(ceiling, power)), power)
    return origin + unit * u, unit * u ** (1 - power)


def _process(
    part: dict[str, Any],
    kernel: Callable[..., np.ndarray],
    centres: np.ndarray,
    blocks: list[np.ndarray],
) -> np.ndarray:
    """Beyond the span of the responses, the part is followed only as far as it is sure."""
    known, (low, high), values = centres[:, :_SPREAD_CENTRES], part["span"], []
    covariance = kernel(known, known) + part["nugget"] * np.eye(known.shape[1])
    root = linalg.cholesky(covariance, lower=True)
    for z in blocks:
        cross = kernel(centres, z)
        y, slope = _unwarp(part, part["mean"] + np.array(part["weights"]) @ cross)
        inside = np.clip(y, low, high)
        far = y != inside
        solved = linalg.solve_triangular(root, cross[:_SPREAD_CENTRES, far], lower=True)
        left = np.maximum(kernel(z[:, far], z[:, far]).diagonal() - (solved**2).sum(axis=0), 0)
        doubt = part["variance"] * (left + part["nugget"]) * (slope[far] / (high - low)) ** 2
        y[far] = inside[far] + (y - inside)[far] / (1 + doubt)
        values.append(y)
    return np.concatenate(values)


def _part(name: str, part: dict[str, Any], x: np.ndarray) -> np.ndarray:
    own = {"log dense": "logarithmic", "log ridge": "logarithmic", "raw": "raw"}
    basis = _DATA["basis"][own.get(name, "natural")]
    blocks = np.array_split(_standard(basis, x), len(x) // _BLOCK + 1, axis=1)
    if "terms" in part:
        return np.concatenate([_sparse(basis, part, z) for z in blocks])
    theta = np.array(part["theta"])
    kernel = partial(_dense, basis, theta) if "dense" in name else partial(_matern, theta)
    return _process(part, kernel, _standard(basis, np.array(_DATA["points"])[part["rows"]]), blocks)
