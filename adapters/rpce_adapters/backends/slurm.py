"""One Slurm batch job for each run."""

import logging
import os
import re
import shutil
import time
from collections.abc import Sequence

from rpce_adapters.backends import KEYS, Backend, Context, Launch, Lost
from rpce_adapters.backends.sbatch import job_name, request
from rpce_adapters.backends.squeue import Queue, Snapshot, slurm
from rpce_adapters.errors import BackendError
from rpce_adapters.parsing.excerpts import one_line, quote
from rpce_adapters.parsing.fields import Fields
from rpce_adapters.reading.windows import tail
from rpce_adapters.running import claims, control, disk, locks
from rpce_adapters.running.layout import Run, Ticket, read_json
from rpce_adapters.running.states import ABSENT, Flight

ANSWER_SECONDS = 60.0  # for a Slurm command to answer
GLANCE_SECONDS = 3.0  # the same, for `status`
SBATCH_SECONDS = 180.0  # sbatch itself retries for two minutes when the queue is full
ARRIVAL_SECONDS = 20.0  # for a job to show, when sbatch's answer was lost
DISK_LAG_SECONDS = 90.0  # for a result to show; NFS caches a folder for up to 60 s
BACK_OFF_SECONDS = (5.0, 120.0)  # the first and the longest wait after a refusal

ENDINGS = {
    "CANCELLED": "the Slurm job was cancelled",
    "TIMEOUT": "the Slurm job timed out at its time limit",
    "OUT_OF_MEMORY": "the Slurm job ran out of memory",
    "NODE_FAIL": "the Slurm job was lost with its node",
    "BOOT_FAIL": "the Slurm job's node failed to boot",
    "PREEMPTED": "the Slurm job was preempted",
    "DEADLINE": "the Slurm job missed its deadline",
}
# Any other state, known to us or not, is that of a job that may yet run.
_OVER = (*ENDINGS, "COMPLETED", "FAILED")

# What Slurm writes in a job's log. It is all there is once squeue has forgotten the job.
_LOGGED_ENDINGS = {
    "TIMEOUT": r"DUE TO TIME LIMIT",
    "NODE_FAIL": r"DUE TO NODE FAILURE",
    "PREEMPTED": r"DUE TO PREEMPTION",
    "OUT_OF_MEMORY": r"oom[-_]kill|exceeded (job )?memory limit",
    "CANCELLED": r"\*\*\* JOB \d+ .*CANCELLED",
}
_LIMIT = (
    r"(Max|Grp)\w*Submit|job submit limit|MaxJobCount|queue full|Rate limit"
    r"|temporarily|nodes are busy|presently disabled"
)
_NO_ANSWER = r"timed out|Unable to contact|Zero Bytes|connection|standby mode|Unexpected message"
_NEVER_FITS = r"(QOS|Assoc)(?!\w*Submit)[A-Z]\w+"  # a limit on size or time, not on count


