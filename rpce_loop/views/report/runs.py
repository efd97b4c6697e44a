"""The report's table of the runs."""

from typing import Any

from rpce_loop.campaign.record import Record
from rpce_loop.inputs.discrete import label_text
from rpce_loop.study import LEVEL
from rpce_loop.study.runs import FAILED
from rpce_loop.views.goals.presentation import spreads_of, value_words, with_unit
from rpce_loop.views.text import printable

MOST_CELLS = 50_000


def runs_table(record: Record) -> dict[str, Any]:
    study = record.study
    numbers = [j for j, name in enumerate(study.output_names) if name not in study.axes]
    names = [*study.input_names, *(study.output_names[j] for j in numbers)]
    has_failures = bool(record.having(FAILED))
    header = ["run", "status", LEVEL] if study.levels else ["run", "status"]
    header += [with_unit(record, name) for name in names]
    runs = record.runs[: MOST_CELLS // len(header)]
    spreads = spreads_of(record)
    rows = []
    for run, point in zip(runs, study.space().decoded(record.x(runs)).tolist(), strict=True):
        row = [run.number, run.status, run.level] if study.levels else [run.number, run.status]
        values = zip(names, (*point, *run.y[numbers].tolist()), strict=True)
        row += [_cell(value, spreads[name]) for name, value in values]
        rows.append([*row, printable(run.reason)] if has_failures else row)
    if has_failures:
        header.append("reason")
    left_out = []
    if len(runs) < len(record.runs):
        left_out.append(f"the runs after the first {len(runs):,}")
    if study.axes:
        left_out.append("curves and fields")
    note = f"For {' and '.join([*left_out, 'every digit'])}, export the runs."
    return {"header": header, "rows": rows, "note": note}


def _cell(value: Any, spread: float) -> str:
    if isinstance(value, float):
        return value_words(value, spread, 6) if value == value else ""
    return label_text(value)
