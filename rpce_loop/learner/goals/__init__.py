"""What the runs are for. A goal decides three things, and the loop does the rest.

`status` imports the goals, so they reach scipy only through the fit and the batch that they get.
"""

from typing import TYPE_CHECKING, Protocol

from rpce_loop.learner.ledger import Iteration

if TYPE_CHECKING:
    from rpce_loop.learner.batch import Batch
    from rpce_loop.learner.fits import Fit


class Goal(Protocol):
    def answer(self, fit: "Fit", previous: "Fit | None") -> Iteration:
        """The figures that a new fit gives, as plain data for the history."""

    def settled(self, answer: Iteration) -> bool:
        """Whether those are good enough. It needs no model, so a new target is judged at once."""

    def next_points(self, fit: "Fit", batch: "Batch") -> None:
        """Fill some or all of the batch. The rest are plain points."""
