"""The names in a table's header, and the column that a wanted name means."""

import re
from collections.abc import Mapping, Sequence

from rpce_adapters.parsing.cells import GAPS, SPACES, components, filled_width, split

MAX_NAME = 1000  # characters that count

_COMMENT = re.compile(r"(#|%|!|//)[#%!/ ]*")
_WITH_UNIT = re.compile(r"(.+?)\s*[\[(](.*)[\])]")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.startswith(_FORMULA) else text


def cleaned(cell: str) -> str:
    name = cell.strip().strip("\ufeff\u200b")
    return name[1:] if name.startswith("'") and name[1:].startswith(_FORMULA) else name


def column_names(cells: Sequence[str], row: str, separator: str) -> list[str]:
    """The header's names. `row` is a line below it, which shows what its brackets mean."""
    names = _bare(cells)
    if not separator.isspace():
        return names
    sizes = [len(components(cell)) for cell in split(row, separator)]
    if len(names) > len(sizes) and separator in (SPACES, GAPS):
        names = _with_units(names)
    if len(names) == len(sizes):
        return [part for pair in zip(names, sizes, strict=True) for part in _spread(*pair)]
    listed = [p for n in names for p in (n.strip("()").split() if n.startswith("(") else [n])]
    return listed if len(listed) == sum(sizes) else names


def may_name(cells: Sequence[str], name: str) -> bool:
    """Whether these cells, as a header, could give a column this name."""
    names = _bare(cells)
    parts = (p for n in names for size in (3, 6, 9, len(n.split())) for p in _spread(n, size))
    return bool(find_columns([*names, *_with_units(names), *parts], {name: ""})[name])


def _bare(cells: Sequence[str]) -> list[str]:
    """Without a comment's mark or Markdown's stress."""
    names = [cleaned(cell[:MAX_NAME]) for cell in cells[: filled_width(cells)]]
    if names and (mark := _COMMENT.match(names[0])):
        names[:1] = filter(None, [names[0][mark.end() :]])
    return [re.sub(r"^(\*\*|`)(.+)\1$", r"\2", name) for name in names]


def _with_units(words: Sequence[str]) -> list[str]:
    """Each word joined with the unit after it, as in time [s]."""
    return re.sub(r"\n(?=[\[(])", " ", "\n".join(words)).split("\n")


def _spread(name: str, size: int) -> list[str]:
    """Names for a vector's numbers, from (Fx Fy Fz), forces(pressure viscous) or U."""
    head, _, inner = name.removesuffix(")").partition("(")
    parts = inner.split()
    if len(parts) > 1 and not head:
        return parts
    if size == 1:
        return [name]
    if len(parts) > 1 and size == 3 * len(parts):
        return [f"{head.strip()}_{part}_{axis}" for part in parts for axis in "xyz"]
    return [f"{name}_{axis}" for axis in ("xyz" if size == 3 else range(1, size + 1))]


def find_columns(header: Sequence[str], units: Mapping[str, str]) -> dict[str, list[int]]:
    """Where each wanted name could be: as spelt, or else in another case or with its unit."""

    def loosely(cell: str, name: str) -> bool:
        if cell in units:
            return False
        if (labelled := _WITH_UNIT.fullmatch(cell)) and units[name] in ("", labelled[2].strip()):
            return name.casefold() in (cell.casefold(), labelled[1].casefold())
        return cell.casefold() == name.casefold()

    return {
        name: [i for i, cell in enumerate(header) if cell == name]
        or [i for i, cell in enumerate(header) if loosely(cell, name)]
        for name in units
    }
