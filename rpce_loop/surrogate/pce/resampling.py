"""Resampled PCE: rank the terms by how often LARS and OMP choose them on subsets of the runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import lcm

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.surrogate.pce.paths import LARS, OMP
from rpce_loop.surrogate.pce.selection import Path, Selector

FOLD_COUNTS = (3, 5, 10, 20)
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
    k: int
    rule: int
    path: Path
    r2: float


def fold_counts(points: int, asked: Sequence[int] | None = None) -> list[int]:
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
    ks, rules = np.repeat(np.repeat(counts, counts), len(used)), np.tile(used, len(folds))
    # Residuals are in units of the spread of all N responses, so R² exists for one held-out run.
    return [
        FoldFit(int(k), int(rule), path, 1 - float(np.mean(path.residuals[~rows] ** 2)))
        for k, rule, rows, path in zip(
            ks, rules, training, selector.adaptive(training, rules), strict=True
        )
    ]


def quartile_rule(lars_r2: Floats, omp_r2: Floats) -> str:
    """One method alone if its first quartile is above the other's third, otherwise both."""
    (lars_low, lars_high), (omp_low, omp_high) = (
        np.quantile(r2, [0.25, 0.75]) for r2 in (lars_r2, omp_r2)
    )
    return "lars" if lars_low > omp_high else "omp" if omp_low > lars_high else "both"


def rank(terms: Integers, fits: Sequence[FoldFit], source: str) -> Ranking:
    """Order by the frequency score, and break ties by how much a term lowered the LOO error."""
    lars_r2, omp_r2 = (np.array([f.r2 for f in fits if f.rule == rule]) for rule in (LARS, OMP))
    if source == "auto":
        source = quartile_rule(lars_r2, omp_r2)
    voters = [f for f in fits if source in ("both", "lars" if f.rule == LARS else "omp")]
    common = lcm(*(f.k for f in voters))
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
