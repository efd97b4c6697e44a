"""Resampled PCE (rPCE): rank the terms by how often LARS and OMP choose them on subsets of runs.

Liu, Lesselier, Sudret and Wiart, "Surrogate modeling based on resampled polynomial chaos
expansions", sections 4 and 5.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import lcm

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.surrogate.pce.lars_omp import LARS, OMP
from rpce_loop.surrogate.pce.selection import Path, Selector

FOLD_COUNTS = (3, 5, 10, 20)  # the paper's, beside k = N
LEAVE_ONE_OUT_UP_TO = 100  # runs; above this, k = N costs the most and adds the least
SOURCES = ("auto", "lars", "omp", "both")


@dataclass(frozen=True, eq=False)
class Ranking:
    """Terms (P, M), best first, with the weighted share of the fold fits that chose each.

    `source` says whose fits voted: "lars", "omp" or "both". The R² are those of the fold fits on
    their held-out rows.
    """

    terms: Integers
    frequency: Floats
    source: str
    lars_r2: Floats
    omp_r2: Floats


@dataclass(frozen=True, eq=False)
class FoldFit:
    """The fit by one `rule`, LARS or OMP, without one of k folds, and its R² on that fold."""

    k: int
    rule: int
    path: Path
    r2: float


def fold_counts(points: int, asked: Sequence[int] | None = None) -> list[int]:
    """The values of k that so many points allow."""
    if asked is None:
        asked = (*FOLD_COUNTS, points) if points <= LEAVE_ONE_OUT_UP_TO else FOLD_COUNTS
    return sorted({k for k in asked if k <= points}) or [points]


def training_sets(size: int, k: int, rng: np.random.Generator) -> Flags:
    """Shape (k, size): each row leaves out one of k random folds of nearly equal size."""
    return rng.permutation(size) % k != np.arange(k)[:, None]


def fit_folds(
    selector: Selector, counts: Sequence[int], source: str, rng: np.random.Generator
) -> list[FoldFit]:
    """A degree-adaptive fit for each fold of each k; LARS and OMP share the folds."""
    used = {"lars": [LARS], "omp": [OMP]}.get(source, [LARS, OMP])
    folds = np.concatenate([training_sets(len(selector.y), k, rng) for k in counts])
    training = np.repeat(folds, len(used), axis=0)
    ks = np.repeat(np.repeat(counts, counts), len(used))
    rules = np.tile(used, len(folds))
    paths = selector.adaptive(training, rules)
    # Residuals are in units of the spread of all N responses, so R² exists for one held-out run.
    return [
        FoldFit(int(k), int(rule), path, 1 - float(np.mean(path.residuals[~rows] ** 2)))
        for k, rule, rows, path in zip(ks, rules, training, paths, strict=True)
    ]


def quartile_rule(lars_r2: Floats, omp_r2: Floats) -> str:
    """One method alone if its first quartile is above the other's third, otherwise both."""
    lars_low, lars_high = np.quantile(lars_r2, [0.25, 0.75])
    omp_low, omp_high = np.quantile(omp_r2, [0.25, 0.75])
    if lars_low > omp_high:
        return "lars"
    return "omp" if omp_low > lars_high else "both"


def rank(terms: Integers, fits: Sequence[FoldFit], source: str) -> Ranking:
    """Order by the frequency score, to which each fit that chose a term adds 1/k. The error score
    breaks ties: how much the term lowered the LOO error, on average."""
    lars_r2, omp_r2 = (np.array([f.r2 for f in fits if f.rule == rule]) for rule in (LARS, OMP))
    if source == "auto":
        source = quartile_rule(lars_r2, omp_r2)
    voters = [f for f in fits if source in ("both", "lars" if f.rule == LARS else "omp")]
    common = lcm(*(f.k for f in voters))  # whole votes, so that ties are exact
    votes, picks, gain = np.zeros((3, len(terms)))
    for fit in voters:
        chosen = fit.path.chosen
        votes[chosen] += common // fit.k
        picks[chosen] += 1
        gain[chosen] -= np.diff(fit.path.errors[: len(chosen) + 1])
    voted = np.flatnonzero(picks)
    ranked = voted[np.lexsort((-gain[voted] / picks[voted], -votes[voted]))]
    frequency = votes[ranked] / sum(common // f.k for f in voters)
    return Ranking(terms[ranked], frequency, source, lars_r2, omp_r2)
