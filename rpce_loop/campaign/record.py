"""What a campaign holds besides its models, as plain data that is quick to load."""

import time
import uuid
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rpce_loop.arrays import Floats
from rpce_loop.formulas.curves import Curve
from rpce_loop.formulas.scope import Scope
from rpce_loop.goals import Question
from rpce_loop.goals.accuracy import R2
from rpce_loop.goals.asking import Asking, question_from
from rpce_loop.study.ledger import Ledger, Run
from rpce_loop.study.plan import Plan

if TYPE_CHECKING:
    from rpce_loop.inputs.space import Inputs

FORMAT_VERSION = 3
LEVEL = "level"

Value = float | int | str | bool


@dataclass(frozen=True)
class Recipe:
    """All that decides a run's results besides its point.

    `simulator` is its fingerprint, or None for runs by hand, and `rules` says how each output is
    read. `recalled` names the fixed values that are known only from a later `was`. `curves` says
    which outputs are a "curve" or a "field", and `levels` has each level's values.
    """

    simulator: dict[str, str] | None
    rules: dict[str, str]
    fixed: dict[str, Value]
    formulas: dict[str, str]
    properties: dict[str, dict[str, dict[str, Value]]]
    recalled: list[str] = field(default_factory=list)
    curves: dict[str, str] = field(default_factory=dict)
    levels: dict[str, dict[str, Value]] = field(default_factory=dict)


class Superseded(NamedTuple):
    """A value that no longer counts. For a failure, `output` is empty and `value` is NaN.
    For a `curve`, `value` is its mean."""

    run: int
    recipe: int
    output: str
    rule: str
    value: float
    why: str
    curve: Curve | None = None


class Kept(NamedTuple):
    """One of the files that a campaign file names. Its `content` is None if it was not stored."""

    name: str
    content: bytes | None
    is_executable: bool = False


class Earlier(NamedTuple):
    """The resolved definition that held until an edit, when there had been this many `fits`."""

    fits: int
    resolved: dict[str, Any]


@dataclass(frozen=True)
class Spec:
    """A campaign file with its defaults filled in.

    `inputs` describes the uncertain inputs; `order` lists them and the fixed ones as written.
    `targets` has every output. `simulator` is its fingerprint, or None if runs are made by hand.
    `assumed` says, for a table, which distributions were guessed. `formulas` has the derived inputs
    and `derived` the derived outputs. `properties` has what each value of a choice brings with it,
    `limits` each specification's "min" and "max", and `was` an added input's value in older runs.
    `axes` has the name of each curve's axis, and "" for each field. `question` is the [goal] table.
    `levels` has each level's values, and the plan their costs.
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
    axes: dict[str, str] = field(default_factory=dict)
    question: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, dict[str, Value]] = field(default_factory=dict)

    @property
    def curves(self) -> dict[str, str]:
        return {name: "curve" if axis else "field" for name, axis in self.axes.items()}

    @property
    def input_names(self) -> list[str]:
        """A run's columns: the uncertain inputs, and then any fixed ones that once varied."""
        return list(self.inputs["laws"])

    @property
    def uncertain(self) -> list[str]:
        return [name for name in self.inputs["laws"] if name not in self.fixed]

    @property
    def level_keys(self) -> list[str]:
        return [*self.levels.get(self.plan.last, ())]

    def level_values(self, level: str) -> dict[str, Value]:
        return {LEVEL: level, **self.levels[level]} if self.levels else {}

    def scope_arguments(self, level: str) -> list[Any]:
        """Another level's texts are listed as properties, so that a formula may name them."""
        own = self.level_values(level)
        texts = [key for key, value in own.items() if isinstance(value, str)]
        others: dict[str, Any] = {
            key: {str(self.level_values(name)[key]): {} for name in self.levels} for key in texts
        }
        given = self.inputs["laws"], self.fixed | own, self.properties | others, self.formulas
        return [*given, self.derived, self.output_names, self.curves]

    @cached_property
    def scopes(self) -> dict[str, Scope]:
        return {level: Scope(*self.scope_arguments(level)) for level in self.levels or [""]}

    @property
    def scope(self) -> Scope:
        """At the last level."""
        return self.scopes[self.plan.last]

    @property
    def output_names(self) -> list[str]:
        return list(self.targets)

    @property
    def accuracy(self) -> R2:
        return R2(self.targets)

    def asking(self, question: Question) -> Asking:
        meanings = self.inputs, self.fixed, self.formulas, self.properties, self.derived
        own = self.level_values(self.plan.last)
        return Asking(question, self.accuracy, [*meanings, self.limits, *filter(None, [own])])

    @cached_property
    def goal(self) -> R2 | Asking:
        return self.asking(question_from(self.question)) if self.question else self.accuracy

    @property
    def written_goal(self) -> dict[str, Any]:
        return {"targets": self.targets, "max_runs": self.plan.max_runs, "question": self.question}

    @property
    def recipe(self) -> Recipe:
        labels = dict(self.simulator or {})
        measured = (name for name in self.targets if name not in self.derived)
        rules = {name: labels.pop(f"output {name}", "") for name in measured}
        simulator = None if self.simulator is None else labels
        inputs = self.fixed, self.formulas, self.properties
        return Recipe(simulator, rules, *inputs, [], self.curves, self.levels)

    def space(self) -> "Inputs":
        from rpce_loop.inputs.space import Inputs  # brings scipy, which `status` does without

        return Inputs.rebuild(self.inputs)

    def values(self, x: Floats, level: str = "") -> dict[str, Value]:
        """All that a simulator is given for one point. Raises FormulaFailure."""
        given = self.scopes[level or self.plan.last].point(x)
        return {name: given[name] for name in self.order} | given


