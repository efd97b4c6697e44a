"""A question's command, and its answer against N."""

import math

from rpce_loop.campaign.record import Record
from rpce_loop.goals import Question
from rpce_loop.study.ledger import Answer
from rpce_loop.views.questions import WORDS, Asked
from rpce_loop.views.questions.told import runs_can_settle
from rpce_loop.views.text import table, warn
from rpce_loop.views.wording import failure_warning, noise_lines, notices

MOST_FITS_SHOWN = 25
MORE_RUNS = 40
BAR_COLUMNS = 29
DECADES = 2  # either side of the last figure


def warn_about(record: Record) -> None:
    for words in filter(None, [*notices(record), *noise_lines(record), failure_warning(record)]):
        warn(words)


def answer_text(record: Record, question: Question, answer: Answer) -> str:
    lines = WORDS[question.command].told(record, question, answer).lines()
    if not answer["settled"] and runs_can_settle(record, answer):
        count = round(record.cost)
        more = f" --max-runs {count + max(count // 2, MORE_RUNS)}" * (not record.room)
        lines += ["", f"To settle it, give the same command with --run{more}."]
    return "\n".join(lines)


def history_lines(asked: Asked) -> list[str]:
    """A row for each fit, with its interval drawn beside it."""
    shown = [(n, answer) for n, answer in asked.history if asked.words.row(answer)]
    if not (shown := shown[-MOST_FITS_SHOWN:]):
        return []
    rows = [asked.words.row(answer) for _, answer in shown]
    cells = [(n, *row.values()) for (n, _), row in zip(shown, rows, strict=True)]
    header, *lines = table(("N", *rows[0]), cells)
    return [header, *map("{}   {}".format, lines, _bars(asked)[-len(lines) :])]


def _bars(asked: Asked) -> list[str]:
    def height(value: float) -> float:
        return math.log10(max(value, 1e-300)) if asked.words.logarithmic else value

    marks = [mark for _, mark in asked.marks][-MOST_FITS_SHOWN:]
    ends = [height(end) for mark in marks for end in mark[1:]]
    low, high, last = min(ends), max(ends), height(marks[-1].value or marks[-1].high)
    if asked.words.logarithmic:
        low, high = max(low, last - DECADES), min(high, last + DECADES)

    def column(value: float) -> int:
        return round((BAR_COLUMNS - 1) * min(max((height(value) - low) / (high - low or 1), 0), 1))

    bars = []
    for value, start, end in marks:
        cells = [" "] * column(start) + ["-"] * (column(end) - column(start) + 1)
        if value is not None:
            cells[column(value)] = "*"
        bars.append("".join(cells))
    return bars
