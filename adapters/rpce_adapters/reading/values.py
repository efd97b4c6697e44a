"""Numbers as C and Fortran print them."""

import math
import re

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing.excerpts import quote

# Fortran drops the exponent's letter when the exponent needs three digits: 2.5-107.
_NUMBER = re.compile(
    r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[eEdDqQ]([-+]?[0-9]+))?"
    r"|([-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+))([-+][0-9]{3})"
)
NOT_FINITE = r"[-+]?(?i:[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity)?|1\.#[a-z]+\d*)|\*{2,}"


def is_number(text: str) -> bool:
    """Whether a solver printed this in a number's place, be it NaN or a field of stars."""
    return bool(_NUMBER.fullmatch(_plain(text)) or re.fullmatch(NOT_FINITE, _plain(text)))


def read_number(text: str) -> float:
    parts = _NUMBER.fullmatch(_plain(text))
    if not parts:
        raise RunFailure(_complaint(_plain(text)))
    value = float(f"{parts[1] or parts[3]}e{parts[2] or parts[4] or 0}")
    if math.isinf(value):
        raise RunFailure("the value is infinite")
    return value


def _plain(text: str) -> str:
    return text.strip().replace("\N{MINUS SIGN}", "-")


def _complaint(text: str) -> str:
    if not text:
        return "the value is empty"
    if not text.strip("*"):
        return "the value overflowed its field (****)"
    if re.fullmatch(NOT_FINITE, text):
        return "the value is infinite" if "inf" in text.lower() else "the value is NaN"
    if re.fullmatch(r"[-+]?[\d.]+(,[\d.]+)+([eE][-+]?\d+)?", text):
        return 'the value has a comma in it; set env = { LC_ALL = "C" } under [simulator]'
    return f'"{quote(text)}" is not a number'
