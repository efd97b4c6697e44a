"""What a campaign holds besides its models, as plain data that is quick to load."""

import time
import uuid
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rpce_loop.arrays import Floats
from rpce_loop.formulas.scope import Scope
from rpce_loop.learner.goals.r2 import R2
from rpce_loop.learner.ledger import Ledger
from rpce_loop.learner.plan import Plan

if TYPE_CHECKING:
    from rpce_loop.inputs.space import Inputs

FORMAT_VERSION = 2

Value = float | int | str | bool


@dataclass(frozen=True)
class Spec:
    """A campaign file with its defaults filled in.

    `inputs` describes the uncertain inputs; `order` lists them and the fixed ones as written.
    `targets` has every output. `simulator` is its fingerprint, or None if runs are made by hand.
    `assumed` says, for a table, which distributions were guessed. `formulas` has the derived inputs
    and `derived` the derived outputs. `properties` has what each value of a choice brings with it,
    `limits` each specification's "min" and "max", and `was` an added input's value in older runs.
    """

    inputs: dict[str, Any]
    fixed: dict[str, Value]
    order: list[str]
    units: dict[str, str]
    targets: dict[str, float | None]
    plan: Plan
    surrogate: dict[str, Any]
    simulator: dict[str, str] | None = None
    assumed: dict[str, str] = field(default_factory=dict)
    formulas: dict[str, str] = field(default_factory=dict)
    derived: dict[str, str] = field(default_factory=dict)
    properties: dict[str, dict[str, dict[str, Value]]] = field(default_factory=dict)
    limits: dict[str, dict[str, float]] = field(default_factory=dict)
    was: dict[str, Value] = field(default_factory=dict)
    groups: dict[str, list[str]] = field(default_factory=dict)

    @property
    def input_names(self) -> list[str]:
        """A run's columns: the uncertain inputs, and then any fixed ones that once varied."""
        return list(self.inputs["laws"])

    @property
    def uncertain(self) -> list[str]:
        return [name for name in self.inputs["laws"] if name not in self.fixed]

    @cached_property
    def scope(self) -> Scope:
        given = self.inputs["laws"], self.fixed, self.properties, self.formulas
        return Scope(*given, self.derived, self.output_names)

    @property
    def output_names(self) -> list[str]:
        return list(self.targets)

    @property
    def goal(self) -> R2:
        return R2(self.targets)

    @property
    def written_goal(self) -> dict[str, Any]:
        return {"targets": self.targets, "max_runs": self.plan.max_runs}

    def space(self) -> "Inputs":
        from rpce_loop.inputs.space import Inputs  # brings scipy, which `status` does without

        return Inputs.rebuild(self.inputs)

    def values(self, x: Floats) -> dict[str, Value]:
        """All that a simulator is given for one point. Raises FormulaFailure."""
        given = self.scope.point(x)
        return {name: given[name] for name in self.order} | given


@dataclass(eq=False)
class Record(Ledger):
    """`source` is the campaign file's path from the HDF5 file's folder, and `text` its content.

    `written` is the goal in that file; `spec` has the goal in force, which flags can raise.
    `state` is the one that the last writer left, and `format_version` that of the file as read.
    """

    spec: Spec
    written: dict[str, Any] = field(default_factory=dict)
    text: str = ""
    source: str = ""
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    state: str = "waiting"
    events: list[tuple[float, str]] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    format_version: int = FORMAT_VERSION

    @property
    def scope(self) -> Scope | None:
        return self.spec.scope if self.spec.derived else None

    @property
    def derived(self) -> Collection[str]:
        return self.spec.derived

    def log(self, event: str) -> None:
        self.events.append((time.time(), event))

    def met(self, output: str) -> bool:
        return bool(self.history) and self.spec.goal.met(self.history[-1], output)

    def furthest_output(self) -> str:
        return self.spec.goal.furthest(self.history[-1])
