"""Numbers as people, C and Fortran write them, and the evidence for a table's decimal mark."""

import re
from collections.abc import Iterable
from typing import NamedTuple

MAX_LENGTH = 400  # enough for any float without an exponent
NOT_FINITE = r"[-+−]?(?i:[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity)?|1\.#[a-z]+\d*)|\*{2,}"

_MISSING = re.compile(
    rf"(?i)|{NOT_FINITE}|n/?a|null|none|missing|fail(ed)?|--?|\?"
    r"|#(n/a|div/0!|value!|num!|ref!|null!|name\?)"  # a spreadsheet's errors
)
# Fortran drops the exponent's letter when the exponent needs three digits: 2.5-107.
_NUMBER = re.compile(
    r"([-+]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++))(?:[eEdDqQ]([-+]?[0-9]+))?"
    r"|([-+]?(?:[0-9]++\.[0-9]*+|\.[0-9]++))([-+][0-9]{3})"
)
_SPACED = re.compile(r"[-+−]?[1-9]\d{0,2}([ '’\xa0\u202f\u2009]\d{3})+([.,]\d*)?")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_SWAP = str.maketrans(".,", ",.")


def to_float(text: str) -> float | None:
    """A number with a decimal point and no thousands marks."""
    parts = _NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    return float(f"{parts[1] or parts[3]}e{parts[2] or parts[4] or 0}") if parts else None


def is_value(text: str) -> bool:
    """Whether a program printed this in a number's place, be it NaN or a field of stars."""
    return to_float(text) is not None or bool(re.fullmatch(NOT_FINITE, text.strip()))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    """In either notation."""
    return POINTS.parse(cell) is not None or COMMAS.parse(cell) is not None


class Notation(NamedTuple):
    """`grouped` allows the other mark between thousands."""

    comma: bool = False
    grouped: bool = False

    def parse(self, cell: str) -> float | None:
        if len(text := cell.strip()) > MAX_LENGTH:
            return None
        if _SPACED.fullmatch(text):
            text = re.sub(r"[^\d.,+−-]", "", text)
        if self.comma:
            text = text.translate(_SWAP)
        return to_float(
            text.replace(",", "") if self.grouped and _GROUPED.fullmatch(text) else text
        )

    @classmethod
    def of(cls, cells: Iterable[str], separator: str) -> "Notation":
        """What the cells prove. A cell such as 1,234 proves nothing, and alone is refused later."""
        points = commas = 0
        both_marks, commas_likely = False, separator == ";"
        for cell in cells:
            as_point, as_comma = POINTS.parse(cell), COMMAS.parse(cell)
            points += as_point is not None and as_comma is None
            commas += as_comma is not None and as_point is None
            both_marks |= "." in cell and "," in cell and (as_point, as_comma) != (None, None)
            commas_likely &= "." not in cell or as_point is None
        if commas > points or (commas_likely and not points):
            return cls(comma=True, grouped=both_marks)
        return cls(grouped=both_marks or (points > 0 and not commas and separator != ";"))


POINTS, COMMAS = Notation(grouped=True), Notation(comma=True, grouped=True)