class SlurmBackend(Backend):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._queue = Queue(GLANCE_SECONDS if context.read_only else ANSWER_SECONDS)
        self._back_off = 0.0
        self._next_submission = 0.0
        self._warned: set[str] = set()

    def is_ready(self) -> bool:
        return time.monotonic() >= self._next_submission

    def submit(self, run: Run, ticket: Ticket) -> bool:
        job_id, complaint = self._sbatch(run, ticket)
        self._queue.expect_change()
        if job_id:
            self._back_off = 0.0
            _amend(run, ticket._replace(job_id=job_id, since=time.time()))
            return True
        first, longest = BACK_OFF_SECONDS
        self._back_off = min(longest, 2 * self._back_off or first)
        self._next_submission = time.monotonic() + self._back_off
        if re.search(_NO_ANSWER, complaint, re.IGNORECASE):
            self._warn("Slurm does not answer; the campaign waits for it")
            _amend(run, ticket._replace(since=time.time()))
            return True  # it may have gone through; the queue will tell
        if re.search(_LIMIT, complaint, re.IGNORECASE) and not re.search(_NEVER_FITS, complaint):
            self._warn(f"Slurm takes no more jobs for now; the rest wait ({one_line(complaint)})")
            return False
        raise BackendError(f"Slurm refused the job ({one_line(complaint, 400)}); check [execution]")

    def states(self, launches: Sequence[Launch]) -> dict[int, Flight | Lost]:
        can_ask = shutil.which("squeue") or not self._context.read_only
        snapshot = self._queue.look() if can_ask else None
        return {run.number: self._state(run, ticket, snapshot) for run, ticket in launches}

    def cancel(self, launches: Sequence[Launch]) -> None:
        """A job that scancel misses has no ticket, so it ends, or starts and does nothing."""
        ids = [ticket.job_id for _, ticket in launches if ticket.job_id]
        if ids:
            slurm(["scancel", *ids], ANSWER_SECONDS)
        for run, ticket in launches:
            if not ticket.job_id:
                mine = f"--user={os.getuid()}"
                slurm(["scancel", mine, f"--name={job_name(run, ticket)}"], ANSWER_SECONDS)

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logging.getLogger("rpce_adapters").warning(message)

    def _sbatch(self, run: Run, ticket: Ticket) -> tuple[str, str]:
        """The job's id, or else sbatch's complaint."""
        words, script = request(Fields("execution", self._context.settings, KEYS), run, ticket)
        # sbatch inherits this lock, which tells a later orchestrator that it is still at work.
        descriptor, _ = locks.hold(run.submit_lock)
        try:
            answer = slurm(words, SBATCH_SECONDS, script, [descriptor])
        finally:
            os.close(descriptor)
        job_id = re.search(r"^(?:Submitted batch job )?(\d+)(;\S+)?$", answer.stdout, re.MULTILINE)
        if job_id:
            return job_id[1], ""
        return "", answer.stderr if answer.returncode > 0 else "sbatch timed out"

    def _state(self, run: Run, ticket: Ticket, snapshot: Snapshot | None) -> Flight | Lost:
        if snapshot is None or snapshot.taken <= ticket.since:
            return _in_flight(run, ticket, "")
        state = snapshot.jobs.get(job_name(run, ticket), "")
        if state and state not in _OVER:
            return _in_flight(run, ticket, state)
        if not state and not ticket.job_id and not _started(run, ticket):
            return self._unconfirmed(run, ticket, snapshot)
        # Without cgroups, Slurm enforces a memory limit by cancelling, and only the log says so.
        logged = _logged_ending(run)
        return self._ended(run, ticket, logged if logged == "OUT_OF_MEMORY" else state or logged)

    def _unconfirmed(self, run: Run, ticket: Ticket, snapshot: Snapshot) -> Flight:
        """A launch of which it is not known whether sbatch went through."""
        if locks.is_held(run.submit_lock):
            if not self._context.read_only:
                _amend(run, ticket._replace(since=time.time()))
        elif snapshot.taken > ticket.since + ARRIVAL_SECONDS:
            return self._withdraw(run)
        self._queue.expect_change()
        return Flight("queued", ticket.since)

    def _ended(self, run: Run, ticket: Ticket, state: str) -> Flight | Lost:
        """A job that is over and has left no result. `state` is "" if nothing says how it ended."""
        if state in ENDINGS:
            return Lost(ENDINGS[state])
        if killed := read_json(run.killed_file):
            return Lost(killed["reason"])
        if claim := claims.live(run):
            if not self._context.read_only:
                control.tend(claim)
            return Flight("running", claim.since)
        started = _started(run, ticket)
        if run.full_mark.exists() or (ticket.place != str(run.runs_dir) and not started):
            return ABSENT
        if state == "FAILED":
            return ABSENT if started or disk.looks_full(run.state) else _never_started(run)
        if not self._lag_is_over(run, ticket):
            return _in_flight(run, ticket, "RUNNING")
        return ABSENT if started or not tail(run.log, 1) else _never_started(run)

    def _lag_is_over(self, run: Run, ticket: Ticket) -> bool:
        """The wait is kept in the ticket, as each `resume --no-wait` is a new process."""
        if ticket.ended is None and not self._context.read_only:
            _amend(run, ticket._replace(ended=time.time()))
        return ticket.ended is not None and time.time() - ticket.ended >= DISK_LAG_SECONDS

    def _withdraw(self, run: Run) -> Flight:
        """Nothing ran, so nothing died; and a job that turns up after all will do nothing."""
        if not self._context.read_only:
            run.ticket_file.unlink(missing_ok=True)
        return ABSENT


def _amend(run: Run, ticket: Ticket) -> None:
    if run.holds(ticket.token):  # or it was cancelled meanwhile
        run.write_ticket(ticket)


def _started(run: Run, ticket: Ticket) -> claims.Claim | None:
    claim = claims.latest(run)
    return claim if claim and claim.token == ticket.token else None


def _in_flight(run: Run, ticket: Ticket, state: str) -> Flight:
    if claim := _started(run, ticket):
        return Flight("running", claim.since)
    return Flight("running" if state == "RUNNING" else "queued", ticket.since)


def _logged_ending(run: Run) -> str:
    log = "\n".join(tail(run.log, 50))
    found = (state for state, sign in _LOGGED_ENDINGS.items() if re.search(sign, log, re.I))
    return next(found, "")


def _never_started(run: Run) -> Lost:
    if not run.log.exists():
        return Lost("the Slurm job left no log; the nodes must see the campaign's folder")
    last_words = "".join(f": {quote(line)}" for line in tail(run.log, 1))
    return Lost(f"the Slurm job failed in its set-up{last_words}")
