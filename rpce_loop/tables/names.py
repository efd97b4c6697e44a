"""Finding a named column, and keeping a name from being taken for a spreadsheet formula."""

import re
from collections.abc import Mapping, Sequence

_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_WITH_UNIT = re.compile(r"(.+?)\s*[\[(](.*)[\])]")


def inert(text: str) -> str:
    return "'" + text if text.startswith(_FORMULA) else text


def cleaned(cell: str) -> str:
    name = cell.strip().strip("\ufeff\u200b")
    return name[1:] if name.startswith("'") and name[1:].startswith(_FORMULA) else name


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
