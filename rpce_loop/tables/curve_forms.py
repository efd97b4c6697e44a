"""The three ways in which a table can hold a curve or a field: wide, long, and by file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from rpce_adapters.parsing.headers import cleaned
from rpce_adapters.parsing.numbers import is_missing, is_number
from rpce_loop.arrays import Floats
from rpce_loop.errors import MAX_CURVE_VALUES, InputError
from rpce_loop.formulas.curves import Curve
from rpce_loop.tables.reader import Column, Table, open_table
from rpce_loop.tables.rows import Row

PLACE = "place"  # stands for the axis of a field

_NUMBER = r"\s*([-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?)\s*"
# What stands before and after the place: v[2], v(2), v@2 and v_2.
_SPELLINGS = ((r"\s*\[", r"\]"), (r"\s*\(", r"\)"), (r"\s*@", ""), ("_", ""))
_UNIT = r"(?:\s*[\[(](.*)[\])])?"


def place_text(place: float) -> str:
    return repr(float(place)).removesuffix(".0")


def wide_names(name: str, axis: Floats | None, size: int) -> list[str]:
    return [f"{name}[{place_text(p)}]" for p in (range(size) if axis is None else axis.tolist())]


def own_axis_name(name: str, axis: str) -> str:
    """The column of an axis that belongs to one output alone."""
    return f"{name}.{axis or PLACE}"


@dataclass(frozen=True, eq=False)
class Wide:
    """A column for each place, such as gain[12.5]."""

    columns: list[Column]
    axis: Floats | None

    def curve(self, table: Table, row: Row) -> Curve | None:
        return Curve(self.axis, table.across(row, self.columns))


@dataclass(frozen=True)
class Filed:
    """The cell names a table that has the curve."""

    column: Column
    axis_name: str

    @property
    def columns(self) -> list[Column]:
        return [self.column]

    def curve(self, table: Table, row: Row) -> Curve | None:
        cell = cleaned(row[1][self.column.place])
        if is_missing(cell):
            return None
        name = self.column.name
        path = table.path.parent / cell
        if not path.is_file():
            raise InputError(
                f"{table.path}: line {row[0]}, column '{name}': there is no file {path}; name a "
                "table with the values, or leave the cell empty for a failed run"
            )
        names = [*filter(None, [self.axis_name, name])]
        with open_table(path, {n: table.units.get(n, "") for n in names}) as filed:
            if filed.header is None and filed.width == len(names):
                filed.header = names
            if self.axis_name:
                along: Column | None = filed.columns(names[:1], names)[0]
            else:
                along = _axis_of(filed, name, "")
            long = Long(filed.columns([name], names)[0], along, not self.axis_name)
            rows = [*islice(filed.rows(), MAX_CURVE_VALUES + 1)]
            return long.curve(filed, long.points(filed, rows))


@dataclass(frozen=True)
class Long:
    """A row for each point. A field needs no column `along` if its rows are in order."""

    column: Column
    along: Column | None
    is_field: bool

    @property
    def columns(self) -> list[Column]:
        return [self.column, *filter(None, [self.along])]

    def points(self, table: Table, rows: Sequence[Row]) -> Floats:
        """Each row's line, value and place. Without a column for it, the line is the place."""
        lines = np.array([line for line, _ in rows], dtype=float)
        return np.column_stack([lines, table.values(rows, self.columns), lines])[:, :3]

    def curve(self, table: Table, points: Floats) -> Curve | None:
        lines, values, places = points[~np.isnan(points[:, 1:]).all(axis=1)].T.copy()
        if np.isnan(values).all():
            return None
        if len(values) > MAX_CURVE_VALUES:
            raise InputError(
                f"{table.path}: line {lines[MAX_CURVE_VALUES]:.0f}: the limit is "
                f"{MAX_CURVE_VALUES:,} values of '{self.column.name}' in a run; give fewer"
            )
        if self.along and (fault := _axis_fault(places, self.is_field)):
            line, column = lines[fault[0]], self.along.name
            raise InputError(f"{table.path}: line {line:.0f}, column '{column}': {fault[1]}")
        return Curve(None, values[np.argsort(places)]) if self.is_field else Curve(places, values)

    def refuse_other_places(self, table: Table, runs: Sequence[Floats]) -> None:
        """A field keeps no places, so runs that differ in them would be compared wrongly."""
        if not (self.is_field and self.along):
            return
        by_size: dict[int, Floats] = {}
        for points in runs:
            lines, _, places = points[~np.isnan(points[:, 2])].T
            is_new = ~np.isin(places, by_size.setdefault(len(places), places))
            if is_new.any():
                i = is_new.argmax()
                raise InputError(
                    f"{table.path}: line {lines[i]:.0f}: an earlier run has no place "
                    f"{places[i]:.10g} of '{self.column.name}'; give every run the same places"
                )


CurveForm = Wide | Filed | Long


