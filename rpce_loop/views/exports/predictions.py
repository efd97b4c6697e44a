"""`predict`: a table of points in, and the same with predictions out, a chunk at a time."""

import csv
import warnings
from pathlib import Path
from typing import TextIO

import click
import numpy as np

from rpce_adapters.parsing.headers import inert
from rpce_loop.analysis.model import ExtrapolationWarning
from rpce_loop.campaign.stored import Campaign
from rpce_loop.tables.reader import open_table
from rpce_loop.views.text import counted, printable, warn


def write_predictions(campaign: Campaign, path: Path, stream: TextIO, sheet: str = "") -> None:
    spec, models = campaign.record.spec, campaign.models
    inputs, outside, first = next(iter(models.values())).inputs, 0, ""
    header = [*inputs.names, *(name + end for name in models for end in ("", "_std"))]
    units = {name: spec.units[name] for name in inputs.names}
    with open_table(
        path, units, sheet, lambda words: click.echo(printable(words), err=True)
    ) as table:
        columns = table.columns(inputs.names)
        if table.header is None:
            warn(f"{path} has no header, so its columns are taken as {', '.join(inputs.names)}")
        for chunk, rows in enumerate(table.chunks()):
            x = table.values(rows, columns)
            beyond = inputs.outside(x)
            if beyond.any() and not outside:
                row, i = np.argwhere(beyond)[0]
                first = f"line {rows[row][0]} has {inputs.names[i]} = {x[row, i]:.6g}"
            outside += int(beyond.any(axis=1).sum())
            with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
                answers = [
                    a for model in models.values() for a in model.predict(x, return_std=True)
                ]
            if chunk == 0:
                csv.writer(stream, lineterminator="\n").writerow(map(inert, header))
            stream.writelines(
                ",".join(map(repr, row)) + "\n" for row in np.column_stack([x, *answers]).tolist()
            )
    if outside:
        warn(
            f"{path}: predictions extrapolate at {counted(outside, 'point')} "
            f"outside the inputs' ranges; {first}"
        )
