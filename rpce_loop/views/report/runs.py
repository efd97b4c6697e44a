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
    level, reason = bool(study.levels), bool(record.having(FAILED))
    header = ["run", "status", *[LEVEL] * level, *(with_unit(record, name) for name in names)]
    runs = record.runs[: MOST_CELLS // len(header)]
    spreads = [*map(spreads_of(record).__getitem__, names)]
    rows = [
        [
            *(run.number, run.status, *[run.level] * level),
            *map(_cell, (*point, *run.y[numbers].tolist()), spreads),
            *[printable(run.reason)] * reason,
        ]
        for run, point in zip(runs, study.space().decoded(record.x(runs)).tolist(), strict=True)
    ]
    lacks = [f"the runs after the first {len(runs):,}"] * (len(runs) < len(record.runs))
    lacks += ["curves and fields"] * bool(study.axes) + ["every digit"]
    note = f"For {' and '.join(lacks)}, export the runs."
    return {"header": header + ["reason"] * reason, "rows": rows, "note": note}


def _cell(value: Any, spread: float) -> str:
    if isinstance(value, float):
        return value_words(value, spread, 6) if value == value else ""
    return label_text(value)
