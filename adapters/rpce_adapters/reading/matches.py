"""Every match of a pattern. A value that the pattern passes over fails the run."""

import re
from collections.abc import Iterator
from pathlib import Path

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing.excerpts import quote
from rpce_adapters.parsing.numbers import NOT_FINITE
from rpce_adapters.reading.pattern import (
    CONTEXT,
    by_window,
    captured,
    look_alikes,
    sides_of,
    would_match,
)
from rpce_adapters.reading.reductions import PLAIN_NUMBER, Entry
from rpce_adapters.reading.windows import Window, last_lines, windows

SHAPES_KEPT = 10_000

_NOT_FINITE_WORD = re.compile(rf"(?<![A-Za-z])(?:{NOT_FINITE})(?![A-Za-z])")
_NUMBER = re.compile(r"[-+]?\.?\d[\d.]*(?:[eEdD][-+]?\d+)?")
_ALL_ZEROS = str.maketrans("123456789", "0" * 9)
_SPACES = ("", " ", "\t", "\n")


def every_match(path: Path, source: str, with_line: bool = False) -> Iterator[Entry]:
    """`with_line` has a failure name its line."""
    pattern = re.compile(source, re.MULTILINE)
    first = next(((m, window) for window in windows(path) for m in window.matches(pattern)), None)
    if not first:
        raise RunFailure("the pattern matches nothing")
    sample, window = first
    scan = _Scan(sample, window.line_at(sample.end()).number)
    try:
        captured(sample)
        for window, found in by_window(path, pattern):
            yield from scan.entries(window, found)
        scan.check_end(path)
    except RunFailure as failure:
        raise RunFailure(f"line {scan.line}: {failure}") if with_line else failure from None


class _Scan:
    """`sample` is a good match, which shows what the others should look like.

    `_takes_any` is for the group (\\S+), which passes over no plain number.
    """

    def __init__(self, sample: re.Match[str], line: int) -> None:
        self.line = line  # of whatever is being judged
        source = re.sub(r"\{[\d,]*\}|0-9", "", sample.re.pattern)
        self._takes_any = bool(re.match(r"(?:\\.|\(\?:|[^(\\])*\(\\S\+\)", source))
        self._sample, self._look_alikes = sample, look_alikes(sample, not self._takes_any)
        # To a pattern such as "node 7", lines that differ only in their digits are not alike.
        self._blur = {} if re.search(r"\d", source) else _ALL_ZEROS
        self._harmless: set[str] = set()  # the shapes of lines that only look like a match
        self._taken: set[int] = set()  # where values begin, from the window's start
        self._lines, self._row, self._lead = (-9, -9), "", ""  # of the last matches

    def entries(self, window: Window, found: list[re.Match[str]]) -> Iterator[Entry]:
        text, counted, number = window.text, 0, window.first_line
        for match in found:
            start, stop = match.span(1)
            is_apart = text[start - 1 : start] in _SPACES and text[stop : stop + 1] in _SPACES
            if is_apart and start >= 0 and PLAIN_NUMBER.fullmatch(text, start, stop):
                value = float(match[1])
            else:
                self.line = number + text.count("\n", counted, max(start, counted))
                value, start = captured(match)
            number, counted = number + text.count("\n", counted, start), max(start, counted)
            if self._lines == (number - 3, number - 2):
                self.line = number - 1
                self._check_between(_line_around(text, text.rfind("\n", 0, start))[1])
            self._lead, self._row = _line_around(text, start)
            self._lines = self._lines[1], number
            self._taken.add(start - window.start)
            yield value, number, self._row
        self._check_passed_over(window)
        length = window.stop - window.start
        self._taken = {place - length for place in self._taken if place >= length}

    def _check_passed_over(self, window: Window) -> None:
        """With "s = ([0-9.]+)", neither "s = NaN" nor "s = -2" may drop out of a maximum."""
        for found in self._look_alikes.finditer(window.text):
            start = found.start(1)
            if start - window.start in self._taken or not window.start <= start < window.stop:
                continue
            if self._takes_any and found[1][0].isdigit():
                continue
            lead, line = _line_around(window.text, start)
            shape = f"{len(lead)} {line.translate(self._blur)}"
            if shape in self._harmless:
                continue
            if self._would_match(found):
                self.line = window.line_at(start).number
                problem = f'the pattern passes over the value in "{quote(line)}"'
                raise RunFailure(rf"{problem}; capture it with (\S+)")
            if "\n" not in self._sample[0].strip() and len(self._harmless) < SHAPES_KEPT:
                self._harmless.add(shape)

    def _would_match(self, found: re.Match[str]) -> bool:
        """Were it a number that left room in its field, and the NaNs beside it too."""
        before, after = sides = sides_of(found)
        mended = [_NOT_FINITE_WORD.sub(lambda _: self._sample[1].strip(), side) for side in sides]
        tries = dict.fromkeys([sides, (before + " ", after), tuple(mended)])
        return any(would_match(self._sample, *texts) for texts in tries)

    def _check_between(self, line: str) -> None:
        """A lone line among matching ones, or after them at the file's end."""
        words, whole = _shape(line), _shape(self._row)
        if 0 < len(words) < len(whole) and " ".join(whole).startswith(" ".join(words)):
            raise RunFailure(f'the line "{quote(line)}" is cut short')

    def check_end(self, path: Path) -> None:
        number, line = next(reversed(last_lines(path)), (0, ""))
        lacks_only_value = number > self._lines[1] and _shape(line) == _shape(self._lead)
        if lacks_only_value or self._lines == (number - 2, number - 1):
            self.line = number
            self._check_between(line)


def _line_around(text: str, position: int) -> tuple[str, str]:
    """The line up to the position, and all of it. Of a long one, only what is near."""
    lead = text[max(0, position - CONTEXT) : position].rpartition("\n")[2]
    return lead, lead + text[position : position + CONTEXT].partition("\n")[0]


def _shape(line: str) -> list[str]:
    return _NUMBER.sub(" 0 ", line).split()
