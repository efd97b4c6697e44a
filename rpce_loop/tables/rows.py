"""Every way to cut a file into rows of cells: one per separator, or one per worksheet."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass, field
from io import BufferedReader
from pathlib import Path
from typing import TypeVar

from rpce_adapters.parsing.cells import SEPARATORS, cut, is_comment, starts_with_number
from rpce_adapters.parsing.text import MAX_LINE, OverLimit, decoded, numbered, table_lines
from rpce_loop.errors import InputError
from rpce_loop.tables.workbook import Sheet, sheets

Row = tuple[int, list[str]]  # a line's number and its cells
Content = TypeVar("Content", bound=Sized)

SAMPLE_ROWS = 300  # among which the table is sought
MAX_COLUMNS = 16_384  # Excel's own
MOST_CELL_LINES = 100  # a quote that is still open after these was never meant to be closed
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MARKS = ",;\t|"
_QUOTED = re.compile(rf'(?:^|(?<=[{_MARKS}])) *+"(?:[^"]|"")*+(?P<end>"|\Z)')
_CLOSING = re.compile(rf'(?:[^"]|"")*+"(?= *(?:[{_MARKS}]|$))')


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
    lines = table_lines(_whole_rows(numbered(decoded(stream))))
    sample = _sample(lines)
    return [Cut(s, list(_split(sample, s)), _split(lines, s), dict(sample)) for s in SEPARATORS]


def _whole_rows(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A row whose quoted cells hold line breaks becomes one line, with its first's number."""
    ahead: deque[tuple[int, str]] = deque()  # read, but not yet given
    while line := ahead.popleft() if ahead else next(lines, None):
        number, text = line
        while len(text) <= MAX_LINE and _ends_in_open_quote(text):
            count = _lines_to_close(text, ahead, lines)
            if not count:
                break
            pieces = [text, *(ahead.popleft()[1] for _ in range(count))]
            text = " ".join(filter(None, (piece.rstrip("\n") for piece in pieces)))
        yield number, text


def _ends_in_open_quote(text: str) -> bool:
    """Only a quote at a cell's start opens one: 5" is five inches."""
    if '"' not in text or is_comment(text):
        return False
    return any(not cell["end"] for cell in _QUOTED.finditer(text))


def _lines_to_close(
    text: str, ahead: deque[tuple[int, str]], lines: Iterator[tuple[int, str]]
) -> int:
    """How many lines carry on the open cell. 0 if its quote is a stray one, such as a ditto
    mark, which must not swallow the rows below."""
    mark = max(_MARKS, key=text.count)
    for count in range(MOST_CELL_LINES):
        if count == len(ahead):
            if (line := next(lines, None)) is None:
                break
            ahead.append(line)
        following = ahead[count][1]
        closing = _CLOSING.match(following)
        inside = closing[0] if closing else following
        is_as_wide = inside.count(mark) >= text.count(mark) > 0
        if is_as_wide and any(map(starts_with_number, inside.split(mark))):
            break  # it is a row in its own right
        if closing:
            return count + 1
        if '"' in following.replace('""', ""):
            break
    return 0


def _sample(rows: Iterator[tuple[int, Content]]) -> list[tuple[int, Content]]:
    """The first rows; fewer of long ones, so that finding the table stays quick."""
    sample = []
    total = 0
    for row in rows:
        sample.append(row)
        total += len(row[1])
        if len(sample) == SAMPLE_ROWS or (total > MAX_LINE and len(sample) > 4):
            break
    return sample


def _split(lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    for number, line in lines:
        cells = cut(line, separator)
        if len(cells) > MAX_COLUMNS:
            raise OverLimit(f"line {number} is over the limit of {MAX_COLUMNS:,} columns")
        yield number, cells
