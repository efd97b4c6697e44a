"""The three figures of accuracy, from predictions of runs that a model did not see."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rpce_loop.analysis.noise.detection import Noise
from rpce_loop.analysis.tails import Tail
from rpce_loop.analysis.unseen import Unseen, worth_naming
from rpce_loop.arrays import Floats
from rpce_loop.surrogate.cross_validation import mean_square
from rpce_loop.surrogate.runs import Runs

STANDARD_ERRORS = 1.28  # a one-sided 90 % bound
# With cheap levels, far fewer runs than usual must vouch for the model, and often miss its faults.
VOUCHING_RUNS = 20
MOST_PEAKED = 5.0  # times a normal output's kurtosis


class Easing(NamedTuple):
    """`bound` is a factor on the held-out squares, in the lower bound only. The error bars' own
    bound counts by the power `bars`, and the residuals' by the rest: each is often far too high
    alone, and seldom are both too low. The bound on the error is at `least` so much. An
    output that is `peaked` has its variance where that many times fewer runs fall."""

    bound: float = 1.0
    bars: float = 1.0
    least: float = 0.0
    peaked: float = 1.0


NO_EASING = Easing()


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


class Judged(Protocol):
    """The model of a number, or of a curve."""

    runs: Runs

    @property
    def is_multifidelity(self) -> bool: ...
    @property
    def exact(self) -> bool: ...
    @property
    def constant(self) -> bool: ...
    @property
    def squared_misses(self) -> tuple[Floats, Floats]: ...
    @property
    def noise(self) -> Noise | None: ...
    def squared_bars(self, x: Floats, weights: Floats) -> float: ...


def judge(
    surrogate: Judged,
    variance: float,
    yardstick: float,
    unseen: Unseen,
    tails: Sequence[Tail],
    easing: Easing = NO_EASING,
) -> Accuracy:
    runs = surrogate.runs
    if surrogate.exact:
        return Accuracy(None, None, None) if surrogate.constant else Accuracy(1.0, 1.0, 1.0)
    if surrogate.constant:
        return Accuracy(None, None, None, tuple(runs.coverage.describe(runs.coverage.gaps)))
    squared_bars = surrogate.squared_bars(*runs.coverage.error_weights)
    doubt = squared_bars / (variance + squared_bars) if squared_bars else 0.0
    held_out, left_out = (squares / (yardstick or 1.0) for squares in surrogate.squared_misses)
    shares = [tail.apart / (variance or 1.0) for tail in tails]
    by_residuals, by_error_bars = _upper_bounds(runs, held_out, doubt)
    softened = (by_residuals * min(2 * easing.bound, 1)) ** (1 - easing.bars)
    error = max(easing.bound * by_residuals, softened * by_error_bars**easing.bars, easing.least)
    if surrogate.is_multifidelity:
        error *= few_witnesses(len(runs) / easing.peaked)
    error += unseen.share + sum(shares)
    unexplored = unseen.clauses(error) + [
        f"{tail.name} has a heavy tail, and no run lies "
        f"{'above' if tail.side > 0 else 'below'} {tail.edge:.4g}"
        for tail, share in zip(tails, shares, strict=True)
        if worth_naming(share, error)
    ]
    dcv, loo = (1 - mean_square(runs, squares) for squares in (held_out, left_out))
    noise = surrogate.noise
    return Accuracy(dcv, 1 - error, loo, tuple(unexplored), noise.share if noise else 0.0)


def peakedness(values: Floats) -> float:
    squares = ((values - values.mean()) / (values.std() or 1)) ** 2
    return float(np.clip(np.mean(squares**2) / 3, 1, MOST_PEAKED))


def few_witnesses(runs: float) -> float:
    """The factor on the bound of a model that leans on a cheaper level."""
    return 1 + (VOUCHING_RUNS / runs) ** 2


def _upper_bounds(runs: Runs, held_out: Floats, doubt: float) -> tuple[float, float]:
    """Two, on 1 − R². `held_out` has each run's squared miss, and `doubt` is the mean squared
    error bar over the whole input space, as shares of the variance.

    Residuals speak only for the places that have runs. The error bars, which are scaled to those
    residuals, also see a peak or a corner that has none.
    """
    squares = runs.averaged(held_out)
    groups, weights = runs.coverage.groups, runs.coverage.weights / runs.coverage.weights.sum()
    # Near twins err together, so each group counts once.
    deviations = np.bincount(groups, weights * (squares - weights @ squares))
    witnesses = 1 / np.sum(np.bincount(groups, weights) ** 2)
    standard_error = np.sqrt(deviations @ deviations / (1 - 1 / witnesses))
    by_residuals = mean_square(runs, held_out) + STANDARD_ERRORS * standard_error
    by_error_bars = doubt * (1 + STANDARD_ERRORS * np.sqrt(2 / witnesses))  # of a variance
    return float(by_residuals), float(by_error_bars)
