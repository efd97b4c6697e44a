"""Reads a run's outputs from its files: the right number, or a failure that says why not.

A supervisor imports a reader only once its solver has ended, which may be after an upgrade. So the
names that outputs.py imports late must stay, and their modules take from this one only `Reading`.
"""

from typing import NamedTuple

from rpce_adapters.parsing.text import Line

OUTPUTS = "outputs.json"
STDOUT = "stdout.log"
STDERR = "stderr.log"
DAKOTA_RESULTS = "results.out"


class Rule(NamedTuple):
    """Where one output is. At most one of pattern, key and column is set."""

    name: str
    file: str = ""
    pattern: str = ""
    key: str = ""
    column: str | int = ""
    reduce: str = ""


class Reading(NamedTuple):
    value: float
    line: Line
