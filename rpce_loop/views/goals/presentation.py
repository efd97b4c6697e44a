"""What a goal's view provides, and what the views share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from rpce_loop.campaign.record import Record
from rpce_loop.goals.protocol import Verdict
from rpce_loop.study import Value
from rpce_loop.views.canvas import Picture
from rpce_loop.views.text import printable, quantity, table

if TYPE_CHECKING:
    from rpce_loop.campaign.stored import Campaign


class Mark(NamedTuple):
    """A figure and its interval. A bound has no `value`."""

    value: float | None
    low: float
    high: float


class Listing(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Statement(NamedTuple):
    """An answer in words. `warnings` weaken it, and `details` add to it. A listing without rows is
    not shown."""

    headline: str
    details: list[str]
    warnings: list[str]
    listings: list[Listing]

    def lines(self) -> list[str]:
        lines = [self.headline, *(f"  {line}" for line in (*self.details, *self.warnings))]
        for title, header, rows in self.listings:
            if rows:
                lines += ["", f"{title}:", *table(header, rows)]
        return [printable(line) for line in lines]


class GoalView(Protocol):
    """It is given only its own kind of goal and answer, and never an `Unanswered`."""

    figure: str  # the name of what is followed against the number of runs
    logarithmic: bool  # whether that is drawn on a logarithmic scale
    caption: str  # of that drawing
    unanswered_prefix: str  # of a line of progress without an answer

    def subject(self, goal: Any) -> str:
        """What is asked, as the start of a sentence."""

    def statement(self, record: Record, goal: Any, answer: Any, verdict: Verdict) -> Statement: ...

    def brief(self, answer: Any) -> str:
        """For one line of progress."""

    def mark(self, answer: Any) -> Mark | None:
        """The `figure`, if the answer has it."""

    def row(self, answer: Any) -> dict[str, str]:
        """One fit's cells in a table, by heading, for an answer that has a mark."""

    def pictures(self, campaign: "Campaign", goal: Any) -> list[Picture]:
        """For the report."""


def why_unsettled(verdict: Verdict, first: Sequence[str], last: Sequence[str] = ()) -> list[str]:
    """One sentence, unless it is settled: every warning, between the `first` and `last` reasons."""
    if verdict.settled:
        return []
    reasons = [*first, *verdict.answer.messages, *last]
    if verdict.awaited:
        reasons.append("runs are still in flight")
    return [f"It is not settled: {'; '.join(reasons)}."]


def spreads_of(record: Record) -> dict[str, float]:
    """By input and output: the runs' interquartile range, or infinity if that is 0."""
    study, spreads = record.study, {}
    columns = np.hstack([record.x(), record.y()]).T
    for name, column in zip([*study.input_names, *study.output_names], columns, strict=True):
        known = np.sort(column[~np.isnan(column)]).tolist() or [0.0]
        spreads[name] = known[len(known) * 3 // 4] - known[len(known) // 4] or np.inf
    return spreads


def value_words(value: Value, spread: float, digits: int = 5) -> str:
    """With more digits where the values of its kind lie close together."""
    if isinstance(value, float):
        return quantity(value, "", min(spread, abs(value) / 10 ** (digits - 3.5)))
    return str(value).lower() if isinstance(value, bool) else str(value)


def with_unit(record: Record, name: str) -> str:
    unit = record.study.units.get(name)
    return f"{name} ({unit})" if unit else name
