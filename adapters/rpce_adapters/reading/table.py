"""An output by column: one cell of a table's last row."""

import re
from collections import deque
from collections.abc import Iterable
from pathlib import Path

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing import cells, headers
from rpce_adapters.parsing.cells import SEPARATORS, SPACES, cut, separator_of, starts_with_number
from rpce_adapters.parsing.excerpts import quote
from rpce_adapters.parsing.numbers import Notation, is_number, is_value
from rpce_adapters.parsing.text import Line, OverLimit, numbered, table_lines
from rpce_adapters.reading import Reading
from rpce_adapters.reading.values import read_number
from rpce_adapters.reading.windows import last_lines, open_text

KEPT_LINES = 200  # of the file's end, and so the longest footer

_NOT_A_ROW = "the last line is not a whole row of the table"
_PROSE = re.compile(r"[:=]\s|\w (in|is|of|for|the|at|to|was) \w|\s[-+]?\.?\d")
TROUBLE = re.compile(
    r"(?i)(?<!\bno )(?<!\b0 )(?<!without )\b(errors?\b(?!\s*[:=]\s*0\b(?!\.))|fail|fatal|abort"
    r"|diverg|exception|killed|nan\b)|\b(not|no)[ -]converge"
)


class SeveralColumns(RunFailure):
    """More than one has the name."""


def read_column(path: Path, column: str | int) -> Reading:
    try:
        with open_text(path) as stream:
            if isinstance(column, str):
                header, lines = _last_table(table_lines(numbered(stream)), column)
            else:
                lines = [x for x in table_lines(last_lines(path)) if not cells.is_comment(x.text)]
    except OverLimit as error:
        raise RunFailure(str(error)) from None
    above, last, footer = last_rows(lines := lines[-KEPT_LINES:])
    if isinstance(column, str):
        separator, index = named_place(column, header, [above, last])
    else:
        separator, index = numbered_place(column, last, footer)
    row = cut(last.text, separator)
    if not is_like(row, cut(above.text, separator)):
        raise RunFailure(_NOT_A_ROW)
    for _, text in footer:
        if not cells.is_footer(cut(text, separator), row, separator):
            raise RunFailure(_NOT_A_ROW)
        if TROUBLE.search(text):
            raise RunFailure(f"the table ends in a failure: {quote(text)}")
    notation = Notation.of((cell for x in lines for cell in cut(x.text, separator)), separator)
    return Reading(cell_value(row[index], separator, notation), last)


def cell_value(cell: str, separator: str, notation: Notation) -> float:
    if (value := notation.parse(cell)) is None:  # columns may differ in their decimal mark
        value = Notation.of([cell], separator).parse(cell)
    return read_number(cell if value is None else repr(value))


def _last_table(lines: Iterable[Line], name: str) -> tuple[Line, list[Line]]:
    """The last header with the name, and the last lines below it."""
    header, words, previous, is_followed = None, None, 0, False
    rows: deque[Line] = deque(maxlen=KEPT_LINES)
    mention = mention_of(name)
    for line in lines:
        if mention.search(line.text) and heads(line.text, name, header):
            header, words, previous, is_followed = line, None, 0, False
            rows.clear()
        elif header and starts_with_number(line.text):
            if words and previous and heads_another(words, header, line, previous):
                is_followed = True
            words, previous = None, line.number
            rows.append(line)
        elif header:
            words = line
            rows.extend([] if cells.is_comment(line.text) else [line])
    if header is None:
        raise RunFailure(f'no column is named "{name}"')
    if is_followed:
        raise RunFailure(f'another table follows the one with "{name}"; use a pattern instead')
    return header, list(rows)


def mention_of(name: str) -> re.Pattern[str]:
    """Finds, quickly, the lines that could be a header with this name."""
    stem = re.split(r"(?<=.)[\W_]", name)[0]  # U, for the column U_x
    return re.compile(rf"(?<![^\W_]){re.escape(stem)}(?![^\W_])", re.IGNORECASE)


def heads(text: str, name: str, header: Line | None) -> bool:
    """Whether the name is a cell of the line. A sentence does not displace a true header."""
    is_sentence = header and _PROSE.search(text) and not _PROSE.search(header.text)
    marks = [s for s in SEPARATORS if (s in text if s != SPACES else not is_sentence)]
    return any(headers.may_name(cut(text, separator), name) for separator in marks)


