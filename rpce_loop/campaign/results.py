"""A table of results, checked against a campaign."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, product

import numpy as np

from rpce_adapters.parsing.headers import cleaned, find_columns
from rpce_adapters.parsing.numbers import is_missing
from rpce_loop.arrays import Floats
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.record import LEVEL, Spec, Value
from rpce_loop.errors import InputError
from rpce_loop.formulas.curves import Curve
from rpce_loop.inputs.discrete import Label
from rpce_loop.study.ledger import FAILED, PENDING
from rpce_loop.tables.curve_forms import CurveForm, fault_of, no_curve, wide_columns
from rpce_loop.tables.labels import spells
from rpce_loop.tables.reader import Table
from rpce_loop.tables.rows import Row
from rpce_loop.tables.runs import TableRuns, read_runs

DERIVED_SLACK = 0.05  # relative; what rounding of its inputs may do to a derived input


@dataclass(frozen=True, eq=False)
class Results:
    """A table's runs: inputs, outputs with NaN for none, a reason if there is one, and curves."""

    x: Floats
    y: Floats
    reasons: list[str]
    curves: list[dict[str, Curve]]
    levels: list[str]


def _words(table: Table, rows: Sequence[Row], name: str) -> list[str]:
    places = table.places(name)
    return [cleaned(cells[places[0]]) if places else "" for _, cells in rows]


def made_runs(table: Table, forms: Mapping[str, CurveForm], inputs: Sequence[int]) -> TableRuns:
    """Less those that an export marked as pending. `inputs` are the places of their columns."""
    runs = read_runs(table, forms, inputs)
    made = [word.lower() != PENDING for word in _words(table, runs.rows, "status")]
    if pending := made.count(False):
        table.note(f"{table.path}: {pending} of {len(made)} are marked as pending, and left out")
    curves = {name: [*compress(own, made)] for name, own in runs.curves.items()}
    return TableRuns([*compress(runs.rows, made)], curves, runs.changes)


def input_places(table: Table, spec: Spec) -> list[int]:
    names = (*spec.uncertain, *spec.fixed, *spec.level_values(spec.plan.last))
    return [place for name in names for place in table.places(name)]


def labels_of(spec: Spec) -> dict[str, list[Label]]:
    """What each column of text may hold: a choice's labels, a fixed value or a formula's texts."""
    kinds, distributions = spec.scope.kinds, spec.inputs["laws"]
    found: dict[str, list[Label]]
    found = {
        n: [v]
        for n, v in spec.fixed.items()
        if isinstance(v, str | bool) and n not in distributions
    }
    found |= {name: [*kinds[name]] for name in spec.formulas if isinstance(kinds[name], tuple)}
    found |= {LEVEL: [*spec.levels]} if spec.levels else {}
    return found | {
        name: distribution["labels"]
        for name, distribution in distributions.items()
        if "labels" in distribution
    }


def read_results(
    table: Table, runs: TableRuns, spec: Spec, listener: Listener, lacking: Collection[str] = ()
) -> Results:
    """Derived outputs are left as NaN. A held input that has no column has its fixed value.

    An output that earlier runs are `lacking` may be left out here too.
    """
    inputs, rows = spec.space(), runs.rows
    measured, needed = _outputs_told(table, runs, spec, lacking)
    numbers = [name for name in measured if name not in spec.axes]
    given = [name for name in spec.input_names if name not in spec.fixed or table.has(name)]
    names = [*given, *numbers]
    columns = table.columns(names, optional=numbers)
    fixed = table.columns([*filter(table.has, spec.fixed)]) if runs.changes and spec.fixed else []
    runs.refuse_changes(table, [*columns, *fixed], "correct it, or give the row another run")
    values = table.values(rows, columns)
    if table.header is None:
        listener.note(f"{table.path} has no header, so its columns are taken as {', '.join(names)}")
    x = inputs.with_held(values[:, : len(spec.uncertain)])
    x[:, np.isin(spec.input_names, given)] = values[:, : len(given)]
    x = inputs.admitted(x, [f"{table.path}: line {line}" for line, _ in rows])
    _refuse_other_fixed_values(table, rows, spec)
    levels = _levels(table, runs, spec, listener)
    for warning in unused_columns(table, rows, spec, x).values():
        listener.warn(warning)
    y = np.full((len(rows), len(spec.output_names)), np.nan)
    y[:, np.isin(spec.output_names, numbers)] = values[:, len(given) :]
    results = Results(x, y, _words(table, rows, "reason"), [{} for _ in rows], levels)
    marked = [word.lower() == FAILED for word in _words(table, rows, "status")]
    y[marked] = np.nan
    for name in (name for name in measured if name in spec.axes):
        for row, curve in enumerate(runs.curves[name]):
            if curve and not marked[row]:
                _enter_curve(results, row, spec.output_names.index(name), name, curve)
    missing = np.isnan(y[:, np.isin(spec.output_names, needed)]).sum(axis=1)
    if failed := [line for line, _ in compress(rows, missing)]:
        lines = ", ".join(map(str, failed[:10])) + ", ..." * (len(failed) > 10)
        what = "runs" if runs.changes else "rows"
        listener.warn(
            f"{len(failed)} of {len(rows)} {what} lack a result and count as failed (line {lines})"
        )
    return results


