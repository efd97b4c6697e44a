"""Tells a full disk from a failing solver."""

import errno
import os
from pathlib import Path

LEAST_ROOM = 64 << 10  # bytes; with less, the disk counts as full
SECTOR = 512  # a write that runs out of room stops at a multiple of this

FULL_ERRORS = (errno.ENOSPC, errno.EDQUOT)
FULL_MESSAGES = ("No space left on device", "Disk quota exceeded")


def looks_full(folder: Path) -> bool:
    """By the file system's own figures, where it keeps any. These leave quotas out."""
    usage = os.statvfs(folder)
    free = usage.f_bfree if os.geteuid() == 0 else usage.f_bavail
    no_inodes = usage.f_files > 0 and usage.f_ffree == 0
    return no_inodes or (usage.f_blocks > 0 and free * usage.f_frsize < LEAST_ROOM)


def is_full(folder: Path) -> bool:
    """By trying to write."""
    probe = folder / f"probe.{os.urandom(4).hex()}.tmp"
    try:
        probe.write_bytes(os.urandom(LEAST_ROOM))
    except OSError as error:
        return error.errno in FULL_ERRORS
    finally:
        probe.unlink(missing_ok=True)
    return False


def seems_cut_short(folder: Path, since: float) -> bool:
    """Whether a file written after `since` ends where a full disk would have ended it."""
    files = (path.stat() for path in folder.rglob("*") if path.is_file())
    return any(f.st_size and f.st_size % SECTOR == 0 and f.st_mtime >= since - 1 for f in files)


def full_error(folder: Path) -> OSError:
    return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))
