"""A table's header: its names, how well they suit the rows, and which one a user means."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rpce_adapters.parsing import cells
from rpce_adapters.parsing.cells import GAPS, SPACES, filled_width
from rpce_adapters.parsing.numbers import is_missing, is_number

MAX_NAME = 1000  # characters that count

_WITH_UNIT = re.compile(r"(.+?)\s*[\[(](.*)[\])]")
_ODD_SPACE = re.compile(r" *[\r\n]\s*|[\xa0\u2000-\u200a\u202f\u205f\u3000]")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


class Merit(NamedTuple):
    """How well a separator and a header suit some rows. The greatest is the right reading."""

    found: int  # wanted columns
    fits: bool
    is_marked: bool  # spaces may split both a name and a label, and so shift the columns between
    purity: float  # the share of cells that are values
    width: int


class Body(NamedTuple):
    """Some rows of a table, as one separator cuts them. `text` is the line of one of them."""

    rows: list[list[str]]
    text: str
    separator: str
    purity: float
    width: int

    @classmethod
    def of(cls, rows: list[list[str]], text: str, separator: str) -> "Body":
        filled = [cell for row in rows for cell in row if cell.strip()]
        purity = sum(is_number(cell) or is_missing(cell) for cell in filled) / max(1, len(filled))
        widths = Counter(map(filled_width, rows))
        return cls(rows, text, separator, purity, max(widths, key=lambda w: (widths[w], w)))

    def under(
        self, line: list[str], units: Mapping[str, str], is_counted: bool = False
    ) -> tuple[Merit, list[str]]:
        """A line taken as the header. If the rows are counted, it may leave that out, as R does."""
        names = column_names(line, self.text, self.separator)
        if line and is_counted and len(names) == self.width - 1:
            names = ["", *names]
        found = sum(map(bool, find_columns(names, units).values()))
        named = sum(bool(name) and not is_number(name) for name in names)
        is_wider = len(names) > self.width and not cells.is_comment(line[0])
        fits = (len(names) == self.width or is_wider) and (named > len(names) / 2 or found > 0)
        is_spaced = self.separator == SPACES or cells.holds_several(self.rows[0], True)
        is_marked = fits and self.width > 1 and not is_spaced
        return Merit(found, fits, is_marked, self.purity, self.width), names


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.startswith(_FORMULA) else text


def plainly_spaced(text: str) -> str:
    """With a plain space for each that only looks like one, and for each line break."""
    return text if text.isprintable() else _ODD_SPACE.sub(" ", text)


def cleaned(cell: str) -> str:
    name = plainly_spaced(cell.strip().strip("\ufeff\u200b"))
    return name[1:] if name.startswith("'") and name[1:].startswith(_FORMULA) else name


def column_names(header: Sequence[str], row: str, separator: str) -> list[str]:
    """The header's names. `row` is a line below it, which shows what its brackets mean."""
    names = _bare(header)
    if not separator.isspace():
        return names
    sizes = [len(cells.components(cell)) for cell in cells.split(row, separator)]
    if len(names) > len(sizes) and separator in (SPACES, GAPS):
        names = _with_units(names)
    if len(names) == len(sizes):
        return [part for pair in zip(names, sizes, strict=True) for part in _spread(*pair)]
    listed = [p for n in names for p in (n.strip("()").split() if n.startswith("(") else [n])]
    return listed if len(listed) == sum(sizes) else names


def may_name(header: Sequence[str], name: str) -> bool:
    """Whether these cells, as a header, could give a column this name."""
    names = _bare(header)
    parts = (p for n in names for size in (3, 6, 9, len(n.split())) for p in _spread(n, size))
    return bool(find_columns([*names, *_with_units(names), *parts], {name: ""})[name])


def _bare(header: Sequence[str]) -> list[str]:
    """Without a comment's mark or Markdown's stress."""
    names = [cleaned(cell[:MAX_NAME]) for cell in header[: filled_width(header)]]
    if names and cells.is_comment(names[0]):
        names[:1] = filter(None, [names[0].lstrip("#%!/ ")])
    return [re.sub(r"^(\*\*|`)(.+)\1$", r"\2", name) for name in names]


def _with_units(words: Sequence[str]) -> list[str]:
    """Each word joined with the unit after it, as in time [s]."""
    return re.sub(r"\n(?=[\[(])", " ", "\n".join(words)).split("\n")


def _spread(name: str, size: int) -> list[str]:
    """Names for a vector's numbers, from (Fx Fy Fz), forces(pressure viscous) or U."""
    head, _, inner = name.removesuffix(")").partition("(")
    parts = inner.split()
    if size == 1:
        return [name]
    if len(parts) == size and not head:
        return parts
    if len(parts) > 1 and size == 3 * len(parts):
        return [f"{head.strip()}_{part}_{axis}" for part in parts for axis in "xyz"]
    return [f"{name}_{axis}" for axis in ("xyz" if size == 3 else range(1, size + 1))]


def unit_in(cell: str) -> str:
    """The N of load (N) or load [N], or nothing."""
    return labelled[2].strip() if (labelled := _WITH_UNIT.fullmatch(cell)) else ""


def find_columns(header: Sequence[str], units: Mapping[str, str]) -> dict[str, list[int]]:
    """Where each wanted name could be: as spelt, or else in another case or with its unit."""

    def loosely(cell: str, name: str) -> bool:
        if cell in units:
            return False
        wanted = plainly_spaced(name).casefold()
        if (labelled := _WITH_UNIT.fullmatch(cell)) and units[name] in ("", labelled[2].strip()):
            return wanted in (cell.casefold(), labelled[1].casefold())
        return cell.casefold() == wanted

    return {
        name: [i for i, cell in enumerate(header) if cell == name]
        or [i for i, cell in enumerate(header) if loosely(cell, name)]
        for name in units
    }
