"""File locks that show whether a process lives, on file systems that have them."""

import fcntl
import os
from pathlib import Path


def hold(path: Path) -> tuple[int, bool]:
    """Open and lock a file. The lock lasts until every copy of the descriptor is closed."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return descriptor, False
    return descriptor, True


def is_held(path: Path) -> bool | None:
    """None where the file system cannot tell. The probe is shared, so probes never collide."""
    try:
        with path.open("rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        return False
    except OSError:
        return None
    return False
