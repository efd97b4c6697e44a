"""The candidate terms of a sparse expansion, listed degree by degree within a budget."""

from functools import lru_cache
from itertools import combinations, pairwise
from math import comb

import numpy as np

from rpce_loop.arrays import Integers

MAX_CANDIDATES = 15_000
MAX_ENTRIES = 15_000_000  # of the candidate matrix
FEWEST_CANDIDATES = 2_000
CANDIDATES_PER_RUN = 75  # with many more, some candidate fits any residual by chance


def candidate_budget(runs: int) -> int:
    wanted = max(FEWEST_CANDIDATES, CANDIDATES_PER_RUN * runs)
    return min(wanted, MAX_CANDIDATES, MAX_ENTRIES // runs)


def _count(dimension: int, degree: int, order: int) -> int:
    """How many terms of exactly this total degree involve exactly `order` inputs."""
    return comb(dimension, order) * comb(degree - 1, order - 1)


def _listed(dimension: int, degree: int, order: int) -> Integers:
    inputs = np.array(list(combinations(range(dimension), order)))
    cuts = combinations(range(1, degree), order - 1)
    splits = np.array([[b - a for a, b in pairwise((0, *cut, degree))] for cut in cuts])
    terms = np.zeros((len(inputs) * len(splits), dimension), dtype=np.int8)
    np.put_along_axis(
        terms, np.repeat(inputs, len(splits), axis=0), np.tile(splits, (len(inputs), 1)), axis=1
    )
    return terms


@lru_cache(maxsize=64)
def candidate_terms(dimension: int, degree: int, budget: int) -> Integers:
    """Multi-indices (P, M) of total degree 1 to `degree`; a lower degree's list is a prefix.

    Each degree brings its terms in one input, then in two, and so on while they fit the budget.
    Terms in one input are always listed.
    """
    if degree == 0:
        return np.zeros((0, dimension), dtype=np.int8)
    blocks = [candidate_terms(dimension, degree - 1, budget)]
    for order in range(1, min(degree, dimension) + 1):
        if order > 1 and sum(map(len, blocks)) + _count(dimension, degree, order) > budget:
            break
        blocks.append(_listed(dimension, degree, order))
    return np.concatenate(blocks)


def factor_rows(terms: Integers, degrees: int) -> Integers:
    """For each term, the rows of a flattened (M, degrees, n) table whose product it is.

    Short products are padded with row 0, which holds ψ_0 = 1.
    """
    term, variable = np.nonzero(terms)
    slot = np.arange(len(term)) - np.searchsorted(term, term)
    rows = np.zeros((len(terms), slot.max(initial=0) + 1), dtype=np.int32)
    rows[term, slot] = variable * degrees + terms[term, variable]
    return rows
