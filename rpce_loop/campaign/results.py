"""A table of results, checked against a campaign."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rpce_adapters.parsing.headers import cleaned, find_columns
from rpce_loop.arrays import Floats
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.record import Spec
from rpce_loop.errors import InputError
from rpce_loop.learner.ledger import FAILED, PENDING
from rpce_loop.tables.reader import Table
from rpce_loop.tables.rows import Row


@dataclass(frozen=True, eq=False)
class Results:
    """Rows of a table: inputs, outputs with NaN for none, and each row's reason if it has one."""

    x: Floats
    y: Floats
    reasons: list[str]


def _words(table: Table, rows: Sequence[Row], name: str) -> list[str]:
    places = find_columns(table.header or [], {name: ""})[name]
    return [cleaned(cells[places[0]]) if places else "" for _, cells in rows]


def made_runs(table: Table) -> list[Row]:
    """The table's rows, less those that an export marked as pending."""
    rows = table.all_runs()
    words = _words(table, rows, "status")
    return [row for row, word in zip(rows, words, strict=True) if word != PENDING]


def read_results(table: Table, rows: list[Row], spec: Spec, listener: Listener) -> Results:
    inputs, names = spec.space(), [*spec.input_names, *spec.output_names]
    values = table.values(rows, table.columns(names, optional=spec.output_names))
    if table.header is None:
        listener.note(f"{table.path} has no header, so its columns are taken as {', '.join(names)}")
    x, y = values[:, : len(inputs)], values[:, len(inputs) :]
    x = inputs.admitted(x, [f"{table.path}: line {line}" for line, _ in rows])
    _refuse_other_fixed_values(table, rows, spec)
    y[[word.lower() == FAILED for word in _words(table, rows, "status")]] = np.nan
    if failed := [line for (line, _), row in zip(rows, y, strict=True) if np.isnan(row).any()]:
        lines = ", ".join(map(str, failed[:10])) + ", ..." * (len(failed) > 10)
        listener.warn(
            f"{len(failed)} of {len(rows)} rows lack a result and count as failed (line {lines})"
        )
    return Results(x, y, _words(table, rows, "reason"))


def _refuse_other_fixed_values(table: Table, rows: Sequence[Row], spec: Spec) -> None:
    present = find_columns(table.header or [], spec.units)
    for name, value in spec.fixed.items():
        if present[name] and isinstance(value, int | float) and not isinstance(value, bool):
            told = table.values(rows, table.columns([name]))[:, 0]
            for row in np.flatnonzero(~np.isclose(told, value, rtol=1e-3, atol=0))[:1]:
                raise InputError(
                    f"{table.path}: line {rows[row][0]}: {name} = {told[row]:g}, but the campaign "
                    f"fixes it at {value:g}; remove the row, or give {name} a distribution"
                )
