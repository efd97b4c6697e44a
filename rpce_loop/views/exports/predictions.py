"""`predict`: a table of points in, and the same with predictions out, a chunk at a time."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import click
import numpy as np

from rpce_adapters.parsing.headers import inert
from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.analysis.derived import Derived
from rpce_loop.arrays import Flags, Floats
from rpce_loop.campaign.results import labels_of
from rpce_loop.campaign.stored import Campaign
from rpce_loop.inputs.discrete import label_text
from rpce_loop.learner.fits import AnyModel
from rpce_loop.tables.curve_forms import wide_names
from rpce_loop.tables.reader import Table, open_table
from rpce_loop.views.exports.runs import input_cells
from rpce_loop.views.text import counted, printable, warn

PRINTED_CELLS = 1_000_000  # that are worked out at once


def write_predictions(campaign: Campaign, path: Path, stream: TextIO, sheet: str = "") -> None:
    spec, models = campaign.record.spec, campaign.models
    inputs, writer = next(iter(models.values())).inputs, csv.writer(stream, lineterminator="\n")
    header = [*spec.uncertain, *(cell for pair in models.items() for cell in _names(*pair))]
    doubtful: dict[str, tuple[int, str]] = {}  # each warning's count of points, and its first
    with _points(campaign, path, sheet) as table:
        columns = table.columns(spec.uncertain)
        for chunk, rows in enumerate(table.chunks()):
            x = inputs.with_held(table.values(rows, columns))
            for words, where, first in _doubts(campaign, x):
                count, first = doubtful.get(words, (0, f"line {rows[where.argmax()][0]}{first}"))
                doubtful[words] = count + int(where.sum()), first
            if chunk == 0:
                writer.writerow(map(inert, header))
            for some in np.array_split(x, min(len(x), len(x) * len(header) // PRINTED_CELLS + 1)):
                points = zip(*input_cells(inputs, some)[: len(columns)], strict=True)
                answers = [a for m in models.values() for a in (m.values(some), m.deviations(some))]
                pairs = zip(points, np.column_stack(answers), strict=True)
                writer.writerows([*point, *answer.tolist()] for point, answer in pairs)
    for words, (count, first) in doubtful.items():
        warn(f"{path}: {words.replace('{}', counted(count, 'point'), 1)}; {first}")


def _names(name: str, model: AnyModel) -> list[str]:
    names = [name, f"{name}_std"]
    if not isinstance(model, CurveModel):
        return names
    return [cell for own in names for cell in wide_names(own, model.axis, model.curves.y.shape[1])]


@contextmanager
def _points(campaign: Campaign, path: Path, sheet: str) -> Iterator[Table]:
    spec = campaign.record.spec
    units = {name: spec.units.get(name, "") for name in spec.input_names}
    with open_table(path, units, sheet, _note, labels_of(spec)) as table:
        if table.header is None and table.width == len(spec.uncertain):
            warn(f"{path} has no header, so its columns are taken as {', '.join(spec.uncertain)}")
        for name in (name for name in spec.fixed if table.has(name)):
            warn(f"{name} is fixed at {label_text(spec.fixed[name])} now, so its column is ignored")
        yield table


def _note(words: str) -> None:
    click.echo(printable(words), err=True)


def _doubts(campaign: Campaign, x: Floats) -> Iterator[tuple[str, Flags, str]]:
    """A warning with {} for a count, the points that it is about, and more on the first."""
    inputs = next(iter(campaign.models.values())).inputs
    beyond = inputs.outside(x)
    for row, i in np.argwhere(beyond)[:1]:
        first = f" has {inputs.names[i]} = {inputs.shown(i, x[row, i])}"
        yield (
            "predictions extrapolate at {} outside the inputs' ranges",
            beyond.sum(axis=1) > 0,
            first,
        )
    for name, model in campaign.models.items():
        if isinstance(model, Derived) and (failed := model.undefined(x)).any():
            words = f"at {{}} the formula of {name} fails, and a nearby value stands in"
            yield words, failed, " is the first"
