"""A value's text as a finite number, or a failure that says what it is instead."""

import math
import re

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing.excerpts import quote
from rpce_adapters.parsing.numbers import is_value, to_float


def read_number(text: str) -> float:
    value = to_float(text)
    if value is None or math.isinf(value):
        raise RunFailure(_complaint(text.strip()))
    return value


def _complaint(text: str) -> str:
    if not text:
        return "the value is empty"
    if not text.strip("*"):
        return "the value overflowed its field (****)"
    if is_value(text):
        return (
            "the value is NaN" if re.search("(?i)nan|#(?!inf)", text) else "the value is infinite"
        )
    if re.fullmatch(r"[-+−]?[\d.]+(,[\d.]+)+([eE][-+]?\d+)?", text):
        return 'the value has a comma in it; set env = { LC_ALL = "C" } under [simulator]'
    return f'"{quote(text)}" is not a number'
