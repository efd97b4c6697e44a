"""Every output's model, fitted to the runs that have it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rpce_loop.analysis.derived import derived_model
from rpce_loop.analysis.model import Model
from rpce_loop.arrays import Floats
from rpce_loop.inputs.space import Inputs
from rpce_loop.learner.ledger import Ledger, Score
from rpce_loop.surrogate.chaos.basis import Basis
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.validation import FEWEST_POINTS


@dataclass(frozen=True, eq=False)
class Fit:
    """`good` and `failed` are the numbers of the runs that it knows, and `y` has the good ones'
    results by output. An output that too few of them have is not among the `models`."""

    good: list[int]
    failed: list[int]
    y: dict[str, Floats]
    models: dict[str, Model]

    @property
    def runs(self) -> Runs:
        """The runs of the output that has most. The basis is the same for all."""
        return max((model.runs for model in self.models.values()), key=len)

    def score(self, output: str, previous: "Fit | None") -> Score:
        model, r2_batch = self.models[output], None
        if previous and output in previous.models and not model.constant:
            fresh = ~np.isin(self._numbers(output), previous._numbers(output))
            if fresh.any():
                misses = previous.models[output].values(model.runs.x[fresh]) - model.runs.y[fresh]
                r2_batch = 1 - float(np.mean(misses**2) / model.yardstick)
        figures, mean = model.accuracy, None if np.isnan(model.mean) else model.mean
        r2 = figures.r2_dcv, figures.r2_lower, figures.r2_loo, r2_batch
        std = float(np.sqrt(model.variance))
        points = len(model.runs) if len(model.runs) < len(self.runs) else None
        return Score(*r2, mean, std, model.other_chance, figures.unexplored, points)

    def _numbers(self, output: str) -> Floats:
        return np.array(self.good)[~np.isnan(self.y[output])]


def make_fit(
    ledger: Ledger,
    inputs: Inputs,
    good: list[int],
    failed: list[int],
    model_of: Callable[[str, Runs], Model],
    basis_of: Callable[[Inputs], Basis] = Basis.of,
    y: Floats | None = None,
) -> Fit:
    """`model_of` gives a measured output's model. `y` stands in for the ledger's results."""
    used, lost = ([ledger.runs[number - 1] for number in numbers] for numbers in (good, failed))
    names = ledger.spec.output_names
    results = dict(zip(names, (ledger.y(used) if y is None else y).T.copy(), strict=True))
    every = Runs(inputs, ledger.x(used), np.zeros(len(used)), ledger.x(lost), basis_of)
    usable = _usable_runs(every, results)
    models = {n: model_of(n, runs) for n, runs in usable.items() if n not in ledger.derived}
    for name in (name for name in ledger.derived if name in usable):
        if (scope := ledger.scope) and models.keys() >= set(needs := scope.needs(name)):
            models[name] = derived_model(name, scope, {n: models[n] for n in needs}, usable[name])
    return Fit(good, failed, results, {name: models[name] for name in names if name in models})


def _usable_runs(every: Runs, results: dict[str, Floats]) -> dict[str, Runs]:
    """Each output's runs, if they are enough. Outputs of the same runs share their coverage."""
    designs, usable = {np.ones(len(every.x), bool).tobytes(): every}, {}
    for name, y in results.items():
        if not (known := ~np.isnan(y)).any():
            continue
        if (key := known.tobytes()) not in designs:
            some = Runs(every.inputs, every.x[known], y[known], every.failed, lambda _: every.basis)
            some.inputs, designs[key] = every.inputs, some  # labels in the shared basis's order
        runs = designs[key].of_output(y[known])
        if len(runs) >= FEWEST_POINTS or runs.complete:
            usable[name] = runs
    return usable
