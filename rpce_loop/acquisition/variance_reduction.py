"""Points for a question: among some candidates, those whose runs remove most of its doubt."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.pce.basis import Points

MOST_UNKNOWNS = 4  # that are followed; the others are taken to err as these do
MOST_KNOWN = 400  # of the latest points without a result
SLIVER = 1e-3  # of a variance, that a run leaves at its own point


class VarianceReduction:
    """A figure's variance at each candidate, as runs are added. `shares` say how much of it each
    unknown causes, which has a `correlation`. The `known` points count as run."""

    def __init__(self, x: Floats, shares: Mapping[Any, Floats], known: Floats) -> None:
        leading = sorted(shares, key=lambda unknown: -shares[unknown].sum())[:MOST_UNKNOWNS]
        points = Points(np.vstack([x, known[-MOST_KNOWN:]]))
        own = np.array([shares[unknown] for unknown in leading]) + 1e-9
        self._shares = own / own.sum(axis=0)
        self._covariances = [unknown.correlation(points) for unknown in leading]
        for row in range(len(x), len(points)):
            self.add(row)
        self._covariances = [c[: len(x), : len(x)].copy() for c in self._covariances]

    def _each(self) -> Iterator[tuple[Floats, Floats]]:
        return zip(self._shares, self._covariances, strict=True)

    @property
    def left(self) -> Floats:
        """The share of each candidate's variance that remains."""
        return np.maximum(np.sum([share * c.diagonal() for share, c in self._each()], axis=0), 1e-9)

    def gains(self, worth: Floats) -> Floats:
        """What a run at each candidate would remove, if the variance that is left at each is
        `worth` this much."""
        per_variance = worth / self.left
        each = [
            (per_variance * s) @ c**2 / (np.abs(c.diagonal()) + SLIVER) for s, c in self._each()
        ]
        return np.asarray(np.sum(each, axis=0))

    def add(self, row: int) -> None:
        for c in self._covariances:
            c -= np.outer(c[row], c[row] / (abs(c[row, row]) + SLIVER))

    def choose(self, count: int, merit: Callable[["VarianceReduction"], Floats]) -> list[int]:
        """The best candidate by `merit`, again and again."""
        chosen: list[int] = []
        for _ in range(min(count, len(self._shares[0]))):
            merits = merit(self)
            merits[chosen] = -np.inf
            chosen.append(int(merits.argmax()))
            self.add(chosen[-1])
        return chosen
