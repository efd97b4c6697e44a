"""Every output's model, fitted to the same runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rpce_loop.analysis.model import Model
from rpce_loop.inputs.space import Inputs
from rpce_loop.learner.ledger import Ledger, Score
from rpce_loop.surrogate.chaos.basis import Basis
from rpce_loop.surrogate.runs import Runs


@dataclass(frozen=True, eq=False)
class Fit:
    """`good` and `failed` are the numbers of the runs that it knows."""

    good: list[int]
    failed: list[int]
    models: dict[str, Model]

    @property
    def runs(self) -> Runs:
        """The first output's runs; the points and their coverage are the same for all."""
        return next(iter(self.models.values())).runs

    def score(self, output: str, previous: "Fit | None") -> Score:
        model, r2_batch = self.models[output], None
        fresh = ~np.isin(self.good, previous.good if previous else [])
        if previous and fresh.any() and not model.constant:
            misses = previous.models[output].values(model.runs.x[fresh]) - model.runs.y[fresh]
            r2_batch = 1 - float(np.mean(misses**2) / model.yardstick)
        figures, mean = model.accuracy, None if np.isnan(model.mean) else model.mean
        r2 = figures.r2_dcv, figures.r2_lower, figures.r2_loo, r2_batch
        std = float(np.sqrt(model.variance))
        return Score(*r2, mean, std, model.other_chance, figures.unexplored)


def runs_by_output(
    ledger: Ledger,
    inputs: Inputs,
    good: list[int],
    failed: list[int],
    basis_of: Callable[[Inputs], Basis] = Basis.of,
) -> Iterator[Runs]:
    used, lost = ([ledger.runs[number - 1] for number in numbers] for numbers in (good, failed))
    y = ledger.y(used).T.copy()
    yield (first := Runs(inputs, ledger.x(used), y[0], ledger.x(lost), basis_of))
    yield from map(first.of_output, y[1:])
