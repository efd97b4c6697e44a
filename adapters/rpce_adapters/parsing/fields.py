"""Reads one table of the campaign file, with messages that name the key and the fix."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rpce_adapters.errors import SetupError

_SECONDS = {"d": 86400.0, "h": 3600.0, "m": 60.0, "s": 1.0}
_SPAN = r"(\d+\.?\d*|\.\d+)\s*(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?)\s*"


def suggest(word: str, known: Iterable[str]) -> str:
    """The nearest of the known names as a question, or else all of them."""
    names = list(known)
    by_case = {name.lower(): name for name in names}
    if close := difflib.get_close_matches(word.lower(), by_case, n=1):
        return f'did you mean "{by_case[close[0]]}"?'
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")


class Table:
    """A TOML table whose keys are taken in any case, and whose numbers may be in quotes."""

    def __init__(self, place: str, entries: object, known: Sequence[str]) -> None:
        if not isinstance(entries, Mapping):
            raise SetupError(f"{place}: must be a table of keys, such as {{ {known[0]} = ... }}")
        self.place = place
        self.entries: dict[str, Any] = {}
        for written, value in entries.items():
            key = written.strip().lower().replace("-", "_")
            if key not in known:
                raise self.error(written, f"unknown key; {suggest(key, known)}")
            if key in self.entries:
                raise self.error(key, "is given twice; keep one")
            self.entries[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def error(self, key: str, problem: str) -> SetupError:
        return SetupError(f"{self.place}.{key}: {problem}")

    def text(self, key: str) -> str:
        """The key's text, or "" if the key is not there."""
        value = self.entries.get(key, "")
        if key in self and not _is_text(value):
            raise self.error(key, f"must be some text in quotes, not {value!r}")
        return value

    def texts(self, key: str) -> list[str]:
        value = self.entries.get(key, [])
        items = [value] if isinstance(value, str) else value
        if not isinstance(items, list | tuple) or not all(map(_is_text, items)):
            raise self.error(key, f'must be a list of texts such as ["a", "b"], not {value!r}')
        return list(items)

    def choice(self, key: str, choices: Sequence[str], default: str) -> str:
        word = self.text(key).strip().lower() or default
        if key in self and word not in choices:
            raise self.error(key, f'"{word}" is not known; {suggest(word, choices)}')
        return word

    def whole(self, key: str, least: int, default: int) -> int:
        number = _number(self.entries.get(key, default))
        if number is None or number != int(number) or number < least:
            found = self.entries[key]
            raise self.error(key, f"must be a whole number, {least} or more, not {found!r}")
        return int(number)

    def duration(self, key: str) -> float | None:
        """Seconds, from a number or a text such as "4h", "1h 30m" or "04:00:00"."""
        if key not in self:
            return None
        value = self.entries[key]
        seconds = _number(value) or _spelt_seconds(str(value).strip().lower())
        if seconds <= 0:
            fix = 'write seconds above 0, or a text such as "90s", "30m", "4h" or "2d"'
            raise self.error(key, f"{value!r} is not a length of time; {fix}")
        return seconds

    def regex(self, key: str) -> re.Pattern[str] | None:
        source = self.text(key)
        if "\b" in source:
            raise self.error(key, "TOML turned \\b into a backspace; use 'single quotes'")
        try:
            return re.compile(source, re.MULTILINE) if source else None
        except (re.error, OverflowError) as error:
            fix = "put \\ before any of ()[]*+?. that stands for itself"
            raise self.error(key, f"not a regular expression ({error}); {fix}") from None


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and not isinstance(value, bool) else None


def _spelt_seconds(text: str) -> float:
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        parts = zip(clock.groups("0"), _SECONDS.values(), strict=True)
        return sum(int(count) * seconds for count, seconds in parts)
    if re.fullmatch(f"(?:{_SPAN})+", text):
        return sum(float(count) * _SECONDS[unit[0]] for count, unit in re.findall(_SPAN, text))
    return 0.0
