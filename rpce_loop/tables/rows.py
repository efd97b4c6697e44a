"""Every way to cut a file into rows of cells: one per separator, or one per worksheet."""

from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass, field
from io import BufferedReader
from pathlib import Path
from typing import TypeVar

from rpce_adapters.parsing.cells import SEPARATORS, cut
from rpce_adapters.parsing.text import MAX_LINE, OverLimit, decoded, numbered, table_lines
from rpce_loop.errors import InputError
from rpce_loop.tables.workbook import Sheet, sheets

Row = tuple[int, list[str]]  # a line's number and its cells
Content = TypeVar("Content", bound=Sized)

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
        return [Cut("", _sample(s.rows), s.rows, sheet=s) for s in sheets(path, stream)]
    lines = table_lines(numbered(decoded(stream)))
    sample = _sample(lines)
    return [Cut(s, list(_split(sample, s)), _split(lines, s), dict(sample)) for s in SEPARATORS]


def _sample(rows: Iterator[tuple[int, Content]]) -> list[tuple[int, Content]]:
    """The first rows; fewer of long ones, so that finding the table stays quick."""
    sample, total = [], 0
    for row in rows:
        sample.append(row)
        total += len(row[1])
        if len(sample) == SAMPLE_ROWS or (total > MAX_LINE and len(sample) > 4):
            break
    return sample


def _split(lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    for number, line in lines:
        if len(cells := cut(line, separator)) > MAX_COLUMNS:
            raise OverLimit(f"line {number} is over the limit of {MAX_COLUMNS:,} columns")
        yield number, cells
