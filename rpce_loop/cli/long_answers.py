"""Lines of progress on standard error, for an answer that takes long."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rpce_loop.progress import PROGRESS
from rpce_loop.views.text import note

SILENT_SECONDS = 5.0  # after a task's start, and after each line


class _Lines(logging.Handler):
    _silent_since = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "starts", False):
            self._silent_since = record.created
        elif record.created - self._silent_since >= SILENT_SECONDS:
            self._silent_since = record.created
            with suppress(OSError):  # a closed terminal must not stop a campaign
                note(record.getMessage())


@contextmanager
def showing_progress() -> Iterator[None]:
    handler, level = _Lines(), PROGRESS.level
    PROGRESS.addHandler(handler)
    PROGRESS.setLevel(logging.INFO)
    try:
        yield
    finally:
        PROGRESS.setLevel(level)
        PROGRESS.removeHandler(handler)
