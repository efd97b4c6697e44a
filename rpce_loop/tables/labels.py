"""Choices in a table: how a label is written, known again, and told from other text."""

from collections import Counter
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from rpce_adapters.parsing.headers import cleaned, inert
from rpce_adapters.parsing.numbers import is_missing, is_number
from rpce_loop.errors import MAX_LABELS, InputError
from rpce_loop.inputs.assumed import EVEN_COUNTS
from rpce_loop.inputs.discrete import Choice, Label, label_codes, label_text

Labels = Mapping[str, Sequence[Label]]  # of each column that holds a choice

MOSTLY_DISTINCT = 0.75  # of the cells; with more distinct texts, a column holds no choice
LEAST_TEXT = 0.15  # of the cells; less text among numbers is a slip
ALIKE = 0.8  # difflib's ratio, above which a lone label may be a slip for another


def cell_text(value: Any) -> str:
    """A label or a number as a cell, at full precision."""
    if isinstance(value, float):
        return "" if np.isnan(value) else repr(value)
    text = label_text(value)
    return text if is_number(text) else inert(text)


def spells(cell: str, label: Label) -> bool:
    try:
        label_codes([cell], [label], str)
    except InputError:
        return False
    return True


def holds_text(cells: Sequence[str]) -> bool:
    """False for numbers with a few slips among them. Labels such as 6061 may look like numbers."""
    words = sum(not (is_number(cell) or is_missing(cell)) for cell in cells)
    if not any(map(is_number, cells)):
        return words > 0
    return words >= max(2, LEAST_TEXT * len(cells)) and not why_no_choice(cells)


def why_no_choice(cells: Sequence[str]) -> str:
    distinct = set(map(cleaned, cells))
    if len(distinct) > MOSTLY_DISTINCT * len(cells):
        return "differs in nearly every row, as names of runs or remarks do"
    if len(distinct) > MAX_LABELS:
        return f"has {len(distinct)} values, and the limit for a choice is {MAX_LABELS}"
    return "is missing in some rows" if "" in distinct else ""


def observed_choice(cells: Sequence[str]) -> tuple[Choice, str]:
    """With the observed shares as weights, unless they are about equal; and in words."""
    seen: list[Label] = [cleaned(cell) for cell in cells]
    if {str(text).lower() for text in seen} <= {"true", "false"}:
        seen = [str(text).lower() == "true" for text in seen]
    counts = Counter(seen)
    if max(counts.values()) <= EVEN_COUNTS * min(counts.values()):
        names = ", ".join(map(label_text, counts))
        return Choice([*counts]), f"a choice of {names}, equally likely"
    shares = (f"{label_text(label)} ({100 * n / len(cells):.0f} %)" for label, n in counts.items())
    return Choice([*counts], [*counts.values()]), f"a choice of {', '.join(shares)}"


def likely_slips(cells: Sequence[str]) -> list[tuple[str, str]]:
    """Labels that differ from a commoner one only by case, or that stand once and resemble it."""
    counts = Counter(map(cleaned, cells))
    slips = []
    for label, count in counts.items():
        others = {other.lower(): other for other, n in counts.items() if n > count}
        near = get_close_matches(label.lower(), others, 1, ALIKE if count == 1 else 1)
        slips += [(label, others[other]) for other in near]
    return slips
