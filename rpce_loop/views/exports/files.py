"""The runs and the asked points as CSV, and the surrogate as a Python module."""

import csv
import json
from pathlib import Path
from typing import TextIO

import numpy as np

from rpce_adapters.parsing.headers import inert
from rpce_loop.campaign.record import Record
from rpce_loop.campaign.store.file import read_record
from rpce_loop.campaign.store.paths import store_path
from rpce_loop.errors import InputError
from rpce_loop.learner.ledger import Run
from rpce_loop.views.text import command, counted, warn

MODULE_MARK = "A surrogate exported by rpce-loop."


def export(campaign: Path, file: Path) -> str:
    kind = file.suffix.lower()
    if kind == ".py":
        # A mistyped name could otherwise replace the user's own simulator.
        if file.exists() and file.stat().st_size and MODULE_MARK.encode() not in file.read_bytes():
            raise InputError(
                f"{file}: exists, and is not an exported surrogate; choose another name"
            )
        file.write_text(_module(campaign), encoding="utf-8")
        return f"Wrote the surrogate to {file}"
    if kind != ".csv":
        raise InputError(f"{file}: end the name in .csv for the runs, or in .py for the surrogate")
    record = read_record(store_path(campaign))
    with file.open("w", encoding="utf-8", newline="") as stream:
        _write_runs(record, stream)
    return f"Wrote {counted(len(record.runs), 'run')} to {file}"


def _write_runs(record: Record, stream: TextIO) -> None:
    writer, spec = csv.writer(stream, lineterminator="\n"), record.spec
    writer.writerow(map(inert, ["run", "status", *spec.input_names, *spec.output_names, "reason"]))
    for run in record.runs:
        outputs = ["" if np.isnan(value) else value for value in run.y.tolist()]
        writer.writerow([run.number, run.status, *run.x.tolist(), *outputs, inert(run.reason)])


def write_points(campaign: Path, record: Record, runs: list[Run], stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(inert, record.spec.input_names))
    writer.writerows(run.x.tolist() for run in runs)
    if not runs and record.converged:
        warn("the target is met, so there are no more points; ask for some with -n")
    elif not runs:
        warn(f"max_runs is spent; raise it with {command('resume', campaign, '--max-runs', 'N')}")


def _module(path: Path) -> str:
    from rpce_loop.surrogate.state import basis_state, blend_state
    from rpce_loop.views.answers import load_for_analysis
    from rpce_loop.views.exports.bundling import bundle

    campaign = load_for_analysis(path)
    runs = campaign.model(campaign.outputs[0]).runs
    data = {
        "inputs": json.dumps(runs.inputs.fitted_over.describe()["laws"]),
        "held": runs.inputs.held,
        "columns": runs.inputs.columns,
        "basis": basis_state(runs.basis),
        "points": runs.points.x,
        "outputs": {name: blend_state(model.blend) for name, model in campaign.models.items()},
    }
    literal = repr(json.dumps(data, default=lambda array: array.tolist()))
    return (
        bundle(f"{__package__}.standalone") + f"INPUTS, OUTPUTS, predict = _exported({literal})\n"
    )
