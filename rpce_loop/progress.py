"""How far a long answer has got. It is logged, and shown only if something listens."""

import logging

PROGRESS = logging.getLogger("rpce_loop.progress")


def report_progress(task: str, share: float) -> None:
    """A `share` of 0 starts the task."""
    PROGRESS.info("%s: about %.0f %% done", task, 100 * share, extra={"starts": share == 0})
