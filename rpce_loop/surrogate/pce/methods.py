"""The four ways to choose an expansion's terms."""

from collections.abc import Sequence

import numpy as np

from rpce_loop.arrays import Integers
from rpce_loop.surrogate.pce.candidates import candidate_terms, term_counts
from rpce_loop.surrogate.pce.lars_omp import LARS, OMP
from rpce_loop.surrogate.pce.rpce import Ranking, fit_folds, fold_counts, rank
from rpce_loop.surrogate.pce.selection import STALLED_DEGREES, Selector

MAX_FULL_TERMS = 1000  # the cost of a full fit grows with the cube of its terms


def choose_terms(
    method: str, selector: Selector, k: Sequence[int] | None, source: str, rng: np.random.Generator
) -> tuple[Integers, Ranking | None]:
    """The terms by "ols", "lars", "omp" or "rpce"; and for the last, the ranking behind them."""
    if method == "rpce":
        return resampled_terms(selector, k, source, rng)
    if method == "ols":
        return full_terms(selector), None
    return sparse_terms(selector, method), None


def full_terms(selector: Selector) -> Integers:
    """Every term up to the total degree whose full fit has the least corrected LOO error."""
    best = candidate_terms(selector.degrees, 0, 0)
    least_error, stalled = np.inf, 0
    for degree in range(selector.highest + 1):
        count = int(term_counts(selector.degrees)[1 : degree + 1].sum())
        if count > min(len(selector.y) - 2, MAX_FULL_TERMS) or stalled == STALLED_DEGREES:
            break
        terms = candidate_terms(selector.degrees, degree, count)
        path = selector.in_order(terms, count)
        # The path's error lacks the factor N / (N − P), whose N is the same for every degree.
        error = path.errors[-1] / (len(selector.y) - len(path.order) - 1)
        stalled += 1
        if error < least_error:
            best = terms[path.order]
            least_error, stalled = error, 0
    return best


def sparse_terms(selector: Selector, method: str) -> Integers:
    """The terms of a degree-adaptive fit by "lars" or "omp"."""
    everything = np.ones((1, len(selector.y)), dtype=bool)
    (path,) = selector.adaptive(everything, np.array([OMP if method == "omp" else LARS]))
    return selector.terms[path.chosen]


def resampled_terms(
    selector: Selector, k: Sequence[int] | None, source: str, rng: np.random.Generator
) -> tuple[Integers, Ranking]:
    """The prefix of the resampled ranking with the least LOO error, and that ranking."""
    fits = fit_folds(selector, fold_counts(len(selector.y), k), source, rng)
    ranking = rank(selector.terms, fits, source)
    return ranking.terms[selector.in_order(ranking.terms).chosen], ranking
