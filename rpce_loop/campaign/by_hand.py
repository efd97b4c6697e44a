"""The loop by hand: points out, and results in, whether they were asked for or not."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rpce_adapters.parsing.headers import cleaned, find_columns
from rpce_loop.arrays import Floats
from rpce_loop.campaign.fitting import Fitter
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.opening import writing
from rpce_loop.campaign.orchestrator import refit
from rpce_loop.campaign.record import FAILED, NO_RESULT, OK, PENDING, Record, Run, Spec
from rpce_loop.campaign.store import Store
from rpce_loop.errors import MAX_RUNS, InputError
from rpce_loop.learner.matching import NEW, REPEAT, place_results
from rpce_loop.tables.reader import Table, open_table
from rpce_loop.tables.rows import Row


@dataclass(frozen=True, eq=False)
class Results:
    """Rows of a table: inputs, outputs with NaN for none, and each row's reason if it has one."""

    x: Floats
    y: Floats
    reasons: list[str]


def ask(campaign: Path, count: int | None, listener: Listener) -> tuple[Record, list[Run]]:
    """The pending runs, after adding the next batch if there are none, or enough for `count`."""
    with writing(campaign, None, listener, "either") as (store, _):
        record, fitter = store.record, Fitter(store)
        refit(fitter, listener)
        waiting, room = len(record.having(PENDING)), record.spec.plan.max_runs - len(record.runs)
        if count is not None:
            fitter.add_points(max(0, min(count - waiting, room)))
        elif not waiting and not record.settled_state():
            fitter.add_points()
        settle(store)
        return record, record.having(PENDING)[:count]


def tell(campaign: Path, path: Path, listener: Listener, sheet: str = "") -> Record:
    with writing(campaign, None, listener, "either") as (store, _):
        spec = store.record.spec
        with open_table(path, spec.units, sheet, listener.note) as table:
            results = read_results(table, spec, listener)
        _merge(store.record, results, listener)
        fit_and_settle(store, listener)
        return store.record


def settle(store: Store) -> None:
    store.record.state = store.record.settled_state() or "waiting"
    store.commit()


def fit_and_settle(store: Store, listener: Listener) -> None:
    """The runs are committed first, so that a failure of the fit loses none."""
    store.record.state = "running"
    store.commit()
    refit(Fitter(store), listener)
    settle(store)


def _words(table: Table, rows: Sequence[Row], name: str) -> list[str]:
    places = find_columns(table.header or [], {name: ""})[name]
    return [cleaned(cells[places[0]]) if places else "" for _, cells in rows]


def made_runs(table: Table) -> list[Row]:
    """The table's rows, less those that an export marked as pending."""
    rows = table.all_runs()
    return [
        row
        for row, word in zip(rows, _words(table, rows, "status"), strict=True)
        if word != PENDING
    ]


def read_results(
    table: Table, spec: Spec, listener: Listener, rows: list[Row] | None = None
) -> Results:
    rows = made_runs(table) if rows is None else rows
    inputs, names = spec.space(), [*spec.input_names, *spec.output_names]
    values = table.values(rows, table.columns(names, optional=spec.output_names))
    if table.header is None:
        listener.note(f"{table.path} has no header, so its columns are taken as {', '.join(names)}")
    x, y = values[:, : len(inputs)], values[:, len(inputs) :]
    inputs.refuse_outside(x, [f"{table.path}: line {line}" for line, _ in rows])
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


def enter_result(run: Run, results: Results, row: int) -> None:
    """The point becomes the told one, since that is what a solver behind a form was given."""
    failed = bool(np.isnan(results.y[row]).any())
    run.x, run.y = results.x[row], np.where(failed, np.nan, results.y[row])
    run.status, run.reason = (FAILED, results.reasons[row] or NO_RESULT) if failed else (OK, "")


def _merge(record: Record, results: Results, listener: Listener) -> None:
    finished = [run for run in record.runs if run.status != PENDING]
    unsettled = [run for run in record.runs if run.status != OK]
    known, told = (record.x(finished), record.y(finished)), (results.x, results.y)
    places = place_results(record.spec.space(), record.x(unsettled), known, told)
    if len(record.runs) + (places == NEW).sum() > MAX_RUNS:
        raise InputError(f"these rows would take the campaign past the limit of {MAX_RUNS:,} runs")
    for row, place in enumerate(places):
        if place != REPEAT:
            enter_result(
                record.add(results.x[row]) if place == NEW else unsettled[place], results, row
            )
    kinds = {
        "asked for": places >= 0,
        "made elsewhere": places == NEW,
        "known already": places == REPEAT,
    }
    counts = [f"{rows.sum()} {kind}" for kind, rows in kinds.items() if rows.any()]
    listener.note(f"{len(places)} results: {', '.join(counts) or 'nothing to store'}")
