"""The goal of a surrogate that is good everywhere: a lower bound on each output's R²."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rpce_loop.study.ledger import Answer, Iteration
from rpce_loop.study.plan import USUAL_PACE

if TYPE_CHECKING:
    from rpce_loop.acquisition.batch import Batch
    from rpce_loop.loop.fits import Fit

DEFAULT_R2 = 0.99
FEWEST_TO_STOP = 10  # distinct points; with fewer, the standard error is itself a guess
OTHER_CHANCE = 0.05  # of a different result, for an output to count as constant: 46 equal ones


@dataclass(frozen=True)
class R2:
    """`targets` has every output, with None for one that is only fitted."""

    targets: Mapping[str, float | None]
    pace = USUAL_PACE

    @property
    def aimed(self) -> list[str]:
        return [name for name, target in self.targets.items() if target is not None]

    @property
    def formulas(self) -> list[str]:
        return []

    def answer(
        self, fit: "Fit", previous: "Fit | None", last: Iteration | None = None
    ) -> Iteration:
        scores = {name: fit.score(name, previous) for name in fit.models}
        return Iteration(len(fit.good), len(fit.runs), scores)

    def answered(self, answer: Iteration) -> bool:
        return True

    def settled(self, answer: Iteration) -> bool:
        return bool(self.aimed) and all(self.met(answer, name) for name in self.aimed)

    def shown(self, answer: Iteration | None) -> Answer:
        return {}

    def next_points(self, fit: "Fit", batch: "Batch") -> None:
        """What the runs have not seen comes first: corners for an output that has not moved yet,
        and the gaps of a design that cannot vouch for its model."""
        models, aimed = fit.models, self.aimed
        if any(name not in models for name in aimed):
            return  # an output's first model needs plain points
        if any(models[name].constant for name in aimed):
            batch.add_corners((batch.room + 1) // 2)
        blind = (model.runs.coverage for model in models.values() if model.accuracy.unexplored)
        if coverage := next((coverage for coverage in blind if coverage.gaps), None):
            batch.fill_gaps(coverage)
        errors = {n: 1 - r2 for n, m in models.items() if (r2 := m.accuracy.r2_lower) is not None}
        ratios = {n: e / (1 - target) for n, e in errors.items() if (target := self.targets[n])}
        needs = {n: np.log(r) for n, r in ratios.items() if r > 1} or ratios or errors
        batch.fill_guided({models[name]: need for name, need in needs.items()})

    def met(self, answer: Iteration, output: str) -> bool:
        score, target = answer.scores.get(output), self.targets[output]
        if target is None or score is None:
            return False
        if (score.points or answer.points) < FEWEST_TO_STOP and not score.exact:
            return False
        if score.r2_lower is None:
            return score.other_chance is not None and score.other_chance <= OTHER_CHANCE
        return score.r2_lower >= target

    def furthest(self, answer: Iteration) -> str:
        """Of those with a model, the output whose error is the most times its target's."""

        def shortfall(name: str) -> tuple[bool, bool, float]:
            lower, target = answer.scores[name].r2_lower, self.targets[name]
            times = 0.0 if lower is None else (1 - lower) / (1 - (target or 0))
            return target is not None, not self.met(answer, name), times

        return max(answer.scores, key=shortfall)
