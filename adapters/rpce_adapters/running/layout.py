"""Where a run's files are, and what they hold.

    x.runs/0007/              the run's own folder, made anew for each attempt
    x.runs/.state/0007/
        job.json              what to run
        ticket.json           which launch may run it; removing this cancels the run
        claim-1/ ...          one for each supervisor that took the run (see claims.py)
        died-TOKEN ...        one for each launch that ended without a result
        result.json           the supervisor's result on one line, and a line for each curve
        verdict.json          a failure found from outside; result.json overrides it
    x.runs/.state/holdup.json what the backend last found to be keeping all runs waiting
    x.runs/superseded/0007-1/ an earlier folder of a run that was made again

`Run` names the lesser files. Jobs, tickets and results appear by rename: whole, or not at all.
"""

import json
import struct
from binascii import a2b_base64, b2a_base64
from pathlib import Path
from typing import Any, NamedTuple

from rpce_adapters.reading import CurveRead, Rule
from rpce_adapters.running.files import read_json, write_json, write_whole

INPUTS = "inputs.json"
FAILURE_NOTE = "failure.txt"
DAKOTA_PARAMETERS = "params.in"
SHELL_SIGNAL_BASE = 128  # a shell reports death by signal n as status 128 + n


class Job(NamedTuple):
    """Named tuples here, as importing dataclasses would slow every supervisor's start."""

    command: str
    env: dict[str, str]
    files: dict[str, str]  # name -> its bytes, as Latin-1
    executable: list[str]
    copies: dict[str, str]  # name -> the original's path, from the runs' folder
    rules: list[Rule]
    fail_pattern: str
    timeout: float | None
    retries: int
    is_function: bool

    @property
    def is_dakota(self) -> bool:
        return "DAKOTA_RESULTS_FILE" in self.env


class Ticket(NamedTuple):
    """One launch of a run."""

    token: str  # unique to the launch
    backend: str
    since: float
    place: str  # the runs' folder at the time; only compared, to notice a move
    job_id: str = ""  # the scheduler's, once known
    ended: float | None = None  # when the scheduler was first seen to be done with it


class Run:
    """The files of one run."""

    def __init__(self, runs_dir: Path, number: int) -> None:
        self.runs_dir = runs_dir
        self.number = number
        self.folder = runs_dir / f"{number:04d}"
        self.state = runs_dir / ".state" / self.folder.name
        self.job_file = self.state / "job.json"
        self.ticket_file = self.state / "ticket.json"
        self.result_file = self.state / "result.json"
        self.verdict_file = self.state / "verdict.json"
        self.killed_file = self.state / "killed.json"  # a result that a scheduler may explain
        self.full_mark = self.state / "disk-was-full"
        self.moved_mark = self.state / "folder-was-moved"  # while this launch was in flight
        self.log = self.state / "supervisor.log"
        self.submit_lock = self.state / "submit.lock"
        self.holdup_file = self.state.parent / "holdup.json"

    def cancelled_mark(self, token: str) -> Path:
        """Tells a withdrawn ticket from one that has yet to show on a shared disk."""
        return self.state / f"cancelled-{token}"

    def death_mark(self, token: str) -> Path:
        return self.state / f"died-{token}"

    def deaths(self) -> list[Path]:
        return list(self.state.glob(self.death_mark("*").name))

    def holdup(self) -> str:
        return str((read_json(self.holdup_file) or {}).get("why", ""))

    def job(self) -> Job | None:
        entries = read_json(self.job_file)
        rules = [Rule(*fields) for fields in entries["rules"]] if entries else []
        return Job(**entries)._replace(rules=rules) if entries else None

    def ticket(self) -> Ticket | None:
        entries = read_json(self.ticket_file)
        return Ticket(**entries) if entries else None

    def holds(self, token: str) -> bool:
        """Whether the launch with this token is still the one that is wanted."""
        ticket = self.ticket()
        return ticket is not None and ticket.token == token

    def write_ticket(self, ticket: Ticket) -> None:
        write_json(self.ticket_file, ticket._asdict(), durable=ticket.backend != "local")

    def outcome(self) -> dict[str, Any] | None:
        return self.result() or read_json(self.verdict_file)

    def result(self) -> dict[str, Any] | None:
        """Without its curves, so that a look costs the same however large they are."""
        try:
            with self.result_file.open("rb") as stream:
                return json.loads(stream.readline())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None

    def curves(self) -> dict[str, CurveRead]:
        """Those of a result that has not failed."""
        entries = map(json.loads, self.result_file.read_bytes().splitlines()[1:])
        return {
            name: (axis and _unpacked(axis), _unpacked(values)) for name, axis, values in entries
        }


def write_result(path: Path, result: dict[str, Any], room: Path) -> None:
    """One file, so that the result and its curves appear together or not at all."""
    lines: list[object] = [{key: value for key, value in result.items() if key != "curves"}]
    for name, (axis, values) in result["curves"].items():
        lines.append([name, axis and _packed(axis), _packed(values)])
    write_whole(path, "\n".join(map(json.dumps, lines)), True, room)


def _packed(values: list[float]) -> str:
    """Many times quicker to write and to read than decimals."""
    return b2a_base64(struct.pack(f"<{len(values)}d", *values), newline=False).decode()


def _unpacked(text: str) -> list[float]:
    content = a2b_base64(text)
    return list(struct.unpack(f"<{len(content) // 8}d", content))
