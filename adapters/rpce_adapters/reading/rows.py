"""Every row of a column, through repeated headers. A row that went wrong fails the run."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing import cells
from rpce_adapters.parsing.cells import SPACES, cut, separator_of, starts_with_number
from rpce_adapters.parsing.excerpts import quote
from rpce_adapters.parsing.headers import column_names
from rpce_adapters.parsing.numbers import Notation, is_value
from rpce_adapters.parsing.text import Line, OverLimit, numbered, table_lines
from rpce_adapters.reading import table
from rpce_adapters.reading.reductions import PLAIN_NUMBER, Entry
from rpce_adapters.reading.windows import last_lines, open_text

ROWS_AT_ONCE = 256

_ONLY_NUMBERS = re.compile(r"[-+\d\s.,;|eE]++")
_IN_BARE_ROWS = b"0123456789+-.eE \t\n"
_DIGITS = re.compile(r"[-+]?[\d.]+(?:[eEdD][-+]?\d+)?|\s+")


class _Layout(NamedTuple):
    separator: str
    place: int
    row: list[str]  # a good one
    notation: Notation


def every_row(path: Path, column: str | int) -> Iterator[Entry]:
    try:
        scan = _Scan(column, _end_of(path))
        with open_text(path) as stream:
            for line in table_lines(numbered(stream)):
                if (value := scan.plain_value(line)) is None:
                    value = scan.value(line)
                if value is not None:
                    yield value, line.number, line.text
    except OverLimit as error:
        raise RunFailure(str(error)) from None
    scan.check_end()


class WholeColumn:
    """As `every_row`, for a curve: many rows at a time, and a failure names its line."""

    def __init__(self, path: Path, column: str | int, left_of: int = 0) -> None:
        self._path, self._column, self._left_of = path, column, left_of
        self.place = 0  # the column's index, once it has been read

    def stretches(self) -> Iterator[tuple[list[float], list[int]]]:
        """Values, with their lines' numbers."""
        try:
            scan = _Scan(self._column, _end_of(self._path), self._left_of)
            with open_text(self._path) as stream:
                lines = numbered(stream)
                while block := list(islice(lines, ROWS_AT_ONCE)):
                    yield scan.plain_block(block) or _row_by_row(scan, block)
        except OverLimit as error:
            raise RunFailure(str(error)) from None
        scan.check_end()
        self.place = scan.place


def _row_by_row(scan: "_Scan", block: list[tuple[int, str]]) -> tuple[list[float], list[int]]:
    found = {}
    for line in table_lines(block):
        try:
            if (value := scan.plain_value(line)) is None:
                value = scan.value(line)
        except RunFailure as failure:
            raise type(failure)(f"line {line.number}: {failure}") from None
        if value is not None:
            found[line.number] = value
    return list(found.values()), list(found)


def _end_of(path: Path) -> list[Line]:
    rows = (line for line in table_lines(last_lines(path)[::-1]) if not cells.is_comment(line.text))
    return list(islice(rows, table.KEPT_LINES))[::-1]


