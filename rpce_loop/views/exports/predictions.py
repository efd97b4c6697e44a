"""`predict`: points in, and the same with predictions out, a chunk at a time."""

import csv
from collections.abc import Iterator, Sequence
from math import isnan
from typing import TextIO

import numpy as np

from rpce_adapters.parsing.headers import inert
from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.arrays import Flags, Floats
from rpce_loop.campaign.stored import Campaign
from rpce_loop.loop.fits import AnyModel
from rpce_loop.posterior.derived import Derived
from rpce_loop.tables.curve_forms import wide_names
from rpce_loop.views.exports.points import named_point, table_in, table_points
from rpce_loop.views.exports.runs import input_cells
from rpce_loop.views.text import counted, warn

PRINTED_CELLS = 1_000_000  # that are worked out at once


def write_predictions(campaign: Campaign, words: Sequence[str], stream: TextIO, sheet: str) -> None:
    study, models = campaign.record.study, campaign.models
    inputs = next(iter(models.values())).inputs
    writer = csv.writer(stream, lineterminator="\n")
    header = [*study.uncertain, *(cell for pair in models.items() for cell in _names(*pair))]
    for twice in (f"{name}_std" for name in models if header.count(f"{name}_std") > 1):
        warn(f"two columns are named {twice}; the one after {twice[:-4]} is its error bar")
    warnings: dict[str, tuple[int, str]] = {}  # each warning's count of points, and its first
    path = table_in(words)
    chunks = (
        table_points(study, inputs, path, sheet) if path else [named_point(study, inputs, words)]
    )
    for chunk, (x, places) in enumerate(chunks):
        for warning, where, first in _warnings(campaign, x):
            count, first = warnings.get(warning, (0, places[int(where.argmax())] + first))
            warnings[warning] = count + int(where.sum()), first
        if chunk == 0:
            writer.writerow(map(inert, header))
        for some in np.array_split(x, min(len(x), len(x) * len(header) // PRINTED_CELLS + 1)):
            points = zip(*input_cells(inputs, some)[: len(study.uncertain)], strict=True)
            answers = [a for m in models.values() for a in (m.values(some), m.deviations(some))]
            pairs = zip(points, np.column_stack(answers), strict=True)
            writer.writerows([*point, *_cells(answer)] for point, answer in pairs)
    for warning, (count, first) in warnings.items():
        about = f"{path}: " if path else ""
        warn(f"{about}{warning.replace('{}', counted(count, 'point'), 1)}; {first}")


def _cells(numbers: Floats) -> list[float | str]:
    """A curve is empty beyond its end."""
    cells = numbers.tolist()
    return ["" if isnan(cell) else cell for cell in cells] if np.isnan(numbers).any() else cells


def _names(name: str, model: AnyModel) -> list[str]:
    names = [name, f"{name}_std"]
    if not isinstance(model, CurveModel):
        return names
    size = model.curves.y.shape[1]
    return [cell for stem in names for cell in wide_names(stem, model.axis, size)]


def _warnings(campaign: Campaign, x: Floats) -> Iterator[tuple[str, Flags, str]]:
    """A warning with {} for a count, the points that it is about, and more on the first."""
    inputs = next(iter(campaign.models.values())).inputs
    beyond = inputs.outside(x)
    if beyond.any():
        row, i = np.argwhere(beyond)[0]
        first = f" has {inputs.names[i]} = {inputs.shown(i, x[row, i])}"
        words = "predictions extrapolate at {} outside the inputs' ranges"
        yield words, beyond.sum(axis=1) > 0, first
    for name, model in campaign.models.items():
        if isinstance(model, Derived) and (failed := model.undefined(x)).any():
            words = f"at {{}} the formula of {name} fails, and a nearby value stands in"
            yield words, failed, " is the first"
