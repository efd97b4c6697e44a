"""The one loop behind a `Learner` and a campaign: ask, tell and fit, on a ledger of runs."""

from collections.abc import Sequence

import numpy as np

from rpce_loop.analysis.model import Model
from rpce_loop.arrays import Floats, Integers
from rpce_loop.errors import MAX_RUNS, InputError
from rpce_loop.inputs.space import Inputs
from rpce_loop.learner.batch import Batch
from rpce_loop.learner.fits import Fit, runs_by_output
from rpce_loop.learner.ledger import FAILED, OK, PENDING, Ledger, Run
from rpce_loop.learner.matching import NEW, REPEAT, place_results
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.validation import FEWEST_POINTS


class Loop:
    """The next points depend only on the ledger and the last `fit`, so it can be picked up from a
    stored copy of both."""

    def __init__(
        self, ledger: Ledger, inputs: Inputs, settings: Settings, fit: Fit | None = None
    ) -> None:
        self.ledger, self.inputs, self.settings, self.fit = ledger, inputs, settings, fit
        self._look_for_room()

    def _look_for_room(self) -> None:
        self.ledger.exhausted = self.inputs.exhausted_by(self.ledger.x())

    def _numbers(self, status: str) -> list[int]:
        return [run.number for run in self.ledger.having(status)]

    @property
    def stale(self) -> bool:
        """Whether there are runs or settings that the last fit has not seen."""
        if self.fit is None:
            return len(self._numbers(OK)) >= (2 if self.ledger.exhausted else FEWEST_POINTS)
        # A run that failed in a gap shows that there is nothing to be found there.
        blind = any(score.unexplored for score in self.ledger.history[-1].scores.values())
        return (
            self._numbers(OK) != self.fit.good
            or (blind and self._numbers(FAILED) != self.fit.failed)
            or any(model.settings != self.settings for model in self.fit.models.values())
        )

    def refit(self, good: list[int] | None = None) -> Fit | None:
        """Fit every output, and enter the goal's answer. None if too few runs are distinct."""
        spec, good, failed = self.ledger.spec, good or self._numbers(OK), self._numbers(FAILED)
        each, models = runs_by_output(self.ledger, self.inputs, good, failed), {}
        for name, runs in zip(spec.output_names, each, strict=True):
            if len(runs) < FEWEST_POINTS and not runs.complete:
                return None
            models[name] = Model.fitted(runs, self.settings)
        fit = Fit(good, failed, models)
        self.ledger.history.append(spec.goal.answer(fit, self.fit))
        self.fit = fit
        return fit

    def ask(self, count: int | None = None) -> list[Run]:
        """The pending runs, after adding a batch if one is due, or enough to make `count`."""
        ledger, plan = self.ledger, self.ledger.spec.plan
        waiting, size = len(ledger.having(PENDING)), 0
        if count is not None:
            size = min(count - waiting, plan.max_runs - len(ledger.runs))
        elif not waiting and not ledger.settled_state():
            size = plan.next_size(len(self.inputs.uncertain), len(ledger.runs))
        if size > 0:
            failed = np.array([run.status == FAILED for run in ledger.runs], dtype=bool)
            batch = Batch(self.inputs, ledger.x(), failed, size, self.settings.seed)
            if self.fit and plan.points == "guided":
                ledger.spec.goal.next_points(self.fit, batch)
            batch.fill_plain()
            for x in batch.x[len(ledger.runs) :]:
                ledger.add(x)
            self._look_for_room()
        return ledger.having(PENDING)[:count]

    def tell(self, x: Floats, y: Floats, reasons: Sequence[str]) -> Integers:
        """Enter results (n, outputs), with NaN for a failure. Returns `place_results`' places."""
        ledger = self.ledger
        finished = [run for run in ledger.runs if run.status != PENDING]
        unsettled = [run for run in ledger.runs if run.status != OK]
        known = ledger.x(finished), ledger.y(finished)
        places = place_results(self.inputs, ledger.x(unsettled), known, (x, y))
        if len(ledger.runs) + (places == NEW).sum() > MAX_RUNS:
            raise InputError(
                f"these rows would take the campaign past the limit of {MAX_RUNS:,} runs"
            )
        for row in np.flatnonzero(places != REPEAT).tolist():
            run = ledger.add(x[row]) if places[row] == NEW else unsettled[places[row]]
            run.enter(x[row], y[row], reasons[row])
        self._look_for_room()
        return places
