"""The candidate terms of a sparse expansion, listed degree by degree within a budget."""

from functools import cache, lru_cache

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.pce.basis import Degrees
from rpce_loop.surrogate.pce.polynomials import MAX_DEGREE

# A full basis would not fit in memory: limits on the columns and entries of the candidate matrix.
MAX_CANDIDATES, MAX_ENTRIES = 15_000, 15_000_000
FEWEST_CANDIDATES = 2_000  # however few the runs
CANDIDATES_PER_RUN = 75  # with many more, some candidate fits any residual by chance


def candidate_budget(runs: int) -> int:
    wanted = max(FEWEST_CANDIDATES, CANDIDATES_PER_RUN * runs)
    return min(wanted, MAX_CANDIDATES, MAX_ENTRIES // runs)


@lru_cache(maxsize=16)
def term_counts(degrees: Degrees) -> Floats:
    """[d, k] is how many terms of total degree d involve exactly k inputs."""
    counts = np.zeros((MAX_DEGREE + 1, MAX_DEGREE + 1))
    counts[0, 0] = 1
    for of_input in degrees:
        before = counts.copy()
        for n in of_input:
            counts[n:, 1:] += before[:-n, :-1]
    return counts


def _listed(degrees: Degrees, degree: int, order: int) -> Integers:
    """The terms of exactly this total degree in exactly `order` inputs."""
    # Every function but ψ_0, as (its input, its index among that input's, its degree).
    functions = np.array(
        [(i, k, n) for i, of_input in enumerate(degrees) for k, n in enumerate(of_input, 1)]
    )

    @cache
    def products(total: int, factors: int) -> Integers:
        """Rows of indices among the functions, whose inputs rise along each row."""
        if factors == 1:
            return np.flatnonzero(functions[:, 2] == total)[:, None]
        rows = [np.zeros((0, factors), int)]
        for first in np.flatnonzero(functions[:, 2] <= total - factors + 1):
            rest = products(total - int(functions[first, 2]), factors - 1)
            rest = rest[functions[rest[:, 0], 0] > functions[first, 0]]
            rows.append(np.hstack([np.full((len(rest), 1), first), rest]))
        return np.concatenate(rows)

    inputs, indices, _ = functions[products(degree, order)].transpose(2, 0, 1)
    terms = np.zeros((len(inputs), len(degrees)), dtype=np.int8)
    np.put_along_axis(terms, inputs, indices, axis=1)
    return terms[np.lexsort(np.c_[inputs, indices].T[::-1])]


@lru_cache(maxsize=64)
def _candidates(degrees: Degrees, degree: int, budget: int) -> tuple[Integers, int]:
    """The terms, and the most inputs that a term of a higher degree may still involve."""
    if degree == 0:
        return np.zeros((0, len(degrees)), dtype=np.int8), MAX_DEGREE
    lower, most = _candidates(degrees, degree - 1, budget)
    blocks = [lower]
    counts = term_counts(degrees)[degree]
    for order in np.flatnonzero(counts[: most + 1]).tolist():
        if order > 1 and sum(map(len, blocks)) + counts[order] > budget:
            return np.concatenate(blocks), order - 1
        blocks.append(_listed(degrees, degree, order))
    return np.concatenate(blocks), most


def candidate_terms(degrees: Degrees, degree: int, budget: int) -> Integers:
    """Multi-indices (P, M) of total degree 1 to `degree`; a lower degree's list is a prefix.

    Each degree brings its terms in one input, then in two, and so on while they fit the budget.
    Terms in one input are always listed.
    """
    return _candidates(degrees, degree, budget)[0]


def factor_rows(terms: Integers, width: int) -> Integers:
    """For each term, the rows of a flattened (M, width, n) table whose product it is.

    Short products are padded with row 0, which holds ψ_0 = 1.
    """
    term, variable = np.nonzero(terms)
    slot = np.arange(len(term)) - np.searchsorted(term, term)
    rows = np.zeros((len(terms), slot.max(initial=0) + 1), dtype=np.int32)
    rows[term, slot] = variable * width + terms[term, variable]
    return rows
