"""Bytes as text, in whatever encoding an editor, a spreadsheet or a solver gave them."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple, TextIO

MAX_LINE = 1_000_000  # characters, in a table
COLOUR_CODE = r"\x1b\[[0-9;?]*[A-Za-z]"

_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_NOT_TABULAR = re.compile(r"[\s\x1a\0]*+(|(```|~~~).*|(?=.*?[-=_]{3})[-=_+|:\s]*+)")


class Line(NamedTuple):
    number: int  # from 1
    text: str


class OverLimit(ValueError):
    """The file is beyond a stated limit. The text says where, and which."""


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("rpce_adapters.cp1252", _as_cp1252)


def decoded(stream: io.BufferedReader) -> TextIO:
    """The text, with any line ends. Bytes that are not UTF-8 are read as Windows wrote them."""
    head = stream.peek(4096)
    encoding = next((name for marks, name in _MARKS.items() if head.startswith(marks)), "")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if not encoding and abs(even - odd) > len(head) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    return io.TextIOWrapper(stream, encoding or "utf-8-sig", "rpce_adapters.cp1252")


def unfenced(text: str) -> str:
    """Without a Markdown fence around the whole. Lines keep their numbers."""
    fenced = re.fullmatch(r"(\s*+)```.*+((?s:.*\n))```\s*+", text)
    return fenced[1] + fenced[2] if fenced else text


def numbered(stream: TextIO) -> Iterator[tuple[int, str]]:
    """The lines, counted from 1. No more of one is read than shows it to be too long."""
    return enumerate(iter(partial(stream.readline, MAX_LINE + 2), ""), 1)


def table_lines(lines: Iterable[tuple[int, str]]) -> Iterator[Line]:
    """Those that say something, as blank lines, rules and Markdown fences do not."""
    for number, text in lines:
        if len(text := text.rstrip("\n")) > MAX_LINE:
            raise OverLimit(f"line {number} is over the limit of {MAX_LINE:,} characters")
        text = re.sub(COLOUR_CODE, "", text) if "\x1b" in text else text
        if text[-1:].isdigit() or not _NOT_TABULAR.fullmatch(text):
            yield Line(number, text)