class _Scan:
    """Takes a file's lines in turn. `end`, its last ones, shows how numbers are written."""

    def __init__(self, column: str | int, end: list[Line], left_of: int = 0) -> None:
        self._column, self._end, self._left_of = column, end, left_of
        self._mention = table.mention_of(str(column))
        self._header: Line | None = None  # for a numbered column, what stands above the first row
        self._layout: _Layout | None = None  # None from a new header until its first row
        self._notations: dict[str, Notation] = {}
        self._words: Line | None = None  # the last remark since a row
        self._trouble = ""  # one since the last row that reports a failure
        self._last_row = 0
        self._other_width = 0  # within a table that lacks the column
        if isinstance(column, int):
            _, last, footer = table.last_rows(end)
            self._layout = self._laid_out(*table.numbered_place(column, last, footer), last)

    @property
    def place(self) -> int:
        return self._layout.place if self._layout else 0

    def plain_block(self, block: list[tuple[int, str]]) -> tuple[list[float], list[int]] | None:
        """The quickest way, where `plain_value` would take each of the lines."""
        numbers, texts = zip(*block, strict=True)
        layout = self._layout
        if not layout or self._words or self._other_width or layout.notation.comma:
            return None
        if "".join(texts).encode().translate(None, _IN_BARE_ROWS + layout.separator.encode()):
            return None
        separator = None if layout.separator == SPACES else layout.separator
        rows = [text.split(separator) for text in texts]
        if set(map(len, rows)) != {len(layout.row)}:
            return None
        try:
            values = [float(row[layout.place]) for row in rows]
        except ValueError:
            return None
        last = Line(numbers[-1], texts[-1].rstrip("\n"))
        is_plain = math.isfinite(sum(values)) and self.plain_value(last) == values[-1]
        return (values, list(numbers)) if is_plain else None

    def plain_value(self, line: Line) -> float | None:
        """The quick way, for a row of bare numbers straight below another."""
        layout = self._layout
        if not layout or self._words or self._other_width or not _ONLY_NUMBERS.fullmatch(line.text):
            return None
        row = cut(line.text, layout.separator)
        if len(row) != len(layout.row) or layout.notation.comma:
            return None
        if not PLAIN_NUMBER.fullmatch(cell := row[layout.place].strip()):
            return None
        self._last_row = line.number
        return float(cell)

    def value(self, line: Line) -> float | None:
        """None for a line that is no row of the column's table."""
        if isinstance(self._column, str):
            if self._mention.search(line.text) and table.heads(
                line.text, self._column, self._header
            ):
                self._begin(line)
                return None
            if not self._header:
                return None
            if not self._layout and self._is_first_row(line, self._header):
                place = table.named_place(self._column, self._header, [line], self._left_of)
                self._layout, self._words = self._laid_out(*place, line), None
        if not self._layout or self._is_remark(line, self._layout):
            self._note(line)
            return None
        row = cut(line.text, self._layout.separator)
        if self._is_elsewhere(line, self._layout, len(row)):
            return None
        if len(row) != len(self._layout.row) or not table.is_like(row, self._layout.row):
            raise _not_a_row(line)
        self._words, self._trouble, self._last_row = None, "", line.number
        return table.cell_value(
            row[self._layout.place], self._layout.separator, self._layout.notation
        )

    def check_end(self) -> None:
        if isinstance(self._column, str) and not self._header:
            raise RunFailure(f'no column is named "{self._column}"')
        if self._trouble:
            raise RunFailure(f"the table ends in a failure: {quote(self._trouble)}")
        if not self._last_row:
            raise RunFailure("the table has no rows")

    def _begin(self, header: Line) -> None:
        if self._header and _may_be_units(header, self._header):
            raise RunFailure(f'two lines in a row name "{self._column}"; give its number instead')
        if not self._header or header.text != self._header.text:
            self._layout = None
        self._header, self._words, self._other_width = header, None, 0

    def _laid_out(self, separator: str, place: int, row: Line) -> _Layout:
        if separator not in self._notations:
            evidence = (cell for line in self._end for cell in cut(line.text, separator))
            self._notations[separator] = Notation.of(evidence, separator)
        return _Layout(separator, place, cut(row.text, separator), self._notations[separator])

    def _is_first_row(self, line: Line, header: Line) -> bool:
        if cells.is_comment(line.text):
            return False
        row = cut(line.text, separator_of(line.text))
        is_as_wide = len(row) == len(table.names_above(header, line))
        return table.share_of_values(line.text) >= 0.5 or (is_as_wide and any(map(is_value, row)))

    def _is_remark(self, line: Line, layout: _Layout) -> bool:
        if cells.is_comment(line.text):
            return True
        row = cut(line.text, layout.separator)
        if not self._last_row and isinstance(self._column, int):  # titles, and the header
            has_label = not starts_with_number(layout.row[0])
            return not (
                any(map(starts_with_number, row)) if has_label else starts_with_number(line.text)
            )
        return cells.is_footer(row, layout.row, layout.separator)

    def _note(self, line: Line) -> None:
        self._words = line
        if not cells.is_comment(line.text) and table.TROUBLE.search(line.text):
            self._trouble, layout = line.text, self._layout
            if (
                self._last_row
                and layout
                and len(cut(line.text, layout.separator)) == len(layout.row)
            ):
                raise _not_a_row(line)  # it stands in a row's place

    def _is_elsewhere(self, line: Line, layout: _Layout, width: int) -> bool:
        """Whether the row belongs to another table. Where that is in doubt, the run fails."""
        words, is_as_wide = self._words, width == len(layout.row)
        if isinstance(self._column, int):
            self._check_same_table(line)
        elif words and self._header:
            ours, theirs = (_names(above, line, layout) for above in (self._header, words))
            is_akin = bool(set(ours) & set(theirs))
            is_set_off = is_akin or words.number > self._last_row + 1
            is_header = len(theirs) == width and not table.is_prose(words, line)
            if is_set_off and (is_header or width > len(layout.row)):
                if is_as_wide and not is_akin:
                    raise _another_table(words)
                self._other_width = width
        if self._other_width and is_as_wide and width != self._other_width:
            raise _not_a_row(line)  # our rows go on, so what came between was no table
        if self._other_width:
            self._words = None
        return bool(self._other_width)

    def _check_same_table(self, line: Line) -> None:
        """A column's number says nothing of which table is meant, so all must be headed alike."""
        words, first = self._words, self._header
        if not self._last_row:
            self._header = words
        elif words and _DIGITS.sub("", words.text) != _DIGITS.sub("", first.text if first else ""):
            is_set_off = words.number > self._last_row + 1
            if is_set_off or _is_as_wide(words, line):
                raise _another_table(words)


def _may_be_units(line: Line, header: Line) -> bool:
    """As "s,Pa" may be below "t,s"."""
    below, above = (cut(x.text, separator_of(header.text)) for x in (line, header))
    return line.number == header.number + 1 and len(below) == len(above) > 1 and below != above


def _names(header: Line, row: Line, layout: _Layout) -> list[str]:
    return column_names(cut(header.text, layout.separator), row.text, layout.separator)


def _is_as_wide(words: Line, row: Line) -> bool:
    return len(table.names_above(words, row)) == len(cut(row.text, separator_of(row.text)))


def _not_a_row(line: Line) -> RunFailure:
    return RunFailure(f'"{quote(line.text)}" is not a whole row of the table')


def _another_table(words: Line) -> RunFailure:
    return RunFailure(f'"{quote(words.text)}" may head another table; use a pattern instead')
