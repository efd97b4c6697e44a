"""The one loop behind a `Learner` and a campaign: ask, tell and fit, on a ledger of runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from hashlib import sha256
from itertools import chain, compress

import numpy as np

from rpce_loop.acquisition.fidelities import helpful_levels
from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.analysis.model import Model
from rpce_loop.arrays import Floats, Integers
from rpce_loop.formulas.curves import Curve
from rpce_loop.inputs.space import Inputs
from rpce_loop.loop.choosing import Chooser
from rpce_loop.loop.fits import AnyModel, Fit, make_fit
from rpce_loop.loop.matching import REPEAT
from rpce_loop.loop.screening import cut_runs, screened
from rpce_loop.loop.telling import enter_told
from rpce_loop.posterior.failures import failing
from rpce_loop.study.ledger import FAILED, OK, PENDING, Chosen, Ledger, Run
from rpce_loop.surrogate.cross_validation import FEWEST_POINTS
from rpce_loop.surrogate.curves.runs import CurveRuns
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings


class Loop:
    """The next points depend only on the ledger and the last `fit`, so it can be picked up from a
    stored copy of both."""

    def __init__(
        self, ledger: Ledger, inputs: Inputs, settings: Settings, fit: Fit | None = None
    ) -> None:
        self.ledger, self.inputs, self.settings, self.fit = ledger, inputs, settings, fit
        self.before_fitting: Callable[[str], None] = lambda output: None
        self._look_for_room()

    def _look_for_room(self) -> None:
        self.ledger.exhausted = self.inputs.exhausted_by(self.ledger.x(self.ledger.final()))

    def _numbers(self, status: str) -> list[int]:
        return [run.number for run in self.ledger.final(status)]

    @property
    def stale(self) -> bool:
        """Whether there are runs, results or settings that the last fit has not seen."""
        ledger, fit = self.ledger, self.fit
        if fit is None:
            return len(self._numbers(OK)) >= (2 if ledger.exhausted else FEWEST_POINTS)
        aside = {wild.run for wild in ledger.wild}
        used = [run for run in ledger.final(OK) if run.number not in aside]
        measured = [model for name, model in fit.models.items() if name not in ledger.derived]
        return (
            [run.number for run in used] != fit.good
            or not np.array_equal(ledger.y(used).T, [*fit.y.values()], equal_nan=True)
            or [run.number for run in ledger.broken] != fit.failed
            or len(aside) < len(ledger.history[-1].wild if ledger.history else ())
            or (ledger.history[-1].awaited > 0 and not ledger.having(PENDING))
            or self._cheap_digest() != ledger.history[-1].levels.get("seen", "")
            or any(model.settings != self.settings for model in measured)
            or any(self._has_other_curves(name, model, used) for name, model in fit.models.items())
            or self.has_misjudged_curves
        )

    def _cheap_runs(self) -> list[Run]:
        return [run for level in self.ledger.spec.plan.cheap for run in self.ledger.at(level, OK)]

    def _cheap_digest(self) -> str:
        ledger, runs = self.ledger, self._cheap_runs()
        if not ledger.spec.plan.costs:
            return ""
        table = np.nan_to_num(np.c_[ledger.x(runs), ledger.y(runs)])
        return sha256(table.tobytes()).hexdigest()[:16]

    @property
    def unanswered(self) -> bool:
        """Whether the question has changed since the last fit."""
        return bool(self.fit) and not self.ledger.spec.goal.answered(self.ledger.history[-1])

    def answer_again(self) -> Fit | None:
        if self.fit:
            history = self.ledger.history
            new = self.ledger.spec.goal.answer(self.fit, None, self.ledger.fit_before)
            history[-1] = replace(history[-1], asked=new.asked, answer=new.answer)
        return self.fit

    def _has_other_curves(self, output: str, model: AnyModel, used: list[Run]) -> bool:
        """A curve can change and keep its mean."""
        if not isinstance(model, CurveModel):
            return False
        now = self.ledger.curves_of(output, used)
        pairs = zip(chain(*now), chain(*model.curves.given), strict=True)
        return not all(a is b or np.array_equal(np.asarray(a), np.asarray(b)) for a, b in pairs)

    def refit(self, good: list[int] | None = None) -> Fit | None:
        """Fit every output, and enter the goal's answer. None if too few runs are distinct."""
        self._fail_short_curves()
        ledger, good, failed = (
            self.ledger,
            good or self._numbers(OK),
            [run.number for run in self.ledger.broken],
        )
        cheap = [run.number for run in self._cheap_runs()]
        wild = screened(ledger, self.inputs, [*good, *cheap])
        good, cheap = ([n for n in own if n not in {w.run for w in wild}] for own in (good, cheap))
        fit = (
            make_fit(ledger, self.inputs, good, failed, self._fitted, cheap=cheap) if good else None
        )
        if fit is None or not fit.models:
            ledger.withdraw_fit()
            self.fit = None
            return None
        answer = ledger.spec.goal.answer(
            fit, self.fit, ledger.history[-1] if ledger.scores else None
        )
        if ledger.spec.plan.costs:
            own = {"helpful": helpful_levels(fit.models.values()), "seen": self._cheap_digest()}
            answer = replace(answer, levels={"cost": ledger.finished_cost, **own})
        if ledger.spec.plan.refill:
            answer = replace(answer, awaited=len(ledger.having(PENDING)))
        if ledger.withdrawn:
            ledger.history.pop()
        ledger.history.append(replace(answer, wild=wild, failing=failing(fit.surrogates)))
        self.fit = fit
        return fit

    def _fitted(self, output: str, runs: Runs | CurveRuns) -> AnyModel:
        self.before_fitting(output)
        if isinstance(runs, CurveRuns):
            return CurveModel.fitted(runs, self.settings)
        return Model.fitted(runs, self.settings)

    def _fail_short_curves(self) -> None:
        """That may also be why a formula on one failed. Later runs can show that it was whole."""
        cut = cut_runs(self.ledger)
        for run in self.ledger.runs:
            if run in cut:
                run.status, run.reason = FAILED, cut[run]
            elif run.cut_curve:
                self.ledger.derive(run, run.y)

    @property
    def has_misjudged_curves(self) -> bool:
        """Whether a run that failed as cut short would count now, as after a new question."""
        failed = {run for run in self.ledger.runs if run.cut_curve}
        return bool(failed and failed - cut_runs(self.ledger).keys())

    def ask(self, count: int | None = None) -> list[Run]:
        """The pending runs, after adding a batch if one is due, or enough to make `count`."""
        ledger, waiting = self.ledger, len(self.ledger.having(PENDING))
        due = not waiting and not ledger.settled_state() if count is None else count > waiting
        while due:
            chosen = self._add(self.choose(count and count - waiting))
            waiting += len(chosen)  # a first design with levels may be fewer than were asked for
            due = bool(chosen and ledger.spec.plan.costs and count and count > waiting)
        return ledger.having(PENDING)[:count]

    def choose(self, count: int | None = None, size: int = 0, guided: bool = True) -> list[Chosen]:
        """As `Chooser.next_runs`. They are not yet among the runs."""
        fit = self.fit if guided else None
        return Chooser(self.ledger, self.inputs, fit, self.settings.seed).next_runs(count, size)

    def take(self, chosen: Sequence[Chosen]) -> list[Run]:
        """Add those of some earlier choices that are still new, and within the budget."""
        ledger, plan, runs = self.ledger, self.ledger.spec.plan, []
        for own in chosen:
            is_new = not (ledger.x(ledger.at(own.level)) == own.x).all(axis=1).any()
            if is_new and plan.affords(ledger.cost + ledger.cost_of([own])):
                runs += self._add([own])
        return runs

    def _add(self, chosen: Sequence[Chosen]) -> list[Run]:
        runs = [self.ledger.add(own.x, own.level) for own in chosen]
        for run, own in zip(runs, chosen, strict=True):
            run.aimed = own.aimed
        self._look_for_room()
        return runs

    def tell(
        self,
        x: Floats,
        y: Floats,
        reasons: Sequence[str],
        curves: Sequence[Mapping[str, Curve]] = (),
        levels: Sequence[str] = (),
        retelling: bool = True,
    ) -> Integers:
        """Enter results (n, outputs), with NaN for a failure. Returns `place_results`' places,
        FILLED or KEPT_OUT. Derived columns are ignored, and an output that good runs lack may be
        left out. `curves` has each row's curves and fields, whose columns of y are ignored too.
        `retelling` is as in `place_results`."""
        curves, levels = curves or [{}] * len(x), levels or [self.ledger.spec.plan.last] * len(x)
        places = np.full(len(x), REPEAT)
        for level in dict.fromkeys(levels):
            own = np.array(levels) == level
            told = x[own], y[own], [*compress(reasons, own)], [*compress(curves, own)]
            places[own] = enter_told(self.ledger, self.inputs, level, *told, retelling)
        self._look_for_room()
        return places
