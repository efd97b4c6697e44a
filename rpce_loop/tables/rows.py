"""Every way to cut a file into rows of cells: one per separator, or one per worksheet."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from io import BufferedReader
from pathlib import Path
from typing import TypeVar

from rpce_adapters.parsing.cells import SEPARATORS, cut, is_ruled
from rpce_adapters.reading.windows import MAX_LINE
from rpce_loop.errors import InputError
from rpce_loop.tables.text import decoded
from rpce_loop.tables.workbook import Sheet, sheets

Row = tuple[int, list[str]]  # a line's number and its cells
T = TypeVar("T")

SAMPLE_ROWS = 300
MAX_COLUMNS = 16_384  # Excel's own
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Cut:
    """`sample` holds the first rows and `rest` the others. Only one cut's rest may be read."""

    separator: str
    sample: list[Row]
    rest: Iterator[Row]
    texts: dict[int, str] = field(default_factory=dict)  # the sample's lines, by number
    sheet: Sheet | None = None


def cuts(path: Path, stream: BufferedReader) -> list[Cut]:
    head = stream.peek(4)[:4]
    if head == _OLD_EXCEL:
        raise InputError(f"{path}: this is the old .xls format; save it as .xlsx or .csv")
    if head == b"PK\x03\x04":
        return [Cut("", _sample(s.rows, len), s.rows, sheet=s) for s in sheets(path, stream)]
    lines = _lines(path, stream)
    sample = _sample(lines, len)
    return [
        Cut(s, list(_split(path, sample, s)), _split(path, lines, s), dict(sample))
        for s in SEPARATORS
    ]


def _sample(rows: Iterator[tuple[int, T]], size: Callable[[T], int]) -> list[tuple[int, T]]:
    """The first rows; fewer of long ones, so that finding the table stays quick."""
    sample, total = [], 0
    for row in rows:
        sample.append(row)
        total += size(row[1])
        if len(sample) == SAMPLE_ROWS or (total > MAX_LINE and len(sample) > 4):
            break
    return sample


def _lines(path: Path, stream: BufferedReader) -> Iterator[tuple[int, str]]:
    text = decoded(stream)
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE + 2), ""), 1):
        if len(line := line.rstrip("\n")) > MAX_LINE:
            raise InputError(
                f"{path}: line {number} is over the limit of {MAX_LINE:,} characters; "
                "give a header and one row a run"
            )
        if line[:1].isdigit() or (line.strip(" \t\x1a\0") and not is_ruled(line)):
            yield number, line


def _split(path: Path, lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    for number, line in lines:
        if len(cells := cut(line, separator)) > MAX_COLUMNS:
            raise InputError(
                f"{path}: line {number} is over the limit of {MAX_COLUMNS:,} columns; "
                "give a header and one row a run"
            )
        yield number, cells