def _levels(table: Table, runs: TableRuns, spec: Spec, listener: Listener) -> list[str]:
    rows, names = runs.rows, [*spec.levels]
    levels = [spec.plan.last] * len(rows)
    if names and table.has(LEVEL):
        runs.refuse_changes(table, column := table.columns([LEVEL]), "give the row another run")
        levels = [names[int(code)] for code in table.values(rows, column)[:, 0]]
    elif names:
        listener.note(f"{table.path} has no column '{LEVEL}', so its runs count as {names[-1]}")
    for name, key in product(names, filter(table.has, spec.level_keys)):
        own = [row for row, level in zip(rows, levels, strict=True) if level == name]
        for line, told, value in table.other_values(own, key, spec.levels[name][key])[:1]:
            raise InputError(
                f"{table.path}: line {line}: {key} = {told}, but the level {name} has {value}; "
                f"name the row's own level in the column '{LEVEL}'"
            )
    return levels


def _outputs_told(
    table: Table, runs: TableRuns, spec: Spec, lacking: Collection[str]
) -> tuple[list[str], list[str]]:
    """The outputs to read, and those of them that a good run needs."""
    measured = [name for name in spec.output_names if name not in spec.derived]
    present = [name for name in measured if name in runs.curves or table.has(name)]
    needed = [name for name in measured if name not in lacking] or present[:1] or measured
    if table.header:
        measured = [name for name in measured if name in needed or name in present]
    for name in measured:
        if name in spec.axes and name not in runs.curves:
            raise no_curve(table, name, spec.axes[name])
        if name not in spec.axes and wide_columns(table, name):
            raise InputError(
                f"{table.path}: '{name}' has a column for each place, but the campaign takes it "
                'for one number; give the output over = "AXIS", or curve = true'
            )
    return measured, needed


def _enter_curve(results: Results, row: int, column: int, name: str, curve: Curve) -> None:
    if fault := fault_of(curve):
        results.reasons[row] = results.reasons[row] or f"{name}: {fault}"
    else:
        results.curves[row][name], results.y[row, column] = curve, curve.values.mean()


def _refuse_other_fixed_values(table: Table, rows: Sequence[Row], spec: Spec) -> None:
    for name, value in spec.fixed.items():
        if table.has(name) and name not in spec.inputs["laws"]:
            for line, told, fixed in table.other_values(rows, name, value)[:1]:
                wider = "choices" if isinstance(value, str | bool) else "a distribution"
                raise InputError(
                    f"{table.path}: line {line}: {name} = {told}, but the campaign "
                    f"fixes it at {fixed}; remove the row, or give {name} {wider}"
                )


def unused_columns(table: Table, rows: Sequence[Row], spec: Spec, x: Floats) -> dict[str, str]:
    """A warning for each fixed or derived input whose column may contradict the points x.

    A derived input's is no reason to refuse a table: it is soon rounded, or left behind by an edit.
    """
    header, warnings = table.header or [], {}
    absent = {name: "" for name in spec.fixed if not table.has(name)}
    for name, places in find_columns(header, absent).items():
        if places and header[places[0]] not in spec.units:
            warnings[name] = (
                f"{table.path}: the column '{header[places[0]]}' is ignored, as it is not in "
                f"{spec.units[name]}; convert it, to have it compared with the fixed {name}"
            )
    names = [name for name in spec.formulas if table.has(name)]
    has_levels = bool(spec.levels) and table.has(LEVEL)
    if not names or (has_levels and table.other_values(rows, LEVEL, spec.plan.last)):
        return warnings  # a cheap level's formulas may give other values
    columns = spec.scope.columns(x)
    for name in names:
        place, is_flag = table.places(name)[0], spec.scope.kinds[name] == "flag"
        for (line, cells), value in zip(rows, columns[name].tolist(), strict=True):
            if _denies(table, cells[place], value, is_flag):
                shown = value if isinstance(value, str) else f"{value:g}"
                warnings[name] = (
                    f"{table.path}: line {line}: {name} = {cleaned(cells[place])[:40]}, but its "
                    f"formula gives {shown}. The column is ignored; set the formula's inputs"
                )
                break
    return warnings


def _denies(table: Table, cell: str, value: Value, is_flag: bool) -> bool:
    if is_missing(cell) or value != value:
        return False
    if is_flag or isinstance(value, str):
        return not spells(cleaned(cell), value)
    told = table.meaning(cell)
    return isinstance(told, str) or not math.isclose(told, value, rel_tol=DERIVED_SLACK)
