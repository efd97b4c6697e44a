"""Typed access to a TOML table, with errors that name the key and the fix."""

import math
import re
from collections.abc import Iterable
from typing import Any

from rpce_loop.errors import InputError, suggest

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def as_number(value: Any) -> float | None:
    """A finite number, also from quotes; else None."""
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if abs(value) < math.inf and abs(value) < 10**308 else None


class Fields:
    """Keys are known in any case. With `others`, unknown ones are passed on in `rest`."""

    def __init__(self, place: str, table: Any, known: Iterable[str], others: bool = False) -> None:
        self.place, known = place, list(known)
        if not isinstance(table, dict):
            raise InputError(f"{place}: must be a table of keys and values, as under [{place}]")
        spelt = {key.lower(): key for key in known}
        self.given: dict[str, Any] = {}
        self.rest: dict[str, Any] = {}
        for written, value in table.items():
            key = written if written in known else spelt.get(written.lower())
            if key is None and not others:
                raise self.error(written, f"unknown key; {suggest(written, known)}")
            if key in self.given:
                raise self.error(written, "is given twice; keep one")
            (self.given if key else self.rest)[key or written] = value

    def __contains__(self, key: str) -> bool:
        return key in self.given

    def error(self, key: str, message: str) -> InputError:
        return InputError(f"{self.place}{'.' if self.place and key else ''}{key}: {message}")

    def table(self, key: str) -> dict[str, Any]:
        if not isinstance(value := self.given.get(key, {}), dict):
            raise self.error(key, f"must be a table, written as [{key}] with its keys below")
        return value

    def number(self, key: str) -> float:
        if key not in self:
            raise self.error(key, f"is missing; add {key} = <a number>")
        if (value := as_number(self.given[key])) is None:
            raise self.error(key, f"must be a finite number such as 2.5, not {self.given[key]!r}")
        return value

    def positive(self, key: str) -> float:
        if (value := self.number(key)) <= 0:
            raise self.error(key, f"must be above 0, not {value:g}")
        return value

    def whole(self, key: str, least: int, most: int) -> int | None:
        if key not in self:
            return None
        value = as_number(self.given[key])
        if value is None or value % 1 or not least <= value <= most:
            wanted = f"a whole number from {least} to {most:,}"
            raise self.error(key, f"must be {wanted}, not {self.given[key]!r}")
        return int(value)

    def text(self, key: str, default: str = "") -> str:
        if not isinstance(value := self.given.get(key, default), str):
            raise self.error(key, f'must be text in quotes, such as "{value}"')
        return value

    def choice(self, key: str, options: Iterable[str], default: str) -> str:
        if (value := self.text(key, default).strip().lower()) not in options:
            raise self.error(key, f"'{value}' is unknown; {suggest(value, options)}")
        return value