def heads_another(words: Line, header: Line, row: Line, previous: int) -> bool:
    """Whether words between two rows head another table, and are not a passing message."""
    ours, theirs = names_above(header, row), names_above(words, row)
    is_set_off = words.number > previous + 1 or bool(set(ours) & set(theirs))
    return len(ours) == len(theirs) and is_set_off and not is_prose(words, row)


def is_prose(words: Line, row: Line) -> bool:
    return separator_of(row.text) == SPACES and bool(_PROSE.search(words.text))


def names_above(header: Line, row: Line) -> list[str]:
    separator = separator_of(row.text)
    return headers.column_names(cut(header.text, separator), row.text, separator)


def last_rows(lines: list[Line]) -> tuple[Line, Line, list[Line]]:
    """The last row but one (or the last, if it is alone), the last row, and the lines below."""
    if not lines:
        raise RunFailure("the table has no rows")
    shares = [share_of_values(line.text) for line in lines]
    least = min(0.5, max(shares))
    *earlier, last = [i for i, share in enumerate(shares) if share >= least]
    for i in reversed(earlier):
        row, separator = lines[last], separator_of(lines[i].text)
        width = len(cut(row.text, separator_of(row.text)))
        if i < last - 1 and len(names_above(lines[last - 1], row)) == width:
            break  # it has a header of its own
        if not cells.is_footer(cut(row.text, separator), cut(lines[i].text, separator), separator):
            return lines[i], row, lines[last + 1 :]
        last = i
    return lines[last], lines[last], lines[last + 1 :]


def share_of_values(text: str) -> float:
    """Among its cells. Words count against it only where spaces split them, as in a sentence."""
    row = cut(text, separator := separator_of(text))
    values = [is_value(cell) or is_number(cell) or not cell.strip() for cell in row]
    if text.lstrip().startswith("*") and not starts_with_number(text):
        return 0  # a remark between stars
    return sum(values) / len(values) if separator == SPACES else any(values)


def named_place(name: str, header: Line, rows: list[Line], left_of: int = 0) -> tuple[str, int]:
    """The separator, and the column's index. Of several, the nearest that is `left_of` one."""
    bodies = [headers.Body.of([cut(x.text, s) for x in rows], rows[-1].text, s) for s in SEPARATORS]
    found = [(body.under(cut(header.text, body.separator), {name: ""}), body) for body in bodies]
    (_, names), body = max(found, key=lambda pair: pair[0][0])
    places, row = headers.find_columns(names, {name: ""})[name], body.rows[-1]
    if not places or not cells.filled_width(row) <= len(names) <= len(row):
        raise RunFailure("the last row and the header differ in their number of columns")
    places = [place for place in places if place < left_of][-1:] or places
    if len(places) > 1:
        raise SeveralColumns(f'several columns are named "{name}"; give its number instead')
    return body.separator, places[0]


def numbered_place(column: int, last: Line, footer: list[Line]) -> tuple[str, int]:
    row = cut(last.text, separator := separator_of(last.text))
    has_commas = separator == SPACES and any("," in cell and is_number(cell) for cell in row)
    if has_commas or (separator == "\t" and cells.holds_several(row, spaced_thousands=False)):
        raise RunFailure("both commas and spaces split the last row; name the column instead")
    width = len(row) - (not row[-1].strip())  # a separator may end the line
    if abs(column) > width:
        raise RunFailure(f"the last row has no column {column}")
    index = column - (column > 0)
    if footer and (len(footer) > 1 or separator_of(footer[0].text) != SPACES):
        below = cut(footer[-1].text, separator_of(footer[-1].text))
        if abs(column) <= len(below) and is_number(below[index]):
            raise RunFailure(f"{_NOT_A_ROW}, or another table follows; name the column instead")
    return separator, index % width


def is_like(row: list[str], above: list[str]) -> bool:
    """False for a row that was cut short, or that has words where the one above has numbers."""
    numeric = [is_value(cell) or is_number(cell) for cell in above]
    if len(row) != len(above):
        is_title = re.search(r"[^\W\d]{2}", " ".join(above)) and 2 * sum(numeric) <= len(above)
        return bool(is_title)
    return all(
        is_value(cell) or is_number(cell) or not cell.strip()
        for cell, other, was_number in zip(row, above, numeric, strict=True)
        if was_number or (starts_with_number(other) and cell.strip().isalpha())
    )