def _axis_fault(places: Floats, is_field: bool) -> tuple[int, str] | None:
    """The first row whose place is wrong, and what is wrong with it."""
    apart = "or if a new run starts here, number the runs in a column 'run'"
    if np.isnan(places).any():
        return int(np.isnan(places).argmax()), "there is no value; fill it in or remove the row"
    if is_field:
        order = np.argsort(places, kind="stable")
        repeats = order[1:][np.diff(places[order]) == 0]
        if not len(repeats):
            return None
        i = int(repeats.min())
        return i, f"the run has place {places[i]:.10g} twice; remove one, {apart}"
    steps = np.sign(np.diff(places))
    first_direction = steps[steps != 0][:1].sum()
    turns = np.flatnonzero(steps * first_direction < 0)
    if not len(turns):
        return None
    i = int(turns[0])
    turn = f"from {places[i]:.10g} to {places[i + 1]:.10g}"
    return i + 1, f"the axis turns back, {turn}; sort the run's rows, {apart}"


def wide_columns(table: Table, name: str, fewest: int = 2) -> dict[float, Column]:
    """By place. Empty if the name has a plain column, so that y_1 beside y stays an input."""
    header = table.header or []
    free = {i: cell for i, cell in enumerate(header) if cell not in table.units}
    for before, after in _SPELLINGS:
        start = re.escape(name) + before
        pattern = re.compile(start + _NUMBER + after + _UNIT, re.IGNORECASE)
        found = {i: match for i, cell in free.items() if (match := pattern.fullmatch(cell))}
        if len(found) < fewest or name in header:
            continue
        others = {i: cell for i, cell in free.items() if i not in found}
        if not after and others.keys() & table.places(name):
            continue
        for cell in others.values():
            if re.match(start + r"\s*[-+.]?\d", cell, re.IGNORECASE):
                raise InputError(
                    f"{table.path}: column '{cell}' has no plain number for its place; "
                    f"write it as in '{header[min(found)]}'"
                )
        return _by_place(table, name, found)
    return {}


def _by_place(table: Table, name: str, found: dict[int, re.Match[str]]) -> dict[float, Column]:
    columns: dict[float, Column] = {}
    for i, match in found.items():
        place = float(match[1].replace(",", "."))
        unit = table.units.get(name, "")
        if place in columns or not np.isfinite(place):
            problem = "repeats a place" if place in columns else "has no finite place"
            raise InputError(f"{table.path}: column '{match[0]}' {problem}; rename or remove it")
        if unit and match[2] and match[2].strip() != unit:
            raise InputError(f"{table.path}: column '{match[0]}' is not in {unit}; convert it")
        columns[place] = Column(match[0], i, optional=True)
    falling = [*columns] == sorted(columns, reverse=True)
    return dict(sorted(columns.items(), reverse=falling))


def names_files(table: Table, column: Column) -> bool:
    """Whether its first cells are all text, as the names of files are."""
    cells = (cleaned(row[column.place]) for row in table.first_rows())
    texts = [cell for cell in cells if not is_missing(cell)]
    return bool(texts) and not any(map(is_number, texts))


def _axis_of(table: Table, name: str, axis: str) -> Column | None:
    """Not a column that is wanted for an input or an output of the same name."""
    for wanted in (own_axis_name(name, axis), axis or PLACE):
        if wanted not in table.units and table.places(wanted):
            return table.columns([wanted], [wanted])[0]
    return None


def _form_of(table: Table, name: str, axis: str) -> CurveForm | None:
    """`axis` is its name, or "" for a field. None if the table does not have the output."""
    if wide := wide_columns(table, name, 2 if axis else 1):
        places = [*wide] if axis else sorted(wide)
        return Wide([wide[place] for place in places], np.array(places) if axis else None)
    if not table.places(name):
        return None
    column = table.columns([name], [name])[0]
    along = _axis_of(table, name, axis)
    if names_files(table, column):
        return Filed(column, axis)
    if along or not axis:
        return Long(column, along, not axis)
    if not any(is_number(row[column.place]) for row in table.first_rows()):
        return Filed(column, axis)  # only failed runs
    raise no_curve(table, name, axis)


def forms_of(table: Table, axes: Mapping[str, str]) -> dict[str, CurveForm]:
    return {name: form for name, axis in axes.items() if (form := _form_of(table, name, axis))}


def no_curve(table: Table, name: str, axis: str) -> InputError:
    beside = own_axis_name(name, axis) if axis in table.units else axis or PLACE
    return InputError(
        f"{table.path}: '{name}' is a {f'curve over {axis}' if axis else 'field'}; name a column "
        f"for each place, as in '{name}[1]', or give a row for each place with the columns "
        f"'{beside}' and '{name}', or name each run's own table in a column '{name}'"
    )


def fault_of(curve: Curve) -> str:
    """Why it fails its run, or ""."""
    gaps = np.isnan(curve.values)
    if gaps.any():
        first = int(gaps.argmax())
        where = f"place {first}" if curve.axis is None else f"{curve.axis[first]:.10g}"
        if gaps[first:].all() and first:
            return f"it is cut short, with no value from {where} on"
        return "it has no values" if gaps.all() else f"it has no value at {where}"
    if curve.axis is not None and not np.ptp(curve.axis):
        return f"it is cut short, with only the point at {curve.axis[0]:.10g}"
    return ""
