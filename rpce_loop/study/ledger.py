"""The history of a study's fits beside its runs, and from both, whether the loop may stop."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rpce_loop.goals.accuracy import ACCURACY, AccuracyAnswer, Score
from rpce_loop.goals.answers import Answer
from rpce_loop.goals.protocol import Observed, Verdict
from rpce_loop.study.definition import Study
from rpce_loop.study.runs import OK, PENDING, RunTable


class OutlyingRun(NamedTuple):
    """A good run that a fit left aside, for its result of this output. It is `tested` once a run
    next to it has been made."""

    run: int
    output: str
    tested: bool


@dataclass(frozen=True)
class Iteration:
    """One fit, to `n` good runs of the last level, with its `answers` by the goals' keys.

    `failing` has the chance that a run fails, as `status --json` gives it. With fidelity levels,
    `levels` has the "cost" of the runs so far, the cheap levels that were "helpful", and a digest
    of their results as "seen". With refill, `awaited` counts the runs that had no result yet.
    """

    n: int = 0
    answers: dict[str, Answer] = field(default_factory=dict)
    outliers: tuple[OutlyingRun, ...] = ()
    failing: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, Any] = field(default_factory=dict)
    awaited: int = 0

    @property
    def accuracy(self) -> AccuracyAnswer:
        answer = self.answers.get(ACCURACY)
        return answer if isinstance(answer, AccuracyAnswer) else AccuracyAnswer(0, {})

    @property
    def scores(self) -> dict[str, Score]:
        return self.accuracy.scores

    @property
    def question_answers(self) -> dict[str, Answer]:
        """Those of the goals besides accuracy."""
        return {key: answer for key, answer in self.answers.items() if key != ACCURACY}

    def settles(self, study: Study) -> bool:
        return all(
            key in self.answers and goal.settled(self.answers[key])
            for key, goal in study.goals.items()
            if goal in study.pursued
        )

    def outdated_goals(self, study: Study) -> list[str]:
        """The keys of those that it does not answer, or answers for another tolerance."""
        return [
            key
            for key, goal in study.goals.items()
            if key not in self.answers or self.answers[key].within != goal.within
        ]

    def verdict(self, study: Study) -> Verdict | None:
        """On the study's question, if it has one. Its answer is `Unanswered` unless this fit was
        asked the same."""
        for key, goal in study.goals.items():
            if goal is study.question:
                if key in self.answers:
                    return Verdict(goal, self.answers[key], self.awaited)
                return Verdict(goal, goal.unanswered())
        return None


@dataclass(eq=False)
class Ledger(RunTable):
    """All that the loop goes by, besides the last fit's models."""

    history: list[Iteration] = field(default_factory=list, kw_only=True)

    @property
    def latest(self) -> Iteration:
        """The last fit. It is empty if there is none, or if its figures no longer hold."""
        return self.history[-1] if self.history else Iteration()

    @property
    def fit_before(self) -> Iteration:
        """The one before the last."""
        return self.history[-2] if len(self.history) > 1 else Iteration()

    @property
    def scores(self) -> dict[str, Score]:
        return self.latest.scores

    def withdraw_fit(self) -> None:
        """The last figures no longer hold. An empty entry stands in until the next fit."""
        if self.scores:
            self.history.append(Iteration())

    @property
    def withdrawn(self) -> bool:
        return bool(self.history) and not self.scores

    @property
    def helpful(self) -> list[str]:
        """The cheap levels that the last fit makes use of."""
        return list(self.latest.levels.get("helpful", []))

    @property
    def observed(self) -> Observed:
        extents = {name: score.extent for name, score in self.scores.items() if score.extent}
        return Observed(extents, self.continuous_outputs())

    @property
    def outliers(self) -> list[OutlyingRun]:
        """The runs that the last fit left aside, and that the user has not overridden since."""
        return [
            outlier
            for outlier in self.latest.outliers
            if self.runs[outlier.run - 1].status == OK and not self.runs[outlier.run - 1].trusted
        ]

    @property
    def verdict(self) -> Verdict | None:
        return self.latest.verdict(self.study)

    @property
    def goal_met(self) -> bool:
        """By the runs that the last fit saw."""
        return self.latest.settles(self.study)

    @property
    def converged(self) -> bool:
        outliers_tested = all(outlier.tested for outlier in self.outliers)
        return self.goal_met and outliers_tested and not self.latest.awaited

    def settled_state(self) -> str | None:
        """Why there is nothing more to run, if that is so."""
        if self.having(PENDING):
            return None
        if self.converged:
            return "converged"
        if self.room and not self.exhausted:
            return None
        return "budget" if self.final(OK) else "failed"