@dataclass
class Noticed:
    """What a reader found beside the `store`: today's `digests` of the simulator's files, and the
    `places` in the campaign file that were edited, or the `problem` with it. It is never stored."""

    store: Path = Path()
    digests: dict[str, str] = field(default_factory=dict)
    places: list[str] = field(default_factory=list)
    problem: str = ""


@dataclass(eq=False)
class Record(Ledger):
    """`source` is the campaign file's path from the HDF5 file's folder, and `text` its content.

    `written` has that file's goal and the digests of its tables; `spec` has the goal in force.
    `state` is the one that the last writer left, and `format_version` that of the file as read.
    `recipe` is the place of the spec's among `recipes`. `rerunning` has the numbers of runs that
    are being made again, until a fit has seen their new results. `unsettled` says, as the file is
    read, that an earlier release took it for finished and this one does not.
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
    recipes: list[Recipe] = field(default_factory=list)
    rerunning: list[int] = field(default_factory=list)
    superseded: list[Superseded] = field(default_factory=list)
    earlier: list[Earlier] = field(default_factory=list)
    files: list[Kept] = field(default_factory=list)
    noticed: Noticed = field(default_factory=Noticed)
    unsettled: bool = False

    def __post_init__(self) -> None:
        self.adopt_recipe()

    def adopt_recipe(self) -> None:
        """New runs go by the spec as it is now. The order of outputs can decide their values."""
        now = self.spec.recipe
        same = (i for i, r in enumerate(self.recipes) if r == now and [*r.rules] == [*now.rules])
        self.recipe = next(same, len(self.recipes))
        self.recipes += [now] * (self.recipe == len(self.recipes))

    def add(self, x: Floats, level: str = "") -> Run:
        (run := super().add(x, level)).recipe = self.recipe
        return run

    @property
    def scope(self) -> Scope | None:
        return self.spec.scope if self.spec.derived else None

    def scope_at(self, level: str) -> Scope | None:
        return self.scope and self.spec.scopes[level]

    @property
    def derived(self) -> Collection[str]:
        return self.spec.derived

    @property
    def formulas(self) -> list[str]:
        return [*super().formulas, *self.spec.derived.values()]

    def log(self, event: str) -> None:
        self.events.append((time.time(), event))

    def met(self, output: str) -> bool:
        return bool(self.history) and self.spec.accuracy.met(self.history[-1], output)

    @property
    def calibration(self) -> str | None:
        """The word "before" if measurements are or were the goal: no other figure heeds them."""
        was_matched = any("worst_miss" in fit.answer for fit in self.history)
        return "before" if "match" in self.spec.question or was_matched else None

    def furthest_output(self) -> str:
        return self.spec.accuracy.furthest(self.history[-1])
