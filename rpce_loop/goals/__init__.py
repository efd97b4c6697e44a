"""What the runs are for. A goal decides three things, and the loop does the rest.

r2.py is the goal of a good surrogate. chance.py, best.py and match.py are questions, and asking.py
makes a goal of one. `status` imports them all, so they reach scipy only with a fit or a batch.
"""

from typing import TYPE_CHECKING, ClassVar, Protocol

from rpce_loop.study.ledger import Answer, Iteration, Setting
from rpce_loop.study.plan import Pace

if TYPE_CHECKING:
    from rpce_loop.acquisition.batch import Batch
    from rpce_loop.loop.fits import Fit
    from rpce_loop.posterior.joint import JointPosterior


class Goal(Protocol):
    @property
    def pace(self) -> Pace: ...

    @property
    def formulas(self) -> list[str]:
        """Those that it was written with."""

    def answer(self, fit: "Fit", previous: "Fit | None", last: Iteration | None) -> Iteration:
        """The figures that a new fit gives, as plain data for the history. `last` has those of the
        `previous` fit."""

    def answered(self, answer: Iteration) -> bool:
        """Whether those figures are about this goal, and not an earlier one."""

    def settled(self, answer: Iteration) -> bool:
        """Whether they are good enough. It needs no model, so a new target is judged at once."""

    def shown(self, answer: Iteration | None) -> Answer:
        """The answer to its question, as users get it. Empty if it has none."""

    def next_points(self, fit: "Fit", batch: "Batch") -> None:
        """Fill some or all of the batch. The rest are plain points."""


class Question(Protocol):
    """The same three things, for an answer that is one JSON object."""

    command: ClassVar[str]
    pace: ClassVar[Pace]

    @property
    def written(self) -> Answer:
        """As under [goal]. Only "within" may differ between questions that share an answer."""

    @property
    def names(self) -> list[str]:
        """The names in its words, which have not been checked."""

    def check(self, setting: Setting) -> None:
        """Raises InputError, which starts with the key at fault."""

    def answer(self, fit: "Fit | None", last: Answer | None = None) -> Answer:
        """Without a model of all that it needs, the figures are None. `last` is from the fit
        before, if that was asked the same."""

    def joint(self, fit: "Fit") -> "JointPosterior | None":
        """What its answer is worked out from. None while there is no answer."""

    def settled(self, answer: Answer) -> bool: ...

    def next_points(self, fit: "Fit", batch: "Batch") -> None: ...
