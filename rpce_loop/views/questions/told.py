"""The shape that every answer is told in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpce_loop.campaign.record import Record, Value
from rpce_loop.study.ledger import Answer
from rpce_loop.views.text import printable, quantity, table


class Mark(NamedTuple):
    """A figure and its interval. A bound has no `value`."""

    value: float | None
    low: float
    high: float


class Listing(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Told(NamedTuple):
    """`warnings` weaken the answer, and `details` add to it."""

    headline: str
    details: list[str]
    warnings: list[str]
    listings: list[Listing]

    def lines(self) -> list[str]:
        lines = [self.headline, *(f"  {line}" for line in (*self.details, *self.warnings))]
        for title, header, rows in self.listings:
            lines += ["", f"{title}:", *table(header, rows)]
        return [printable(line) for line in lines]


def verdict(answer: Answer, reasons: Sequence[str]) -> list[str]:
    """Why an answer is not settled: these reasons, and every one of its doubts."""
    if answer["settled"]:
        return []
    reasons = [*dict.fromkeys([*reasons, *answer["doubts"]])]
    if "awaited" in answer:
        reasons.append("runs are still in flight")
    return [f"It is not settled: {'; '.join(reasons)}."]


def runs_can_settle(record: Record, answer: Answer) -> bool:
    """Not if none are left to make, or if it turns on noise or on what a failure means."""
    turns_on_failures = (answer.get("failures") or {}).get("decisive")
    return not (record.exhausted or answer.get("noisy") or turns_on_failures)


def spreads_of(record: Record) -> dict[str, float]:
    """By input and output: how wide the middle half of the runs lies, or infinity if that is 0."""
    spec, spreads = record.spec, {}
    columns = np.hstack([record.x(), record.y()]).T
    for name, column in zip([*spec.input_names, *spec.output_names], columns, strict=True):
        known = np.sort(column[~np.isnan(column)]).tolist() or [0.0]
        spreads[name] = known[len(known) * 3 // 4] - known[len(known) // 4] or np.inf
    return spreads


def value_words(value: Value, spread: float, digits: int = 5) -> str:
    """With more digits where the values of its kind lie close together."""
    if isinstance(value, float):
        return quantity(value, "", min(spread, abs(value) / 10 ** (digits - 3.5)))
    return str(value).lower() if isinstance(value, bool) else str(value)


def with_unit(record: Record, name: str) -> str:
    return f"{name} ({unit})" if (unit := record.spec.units.get(name)) else name
