"""An output by column: one cell of a table's last row."""

import csv
import re
from pathlib import Path

from rpce_adapters.errors import RunFailure
from rpce_adapters.reading import Line, Reading
from rpce_adapters.reading.numbers import is_number, read_number
from rpce_adapters.reading.text import last_lines, windows

SPACES = " "

_COMMENT = "#%!"
_NOT_A_ROW = "the last line is not a whole row of the table"


def read_column(path: Path, column: str | int) -> Reading:
    rows = [line for line in last_lines(path) if _is_row(line.text)][-2:]
    if not rows:
        raise RunFailure("the table has no rows")
    if isinstance(column, int):
        delimiter = _delimiter(rows[-1].text)
        cells = _cells(rows[-1].text, delimiter)
        index = _numbered(column, cells)
    else:
        header, delimiter, names = _header(path, column)
        rows = [row for row in rows if row.number > header.number]
        if not rows:
            raise RunFailure("the table has no rows")
        cells = _cells(rows[-1].text, delimiter)
        index = _named(column, names, cells)
    _check_like(cells, _cells(rows[0].text, delimiter))
    return Reading(read_number(_with_point(cells[index], delimiter)), rows[-1])


def _is_row(text: str) -> bool:
    """False for a comment or a ruled line. A row of empty cells is a row, of missing values."""
    return text.lstrip()[0] not in _COMMENT and not (
        re.search(r"[-=_`]{3}", text) and not text.strip(" \t-=_`+|:")
    )


def _delimiter(text: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "", text).strip()
    return next((mark for mark in ";\t|," if mark in unquoted), SPACES)


def _cells(text: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', text)]
    try:
        text = text.strip(" |") if delimiter == "|" else text
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        raise RunFailure(_NOT_A_ROW) from None
    return [cell.strip() for cell in cells]


def _header(path: Path, name: str) -> tuple[Line, str, list[str]]:
    """The last line with the name as a cell, its delimiter and its cells."""
    word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)", re.IGNORECASE)
    found = None
    for window in windows(path):
        for match in reversed(list(window.matches(word))):
            line = window.line_at(match.start())
            text = line.text.lstrip(_COMMENT + " ")
            delimiter = _delimiter(text)
            names = _cells(text, delimiter)
            if name.lower() in map(str.lower, names):
                found = line, delimiter, names
                break
    if found is None:
        raise RunFailure(f'no column is named "{name}"')
    return found


def _named(name: str, names: list[str], cells: list[str]) -> int:
    if len(cells) < len(_filled(names)) or len(_filled(cells)) > len(names):
        raise RunFailure("the last row and the header differ in their number of columns")
    places = [i for i, other in enumerate(names) if other == name]
    places = places or [i for i, other in enumerate(names) if other.lower() == name.lower()]
    if len(places) > 1:
        raise RunFailure(f'several columns are named "{name}"; give its number instead')
    return places[0]


def _numbered(column: int, cells: list[str]) -> int:
    if any(len(cell.split()) > 1 and all(map(is_number, cell.split())) for cell in cells):
        raise RunFailure("both commas and spaces split the last row; name the column instead")
    if abs(column) > len(_filled(cells)):
        raise RunFailure(f"the last row has no column {column}")
    return column - 1 if column > 0 else len(_filled(cells)) + column


def _filled(cells: list[str]) -> list[str]:
    """The cells without the empty one that a delimiter at the line's end makes."""
    return cells[:-1] if cells and not cells[-1] else cells


def _check_like(cells: list[str], above: list[str]) -> None:
    """Refuse a footer such as "elapsed 3.2", or a row that was cut short."""
    numeric = [is_number(cell.replace(",", ".")) for cell in above]
    if 2 * sum(numeric) <= len(_filled(above)):
        return  # a header or a title
    pairs = zip(cells, numeric, strict=False)
    words = [cell for cell, was in pairs if was and cell and not is_number(cell.replace(",", "."))]
    if words or len(cells) != len(above):
        raise RunFailure(_NOT_A_ROW)


def _with_point(cell: str, delimiter: str) -> str:
    """A decimal comma as a point, where it cannot be a thousands mark."""
    could_be_thousands = delimiter != ";" and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell)
    if could_be_thousands or "." in cell or cell.count(",") != 1:
        return cell
    return cell.replace(",", ".")
