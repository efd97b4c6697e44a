"""A table of measurements: a column for each output, or a row for each measurement."""

from collections.abc import Collection, Mapping
from itertools import chain, compress
from pathlib import Path
from typing import Any

import numpy as np

from rpce_adapters.parsing.headers import unit_in
from rpce_adapters.parsing.numbers import is_number
from rpce_loop.errors import InputError, suggest
from rpce_loop.inputs.discrete import Label
from rpce_loop.tables.curve_forms import PLACE, own_axis_name
from rpce_loop.tables.layout import Note
from rpce_loop.tables.reader import Column, Table, open_table
from rpce_loop.tables.rows import Row

OUTPUT, VALUE, ERROR, AT = "output", "value", "error", "at"

Places = dict[str, dict[str, int]]  # by output: the columns of its "value", "error" and "at"


def read_measurements(
    path: Path,
    units: Mapping[str, str],
    axes: Mapping[str, str],
    note: Note,
    only: str = "",
    sheet: str = "",
    inputs: Mapping[str, Label | None] | None = None,
) -> dict[str, dict[str, Any]]:
    """By output: lists under "value", "error" and "at", and the "file" and "lines" that they are
    from. `units` has every output, and `axes` the curves. With `only`, the others are left out.
    `inputs` has every input, with its value if it is fixed."""
    inputs = inputs or {}
    names = {name: _names(name, units, axes) for name in units}
    headings = (word for name in names for words in names[name].values() for word in words)
    wanted = dict.fromkeys(headings, "") | {**units} | {OUTPUT: "", VALUE: ""}
    with open_table(path, dict.fromkeys(inputs, "") | wanted, sheet, note) as table:
        rows = table.all_runs()
        is_by_rows = table.has(OUTPUT) and table.has(VALUE) and not {OUTPUT, VALUE} & {*units}
        words = [OUTPUT, VALUE] if is_by_rows else []
        for name in (name for name in names if is_by_rows or table.has(name)):
            words += filter(table.has, chain(*names[name].values()))
        named = {place for word in words for place in table.places(word)}
        settings = _fixed_columns(table, rows, inputs, words, named)
        if is_by_rows:
            found = _by_rows(table, rows, names)
        else:
            places = _by_columns(table, names, only, settings)
            found = {name: _entry(table, rows, name, places[name]) for name in places}
            named |= {place for columns in places.values() for place in columns.values()}
        table.note_unread(named | settings)
    found = {name: entry for name, entry in found.items() if entry[VALUE] and only in ("", name)}
    if not found:
        of_what = f" of {only}" if only else ""
        raise InputError(f"{path}: it has no measurement{of_what}; add some")
    return found


def _fixed_columns(
    table: Table,
    rows: list[Row],
    inputs: Mapping[str, Label | None],
    words: list[str],
    taken: set[int],
) -> set[int]:
    """The places of columns that only repeat a fixed input's value. Any other input's is refused:
    without it, measurements under several conditions would pass for repeats of one.

    The outputs' `words` have `taken` some columns: T may be the input T, or else the axis t.
    """
    places: set[int] = set()
    for name in filter(table.has, inputs):
        place = table.columns([name])[0].place
        heading = (table.header or [])[place]
        if place in taken and (name in words or not heading.startswith(name)):
            continue
        places.add(place)
        filled = [(line, cells) for line, cells in rows if cells[place].strip()]
        fixed = inputs[name]
        if fixed is not None:
            if others := table.other_values(filled, name, fixed):
                line, told, value = others[0]
                raise InputError(
                    f"{table.path}: line {line}: {name} = {told}, but the campaign has it at "
                    f"{value}; remove the row, or change the campaign file"
                )
        elif filled:
            raise InputError(
                f"{table.path}: line {table.line_of(heading)}: the column '{heading}' names an "
                "input, but all measurements must be from one setting of the inputs. Keep the rows "
                f"of one setting and fix {name} at it, or remove the column to have it calibrated"
            )
    return places


def _names(name: str, outputs: Collection[str], axes: Mapping[str, str]) -> dict[str, list[str]]:
    """What each of an output's columns may be called, the most specific first."""
    spellings = [f"{name}{gap}{word}" for word in (ERROR, "std") for gap in "_ -"]
    errors = [word for word in (*spellings, ERROR) if word not in outputs]
    headings = {VALUE: [name], ERROR: errors}
    if name in axes:
        headings[AT] = [own_axis_name(name, axes[name]), axes[name] or PLACE, AT]
    return headings


def _found(table: Table, headings: Mapping[str, list[str]]) -> dict[str, int]:
    """For each key, the column with the first of its headings that the table has."""
    present = {key: [word for word in words if table.has(word)] for key, words in headings.items()}
    return {key: table.columns(words[:1])[0].place for key, words in present.items() if words}


