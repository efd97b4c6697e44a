"""Finds and ends the processes of a run, wherever in the process tree they have gone.

psutil is imported on demand: a run that ends by itself and leaves nothing never needs it.
"""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import psutil

TERM_SECONDS = 2.0  # between SIGTERM and SIGKILL, for a solver to return its licence
KILL_SECONDS = 10.0  # a process stuck in the kernel cannot be waited for for ever
PR_SET_CHILD_SUBREAPER = 36


def marker(token: str) -> str:
    """The environment variable that all of a launch's solver processes inherit."""
    return f"RPCE_LOOP_RUN_{token}"


def boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        import psutil

        return f"{os.uname().nodename} {psutil.boot_time():.0f}"


def adopt_orphans() -> bool:
    """Become the parent of descendants whose own parent ends. Only Linux can."""
    if sys.platform != "linux":
        return False
    try:
        import ctypes
    except ImportError:
        return False
    return ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0


def is_supervisor(pid: int, token: str) -> bool:
    """Process ids are reused, so the launch's token must be among its arguments."""
    import psutil

    try:
        return token in psutil.Process(pid).cmdline()
    except psutil.Error:
        return False


def marked(token: str) -> "set[psutil.Process]":
    """The live processes with the launch's marker, and their descendants."""
    import psutil

    children: dict[int, list[psutil.Process]] = {}
    found = []
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if pid != os.getpid() and process.status() != psutil.STATUS_ZOMBIE:
                children.setdefault(process.ppid(), []).append(process)
                if marker(token) in process.environ():
                    found.append(process)
    for process in found:  # grows as it goes
        found.extend(children.pop(process.pid, []))
    return set(found)


def end_marked(token: str) -> None:
    _end(lambda: marked(token))


def end_descendants() -> None:
    """For a process that adopts orphans, which is surer and quicker than going by the marker."""
    import psutil

    _end(lambda: set(filter(_lives, psutil.Process().children(recursive=True))))


def _end(find: "Callable[[], set[psutil.Process]]") -> None:
    """SIGTERM, then SIGKILL, until none is left."""
    import psutil

    began = time.monotonic()
    asked: set[psutil.Process] = set()
    while left := find() | set(filter(_lives, asked)):
        waited = time.monotonic() - began
        if waited > TERM_SECONDS + KILL_SECONDS:
            return
        is_late = waited > TERM_SECONDS
        # Parents first, so that none goes on to its next step when its child ends.
        for process in sorted(left if is_late else left - asked, key=_age):
            with suppress(psutil.Error):
                process.send_signal(signal.SIGKILL if is_late else signal.SIGTERM)
        asked |= left
        time.sleep(min(0.2, 0.01 + waited / 4))


def _age(process: "psutil.Process") -> tuple[float, int]:
    import psutil

    with suppress(psutil.Error):
        return process.create_time(), process.pid
    return 0.0, process.pid


def _lives(process: "psutil.Process") -> bool:
    import psutil

    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
