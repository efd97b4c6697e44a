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
    wanted = {w: "" for own in names.values() for words in own.values() for w in words} | {**units}
    wanted |= {OUTPUT: "", VALUE: ""}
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
            found = {name: _entry(table, rows, name, own) for name, own in places.items()}
            named |= {place for columns in places.values() for place in columns.values()}
        table.note_unread(named | settings)
    found = {name: own for name, own in found.items() if own[VALUE] and only in ("", name)}
    if not found:
        raise InputError(f"{path}: it has no measurement{only and f' of {only}'}; add some")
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
        heading = (table.header or [])[place := table.columns([name])[0].place]
        if place in taken and (name in words or not heading.startswith(name)):
            continue
        places.add(place)
        filled = [(line, cells) for line, cells in rows if cells[place].strip()]
        if (fixed := inputs[name]) is not None:
            for line, told, value in table.other_values(filled, name, fixed)[:1]:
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
    own = {VALUE: [name], ERROR: errors}
    if name in axes:
        own[AT] = [own_axis_name(name, axes[name]), axes[name] or PLACE, AT]
    return own


def _found(table: Table, own: Mapping[str, list[str]]) -> dict[str, int]:
    present = {key: [word for word in words if table.has(word)] for key, words in own.items()}
    return {key: table.columns(words[:1])[0].place for key, words in present.items() if words}


def _by_rows(
    table: Table, rows: list[Row], names: Mapping[str, dict[str, list[str]]]
) -> dict[str, dict[str, Any]]:
    table.labels[OUTPUT] = [*names]
    which = table.values(rows, table.columns([OUTPUT]))[:, 0]
    return {
        name: _entry(table, [rows[i] for i in mine], name, _found(table, own | {VALUE: [VALUE]}))
        for k, (name, own) in enumerate(names.items())
        if len(mine := np.flatnonzero(which == k))
    }


def _by_columns(
    table: Table, names: Mapping[str, dict[str, list[str]]], only: str, settings: set[int]
) -> Places:
    """`settings` are the places of columns that hold no measurement."""
    places = {name: _found(table, own) for name, own in names.items()}
    taken = settings | {place for own in places.values() for place in own.values()}
    places = {name: own for name, own in places.items() if VALUE in own and only in ("", name)}
    others = [i for i, cell in enumerate(table.header or ()) if cell and i not in taken]
    # A column without a number holds remarks.
    others = [i for i in others if any(is_number(cells[i]) for cells in table.first_rows())]
    if not places and (only or (table.header is None and len(names) == 1)):
        return _by_position(table, only or next(iter(names)), names, settings)
    if table.header is None:
        raise InputError(
            f"{table.path}: it has no header; add a first line that names the measured outputs"
        )
    lacking = [name for name, own in places.items() if AT in names[name] and AT not in own]
    if lacking and len(others) == 1:
        table.note(f"{table.path}: the column '{table.header[others[0]]}' is taken as the axis")
        return places | {name: places[name] | {AT: others[0]} for name in lacking}
    for cell in (table.header[i] for i in others if not only):
        raise InputError(
            f"{table.path}: line {table.line_of(cell)}: '{cell}' is no output, axis or error; "
            f"{suggest(cell, names)}"
        )
    return places


def _by_position(
    table: Table, name: str, names: Mapping[str, dict[str, list[str]]], settings: set[int]
) -> Places:
    """A curve's axis, and then the value. Anything more must be named."""
    keys, header = [AT, VALUE] if AT in names[name] else [VALUE], table.header or []
    known = [cell for cell in header if cell.split("(")[0].split("[")[0].strip() in names]
    if table.width != len(keys) or known or settings:
        words = " and ".join(names[name][key][-2 if key == AT else 0] for key in keys)
        unit = f", in {table.units[name]}" * bool(table.units[name])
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
    if is_percent := stated.get(ERROR) == "%" != unit:
        del stated[ERROR]
    for cell in (cells[key] for key, own in stated.items() if unit and own not in ("", unit)):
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
