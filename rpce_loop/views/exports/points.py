"""The points that `predict` is asked about: in a table, or named on the command line."""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rpce_adapters.parsing.fields import as_number
from rpce_loop.arrays import Floats
from rpce_loop.campaign.results import labels_of, unused_columns
from rpce_loop.errors import InputError, suggest
from rpce_loop.inputs.discrete import label_codes
from rpce_loop.inputs.space import Inputs
from rpce_loop.study import Study, Value
from rpce_loop.tables.files import STANDARD_INPUT
from rpce_loop.tables.reader import Table, open_table
from rpce_loop.tables.rows import Row
from rpce_loop.views.text import listed, note, warn

ALIKE = 0.75  # difflib's ratio, above which a heading seems meant for an input


class Chunk(NamedTuple):
    x: Floats
    places: Sequence[str]  # of each point, in words


def table_in(words: Sequence[str]) -> Path | None:
    """None if the words are NAME=VALUE."""
    if len(words) != 1 or ("=" in words[0] and not Path(words[0]).is_file()):
        return None
    return STANDARD_INPUT if words[0] == "-" else Path(words[0])


def named_point(study: Study, inputs: Inputs, words: Sequence[str]) -> Chunk:
    x = inputs.medians.copy()
    named = []
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        if not equals:
            raise InputError(f"'{word}' is not NAME=VALUE; give one table, or only such pairs")
        if name in (*study.fixed, *study.formulas, *study.level_values(study.plan.last)):
            raise InputError(f"{word}: the surrogate does not vary {name} by itself; leave it out")
        if name in named:
            raise InputError(f"{word}: '{name}' is no further input; give it once")
        if name not in study.uncertain:
            raise InputError(f"{word}: '{name}' is no input; {suggest(name, study.uncertain)}")
        i = study.uncertain.index(name)
        if labels := inputs.choices[i]:
            x[i] = label_codes([text], labels, lambda _, place=word: place)[0]  # type: ignore[misc]
        elif (value := as_number(text)) is not None:
            x[i] = value
        else:
            raise InputError(f"{word}: '{text}' is not a number; write one alone, such as 2.5e3")
        named.append(name)
    _say_medians(inputs, named)
    return Chunk(x[None], ["the point"])


def table_points(study: Study, inputs: Inputs, path: Path, sheet: str) -> Iterator[Chunk]:
    fixed = study.fixed | study.level_values(study.plan.last)
    units = {
        name: study.units.get(name, "") for name in (*study.uncertain, *fixed, *study.formulas)
    }
    warned: set[str] = set()
    with open_table(path, units, sheet, note, labels_of(study)) as table:
        if table.header is None and table.width == len(study.uncertain):
            warn(f"{path} has no header, so its columns are taken as {', '.join(study.uncertain)}")
        names = _meant(table, study)
        columns = table.columns(names)
        _say_medians(inputs, names)
        for rows in table.chunks():
            _refuse_other_values(table, rows, study, fixed)
            x = np.tile(inputs.medians[: len(study.uncertain)], (len(rows), 1))
            x[:, [*map(study.uncertain.index, names)]] = table.values(rows, columns)
            x = inputs.with_held(x)
            for name, warning in unused_columns(table, rows, study, x).items():
                if name not in warned:
                    warned.add(name)
                    warn(warning)
            yield Chunk(x, [f"line {line}" for line, _ in rows])


def _refuse_other_values(
    table: Table, rows: list[Row], study: Study, fixed: dict[str, Value]
) -> None:
    """The prediction would be for another point than the row's. A blank cell asks for none."""
    for name in filter(table.has, fixed):
        place = table.places(name)[0]
        filled = [(line, cells) for line, cells in rows if cells[place].strip()]
        if others := table.other_values(filled, name, fixed[name]):
            line, told, value = others[0]
            why = f"the campaign fixes it at {value}"
            if name not in study.fixed:
                why = f"predictions are for the last level, which has {value}"
            raise InputError(
                f"{table.path}: line {line}: {name} = {told}, but {why}; "
                "remove the row, or the column"
            )


def _meant(table: Table, study: Study) -> list[str]:
    """The inputs that have a column, or seem to: a slip or another unit is no median."""
    if not any(map(table.has, study.uncertain)):
        return study.uncertain
    known = {place for name in study.units for place in table.places(name)}
    others = [cell.casefold() for i, cell in enumerate(table.header or []) if i not in known]
    others += [re.split(r"[\s(\[_]", cell)[0] for cell in others]
    return [
        name
        for name in study.uncertain
        if table.has(name) or get_close_matches(name.casefold(), others, 1, ALIKE)
    ]


def _say_medians(inputs: Inputs, named: Sequence[str]) -> None:
    others = [(i, name) for i, name in enumerate(inputs.uncertain) if name not in named]
    if values := [f"{name} = {inputs.shown(i, inputs.medians[i])}" for i, name in others]:
        note(f"Not given, and so at the median or the likeliest choice: {listed(values, 20)}")
