"""The Gaussian copula: dependence between inputs as a correlation matrix of their normal scores.

Users give Spearman's rank correlations ρ, which no marginal distribution changes. The scores then
have the correlation 2 sin(πρ / 6).
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.errors import InputError, suggest

Correlation = tuple[str, str, float]  # two inputs' names, and Spearman's ρ

SMALLEST_EIGENVALUE = 1e-8  # of a matrix that can still be inverted


def correlation_matrix(names: Sequence[str], correlations: Iterable[Correlation]) -> Floats:
    """Of the normal scores, with shape (M, M). Pairs that are left out are independent."""
    matrix = np.eye(len(names))
    for first, second, rho in correlations:
        i, j = names.index(first), names.index(second)
        matrix[i, j] = matrix[j, i] = 2 * np.sin(np.pi * rho / 6)
    return matrix


def symmetric_root(matrix: Floats) -> Floats:
    """S with S S = the matrix. Unlike Cholesky's factor, it treats inputs alike in any order."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values)) @ vectors.T


def check_positive_definite(matrix: Floats) -> None:
    if np.linalg.eigvalsh(matrix)[0] < SMALLEST_EIGENVALUE:
        raise InputError(
            "correlations: no inputs can have all of these at once (pairs left out count as 0); "
            "weaken the strongest, or add the pairs that they imply"
        )


def as_correlations(
    names: Sequence[str], pairs: Iterable[Sequence[Any]]
) -> tuple[Correlation, ...]:
    """What a user gave, checked."""
    checked: dict[frozenset[str], Correlation] = {}
    for pair in pairs:
        try:
            first, second, rho = str(pair[0]), str(pair[1]), float(*pair[2:])
            valid = len(pair) == 3 and -1 < rho < 1 and first != second
        except (TypeError, ValueError, LookupError):
            valid = False
        if not valid:
            raise InputError(
                f"correlations: {pair!r} must be two different inputs and a coefficient strictly "
                'between -1 and 1, as in [["a", "b", 0.5]]'
            )
        for name in (first, second):
            if name not in names:
                raise InputError(
                    f"correlations: '{name}' is no uncertain input; {suggest(name, names)}"
                )
        if frozenset((first, second)) in checked:
            raise InputError(f"correlations: {first} and {second} are given twice; keep one")
        checked[frozenset((first, second))] = (first, second, rho)
    return tuple(checked.values())
