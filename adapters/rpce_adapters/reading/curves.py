"""A curve or a field: all of a rule's values as they were written, and their axis."""

import operator
import os
import re
from collections.abc import Iterable
from functools import cache
from itertools import compress, count
from pathlib import Path

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing.excerpts import quote
from rpce_adapters.reading import CurveRead, Rule, keyed, rows
from rpce_adapters.reading.groups import axis_and_value_patterns
from rpce_adapters.reading.matches import every_match
from rpce_adapters.reading.table import SeveralColumns
from rpce_adapters.reading.windows import last_lines

MAX_VALUES = 1_000_000
ROWS_COMPARED = 20  # with a last one that may be cut

_LAST_DECIMALS = re.compile(r"\.\d*(?:[eEdD][-+]?\d*)?\Z")

Series = tuple[list[float], list[int]]  # values, and the line of each


class CurveFile:
    """Its curves share the parsed document, or the column of their axis."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._document = cache(lambda: keyed.load_json(path))
        self._column = cache(self._whole_column)

    def read(self, rule: Rule) -> tuple[CurveRead, int, str]:
        """With the line on which it starts, and a summary."""
        reader = self._by_pattern if rule.pattern else self._by_column if rule.column else None
        axis, (values, lines) = (reader or self._by_key)(rule)
        if reader:
            _check_last_number(self._path, lines)
        if axis is None:
            size = f"{len(values):,} value{'s' * (len(values) > 1)}"
            return (None, values), lines[0], f"{size}, between {min(values):g} and {max(values):g}"
        _check_axis(rule.axis_name, axis, len(values))
        span = f"{rule.axis_name} from {axis[0][0]:g} to {axis[0][-1]:g}"
        return (axis[0], values), lines[0], f"{len(values):,} points, {span}"

    def _by_key(self, rule: Rule) -> tuple[Series | None, Series]:
        def series(key: str) -> Series:
            values, line = keyed.whole_list(self._document(), key)
            return _gathered([(values, [line] * len(values))])

        values = series(rule.key)
        return series(str(rule.over)) if rule.over else None, values

    def _by_pattern(self, rule: Rule) -> tuple[Series | None, Series]:
        def series(source: str) -> Series:
            entries = every_match(self._path, source, with_line=True)
            return _gathered(([value], [line]) for value, line, _ in entries)

        if not rule.over:
            return None, series(rule.pattern)
        axis, values = map(series, axis_and_value_patterns(rule.pattern, rule.over))
        return axis, values

    def _by_column(self, rule: Rule) -> tuple[Series | None, Series]:
        (values, lines), place = self._column(rule.column)
        if not rule.over:
            return None, (values, lines)
        try:
            (axis, axis_lines), axis_place = self._column(rule.over)
        except SeveralColumns:  # as from ngspice, which writes the axis before each vector
            (axis, axis_lines), axis_place = self._column(rule.over, place)
        if axis_lines != lines:  # other tables in the file have this axis too
            by_line = dict(zip(axis_lines, axis, strict=True))
            for line in (line for line in lines if line not in by_line):
                raise RunFailure(f'line {line}: the row has no "{rule.axis_name}"')
            axis = [by_line[line] for line in lines]
        elif axis_place == place:
            raise RunFailure("column and over are the same column; correct one")
        return (axis, lines), (values, lines)

    def _whole_column(self, column: str | int, left_of: int = 0) -> tuple[Series, int]:
        whole = rows.WholeColumn(self._path, column, left_of)
        return _gathered(whole.stretches()), whole.place


def _gathered(stretches: Iterable[Series]) -> Series:
    values: list[float] = []
    lines: list[int] = []
    for more_values, more_lines in stretches:
        values += more_values
        lines += more_lines
        if len(values) > MAX_VALUES:
            raise RunFailure(f"it has more than the limit of {MAX_VALUES:,} values; write fewer")
    return values, lines


def _check_axis(name: str, series: Series, length: int) -> None:
    axis, lines = series
    if len(axis) != length:
        problem = f'there are {length:,} values for {len(axis):,} of "{name}"'
        raise RunFailure(f"line {lines[0]}: {problem}, so one list is cut short")
    moved = next((value for value in axis if value != axis[0]), None)
    if moved is None:
        problem = f'"{name}" has only the value {axis[0]:g}, and a curve needs 2 or more'
        raise RunFailure(f"line {lines[-1]}: {problem}")
    goes_back = operator.gt if moved > axis[0] else operator.lt
    for i in compress(count(1), map(goes_back, axis, axis[1:])):
        turn = f"from {axis[i - 1]:.10g} to {axis[i]:.10g}"
        raise RunFailure(f'line {lines[i]}: "{name}" turns back at point {i + 1:,}, {turn}')


def _check_last_number(path: Path, lines: list[int]) -> None:
    """A file that stops within 1.25e-07 still ends in a number. The rows above show it up."""
    with path.open("rb") as stream:
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - 4))
        if stream.read().rstrip(b"\0")[-1:].isspace():
            return
    ours = set(lines[-ROWS_COMPARED:])
    ending = last_lines(path)
    if ending[-1].number not in ours:
        return
    decimals = (_LAST_DECIMALS.search(line.text) for line in ending if line.number in ours)
    *above, last = (re.sub(r"[-+\d]", "0", found[0]) if found else "" for found in decimals)
    # Shortest forms, such as 0.25 and 0.3, differ in length by themselves.
    is_fixed = len(set(above)) == 1 and len(above[0]) > 4
    is_fixed = is_fixed and (len(above) == ROWS_COMPARED - 1 or not above[0][1:].isdigit())
    if is_fixed and last != above[0] and above[0].startswith(last):
        raise RunFailure(f'line {ending[-1].number}: "{quote(ending[-1].text)}" is cut short')
