"""Finding the table in a file: the right cut, the header, and where the numbers start."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rpce_adapters.parsing.cells import SPACES, filled_width, holds_several
from rpce_adapters.parsing.headers import column_names, find_columns
from rpce_loop.tables.numbers import is_missing, is_number
from rpce_loop.tables.rows import Cut, Row

COMMENT_MARKS = ("#", "%", "//")


@dataclass(frozen=True)
class Layout:
    """`start` is the first row of data in the cut's sample. Layouts compare by `merit`."""

    cut: Cut
    header: list[str] | None
    start: int
    width: int
    merit: tuple[float, ...]


def is_comment(cells: Sequence[str]) -> bool:
    first = cells[0].lstrip() if cells else ""
    return first.startswith(COMMENT_MARKS) and not is_missing(first)


def _numbers(cells: Sequence[str]) -> int:
    return sum(map(is_number, cells))


def _counts_up(rows: Sequence[Row]) -> bool:
    firsts = [cells[0].strip() for _, cells in rows]
    return any(firsts == [str(n + i) for i in range(len(firsts))] for n in (0, 1))


def find_layout(cut: Cut, units: Mapping[str, str]) -> Layout | None:
    """The reading of one cut that finds most of the wanted columns; None without numbers."""
    live = [i for i, (_, cells) in enumerate(cut.sample) if not is_comment(cells)]
    counts = {i: count for i in live[:60] if (count := _numbers(cut.sample[i][1]))}
    if not counts:
        return None
    usual = max(Counter(counts.values()).items(), key=lambda pair: (pair[1], pair[0]))[0]
    first = next(i for i, count in counts.items() if count >= usual)
    rows = [cut.sample[i] for i in counts if i >= first]
    width = max(Counter(filled_width(c) for _, c in rows).items(), key=lambda p: (p[1], p[0]))[0]
    cells = [cell for _, row in rows for cell in row if cell.strip()]
    purity = sum(is_number(cell) or is_missing(cell) for cell in cells) / len(cells)

    best = Layout(cut, None, min(counts), width, (0, False, False, purity, width))
    for i in range(first):
        names = column_names(cut.sample[i][1], cut.texts.get(rows[0][0], ""), cut.separator)
        if len(names) == width - 1 and _counts_up(rows):
            names = ["", *names]  # R leaves its index column out of the header
        found = sum(map(bool, find_columns(names, units).values()))
        named = sum(bool(name) and not is_number(name) for name in names)
        fits = len(names) == width or (len(names) > width and not is_comment(cut.sample[i][1]))
        fits &= named > len(names) / 2 or found > 0
        # Spaces may also split both a name and a label, and so shift the columns between.
        is_marked = fits and cut.separator != SPACES and width > 1 and not holds_several(rows[0][1])
        merit = (found, fits, is_marked, purity, width)
        if (found or fits) and merit >= best.merit:
            # Rows of words under the header, such as units, are no data.
            start = next(j for j in counts if j > i)
            best = Layout(cut, names, start, len(names), merit)
    return best
