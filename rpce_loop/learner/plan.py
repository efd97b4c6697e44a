"""How many runs to make, and when they are enough."""

from dataclasses import dataclass
from math import ceil

POINTS = ("guided", "plain")
DEFAULT_R2 = 0.99
DEFAULT_MAX_RUNS = 200
FEWEST_TO_STOP = 10  # distinct points; with fewer, the standard error is itself a guess
OTHER_CHANCE = 0.05  # of a different result, for an output to count as constant: 46 equal ones
GROWTH = 0.15  # a batch, as a share of the runs so far


@dataclass(frozen=True)
class Plan:
    """`initial` and `batch` follow from the problem where they are None. Failed runs count."""

    initial: int | None = None
    batch: int | None = None
    max_runs: int = DEFAULT_MAX_RUNS
    parallel: int = 1
    points: str = "guided"

    def next_size(self, dimension: int, runs: int) -> int:
        """How many points to add to `runs` of them: whole waves of `parallel` by default."""
        first = self.initial or self._in_waves(max(16, min(2 * dimension + 10, dimension + 30)))
        size = first - runs if runs < first else self.batch or self._in_waves(max(4, GROWTH * runs))
        return max(0, min(size, self.max_runs - runs))

    def _in_waves(self, runs: float) -> int:
        return self.parallel * ceil(runs / self.parallel)


@dataclass(frozen=True)
class Score:
    """One output's figures after one fit. `r2_batch` is the previous model's, on the new runs.

    `mean` is None if there is none, and `std` may be infinite. `unexplored` is as in `Accuracy`.
    Where all results are equal, `other_chance` is how likely a different one can still be.
    """

    r2_dcv: float | None
    r2_lower: float | None
    r2_loo: float | None
    r2_batch: float | None
    mean: float | None
    std: float
    other_chance: float | None = None
    unexplored: tuple[str, ...] = ()


FIGURES = ("r2_dcv", "r2_lower", "r2_loo", "r2_batch", "mean", "std")


def meets(score: Score, target: float | None, points: int) -> bool:
    if target is None or points < FEWEST_TO_STOP:
        return False
    if score.r2_lower is None:
        return score.other_chance is not None and score.other_chance <= OTHER_CHANCE
    return score.r2_lower >= target
