"""Asks Slurm about all of the user's jobs in one call, and seldom."""

import os
import shutil
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass

from rpce_adapters.errors import BackendError

SHORTEST_PAUSE = 2.0  # seconds between calls, just after something changed
LONGEST_PAUSE = 30.0
PAUSE_GROWTH = 1.25

# A user's defaults for these commands could hide our jobs, or keep sbatch from returning.
_UNWANTED = ("SQUEUE_", "SCANCEL_", "SBATCH_WAIT", "SBATCH_ARRAY", "SBATCH_CLUSTERS")


@dataclass(frozen=True)
class Snapshot:
    taken: float  # when the call began, in seconds since the epoch
    jobs: dict[str, str]  # name -> state


def slurm(
    words: Sequence[str], timeout: float, script: str = "", pass_fds: Sequence[int] = ()
) -> "subprocess.CompletedProcess[str]":
    """Run a Slurm command. One that gives no answer in time has a negative status."""
    if not shutil.which(words[0]):
        raise BackendError(f"{words[0]} is not on the PATH; run this where Slurm's commands work")
    try:
        return subprocess.run(
            words,
            input=script,
            capture_output=True,
            text=True,
            errors="surrogateescape",
            timeout=timeout,
            env={k: v for k, v in os.environ.items() if not k.startswith(_UNWANTED)},
            pass_fds=pass_fds,
            start_new_session=True,  # Ctrl-C is for us, not for a submission that is half made
        )
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(words, -1, "", f"{words[0]} timed out")


class Queue:
    """The latest answer of squeue."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._snapshot: Snapshot | None = None
        self._pause = SHORTEST_PAUSE
        self._asked = -float("inf")

    def look(self) -> Snapshot | None:
        """None until squeue has answered once. After a failure, the answer before it."""
        if time.monotonic() - self._asked >= self._pause:
            before, now = self._snapshot, self._ask()
            changed = now is not None and (before is None or now.jobs != before.jobs)
            longer = min(LONGEST_PAUSE, self._pause * PAUSE_GROWTH)
            self._pause = SHORTEST_PAUSE if changed else longer
            self._snapshot, self._asked = now or before, time.monotonic()
        return self._snapshot

    def expect_change(self) -> None:
        self._pause = SHORTEST_PAUSE

    def _ask(self) -> Snapshot | None:
        taken = time.time()
        words = ["squeue", f"--user={os.getuid()}", "--all", "--states=all", "--noheader"]
        answer = slurm([*words, "--format=%T|%j"], self._timeout)
        if answer.returncode != 0 or "error" in answer.stderr.lower():
            return None
        rows = (line.strip().partition("|") for line in answer.stdout.splitlines())
        return Snapshot(taken, {name: state for state, _, name in rows if name.startswith("rpce-")})
