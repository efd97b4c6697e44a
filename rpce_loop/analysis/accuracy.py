"""The three figures of accuracy, from predictions of runs that a model did not see."""

from dataclasses import dataclass

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.runs import Runs

ONE_SIDED_SCORE = 1.28  # standard errors, for a one-sided bound at 90 %
# High-fidelity runs at which the bound is doubled. Without it, many stops are false.
VOUCHING_RUNS = 20
# Times a normal output's kurtosis. Beyond it, no affordable number of runs would give a bound.
MOST_KURTOSIS = 5.0


@dataclass(frozen=True)
class Accuracy:
    """R² by double cross-validation, its lower bound, and the final model's own LOO figure.

    The first two come from runs that the fit never saw. All are None for a constant response.
    `unexplored` says in words what the runs have not seen, where that holds the bound down.
    `unexplained` is the share of the variance that is noise, or 0 if the runs show none.
    """

    r2_dcv: float | None
    r2_lower: float | None
    r2_loo: float | None
    unexplored: tuple[str, ...] = ()
    unexplained: float = 0.0


@dataclass(frozen=True)
class ErrorBound:
    """An upper bound on 1 − R² at about 90 %, as the sum of its `terms`.

    Errors are shares of the output's variance. `benchmarks/bound.py` shows what each term is worth.

    Attributes
    ----------
    mean_square
        m, of the held-out residuals.
    standard_error
        s, of that mean.
    runs
        n, how many independent runs those are worth.
    error_bars
        v, the mean squared error bar over the whole input space.
    crowding
        c. Runs crowd at a jump on purpose, so a new point is easier than a held-out
        run. It is then the ratio of their mean squared error bars, at most 1. Otherwise 1.
    beyond_ends
        The error that may come of curves that outlast every run.
    fidelity_factor
        f, from `few_runs_factor` for a multi-fidelity model. Otherwise 1.
    gaps
        The mean square of the error bars' floor, where the design leaves gaps.
    tails
        The mean square between two ways to continue the model into heavy tails.
    """

    mean_square: float
    standard_error: float
    runs: float
    error_bars: float
    crowding: float = 1.0
    beyond_ends: float = 0.0
    fidelity_factor: float = 1.0
    gaps: float = 0.0
    tails: float = 0.0

    @property
    def terms(self) -> dict[str, float]:
        # Residuals speak only for the places that have runs: c m, and c · 1.28 s for their luck.
        held_out = self.crowding * self.mean_square
        sampling = self.crowding * ONE_SIDED_SCORE * self.standard_error
        # Error bars also see a peak or a corner that has none. Their scale is a variance from n
        # runs, whose relative standard error is √(2/n).
        by_error_bars = self.error_bars * (1 + ONE_SIDED_SCORE * (2 / self.runs) ** 0.5)
        between_runs = max(by_error_bars - held_out - sampling, 0.0)
        return {
            "held out": held_out,
            "sampling": sampling,
            "between the runs": between_runs,
            "few fine runs": (self.fidelity_factor - 1) * (held_out + sampling + between_runs),
            "beyond the ends": self.beyond_ends,
            "gaps": self.gaps,
            "heavy tails": self.tails,
        }

    @property
    def total(self) -> float:
        return sum(self.terms.values())


def standard_error(runs: Runs, squares: Floats) -> tuple[float, float]:
    """Of the weighted mean of one square for each run, and the effective number of runs.

    Near twins err together, so each group of them counts once (a cluster-robust standard error).
    """
    squares = runs.averaged(squares)
    groups, weights = runs.coverage.groups, runs.coverage.weights / runs.coverage.weights.sum()
    deviations = np.bincount(groups, weights * (squares - weights @ squares))
    effective = float(1 / np.sum(np.bincount(groups, weights) ** 2))
    return float(np.sqrt(deviations @ deviations / (1 - 1 / effective))), effective


def few_runs_factor(runs: int, kurtosis: float = 1.0) -> float:
    """1 + (20 κ / N)², for a multi-fidelity model with N runs at the highest fidelity.

    So few must vouch for the model, and often miss its faults. Fewer still fall on a narrow peak
    that holds most of the variance, which shows as a `relative_kurtosis` κ above 1.
    """
    return 1 + (VOUCHING_RUNS * kurtosis / runs) ** 2


def relative_kurtosis(values: Floats) -> float:
    """Over a normal distribution's, from 1 up to `MOST_KURTOSIS`."""
    scores = (values - values.mean()) / (values.std() or 1)
    return float(np.clip(np.mean(scores**4) / 3, 1, MOST_KURTOSIS))
