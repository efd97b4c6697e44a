"""The goal of settling a question, and of meeting any targets for R² beside it."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256
from typing import TYPE_CHECKING, Any

from rpce_loop.goals import Question
from rpce_loop.goals.accuracy import R2
from rpce_loop.goals.calibration.goal import Match
from rpce_loop.goals.optimisation.goal import Maximise, Minimise
from rpce_loop.goals.reliability.goal import Chance
from rpce_loop.study.ledger import Answer, Iteration
from rpce_loop.study.plan import Pace

if TYPE_CHECKING:
    from rpce_loop.acquisition.batch import Batch
    from rpce_loop.loop.fits import Fit

QUESTIONS: dict[str, Callable[..., Question]] = {
    "chance": Chance,
    "minimise": Minimise,
    "maximise": Maximise,
    "match": Match,
}


def question_from(written: Mapping[str, Any]) -> Question:
    """The inverse of a question's `written`, whose first key says which it is."""
    (kind, first), *others = written.items()
    return QUESTIONS[kind](first, **dict(others))


def question_words(written: Mapping[str, Any]) -> str:
    """On one line, with only the names of what was measured."""
    brief = {key: [*own] if isinstance(own, dict) else own for key, own in written.items() if own}
    return ", ".join(f"{key} = {json.dumps(own, ensure_ascii=False)}" for key, own in brief.items())


@dataclass(frozen=True)
class Asking:
    """`context` is all else that the question's words depend on, such as the limits."""

    question: Question
    accuracy: R2
    context: Any = None

    @cached_property
    def key(self) -> str:
        text = json.dumps([self.question.written | {"within": None}, self.context])
        return sha256(text.encode()).hexdigest()[:16]

    @property
    def pace(self) -> Pace:
        return (self.accuracy if self.accuracy.aimed else self.question).pace

    @property
    def formulas(self) -> list[str]:
        written = self.question.written
        texts = [text for text in written.values() if isinstance(text, str)]
        return [*texts, *written.get("subject_to", ())]

    def answer(
        self, fit: "Fit", previous: "Fit | None", last: Iteration | None = None
    ) -> Iteration:
        new = self.again(fit, self.accuracy.answer(fit, previous), last)
        moved = last and self.is_about(last) and last.answer.get("moved")
        if moved and previous and previous.good == fit.good:  # failures show no steadiness
            new.answer["moved"] = max(moved, new.answer["moved"] or 0)
        return new

    def again(self, fit: "Fit", figures: Iteration, last: Iteration | None) -> Iteration:
        """A fit's `figures`, with the answer to this question in place of any other."""
        found = self.question.answer(fit, last.answer if last and self.is_about(last) else None)
        joint = self.question.joint(fit)
        # Its intervals allow for a mismatch, so one that is too small to matter still settles.
        if joint and joint.mismatch and not self.question.settled(found):
            found["doubts"] = [*found["doubts"], joint.mismatch.words]
        if names := ", ".join(fit.unvisited):
            found["doubts"] = [*found["doubts"], f"no run has tried a large part of {names}"]
        return replace(figures, asked=self.key, answer=found)

    def is_about(self, answer: Iteration) -> bool:
        """Whether it answers this question, however closely."""
        return answer.asked == self.key

    def answered(self, answer: Iteration) -> bool:
        return self.is_about(answer) and answer.answer["within"] == self.question.written["within"]

    def shown(self, answer: Iteration | None) -> Answer:
        """The object that users get. Its figures are None unless they are about this question."""
        if not (answer and self.is_about(answer)):
            return (own := self.question.answer(None)) | {"settled": self.question.settled(own)}
        if answer.awaited:
            return answer.answer | {"settled": False, "awaited": answer.awaited}
        return answer.answer | {"settled": self.question.settled(answer.answer)}

    def settled(self, answer: Iteration) -> bool:
        accurate = not self.accuracy.aimed or self.accuracy.settled(answer)
        return accurate and self.is_about(answer) and self.question.settled(answer.answer)

    def next_points(self, fit: "Fit", batch: "Batch") -> None:
        """While a target is open too, it has half of the batch, or all once the answer stands."""
        if fit.unvisited:
            batch.fill_gaps(fit.runs.coverage)
            return
        if not self.accuracy.aimed or self.accuracy.settled(self.accuracy.answer(fit, None)):
            self.question.next_points(fit, batch)
            return
        if not self.question.settled(self.question.answer(fit)):
            with batch.sparing(batch.room // 2):
                self.question.next_points(fit, batch)
        self.accuracy.next_points(fit, batch)
