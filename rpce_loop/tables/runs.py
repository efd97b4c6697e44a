"""A table's rows as runs, each with its curves. In the long form, many rows make one run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rpce_adapters.parsing.headers import cleaned
from rpce_loop.arrays import Floats
from rpce_loop.errors import MAX_RUNS, InputError
from rpce_loop.formulas.curves import Curve
from rpce_loop.tables.curve_forms import CurveForm, Long
from rpce_loop.tables.reader import Column, Table, too_many_runs
from rpce_loop.tables.rows import Row


@dataclass(frozen=True, eq=False)
class TableRuns:
    """One of the `rows` for each run. A curve may have NaN, and is None if it is left blank.

    `changes` has, by column, the first line that differs from an earlier one of its run.
    """

    rows: list[Row]
    curves: dict[str, list[Curve | None]]
    changes: dict[int, int] = field(default_factory=dict)

    def refuse_changes(self, table: Table, columns: Sequence[Column], fix: str) -> None:
        for column in columns:
            if column.place in self.changes:
                raise InputError(
                    f"{table.path}: line {self.changes[column.place]}, column '{column.name}': "
                    f"it differs from an earlier row of the same run; {fix}"
                )


class _Gathering:
    """Rows belong together by the column `run`, or else by equal cells at the places `keys`."""

    def __init__(self, table: Table, keys: Sequence[int]) -> None:
        self._table = table
        self._numbered = table.places("run")[:1]
        self._keys = self._numbered or keys
        self._runs: dict[tuple[float | str, ...], int] = {}
        self._latest: tuple[list[str], int] = [], -1
        self._steady = [*range(table.width)]
        self.rows: list[Row] = []
        self.changes: dict[int, int] = {}

    def run_of(self, row: Row) -> int:
        line, cells = row
        key = [cells[i] for i in self._keys]
        if key != self._latest[0] or not self.rows:
            if self._numbered and not key[0].strip():
                raise InputError(
                    f"{self._table.path}: line {line}, column 'run': there is no value; "
                    "give each row its run's number"
                )
            meant = tuple(map(self._table.meaning, key))
            self._latest = key, self._runs.setdefault(meant, len(self._runs))
        run = self._latest[1]
        if run < len(self.rows):
            self._merge(self.rows[run][1], row)
        elif run < MAX_RUNS:
            self.rows.append((line, [*cells]))
        else:
            raise too_many_runs(self._table.path)
        return run

    def _merge(self, kept: list[str], row: Row) -> None:
        """What holds for a whole run may be repeated, or be given once."""
        line, cells = row
        for i in [i for i in self._steady if cells[i] != kept[i] and cleaned(cells[i])]:
            if not cleaned(kept[i]):
                kept[i] = cells[i]
            elif self._table.meaning(kept[i]) != self._table.meaning(cells[i]):
                self.changes[i] = line
                self._steady.remove(i)


def is_runs_header(header: Sequence[str]) -> bool:
    """Whether it is that of a campaign's exported runs."""
    return [*header[:2], *header[-1:]] == ["run", "status", "reason"]


def read_runs(table: Table, forms: Mapping[str, CurveForm], keys: Sequence[int]) -> TableRuns:
    """`keys` are the places of the inputs."""
    long = {name: form for name, form in forms.items() if isinstance(form, Long)}
    runs = _gathered(table, long, keys) if long else TableRuns(table.all_runs(), {})
    for name, form in forms.items():
        if not isinstance(form, Long):
            runs.refuse_changes(table, form.columns, "give each run one curve")
            runs.curves[name] = [form.curve(table, row) for row in runs.rows]
    return runs


def _gathered(table: Table, forms: Mapping[str, Long], keys: Sequence[int]) -> TableRuns:
    """Only a run's first row is kept as text, so that a long table fits in memory."""
    gathering = _Gathering(table, keys)
    run_of_row: list[int] = []
    points: dict[str, list[Floats]] = {name: [np.zeros((0, 3))] for name in forms}
    for rows in table.chunks():
        run_of_row += map(gathering.run_of, rows)
        for name, form in forms.items():
            points[name].append(form.points(table, rows))
    order = np.argsort(run_of_row, kind="stable")
    ends = np.cumsum(np.bincount(run_of_row))
    curves = {}
    for name, form in forms.items():
        each = np.split(np.vstack(points.pop(name))[order], ends)[:-1]
        form.refuse_other_places(table, each)
        curves[name] = [form.curve(table, of_run) for of_run in each]
    return TableRuns(gathering.rows, curves, gathering.changes)
