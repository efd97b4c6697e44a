"""One writer to a campaign. The lock is on a file of its own, so that readers never meet it."""

import fcntl
import json
import os
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from rpce_loop.campaign.store.paths import lock_path
from rpce_loop.errors import InputError

PATIENCE_SECONDS = 0.5  # outlasts the probe of a `status`
STOP_SECONDS = 60.0
SAME_START_SECONDS = 2.0


def _try_lock(descriptor: int, kind: int) -> bool | None:
    """Whether the lock was free, or None where the file system has no locks."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _holder(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _seems_alive(holder: dict[str, Any]) -> bool:
    """For want of locks: the same process id with the same start time, or another machine."""
    if holder.get("host") != socket.gethostname():
        return bool(holder)
    try:
        process = psutil.Process(holder["pid"])
        same = abs(process.create_time() - holder["started"]) < SAME_START_SECONDS
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def is_locked(store: Path) -> bool:
    try:
        with lock_path(store).open("rb") as stream:
            free = _try_lock(stream.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False
    return _seems_alive(_holder(lock_path(store))) if free is None else not free


def interrupt_holder(store: Path) -> None:
    """Ask a writer on this machine to stop, as Ctrl-C would, and wait until it has."""
    holder = _holder(lock_path(store))
    if is_locked(store) and holder.get("host") == socket.gethostname() and _seems_alive(holder):
        with suppress(psutil.Error):
            psutil.Process(holder["pid"]).send_signal(signal.SIGINT)
            deadline = time.monotonic() + STOP_SECONDS
            while is_locked(store) and time.monotonic() < deadline:
                time.sleep(0.05)


def _acquire(path: Path) -> tuple[int, bool | None]:
    """An open lock file, and what `_try_lock` said of it."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        free = _try_lock(descriptor, fcntl.LOCK_EX)
        with suppress(FileNotFoundError):
            # The last holder may have removed the file between our opening and our locking it.
            current = os.path.samestat(os.fstat(descriptor), path.stat())
            if current and (free is not False or time.monotonic() > deadline):
                return descriptor, free
        os.close(descriptor)
        time.sleep(0.02)


@contextmanager
def locked(store: Path) -> Iterator[None]:
    path = lock_path(store)
    descriptor, free = _acquire(path)
    with os.fdopen(descriptor, "wb", buffering=0) as stream:
        holder = _holder(path)
        if free is False or (free is None and _seems_alive(holder)):
            stale = f"; if it is gone, delete {path}" if free is None else ""
            raise InputError(
                f"{store}: in use by process {holder.get('pid', '?')} "
                f"on {holder.get('host', '?')}. Watch it with `rpce-loop status`, "
                f"or stop it with `rpce-loop cancel`{stale}"
            )
        try:
            me = {"host": socket.gethostname(), "pid": os.getpid()}
            stream.truncate(0)
            stream.write(json.dumps(me | {"started": psutil.Process().create_time()}).encode())
            yield
        finally:
            with suppress(OSError):
                path.unlink()
