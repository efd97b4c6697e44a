"""One number from all the values that a reader yields, in flat memory."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing.text import Line

BATCH = 4096
# Readers give such a number straight to float(), which cannot overflow on it.
PLAIN_NUMBER = re.compile(
    r"[-+]?(?:[0-9]{1,99}+(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?0?[0-9]{1,2})?"
)

Entry = tuple[float, int, str]  # a value, with its line's number and text; plain, for speed

_VALUE = itemgetter(0)
_PICKS: dict[str, Callable[[list[Entry]], Entry]] = {
    "last": itemgetter(-1),
    "first": itemgetter(0),
    "min": lambda entries: min(entries, key=_VALUE),
    "max": lambda entries: max(entries, key=_VALUE),
    "absmax": lambda entries: max(entries, key=lambda entry: abs(entry[0])),
}
_TOTALS: dict[str, Callable[[Iterable[float]], float]] = {
    "mean": math.fsum,
    "sum": math.fsum,
    "rms": lambda values: math.hypot(*values),
}
REDUCTIONS = (*_PICKS, *_TOTALS)


class Reduced(NamedTuple):
    """`line` is that of the value that was picked, or else of the last."""

    value: float
    line: Line
    note: str


def reduce_entries(entries: Iterator[Entry], how: str) -> Reduced:
    """A reader yields at least one entry, or fails."""
    kept: list[Entry] = []
    total, count = 0.0, 0
    while batch := list(islice(entries, BATCH)):
        count += len(batch)
        kept = [_PICKS.get(how, _PICKS["last"])(kept + batch)]
        try:
            total = _TOTALS[how]([total, *map(_VALUE, batch)]) if how in _TOTALS else 0.0
        except OverflowError:
            total = math.inf
    value, number, text = kept[0]
    results = {"absmax": abs(value), "sum": total, "mean": total / count}
    value = (results | {"rms": total / math.sqrt(count)}).get(how, value)
    if math.isinf(value):
        raise RunFailure(f"the {how} of the values is too large")
    note = f"{how} of {count:,} value{'s' * (count > 1)}" + ", ending here" * (how in _TOTALS)
    return Reduced(value, Line(number, text), note)
