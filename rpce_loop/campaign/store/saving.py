"""When to commit results. Each commit copies every curve, so with many it takes several runs."""

import time

from rpce_loop.campaign.store.file import Store
from rpce_loop.study.runs import Run

QUICK_VALUES = 1_000_000  # a commit with no more curve values than this is never put off
PATIENCE = 10  # times the last commit's duration, before the next


class Saving:
    """The `waiting` runs have their results in the record, but on disk only in their folders."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.waiting: list[Run] = []
        self._next = 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def save(self) -> list[Run]:
        """Commit, if any run is waiting. Returns those whose folders are no longer needed."""
        saved, self.waiting = self.waiting, []
        if saved:
            began = time.monotonic()
            self.store.commit()
            ended, is_quick = time.monotonic(), self.store.size <= QUICK_VALUES
            self._next = 0.0 if is_quick else ended + PATIENCE * (ended - began)
        return saved
