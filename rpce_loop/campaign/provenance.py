"""What each run was made with, and what a campaign keeps of the things that an edit replaced."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

Value = float | int | str | bool


@dataclass(frozen=True)
class Recipe:
    """All that decides a run's results besides its point.

    `simulator` is its fingerprint, or None for runs by hand, and `rules` says how each output is
    read. `recalled` names the fixed values that are known only from a later `was`.
    """

    simulator: dict[str, str] | None
    rules: dict[str, str]
    fixed: dict[str, Value]
    formulas: dict[str, str]
    properties: dict[str, dict[str, dict[str, Value]]]
    recalled: list[str] = field(default_factory=list)


class Superseded(NamedTuple):
    """A value that no longer counts. For a failure, `output` is empty and `value` is NaN."""

    run: int
    recipe: int
    output: str
    rule: str
    value: float
    why: str


class Earlier(NamedTuple):
    """The resolved definition that held until an edit, when there had been this many `fits`."""

    fits: int
    resolved: dict[str, Any]
