"""Numbers as people write them, and the evidence for which decimal mark a table uses."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

MAX_DIGITS = 400  # enough for any float without an exponent

_MISSING = re.compile(
    r"|[+-]?(nan|inf|infinity)|n/?a|null|none|missing|fail(ed)?|--?|\?"
    r"|#(n/a|div/0!|value!|num!|ref!|null!|name\?)"  # a spreadsheet's errors
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_FORTRAN = re.compile(r"(?<=[\d.])d(?=[+-]?\d)|(?<=\.\d)(?=[+-]\d{3}$)|(?<=\d\d)(?=[+-]\d{3}$)")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’\xa0\u202f\u2009]\d{3})+([.,]\d*)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_SWAP = str.maketrans(".,", ",.")


def _parse(cell: str, comma: bool, grouped: bool) -> float | None:
    text = cell.strip().lower().replace("−", "-")
    if len(text) > MAX_DIGITS:
        return None
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    if comma:
        text = text.translate(_SWAP)
    if grouped and _GROUPED.fullmatch(text):
        text = text.replace(",", "")
    if "." in text or "d" in text:
        text = _FORTRAN.sub("e", text)
    return float(text) if _PLAIN.fullmatch(text) else None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip().lower()))


def is_number(cell: str) -> bool:
    """In either notation."""
    return _parse(cell, False, True) is not None or _parse(cell, True, True) is not None


@dataclass(frozen=True)
class Notation:
    """`grouped` allows the other mark between thousands."""

    comma: bool = False
    grouped: bool = False

    def parse(self, cell: str) -> float | None:
        return _parse(cell, self.comma, self.grouped)

    @classmethod
    def of(cls, cells: Iterable[str], commas_likely: bool) -> "Notation":
        """What the cells prove. A cell such as 1,234 proves nothing, and alone is refused later."""
        points = commas = 0
        both_marks = False
        for cell in cells:
            as_point, as_comma = _parse(cell, False, True), _parse(cell, True, True)
            points += as_point is not None and as_comma is None
            commas += as_comma is not None and as_point is None
            both_marks |= "." in cell and "," in cell and (as_point, as_comma) != (None, None)
            commas_likely &= "." not in cell or as_point is None
        if commas > points or (commas_likely and not points):
            return cls(comma=True, grouped=both_marks)
        return cls(grouped=both_marks or (points > 0 and not commas))
