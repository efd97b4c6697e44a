"""Launches runs and collects their results. All that matters is kept in the runs' folder."""

import os
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rpce_adapters.backends import Context
from rpce_adapters.backends.tracking import Watch, failure, record
from rpce_adapters.calls import Values
from rpce_adapters.definition.job import gives_absolute_paths, make_job
from rpce_adapters.definition.rereading import reread
from rpce_adapters.definition.setup import Setup
from rpce_adapters.errors import BackendError, RunFailure, SetupError
from rpce_adapters.parsing.excerpts import quote
from rpce_adapters.reading import STDERR, STDOUT, CurveRead
from rpce_adapters.reading.windows import tail
from rpce_adapters.running import claims, disk, finished
from rpce_adapters.running.anchor import Anchor
from rpce_adapters.running.files import remove, write_json
from rpce_adapters.running.layout import Run, Ticket
from rpce_adapters.running.states import ABSENT, Flight, Result

MAX_DEATHS = 3  # of one run's launches
LOOK_SECONDS = 0.2  # between looks, while waiting, at runs that an earlier Runner launched
TAIL_LINES = 15


class Runner:
    def __init__(self, setup: Setup, runs_dir: Path, client: Any = None) -> None:
        """With a Dask `client`, runs go to it whatever backend the Setup names."""
        self._setup = setup
        self._backend = setup.backend if client is None else "dask"
        self._context = Context(setup.execution, client)
        self._watch = Watch(runs_dir, self._context, self._backend)
        self._watch.runs_dir.mkdir(parents=True, exist_ok=True)
        self._base_anchor, self._runs_anchor = Anchor(setup.base), Anchor(self._watch.runs_dir)
        self._flying: set[int] = set()  # launched or seen in flight by this Runner
        self._inherited: set[int] = set()  # of those, launched by an earlier one

    def launch(self, number: int, values: Values) -> None:
        """Start or submit the run, unless it is in flight or has a result."""
        if (
            self._look([number])[number] != ABSENT
            or not self._watch.backend(self._backend).is_ready()
        ):
            return
        run = self._watch.run(number)
        for folder in (run.state.parent, run.state):  # never the runs' folder, were it just moved
            folder.mkdir(exist_ok=True)
        self._check_room(run)
        try:
            job = make_job(self._setup, number, values, run.runs_dir)
        except RunFailure as refusal:
            self._fail(run, str(refusal))
            return
        write_json(run.job_file, job._asdict())
        for leftover in (run.killed_file, run.moved_mark, run.log):
            leftover.unlink(missing_ok=True)
        ticket = Ticket(os.urandom(6).hex(), self._backend, time.time(), str(run.runs_dir))
        run.write_ticket(ticket)
        self._submit(run, ticket)

    def poll(self, numbers: Iterable[int]) -> dict[int, Result | Flight]:
        states = self._look(numbers)
        for number, state in states.items():
            if isinstance(state, Result) and state.sources.keys() - state.outputs.keys():
                states[number] = replace(state, curves=self._watch.run(number).curves())
        return states

    def _look(self, numbers: Iterable[int]) -> dict[int, Result | Flight]:
        self._check_folders()
        states = self._watch.poll(numbers)
        self._check_folders()  # after a move meanwhile, every run would seem absent
        for number, state in states.items():
            if isinstance(state, Flight) and state != ABSENT:
                if number not in self._flying:
                    self._inherited.add(number)
                self._flying.add(number)
            elif state == ABSENT and (number in self._flying or self._was_submitted(number)):
                states[number] = self._note_death(self._watch.run(number))
            else:
                self._land(number)
        return states

    def _check_folders(self) -> None:
        for anchor in (self._base_anchor, self._runs_anchor):
            if not anchor.is_in_place():
                for number in self._flying:
                    self._runs_anchor.touch(Run(Path(), number).moved_mark)
                anchor.check()

    def _was_submitted(self, number: int) -> bool:
        """A local run that died unwatched was most likely stopped with its machine."""
        ticket = self._watch.run(number).ticket()
        return ticket is not None and ticket.backend != "local"

    def wake(self) -> None:
        """End a `wait`, from any thread."""
        self._context.wake.set()

    def wait(self, seconds: float) -> None:
        """Sleep at most this long, and less if a run ends."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if self._context.wake.wait(min(left, LOOK_SECONDS) if self._inherited else left):
                break
            ended = {n for n in self._inherited if self._watch.run(n).result_file.exists()}
            if ended:
                self._inherited -= ended
                break
        self._context.wake.clear()

    def cancel(self, numbers: Iterable[int]) -> list[int]:
        """End the runs in flight, leave them absent, and return their numbers."""
        ended = self._watch.cancel(numbers)
        for number in ended:
            self._land(number)
        return ended

    def interrupt(self, numbers: Iterable[int]) -> list[int]:
        """What Ctrl-C does: cancel local runs, and leave a cluster's to go on."""
        tickets = {number: self._watch.run(number).ticket() for number in numbers}
        return self.cancel(n for n, t in tickets.items() if t and t.backend == "local")

    def release(self, number: int) -> None:
        """The result is stored elsewhere now: remove the run's folder unless it is to be kept."""
        run, keep = self._watch.run(number), self._setup.keep
        outcome = run.outcome()
        if outcome and (keep == "none" or (keep == "failed" and not outcome["reason"])):
            with suppress(OSError):  # a folder that stays is no reason to stop a campaign
                if outcome["reason"]:
                    run.log.write_text(self.log_tail(number), "utf-8")  # all that will be left
                remove(run.folder)

    def forget(self, number: int) -> None:
        """Clear a failed result, so that launch makes the run afresh. A good one stays."""
        run = self._watch.run(number)
        outcome = run.outcome()
        if outcome and outcome["reason"]:
            traces = (run.ticket_file, run.killed_file, *run.deaths())
            for path in (*traces, run.verdict_file, run.result_file):
                path.unlink(missing_ok=True)
            self._land(number)

    def may_miss_its_files(self, number: int) -> bool:
        """Whether the run was given paths into a folder that has been moved since its launch.

        Its failure then says nothing about its point.
        """
        run = self._watch.run(number)
        ticket = run.ticket()
        was_moved = ticket is not None and (
            ticket.place != str(run.runs_dir) or run.moved_mark.exists()
        )
        return was_moved and gives_absolute_paths(self._setup, run.runs_dir)

    def supersede(self, number: int) -> None:
        """End the run if it is in flight, and move its files aside, so that launch makes it anew.

        If this is cut short, call it again. Store the run as pending only once it has returned.
        """
        self._watch.bring_to_rest(number)
        finished.set_aside(self._watch.run(number))
        self._land(number)

    def reread(
        self, number: int, values: Values, outputs: Sequence[str]
    ) -> dict[str, float | CurveRead | str]:
        """Each output by today's rule from the run's kept folder, or the reason why not.

        Nothing is run or written. Of failed runs, only one that `failed_in_reading` is read.
        """
        return reread(self._setup, self._watch.run(number), values, outputs)

    def failed_in_reading(self, number: int) -> bool:
        """Whether the run failed only by an output's rule, so that a better rule can revive it."""
        return finished.failed_in_reading(self._watch.run(number))

    def folder(self, number: int) -> Path:
        return self._watch.run(number).folder

    def log_tail(self, number: int) -> str:
        """The end of what the solver, and then its supervisor or scheduler, printed."""
        run = self._watch.run(number)
        logs = (run.folder / STDOUT, run.folder / STDERR, run.log)
        return "\n".join(line for log in logs for line in tail(log, TAIL_LINES))

    def close(self) -> None:
        """Runs in flight go on."""
        self._base_anchor.close()
        self._runs_anchor.close()
        self._watch.close()

    def _submit(self, run: Run, ticket: Ticket) -> None:
        run.holdup_file.unlink(missing_ok=True)
        try:
            is_in = self._watch.backend(self._backend).submit(run, ticket)
        except (BackendError, SetupError):
            run.ticket_file.unlink(missing_ok=True)
            raise
        if is_in:
            self._flying.add(run.number)
        else:
            run.ticket_file.unlink(missing_ok=True)

    def _land(self, number: int) -> None:
        self._flying.discard(number)
        self._inherited.discard(number)

    def _check_room(self, run: Run) -> None:
        """Stop for a run that the disk failed under our eyes, though there may be room by now."""
        was_full = run.full_mark.exists() and run.number in self._flying
        self._land(run.number)
        run.full_mark.unlink(missing_ok=True)
        if was_full or disk.is_full(run.state):
            raise disk.full_error(run.folder if was_full else run.runs_dir)

    def _note_death(self, run: Run) -> Result | Flight:
        if run.full_mark.exists():
            return ABSENT  # launch reports it
        self._land(run.number)
        if not (ticket := run.ticket()) or disk.is_full(run.state):  # or it was withdrawn
            return ABSENT
        run.death_mark(ticket.token).touch()  # on disk, as each `resume --no-wait` is a new process
        if len(run.deaths()) < MAX_DEATHS:
            return ABSENT
        last_words = "".join(f": {quote(line)}" for line in tail(run.log, 1))
        if not (last_words or claims.latest(run)):
            fix = "the nodes must see the campaign's folder"
            return self._fail(run, f"its job vanished {MAX_DEATHS} times without starting; {fix}")
        return self._fail(run, f"the run's supervisor died {MAX_DEATHS} times{last_words}")

    def _fail(self, run: Run, reason: str) -> Result:
        result = failure(run, reason)
        record(run, result)
        self.wake()
        return result
