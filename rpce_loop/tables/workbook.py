"""The sheets of an .xlsx workbook, as rows of text."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from os import SEEK_END
from pathlib import Path
from typing import Any, BinaryIO

from rpce_loop.errors import InputError
from rpce_loop.tables.files import MAX_BYTES

MAX_SWELLING = 100  # a table of numbers unpacks to 5 or 10 times its size
MAX_ROWS = 1 << 20  # Excel's own
# Stands for a formula without a value: a number while the table is sought, and refused if used.
UNCOMPUTED = "9e9999"

_DAMAGE = (zipfile.BadZipFile, zlib.error, SyntaxError, LookupError, OSError, EOFError)


@dataclass(frozen=True)
class Sheet:
    name: str
    is_hidden: bool
    is_active: bool
    rows: Iterator[tuple[int, list[str]]]


def sheets(path: Path, stream: BinaryIO) -> list[Sheet]:
    with _whole(path):
        archive = zipfile.ZipFile(stream)
        size = sum(part.file_size for part in archive.infolist())
        if size >= min(MAX_BYTES, MAX_SWELLING * max(stream.seek(0, SEEK_END), 100_000)):
            limit = f"the limit is {MAX_BYTES // 10**6} MB, or {MAX_SWELLING} times its own size"
            raise InputError(f"{path}: it is too large once unpacked, and {limit}; save it as .csv")
        book = _load(stream, values=True)
        formulas = cache(lambda: _load(stream, values=False))
        # A library that cannot compute asks for this, and may store 0 for each formula.
        settings = b"".join(archive.read(n) for n in archive.namelist() if n == "xl/workbook.xml")
        unset = (None, 0) if re.search(rb'fullCalcOnLoad="(1|true)"', settings) else (None,)
        return [
            Sheet(
                s.title,
                s.sheet_state != "visible",
                s is book.active,
                _rows(path, s, formulas, unset),
            )
            for s in book.worksheets
        ]


@contextmanager
def _whole(path: Path) -> Iterator[None]:
    """Turns whatever a damaged workbook raises into one message."""
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, ValueError, TypeError, RuntimeError):
        raise InputError(f"{path}: not a whole .xlsx workbook; save it as .xlsx or .csv") from None


def _load(stream: BinaryIO, values: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(stream, read_only=True, data_only=values)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the stated size may be stale, and would hide rows
    return book


def _rows(
    path: Path, sheet: Any, formulas: Callable[[], Any], unset: tuple[int | None, ...]
) -> Iterator[tuple[int, list[str]]]:
    """The formulas take a second reading of the sheet, which goes only as far as is needed."""
    from openpyxl.cell.read_only import EMPTY_CELL

    written = cache(lambda: enumerate(formulas()[sheet.title].iter_rows(), 1))
    with _whole(path):
        for number, row in enumerate(sheet.iter_rows(), 1):
            if number > MAX_ROWS:
                raise InputError(f"{path}: the limit is {MAX_ROWS:,} rows a sheet; save it as .csv")
            cells = ["" if cell.value is None else str(cell.value) for cell in row]
            numeric = [i for i, c in enumerate(row) if c is not EMPTY_CELL and c.data_type == "n"]
            if doubtful := [i for i in numeric if row[i].value in unset]:
                twin = next(twin for n, twin in written() if n == number)
                for i in doubtful:
                    cells[i] = UNCOMPUTED if twin[i].data_type == "f" else cells[i]
            if any(cells):
                yield number, cells
