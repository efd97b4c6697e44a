"""Which of a bare table's responses are curves or fields, and along what."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rpce_adapters.parsing.headers import cleaned
from rpce_loop.errors import InputError, suggest
from rpce_loop.tables.curve_forms import (
    CurveForm,
    Long,
    forms_of,
    names_files,
    own_axis_name,
    wide_columns,
)
from rpce_loop.tables.layout import Note
from rpce_loop.tables.reader import Table
from rpce_loop.tables.runs import TableRuns

UNNAMED_AXIS = "axis"


def named_axes(over: Sequence[str], responses: Sequence[str]) -> tuple[dict[str, str], str]:
    """From --over: the axes of single responses, and that of any other curve."""
    by_response: dict[str, str] = {}
    common: list[str] = []
    for given in over:
        name, equals, axis = (part.strip() for part in given.rpartition("="))
        if not axis or not axis.isprintable():
            raise InputError("--over: give the axis's name, or RESPONSE=AXIS")
        if equals and name not in responses:
            raise InputError(f"--over: no response is named '{name}'; {suggest(name, responses)}")
        if not equals:
            common.append(axis)
        elif (earlier := by_response.setdefault(name, axis)) != axis:
            raise InputError(f"--over: {name} is given two axes, {earlier} and {axis}; keep one")
    if len({*common}) > 1:
        raise InputError("--over: with several axes, say whose each is, as in RESPONSE=AXIS")
    return by_response, "".join(common[:1])


def _guessed_axis(table: Table, name: str, over: str) -> str | None:
    """The axis's name, "" for a field, or None for a number. `over` may be empty."""
    if places := sorted(wide_columns(table, name)):
        counts = places[0] in (0, 1) and places == [places[0] + i for i in range(len(places))]
        return over or ("" if counts else UNNAMED_AXIS)
    if not table.places(name):
        return None
    if table.places(own_axis_name(name, "")):
        return ""
    (column,) = table.columns([name])
    if names_files(table, column):
        paths = (table.path.parent / cleaned(row[column.place]) for row in table.first_rows())
        return over if over or any(map(os.path.isfile, paths)) else None
    has_axis = over and (table.places(over) or table.places(own_axis_name(name, over)))
    return over if has_axis else None


@dataclass(frozen=True)
class Curves:
    """`axes` are those of the responses that may be curves, and `guessed` says which of them may
    yet be numbers. `places` has the columns that are no inputs."""

    axes: dict[str, str]
    guessed: set[str]
    forms: dict[str, CurveForm]
    places: set[int]

    def settled(self, table: Table, runs: TableRuns, note: Note) -> dict[str, str]:
        """Less the responses that repeat one number down each run of a long table."""
        long = {name: form for name, form in self.forms.items() if isinstance(form, Long)}
        if long and runs.rows and not runs.changes:
            raise InputError(
                f"{table.path}: no two rows have the same run, or the same inputs, so "
                f"'{next(iter(long))}' has one point a run; if another column changes along the "
                "axis, name it with --response, or drop it with --ignore"
            )
        steady = {name for name, form in long.items() if form.column.place not in runs.changes}
        axes = {name: axis for name, axis in self.axes.items() if name not in steady & self.guessed}
        for name in (name for name in axes if name in self.guessed):
            kind = f"a curve over {axes[name]}" if axes[name] else "a field"
            hint = "; name its axis with --over" if axes[name] in ("", UNNAMED_AXIS) else ""
            note(f"{name} is read as {kind}{hint}")
        return axes


def find_curves(
    table: Table,
    responses: Sequence[str],
    ignored: Sequence[str],
    declared: Mapping[str, str],
    over: tuple[dict[str, str], str],
) -> Curves:
    """`declared` are a campaign file's axes, and `over` is from `named_axes`."""
    by_response, common = over
    stated = {**declared, **by_response}
    guesses = {n: _guessed_axis(table, n, common) for n in responses if n not in stated}
    guessed = {name: axis for name, axis in guesses.items() if axis is not None}
    if common and not (common in (stated | guessed).values() or table.places(common)):
        hint = suggest(common, filter(None, table.header or ["a header"]))
        raise InputError(f"{table.path}: --over: no column is named '{common}'; {hint}")
    axes = {n: axis for n in responses if (axis := (stated | guessed).get(n)) is not None}
    # A curve that is not fitted still shows that many rows make one run.
    others = {n: axis for n, axis in stated.items() if axis and table.places(axis)}
    forms = forms_of(table, others | axes)
    places = {column.place for form in forms.values() for column in form.columns}
    for name in (*responses, *ignored):
        places.update(column.place for column in wide_columns(table, name).values())
        own_axes = (own_axis_name(name, axis) for axis in ("", common, *stated.values()))
        places.update(place for wanted in {name, *own_axes} for place in table.places(wanted))
    return Curves(axes, {*guessed}, forms, places)
