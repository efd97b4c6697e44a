"""What a campaign tells whoever is watching. This one ignores it all."""

from rpce_loop.campaign.record import Record
from rpce_loop.study.runs import Run


class Listener:
    def note(self, message: str) -> None:
        """Something that the user may like to know."""

    def warn(self, message: str) -> None:
        """Something that the user should know."""

    def running(self, record: Record, in_flight: int) -> None:
        """The loop is waiting for runs."""

    def failed(self, run: Run) -> None:
        """A run has failed, and the loop goes on."""

    def fitting(self, record: Record) -> None:
        """A fit begins."""

    def fitted(self, record: Record) -> None:
        """The record has a new iteration."""

    def working(self, task: str, done: int, total: int) -> None:
        """A long task, such as a fit, has got through so many of the outputs."""
