"""Manual overrides of single runs: to exclude one, to make it again, or to trust it."""

from collections.abc import Sequence
from typing import NamedTuple

from rpce_adapters.runner import Runner
from rpce_loop.campaign.editing.superseding import make_again, set_aside
from rpce_loop.campaign.record import Record
from rpce_loop.errors import InputError
from rpce_loop.study.runs import EXCLUDED, OK, PENDING


class Override(NamedTuple):
    exclude: Sequence[int] = ()
    again: Sequence[int] = ()
    trust: Sequence[int] = ()

    def check(self, record: Record, has_runner: bool) -> None:
        named: dict[int, str] = {}
        for verb, number in ((v, n) for v, numbers in self._asdict().items() for n in numbers):
            place = f"--{verb} {number}"
            if named.setdefault(number, verb) != verb:
                raise InputError(f"{place}: --{named[number]} names that run too; keep one of them")
            if not 1 <= number <= len(record.runs):
                raise InputError(f"{place}: the runs are numbered 1 to {len(record.runs)}")
            run = record.runs[number - 1]
            done = verb == "exclude" and run.is_excluded
            if not done and (run.status == PENDING or (run.status != OK and verb != "again")):
                raise InputError(
                    f"{place}: that run has no result; `status` lists it as {run.status}"
                )
            if verb == "again" and not has_runner and record.recipes[run.recipe].simulator:
                raise InputError(
                    f"{place}: the simulator that made it is gone; restore [simulator]"
                )


def apply_overrides(record: Record, runner: Runner | None, overrides: Override) -> None:
    """A result that stops counting stays in the store, among the superseded ones."""
    overrides.check(record, runner is not None)
    for run in (record.runs[number - 1] for number in set(overrides.exclude)):
        if run.status == OK:
            set_aside(record, run, EXCLUDED.reason)
            run.fail(EXCLUDED)
            record.log(f"run {run.number} was excluded")
    for number in sorted(set(overrides.again)):
        make_again(record, runner, record.runs[number - 1])
        record.rerunning = sorted({*record.rerunning, number})
        record.log(f"run {number} was made again")
    for number in overrides.trust:
        record.runs[number - 1].trusted = True
        record.log(f"run {number} was trusted")
