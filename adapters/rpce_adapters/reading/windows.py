"""A solver's text files of any size, read in flat memory."""

import os
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from rpce_adapters.parsing.text import COLOUR_CODE, Line, decoded

BLOCK = 1 << 20  # characters read at a time
MARGIN = 1 << 16  # context on each side of a block, and so the longest sure match

_DOS_END = "\x1a"


class Window(NamedTuple):
    """A stretch of a file. The parts text[start:stop] of all its windows tile the file."""

    text: str
    start: int
    stop: int
    first_line: int  # the number of the line that text[0] is on

    def line_at(self, position: int) -> Line:
        begin = self.text.rfind("\n", 0, position) + 1
        number = self.first_line + self.text.count("\n", 0, begin)
        return Line(number, self.text[begin : begin + MARGIN].partition("\n")[0])

    def matches(self, pattern: re.Pattern[str]) -> Iterator[re.Match[str]]:
        for match in pattern.finditer(self.text):
            if match.start() >= self.stop:
                return
            if match.start() >= self.start:
                yield match


def open_text(path: Path) -> TextIO:
    return decoded(path.open("rb"))


def windows(path: Path) -> Iterator[Window]:
    with open_text(path) as stream:
        before, block, line = "", _block(stream), 1
        while block:
            after = _block(stream)
            known = before + block
            yield Window(known + after[:MARGIN], len(before), len(known), line)
            before, block = known[-MARGIN:], after
            line += known.count("\n", 0, len(known) - len(before))


def _block(stream: TextIO) -> str:
    """Without colour codes, whose digits a pattern could take for the value."""
    text = stream.read(BLOCK)
    return (re.sub(COLOUR_CODE, "", text) or " ") if "\x1b" in text else text


def last_lines(path: Path) -> list[Line]:
    """The file's last whole lines that are not blank, in order."""
    filled = deque((w for w in windows(path) if not w.text[w.start : w.stop].isspace()), 1)
    if not filled:
        return []
    last = filled[0]
    lines = [Line(*pair) for pair in enumerate(last.text.split("\n"), last.first_line)]
    whole = lines[1:] if last.start else lines
    return [line for line in whole if line.text.replace(_DOS_END, "").strip()]


def last_words(path: Path) -> str:
    """A log's last line that says something, as a ruled line does not."""
    return next((line for line in reversed(tail(path, 20)) if re.search(r"[^\W_]", line)), "")


def tail(path: Path, lines: int, size: int = 8192) -> list[str]:
    """The last lines of a log, which need not exist, without reading the rest of it."""
    try:
        with path.open("rb") as stream:
            stream.seek(max(0, stream.seek(0, os.SEEK_END) - size))
            text = stream.read(size).decode(errors="replace")
    except OSError:
        return []
    return [line.rstrip() for line in text.splitlines() if line.strip()][-lines:]
