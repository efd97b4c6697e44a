"""A table of results, checked against a campaign."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from rpce_adapters.parsing.headers import cleaned, find_columns
from rpce_loop.arrays import Floats
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.record import Spec, Value
from rpce_loop.errors import InputError
from rpce_loop.inputs.discrete import Label, label_text
from rpce_loop.learner.ledger import FAILED, PENDING
from rpce_loop.tables.labels import spells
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


def labels_of(spec: Spec) -> dict[str, list[Label]]:
    """What each column of text may hold: a choice's labels, a fixed value or a formula's texts."""
    kinds, laws = spec.scope.kinds, spec.inputs["laws"]
    found: dict[str, list[Label]]
    found = {n: [v] for n, v in spec.fixed.items() if isinstance(v, str | bool) and n not in laws}
    found |= {name: [*kinds[name]] for name in spec.formulas if isinstance(kinds[name], tuple)}
    return found | {name: law["labels"] for name, law in laws.items() if "labels" in law}


def read_results(
    table: Table, rows: list[Row], spec: Spec, listener: Listener, lacking: Collection[str] = ()
) -> Results:
    """Derived outputs are left as NaN. A held input that has no column has its fixed value.

    An output that earlier runs are `lacking` may be left out here too.
    """
    inputs, measured = spec.space(), [n for n in spec.output_names if n not in spec.derived]
    needed = [name for name in measured if name not in lacking]
    needed = needed or [name for name in measured if table.has(name)][:1] or measured
    if table.header:
        measured = [name for name in measured if name in needed or table.has(name)]
    given = [name for name in spec.input_names if name not in spec.fixed or table.has(name)]
    names = [*given, *measured]
    values = table.values(rows, table.columns(names, optional=measured))
    if table.header is None:
        listener.note(f"{table.path} has no header, so its columns are taken as {', '.join(names)}")
    x = inputs.with_held(values[:, : len(spec.uncertain)])
    x[:, np.isin(spec.input_names, given)] = values[:, : len(given)]
    x = inputs.admitted(x, [f"{table.path}: line {line}" for line, _ in rows])
    _refuse_other_fixed_values(table, rows, spec)
    read = values[:, len(given) :]
    read[[word.lower() == FAILED for word in _words(table, rows, "status")]] = np.nan
    y = np.full((len(rows), len(spec.output_names)), np.nan)
    y[:, np.isin(spec.output_names, measured)] = read
    missing = np.isnan(read[:, np.isin(measured, needed)]).sum(axis=1)
    if failed := [line for line, _ in compress(rows, missing)]:
        lines = ", ".join(map(str, failed[:10])) + ", ..." * (len(failed) > 10)
        listener.warn(
            f"{len(failed)} of {len(rows)} rows lack a result and count as failed (line {lines})"
        )
    return Results(x, y, _words(table, rows, "reason"))


def _refuse_other_fixed_values(table: Table, rows: Sequence[Row], spec: Spec) -> None:
    for name, value in spec.fixed.items():
        if table.has(name) and name not in spec.inputs["laws"]:
            for line, told, fixed in _other_values(table, rows, name, value)[:1]:
                wider = "choices" if isinstance(value, str | bool) else "a distribution"
                raise InputError(
                    f"{table.path}: line {line}: {name} = {told}, but the campaign "
                    f"fixes it at {fixed}; remove the row, or give {name} {wider}"
                )


def _other_values(
    table: Table, rows: Sequence[Row], name: str, value: Value
) -> list[tuple[int, str, str]]:
    """Each line where a column is not at this value, with both as text."""
    (column,) = table.columns([name])
    if isinstance(value, str | bool):
        cells = [(line, cleaned(row[column.place])) for line, row in rows]
        return [
            (n, f"'{c[:40]}'", f"'{label_text(value)}'") for n, c in cells if not spells(c, value)
        ]
    told = table.values(rows, [column])[:, 0]
    apart = np.flatnonzero(~np.isclose(told, value, rtol=1e-3, atol=0)).tolist()
    return [(rows[row][0], f"{told[row]:g}", f"{value:g}") for row in apart]
