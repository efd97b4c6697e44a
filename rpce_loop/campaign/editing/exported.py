"""A campaign's exported runs, read with a campaign file that has been edited since they were made.

They are carried over as `resume` would carry them. In any other table, a value that the file does
not allow is more likely a slip, and is refused.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from rpce_adapters.parsing.headers import cleaned
from rpce_loop.campaign.definition.fields import naming
from rpce_loop.campaign.editing.inputs import with_retired_properties
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.store.file import read_record
from rpce_loop.campaign.store.paths import store_path
from rpce_loop.errors import InputError
from rpce_loop.inputs.assumed import assume_distribution
from rpce_loop.inputs.carry_over import carried_over
from rpce_loop.inputs.discrete import Choice, Label, label_codes, label_text
from rpce_loop.inputs.from_scipy import as_distribution
from rpce_loop.inputs.space import Inputs
from rpce_loop.study import Study
from rpce_loop.tables.labels import likely_slips
from rpce_loop.tables.reader import Table
from rpce_loop.tables.rows import Row


def admitting_export(
    table: Table, rows: Sequence[Row], study: Study, source: Path, listener: Listener
) -> Study:
    """The `study` of the campaign file `source`, with inputs that hold every row."""
    today = study.space()
    held = {
        name: value
        for name, value in study.fixed.items()
        if table.has(name) and table.other_values(rows, name, value)
    }
    told = {name: _column(table, rows, name) for name in (*today.names, *held)}
    strays = {name: next(v for v in told[name] if v != value) for name, value in held.items()}
    for name, distribution, labels in zip(
        today.names, today.distributions, today.choices, strict=True
    ):
        if labels:
            is_stray = np.array([value not in labels for value in told[name]], dtype=bool)
        else:
            is_stray = Inputs((name,), (distribution,)).impossible(
                np.array(told[name], dtype=float)[:, None]
            )[:, 0]
        if is_stray.any():
            strays[name] = told[name][int(is_stray.argmax())]
    if not strays:
        return study
    earlier = dict(zip(today.names, today.distributions, strict=True))
    discrete = {today.names[i] for i in today.discrete}
    with naming(source):
        for name in strays:
            values = [*dict.fromkeys(told[name])]
            if name in table.labels or name in discrete or len(values) == 1:
                earlier[name] = Choice(values).distribution()
            else:
                earlier[name] = as_distribution(
                    assume_distribution(np.array(told[name], dtype=float))[0]
                )
        old = Inputs(tuple(earlier), tuple(earlier.values()))
        # `told` has every column, so one point stands in for the old runs.
        inputs = carried_over(old, old.medians[None], today, held, told)[0].describe()
        properties = with_retired_properties(_stored_study(source) or study, study, inputs["laws"])
    examples = ", ".join(f"{name} = {label_text(value)}" for name, value in strays.items())
    listener.warn(
        f"{table.path}: some runs have values that {source} no longer allows, such as {examples}. "
        "They inform the fit, and the answers follow that file"
    )
    return replace(study, inputs=inputs, properties=properties)


def _column(table: Table, rows: Sequence[Row], name: str) -> list[Label]:
    """Numbers; or labels, with those that the campaign file knows spelt as it spells them."""
    (column,) = table.columns([name])
    if not (labels := table.labels.get(name)):
        return [*table.values(rows, [column])[:, 0].tolist()]
    cells = [cleaned(row[column.place]) for _, row in rows]
    slips = {slip for slip, _ in likely_slips(cells)}
    meant: dict[str, Label] = {}
    for cell, row in dict(zip(cells, rows, strict=True)).items():
        try:
            meant[cell] = labels[int(label_codes([cell], labels, str)[0])]
        except InputError:
            if not cell or cell in slips:
                table.values([row], [column])  # refuses it, with its line
            meant[cell] = cell
    return [meant[cell] for cell in cells]


def _stored_study(source: Path) -> Study | None:
    """The campaign beside the file still knows the properties of its removed choices."""
    with suppress(InputError):
        return read_record(store_path(source), curves=False).study
    return None
