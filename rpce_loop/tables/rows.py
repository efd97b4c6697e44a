"""Every way to cut a file into rows of cells: one per separator, or one per worksheet."""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from io import BufferedReader
from itertools import chain, islice
from pathlib import Path

from rpce_loop.errors import InputError
from rpce_loop.tables.text import decoded

Row = tuple[int, list[str]]  # a line's number and its cells

SAMPLE_ROWS = 300
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_TRAILING_COMMENT = re.compile(r"(?<=\d)\s+#\s.*")


@dataclass(frozen=True)
class Cut:
    """`sample` holds the first rows and `rest` the others. Only one cut's rest may be read."""

    separator: str
    sample: list[Row]
    rest: Iterator[Row]


def cuts(path: Path, stream: BufferedReader) -> list[Cut]:
    head = stream.peek(4)[:4]
    if head == _OLD_EXCEL:
        raise InputError(f"{path}: this is the old .xls format; save it as .xlsx or .csv")
    if head == b"PK\x03\x04":
        return _worksheets(path, stream)
    lines = ((n, line) for n, line in enumerate(decoded(stream), 1) if line.strip(" \t\n\x1a\0"))
    sample = list(islice(lines, SAMPLE_ROWS))
    return [
        Cut(s, list(_split(sample, s)), _split(lines, s)) for s in (",", ";", "\t", "|", " ", "  ")
    ]


def _split(lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    for number, raw in lines:
        line = _TRAILING_COMMENT.sub("", raw) if "#" in raw else raw
        if separator == "  ":
            yield number, re.split(r"\s{2,}|\t", line.strip())
        elif '"' not in line:
            yield number, line.split() if separator == " " else line.rstrip("\n").split(separator)
        else:
            text = line.strip() if separator == " " else line.rstrip("\n")
            limited = text[: csv.field_size_limit()]
            yield number, next(csv.reader([limited], delimiter=separator, skipinitialspace=True))


def _worksheets(path: Path, stream: BufferedReader) -> list[Cut]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
    except (zipfile.BadZipFile, KeyError, OSError, ValueError):
        raise InputError(f"{path}: not a whole .xlsx workbook; save it as .xlsx or .csv") from None

    def cut(values: Iterable[tuple[object, ...]]) -> Cut:
        texts = (["" if value is None else str(value) for value in row] for row in values)
        rows = ((n, cells) for n, cells in enumerate(texts, 1) if any(cells))
        return Cut("sheet", list(islice(rows, SAMPLE_ROWS)), chain(rows))

    return [cut(sheet.iter_rows(values_only=True)) for sheet in sheets]
