"""How many runs to make at a time."""

from dataclasses import dataclass
from math import ceil

POINTS = ("guided", "plain")
DEFAULT_MAX_RUNS = 200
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
