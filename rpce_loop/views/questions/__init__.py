"""A question's answer in words, for the terminal and the report. It needs no scipy."""

from typing import NamedTuple, Protocol

from rpce_loop.campaign.record import Record
from rpce_loop.goals import Question
from rpce_loop.goals.asking import Asking
from rpce_loop.study.ledger import Answer
from rpce_loop.views.questions.best import BestWords
from rpce_loop.views.questions.chance import ChanceWords
from rpce_loop.views.questions.match import MatchWords
from rpce_loop.views.questions.told import Mark, Told


class Words(Protocol):
    """`figure` names what is followed against N, on a `logarithmic` scale or a plain one."""

    figure: str
    logarithmic: bool
    caption: str

    def told(self, record: Record, question: Question, answer: Answer) -> Told: ...

    def brief(self, answer: Answer) -> str:
        """For one line of progress."""

    def mark(self, answer: Answer) -> Mark | None: ...

    def row(self, answer: Answer) -> dict[str, str]:
        """One fit's cells in a table, by heading."""


WORDS: dict[str, Words] = {"chance": ChanceWords(), "best": BestWords(), "calibrate": MatchWords()}


class Asked(NamedTuple):
    """The campaign's own question, its answer now, and its answers so far by N."""

    question: Question
    words: Words
    answer: Answer
    history: list[tuple[int, Answer]]

    def told(self, record: Record) -> Told:
        return self.words.told(record, self.question, self.answer)

    @property
    def marks(self) -> list[tuple[int, Mark]]:
        return [(n, mark) for n, answer in self.history if (mark := self.words.mark(answer))]


def asked(record: Record) -> Asked | None:
    if not isinstance(goal := record.spec.goal, Asking):
        return None
    history = [(fit.n, goal.shown(fit)) for fit in record.history if goal.is_about(fit)]
    answer = goal.shown(record.history[-1] if record.history else None)
    return Asked(goal.question, WORDS[goal.question.command], answer, history)
