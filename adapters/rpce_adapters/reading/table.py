"""An output by column: one cell of a table's last row."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing.cells import (
    GAPS,
    SEPARATORS,
    SPACES,
    cut,
    filled_width,
    holds_several,
    is_footer,
    is_ruled,
    starts_with_number,
)
from rpce_adapters.parsing.excerpts import COLOUR_CODE, quote
from rpce_adapters.parsing.headers import MAX_NAME, column_names, find_columns, may_name
from rpce_adapters.reading import Line, Reading
from rpce_adapters.reading.values import is_number, read_number
from rpce_adapters.reading.windows import MAX_LINE, open_text

KEPT_LINES = 200  # of the file's end, and so the longest footer

_COMMENT = "#%!"
_NOT_A_ROW = "the last line is not a whole row of the table"
_PROSE = re.compile(r"[:=]\s|\w (in|is|of|for|the|at|to|was) \w|\s[-+]?\.?\d")
_TROUBLE = re.compile(
    r"(?i)(?<!\bno )(?<!\b0 )(?<!without )\b(errors?\b(?!\s*[:=]\s*0\b(?!\.))|fail|fatal|abort"
    r"|diverg|exception|killed|nan\b)|\b(not|no)[ -]converge"
)


def read_column(path: Path, column: str | int) -> Reading:
    if isinstance(column, int):
        header, lines = None, list(deque(filter(_is_row, _lines(path)), KEPT_LINES))
    else:
        header, lines = _last_table(_lines(path), column)
    rows, footer = _rows_and_footer(lines)
    last = rows[-1]
    if header:
        separator, index = _named(str(column), header, last)
    else:
        separator = _separator(last.text)
        index = _numbered(int(column), cut(last.text, separator))
    cells = cut(last.text, separator)
    above = rows[-2:][0].text
    if starts_with_number(above) and _share_of_numbers(above) >= 0.5 and _is_unlike(last, above):
        raise RunFailure(_NOT_A_ROW)
    _check_like(cells, cut(above, separator))
    _check_footer(footer, cells, separator)
    if not header and len(footer) > 1 and _has_number_at(footer[-1], int(column)):
        raise RunFailure(f"{_NOT_A_ROW}, or another table follows; name the column instead")
    return Reading(read_number(_with_point(cells[index].strip(), separator)), last)


def _lines(path: Path) -> Iterator[Line]:
    with open_text(path) as stream:
        for number, text in enumerate(iter(lambda: stream.readline(MAX_LINE + 2), ""), 1):
            if len(text := text.rstrip("\n")) > MAX_LINE:
                raise RunFailure(f"a line is over the limit of {MAX_LINE:,} characters")
            if text.strip(" \t\x1a\x1e\f\0"):
                yield Line(number, re.sub(COLOUR_CODE, "", text) if "\x1b" in text else text)


def _is_row(line: Line) -> bool:
    """False for a comment or a ruled line. A row of empty cells is a row, of missing values."""
    first = line.text.lstrip()[:1]
    return first.isdigit() or (first not in _COMMENT and not is_ruled(line.text))


def _last_table(lines: Iterable[Line], name: str) -> tuple[Line, list[Line]]:
    """The last header with the name, and the last lines below it."""
    header, rival, doubt, previous = None, None, False, 0
    rows: deque[Line] = deque(maxlen=KEPT_LINES)
    stem = re.split(r"(?<=.)[\W_]", name)[0]  # U, for the column U_x
    mention = re.compile(rf"(?<![^\W_]){re.escape(stem)}(?![^\W_])", re.IGNORECASE)
    for line in lines:
        if mention.search(line.text) and _heads(line.text, name, header):
            header, rival, doubt = line, None, False
            rows.clear()
        elif header and starts_with_number(line.text):
            doubt = doubt or bool(rival and _is_rival(rival, header, line, previous))
            rival, previous = None, line.number
            rows.append(line)
        elif header and not is_ruled(line.text):
            rival = line if rows and previous > header.number else None
            rows.extend(filter(_is_row, [line]))
    if header is None:
        raise RunFailure(f'no column is named "{name}"')
    if doubt:
        raise RunFailure(f'another table follows the one with "{name}"; use a pattern instead')
    return header, list(rows)


def _heads(text: str, name: str, header: Line | None) -> bool:
    """Whether the name is a cell of the line. A sentence does not displace a true header."""
    is_sentence = header and _PROSE.search(text) and not _PROSE.search(header.text)
    marks = [s for s in SEPARATORS if (s in text if s != SPACES else not is_sentence)]
    return any(may_name(cut(text, separator), name) for separator in marks)


def _is_rival(line: Line, header: Line, row: Line, previous: int) -> bool:
    """Whether words between two rows head another table, and are not a passing message."""
    separator = _separator(row.text)
    ours, theirs = (_names(top, row.text, separator) for top in (header, line))
    is_set_off = line.number > previous + 1 or bool(set(ours) & set(theirs))
    is_prose = separator == SPACES and _PROSE.search(line.text)
    return len(ours) == len(theirs) and is_set_off and not is_prose


def _rows_and_footer(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """The last row, after the one above it if there is one; and the lines below it."""
    if not lines:
        raise RunFailure("the table has no rows")
    rows = [i for i, line in enumerate(lines) if _share_of_numbers(line.text) >= 0.5]
    rows = rows or [i for i, line in enumerate(lines) if _share_of_numbers(line.text)]
    *earlier, last = rows or [len(lines) - 1]
    while earlier and not (earlier[-1] < last - 1 and _are_as_wide(lines[last - 1], lines[last])):
        above = lines[earlier[-1]]
        separator = _separator(above.text)
        if not is_footer(cut(lines[last].text, separator), cut(above.text, separator), separator):
            return [above, lines[last]], lines[last + 1 :]
        last = earlier.pop()
    return [lines[last]], lines[last + 1 :]


def _are_as_wide(header: Line, row: Line) -> bool:
    separator = _separator(row.text)
    return len(_names(header, row.text, separator)) == len(cut(row.text, separator))


def _share_of_numbers(text: str) -> float:
    """Among its cells. Words count only where spaces split them, as in a sentence."""
    cells = cut(text, separator := _separator(text))
    numbers = [is_number(cell.replace(",", ".")) or not cell.strip() for cell in cells]
    if not starts_with_number(text) and text.lstrip().startswith("*"):
        return 0
    return sum(numbers) / len(numbers) if separator == SPACES else any(numbers)


def _names(header: Line, row: str, separator: str) -> list[str]:
    return column_names(cut(header.text, separator), row, separator)


def _separator(text: str) -> str:
    """That of a row without a header. OpenFOAM mixes tabs and spaces."""
    unquoted = re.sub(r'"[^"]*"', "", text).strip()
    mark = next((mark for mark in ";\t|," if mark in unquoted), SPACES)
    may_be_thousands = re.search(r"(^|\t)[-+]?\d{1,3}( \d{3})+([.,]\d*)?(\t|$)", text)
    is_mixed = mark == "\t" and holds_several(cut(text, mark)) and not may_be_thousands
    return SPACES if is_mixed else mark


def _named(name: str, header: Line, row: Line) -> tuple[str, int]:
    own = _separator(re.sub(r"\(.*?\)|\[.*?\]", "", header.text[:MAX_NAME]))
    is_spaced = own == SPACES or (own == "\t" and starts_with_number(row.text))
    for separator in (own, SPACES, GAPS) if is_spaced else (own, *SEPARATORS[:4]):
        names, cells = _names(header, row.text, separator), cut(row.text, separator)
        places = find_columns(names, {name: ""})[name]
        if places and filled_width(cells) <= len(names) <= len(cells):
            if len(places) > 1:
                raise RunFailure(f'several columns are named "{name}"; give its number instead')
            return separator, places[0]
    raise RunFailure("the last row and the header differ in their number of columns")


def _numbered(column: int, cells: list[str]) -> int:
    if holds_several(cells):
        raise RunFailure("both commas and spaces split the last row; name the column instead")
    width = len(cells) - (not cells[-1].strip())  # a separator may end the line
    if abs(column) > width:
        raise RunFailure(f"the last row has no column {column}")
    return column - 1 if column > 0 else width + column


def _has_number_at(line: Line, column: int) -> bool:
    cells = cut(line.text, _separator(line.text))
    return abs(column) <= len(cells) and is_number(cells[column - (column > 0)])


def _is_unlike(last: Line, above: str) -> bool:
    """Whether it starts with a word, or is split in another way than the row above."""
    is_word = re.match(r'[\s|"]*[^\W\d]+\b', last.text) and not starts_with_number(last.text)
    return bool(is_word) or (_separator(last.text) == SPACES and _separator(above) in ",;|")


def _check_like(cells: list[str], above: list[str]) -> None:
    """Refuse a row that was cut short, or that has words where the one above has numbers."""
    numeric = [is_number(cell.replace(",", ".")) for cell in above]
    if 2 * sum(numeric) <= filled_width(above):
        return  # a header or a title
    pairs = zip(map(str.strip, cells), numeric, strict=False)
    words = [cell for cell, was in pairs if was and cell and not is_number(cell.replace(",", "."))]
    if words or len(cells) != len(above):
        raise RunFailure(_NOT_A_ROW)


def _check_footer(footer: list[Line], row: list[str], separator: str) -> None:
    for line in footer:
        if not is_footer(cut(line.text, separator), row, separator):
            raise RunFailure(_NOT_A_ROW)
        if _TROUBLE.search(line.text):
            raise RunFailure(f"the table ends in a failure: {quote(line.text)}")


def _with_point(cell: str, delimiter: str) -> str:
    """A decimal comma as a point, where it cannot be a thousands mark."""
    could_be_thousands = delimiter != ";" and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell)
    if could_be_thousands or "." in cell or cell.count(",") != 1:
        return cell
    return cell.replace(",", ".")
