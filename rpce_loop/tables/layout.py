"""Finding the table in a file: the right cut or sheet, the header, and where the numbers start."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rpce_adapters.parsing.cells import is_comment
from rpce_adapters.parsing.headers import Body, Merit
from rpce_adapters.parsing.numbers import is_number
from rpce_loop.errors import InputError, suggest
from rpce_loop.tables.rows import Cut

Note = Callable[[str], None]  # is told which sheet is read, and what is left out

WEIGHED_ROWS = 60


@dataclass(frozen=True)
class Layout:
    """`start` is the first row of data in the cut's sample."""

    cut: Cut
    header: list[str] | None
    start: int
    width: int
    merit: Merit

    @property
    def rank(self) -> tuple[float, ...]:
        """Of the sheets that have the wanted columns, the one that the user left open is meant."""
        return (self.merit.found, self.cut.sheet.is_active) if self.cut.sheet else self.merit


def find_table(
    path: Path, cuts: list[Cut], units: Mapping[str, str], sheet: str, note: Note
) -> Layout:
    layouts = [found for cut in _allowed(path, cuts, sheet) if (found := _layout(cut, units))]
    if not layouts:
        hint = (listed := _listed(cuts)) and f", or name a sheet: {listed}"
        raise InputError(
            f"{path}: no rows of numbers were found; give a header and one row a run{hint}"
        )
    best = max(layouts, key=lambda layout: layout.rank)
    if best.cut.sheet:
        equal = [layout.cut for layout in layouts if layout.rank == best.rank]
        if len(equal) > 1 and best.merit.found:
            raise InputError(
                f"{path}: the sheets {_listed(equal)} all have such a table; "
                "name one with --sheet, or with sheet = for samples"
            )
        others = _listed([cut for cut in cuts if cut is not best.cut and cut.sample])
        note(f"{path}: reading the sheet {_listed([best.cut])}" + (others and f", not {others}"))
    return best


def _allowed(path: Path, cuts: list[Cut], name: str) -> list[Cut]:
    """The sheet of this name; or without one, all but the hidden sheets."""
    if not name:
        return [cut for cut in cuts if not (cut.sheet and cut.sheet.is_hidden)]
    by_name = {cut.sheet.name: cut for cut in cuts if cut.sheet}
    if not by_name:
        raise InputError(f"{path}: it is no .xlsx workbook, so it has no sheet '{name}'; name none")
    if not (named := [cut for own, cut in by_name.items() if own.casefold() == name.casefold()]):
        raise InputError(f"{path}: no sheet is named '{name}'; {suggest(name, by_name)}")
    return named


def _listed(cuts: Sequence[Cut]) -> str:
    return ", ".join(f"'{c.sheet.name}'" + " (hidden)" * c.sheet.is_hidden for c in cuts if c.sheet)


def _layout(cut: Cut, units: Mapping[str, str]) -> Layout | None:
    """The reading of one cut that finds most of the wanted columns; None without numbers."""
    rows = [cells for _, cells in cut.sample]
    live = [i for i, cells in enumerate(rows) if not is_comment(cells[0])][:WEIGHED_ROWS]
    counts = {i: count for i in live if (count := sum(map(is_number, rows[i])))}
    if not counts:
        return None
    usual = max(Counter(counts.values()).items(), key=lambda pair: (pair[1], pair[0]))[0]
    first = next(i for i, count in counts.items() if count >= usual)
    text = cut.texts.get(cut.sample[first][0], "")
    body = Body.of([rows[i] for i in counts if i >= first], text, cut.separator)
    labels = [cells[0].strip() for cells in body.rows]
    is_counted = any(labels == [str(n + i) for i in range(len(labels))] for n in (0, 1))

    best = Layout(cut, None, min(counts), body.width, body.under([], {})[0])
    for i in range(first):
        merit, names = body.under(rows[i], units, is_counted)
        if (merit.found or merit.fits) and merit >= best.merit:
            # Rows of words under the header, such as units, are no data.
            best = Layout(cut, names, next(j for j in counts if j > i), len(names), merit)
    return best