def _by_rows(
    table: Table, rows: list[Row], names: Mapping[str, dict[str, list[str]]]
) -> dict[str, dict[str, Any]]:
    table.labels[OUTPUT] = [*names]
    which = table.values(rows, table.columns([OUTPUT]))[:, 0]
    entries = {}
    for k, (name, headings) in enumerate(names.items()):
        if (which == k).any():
            places = _found(table, headings | {VALUE: [VALUE]})
            entries[name] = _entry(table, [*compress(rows, which == k)], name, places)
    return entries


def _by_columns(
    table: Table, names: Mapping[str, dict[str, list[str]]], only: str, settings: set[int]
) -> Places:
    """`settings` are the places of columns that hold no measurement."""
    places = {name: _found(table, headings) for name, headings in names.items()}
    taken = settings | {place for columns in places.values() for place in columns.values()}
    places = {name: places[name] for name in places if VALUE in places[name] and only in ("", name)}
    others = [i for i, cell in enumerate(table.header or ()) if cell and i not in taken]
    # A column without a number holds remarks.
    others = [i for i in others if any(is_number(cells[i]) for cells in table.first_rows())]
    if not places and (only or (table.header is None and len(names) == 1)):
        return _by_position(table, only or next(iter(names)), names, settings)
    if table.header is None:
        raise InputError(
            f"{table.path}: it has no header; add a first line that names the measured outputs"
        )
    lacking = [name for name in places if AT in names[name] and AT not in places[name]]
    if lacking and len(others) == 1:
        table.note(f"{table.path}: the column '{table.header[others[0]]}' is taken as the axis")
        return places | {name: places[name] | {AT: others[0]} for name in lacking}
    if others and not only:
        cell = table.header[others[0]]
        raise InputError(
            f"{table.path}: line {table.line_of(cell)}: '{cell}' is no output, axis or error; "
            f"{suggest(cell, names)}"
        )
    return places


def _by_position(
    table: Table, name: str, names: Mapping[str, dict[str, list[str]]], settings: set[int]
) -> Places:
    """A curve's axis, and then the value. Anything more must be named."""
    keys = [AT, VALUE] if AT in names[name] else [VALUE]
    header = table.header or []
    known = [cell for cell in header if cell.split("(")[0].split("[")[0].strip() in names]
    if table.width != len(keys) or known or settings:
        words = " and ".join(names[name][key][-2 if key == AT else 0] for key in keys)
        unit = f", in {table.units[name]}" if table.units[name] else ""
        raise InputError(
            f"{table.path}: no column is named '{name}'; give the columns {words}{unit}"
        )
    if header:
        table.note(f"{table.path}: the column '{header[-1]}' is taken as {name}")
    return {name: {key: place for place, key in enumerate(keys)}}


def _errors_are_percent(table: Table, name: str, places: Mapping[str, int]) -> bool:
    """Refuses any other unit than the output's, as nothing is converted."""
    cells = {key: table.header[places[key]] for key in places if table.header and key != AT}
    stated = {key: unit_in(cell) for key, cell in cells.items() if cell != name}
    unit = table.units[name] or stated.get(VALUE, "")
    is_percent = stated.get(ERROR) == "%" and unit != "%"
    if is_percent:
        del stated[ERROR]
    in_other_units = [cells[key] for key in stated if unit and stated[key] not in ("", unit)]
    if in_other_units:
        cell = in_other_units[0]
        raise InputError(
            f"{table.path}: line {table.line_of(cell)}: the column '{cell}' is not in {unit}, "
            f"as {name} is; convert it, and change its heading"
        )
    return is_percent


def _entry(table: Table, rows: list[Row], name: str, places: Mapping[str, int]) -> dict[str, Any]:
    """A row without a value is left out."""

    def column(key: str, some: list[Row], optional: bool) -> Any:
        heading = table.header[places[key]] if table.header else str(places[key] + 1)
        return table.values(some, [Column(heading, places[key], optional)])[:, 0]

    lacking = np.isnan(column(VALUE, rows, True))
    unread = {line: cells[places[VALUE]].strip() for line, cells in compress(rows, lacking)}
    if line := next((line for line in unread if unread[line]), None):
        table.note(f"{table.path}: line {line}: {name} is '{unread[line]}'; such rows are left out")
    rows = [*compress(rows, ~lacking)]
    given = [
        key
        for key in places
        if rows and (key != ERROR or not np.isnan(column(key, rows, True)).all())
    ]
    entry: dict[str, Any] = {VALUE: []} | {key: column(key, rows, False).tolist() for key in given}
    if _errors_are_percent(table, name, {key: places[key] for key in given}):
        entry[ERROR] = (np.abs(entry[VALUE]) * entry[ERROR] / 100).tolist()
    return entry | {"file": table.path.name, "lines": [line for line, _ in rows]}
