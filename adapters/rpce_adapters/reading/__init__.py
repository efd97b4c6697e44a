"""Reads a run's outputs from its files: the right number, or a failure that says why not."""

from typing import NamedTuple


class Rule(NamedTuple):
    """Where one output is. At most one of pattern, key and column is set."""

    name: str
    file: str = ""
    pattern: str = ""
    key: str = ""
    column: str | int = ""


class Line(NamedTuple):
    number: int  # from 1
    text: str


class Reading(NamedTuple):
    value: float
    line: Line
