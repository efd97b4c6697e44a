"""The two ways to settle an edit of the simulator: accept the old runs, or make them again."""

import numpy as np

from rpce_adapters.runner import Runner
from rpce_loop.campaign.editing.stale_runs import stale_runs
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.record import Record, Superseded
from rpce_loop.errors import InputError
from rpce_loop.study.runs import FAILED, OK, Run

MADE_AGAIN = "made again"


def keep_results(record: Record, listener: Listener) -> None:
    runs = stale_runs(record)
    for run in runs:
        run.accepted = record.recipe
    if runs:
        record.log(f"{len(runs)} runs from before an edit were accepted")
        listener.note(f"{len(runs)} runs predate an edit, and are kept")
    else:
        listener.note("No runs predate an edit")


def rerun(record: Record, runner: Runner | None, listener: Listener) -> None:
    """Make pending again the runs that predate an edit or lack an output.

    Their files go aside before the commit. A kill in between leaves them as they were in the
    store, with the warning, so an old result can never be collected as a new one.
    """
    behind = stale_runs(record)
    runs = [r for r in record.runs if r in behind or (r.status == OK and np.isnan(r.y).any())]
    if not runner and any(record.recipes[run.recipe].simulator for run in runs):
        raise InputError("--rerun: the simulator that made the runs is gone; restore [simulator]")
    for run in runs:
        make_again(record, runner, run)
    if runs:
        record.rerunning = sorted({*record.rerunning, *(run.number for run in runs)})
        record.log(f"{len(runs)} runs were made again")
    listener.note(
        f"{len(runs)} runs will be made again at the same points"
        if runs
        else "No run predates an edit or lacks an output, so none is made again"
    )


def make_again(record: Record, runner: Runner | None, run: Run) -> None:
    if runner:
        runner.supersede(run.number)
    set_aside(record, run, MADE_AGAIN)
    run.reopen()
    run.started = run.finished = np.nan
    run.recipe, run.accepted = record.recipe, -1


def set_aside(record: Record, run: Run, why: str) -> None:
    rules = record.recipes[record.recipe].rules
    rows = [
        Superseded(run.number, run.recipe, name, rules[name], value, why, run.curves.get(name))
        for name, value in zip(record.study.output_names, run.y.tolist(), strict=True)
        if name in rules and not np.isnan(value)
    ]
    if run.status == FAILED:
        rows.append(Superseded(run.number, run.recipe, "", "", np.nan, f"{why}: {run.reason}"))
    record.superseded += rows
    run.y, run.curves, run.trusted = np.full(len(run.y), np.nan), {}, False


def renew(record: Record, runner: Runner, runs: list[Run]) -> bool:
    """Runs that are about to be launched get today's recipe. Says whether any had another."""
    outdated = [run for run in runs if run.recipe != record.recipe]
    for run in stale_runs(record, outdated) if outdated else ():
        runner.supersede(run.number)  # or a launch could pick up what the old simulator left
    for run in outdated:
        run.recipe, run.accepted = record.recipe, -1
    return bool(outdated)
