"""An output by pattern: the first group of the last match."""

import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing.numbers import NOT_FINITE, is_value
from rpce_adapters.reading import Reading
from rpce_adapters.reading.values import read_number
from rpce_adapters.reading.windows import Window, windows

CONTEXT = 400  # characters around a value in which the pattern is tried again
LATER_VALUES = 200  # tried in each window, from its end

_PARTIAL = r"the pattern captures only part of a number; capture it with (\S+)"
_EXPONENT = re.compile(r"[eEdDqQ][-+]?\d+")
_THOUSANDS = r"[,'\u2019\xa0\u202f]\d{3}(?!\d)"
_VALUE = rf"{NOT_FINITE}|[-+]?\.?\d[\d.]*(?:[eEdD]?[-+]?\d+)?"


def read_pattern(path: Path, source: str) -> Reading:
    pattern = re.compile(source, re.MULTILINE)
    last = deque(((found[-1], window) for window, found in by_window(path, pattern) if found), 1)
    if not last:
        raise RunFailure("the pattern matches nothing")
    match, window = last[0]
    value, start = captured(match)
    if _misses_later_value(path, match, window):
        raise RunFailure(r"the last value does not match the pattern; it may be NaN: use (\S+)")
    return Reading(value, window.line_at(start))


def by_window(path: Path, pattern: re.Pattern[str]) -> Iterator[tuple[Window, list[re.Match[str]]]]:
    """The matches that one search of the whole file would find: none begins within another."""
    overhang = 0
    for window in windows(path):
        found = []
        for match in pattern.finditer(window.text, window.start + overhang):
            if match.start() >= window.stop:
                break
            found.append(match)
        overhang = max(0, found[-1].end() - window.stop) if found else 0
        yield window, found


def captured(match: re.Match[str]) -> tuple[float, int]:
    """The match's value, and where it starts."""
    start, stop = _span(match)
    return read_number(_whole_number(match.string, start, stop, match)), start


def _span(match: re.Match[str]) -> tuple[int, int]:
    """Where the first group is, less the white space and the punctuation after a number."""
    if match[1] is None:
        raise RunFailure("the pattern's first group takes no part in the last match")
    start = match.end(1) - len(match[1].lstrip())
    text = match[1].strip()
    if not is_value(text) and is_value(text[:-1]) and text[-1] in ",;.":
        text = text[:-1]
    return start, start + len(text)


def _whole_number(text: str, start: int, stop: int, match: re.Match[str]) -> str:
    """The captured number, with an exponent that the group left out."""
    if not is_value(text[start:stop]):
        return text[start:stop]
    if exponent := _EXPONENT.match(text, stop):
        stop = exponent.end()
    before, number = text[max(0, start - 4) : start], text[start:stop]
    expects_comma = match.start() < start and "," in match.re.pattern
    if _continues_left(before, number, expects_comma) or _continues_right(
        number, text[stop : stop + 24], match.end() > stop
    ):
        raise RunFailure(_PARTIAL)
    return number


def _continues_left(before: str, number: str, before_is_matched: bool) -> bool:
    if re.search(r"[\d.][eEdDqQ]\Z", before):
        return True
    if number[0] in "+-\N{MINUS SIGN}":
        return bool(re.search(r"[\d.]\Z", before) and re.fullmatch(r".\d{3}", number))
    if re.search(r"\d,\Z", before) and re.fullmatch(r"\d+|\d{3}\.\d*", number):
        return not before_is_matched  # 1,5 or 1,234.5, unless the pattern expects that comma
    return bool(re.search(r"(\d|[-\N{MINUS SIGN}]|[\d.][eEdDqQ]?\+|(?<![.A-Za-z])\.)\Z", before))


def _continues_right(number: str, after: str, after_is_matched: bool) -> bool:
    if re.match(r"\d|\.\d|\.?#[A-Z]|\.[eEdDqQ]?[-+]?\d|[-+]\d{3}(?![\d.])", after):
        return True
    if after_is_matched:
        return False
    could_go_on = re.fullmatch(r"[-+]?\d+(\.\d{3})?", number) and re.match(r",\d+(?![\d.])", after)
    in_groups = re.fullmatch(r"[-+]?\d{1,3}", number) and re.match(_THOUSANDS, after)
    return bool(could_go_on or in_groups)


def _misses_later_value(path: Path, match: re.Match[str], home: Window) -> bool:
    """Whether a later line would match but for its value.

    With "res = ([0-9.]+)", a log that ends in "res = NaN" must not give the step before.
    """
    candidates, reached = look_alikes(match), False
    for window in windows(path):
        is_home = window == home
        reached = reached or is_home
        later = deque(window.matches(candidates) if reached else (), LATER_VALUES)
        if any(
            would_match(match, *sides_of(candidate))
            for candidate in later
            if not is_home or candidate.start(1) >= match.end()
        ):
            return True
    return False


def look_alikes(match: re.Match[str], thorough: bool = False) -> re.Pattern[str]:
    """Finds values after the match's label. With no label, finite ones only if `thorough`."""
    label = re.search(r"[^\s\d]{1,20}(?=\s*\Z)", match.string[match.start() : match.start(1)][-80:])
    lead = re.escape(label[0]) + r"\s*" if label else r"(?<!\S)"
    return re.compile(f"{lead}({_VALUE if label or thorough else NOT_FINITE})(?![A-Za-z])")


def sides_of(candidate: re.Match[str]) -> tuple[str, str]:
    text, (start, stop) = candidate.string, candidate.span(1)
    return text[max(0, start - CONTEXT) : start], text[stop : stop + CONTEXT]


def would_match(match: re.Match[str], before: str, after: str) -> bool:
    """Whether the pattern would find the match's value between these."""
    patched = before + match[1].strip() + after
    return any(
        again.start(1) <= len(before) < again.end(1) and is_value(again[1])
        for again in match.re.finditer(patched)
    )
