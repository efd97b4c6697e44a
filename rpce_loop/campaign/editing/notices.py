"""What every answer says while an edit leaves it in doubt."""

import shlex
from dataclasses import dataclass

import numpy as np

from rpce_loop.campaign.editing.stale_runs import stale_runs
from rpce_loop.campaign.record import Record

MOST_NAMED = 6


@dataclass(frozen=True)
class Doubts:
    """`runs` with results predate the `changed` parts of the simulator. `resume` has not seen the
    `unseen` places in the campaign file, and `problem` says why that cannot be read."""

    changed: list[str]
    runs: list[int]
    rerunning: list[int]
    unseen: list[str]
    problem: str


def doubts(record: Record) -> Doubts:
    behind = stale_runs(record, [run for run in record.runs if not np.isnan(run.y).all()])
    changed = list(dict.fromkeys(name for names in behind.values() for name in names))
    numbers, noticed = [run.number for run in behind], record.noticed
    return Doubts(changed, numbers, record.rerunning, noticed.places, noticed.problem)


def edit_notices(record: Record) -> list[str]:
    found, store, lines = doubts(record), record.noticed.store, []
    resume = f"rpce-loop resume {shlex.quote(str(store))}"
    source = store.parent / record.source
    if found.problem:
        lines.append(
            f"{source} was edited, and cannot be read: {found.problem}. "
            "The answers are for the campaign as it was."
        )
    if found.unseen:
        lines.append(
            f"The campaign file {source} was edited ({_named(found.unseen)}), and the answers are "
            f"for the campaign as it was. Take the edit with `{resume}`."
        )
    if found.runs:
        lines.append(
            f"The simulator was edited ({_named(found.changed)}), and {len(found.runs)} of the "
            f"{len(record.runs)} runs predate that, so the answers may be stale. Make them again "
            f"with `{resume} --rerun`, or accept them with `{resume} --keep-results`."
        )
    if found.rerunning:
        lines.append(
            f"{len(found.rerunning)} of the runs are being made again. Until that "
            "is done, the answers rest on their old results or leave them out."
        )
    return lines


def _named(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more
