"""What a campaign holds besides its models, as plain data that is quick to load."""

import time
import uuid
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.learner.plan import Plan, Score, meets

if TYPE_CHECKING:
    from rpce_loop.inputs.space import Inputs

OK, FAILED, PENDING = "ok", "failed", "pending"
NO_RESULT = "no result was given"
FORMAT_VERSION = 2

Value = float | int | str | bool


@dataclass(frozen=True)
class Spec:
    """A campaign file with its defaults filled in.

    `inputs` describes the uncertain inputs; `order` lists them and the fixed ones as written.
    `targets` has every output. `simulator` is its fingerprint, or None if runs are made by hand.
    `assumed` says, for a table, which distributions were guessed.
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

    @property
    def input_names(self) -> list[str]:
        return list(self.inputs["laws"])

    @property
    def output_names(self) -> list[str]:
        return list(self.targets)

    def space(self) -> "Inputs":
        from rpce_loop.inputs.space import Inputs  # brings scipy, which `status` does without

        return Inputs.rebuild(self.inputs)

    def values(self, x: Floats) -> dict[str, Value]:
        """All that a simulator is given for one point."""
        given = self.fixed | dict(zip(self.input_names, x.tolist(), strict=True))
        return {name: given[name] for name in self.order}


@dataclass(eq=False)
class Run:
    """Numbers count from 1. Times are seconds since the epoch, or NaN if unknown."""

    number: int
    x: Floats
    y: Floats
    status: str = PENDING
    reason: str = ""
    started: float = np.nan
    finished: float = np.nan
    attempts: int = 0


@dataclass(frozen=True)
class Iteration:
    """One fit: `n` good runs, `points` of them distinct, and each output's figures."""

    n: int
    points: int
    scores: dict[str, Score]


@dataclass(eq=False)
class Record:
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
    runs: list[Run] = field(default_factory=list)
    history: list[Iteration] = field(default_factory=list)
    events: list[tuple[float, str]] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    format_version: int = FORMAT_VERSION

    def having(self, status: str) -> list[Run]:
        return [run for run in self.runs if run.status == status]

    def x(self, runs: list[Run] | None = None) -> Floats:
        listed = self.runs if runs is None else runs
        return np.array([run.x for run in listed]).reshape(-1, len(self.spec.input_names))

    def y(self, runs: list[Run] | None = None) -> Floats:
        listed = self.runs if runs is None else runs
        return np.array([run.y for run in listed]).reshape(-1, len(self.spec.targets))

    def add(self, x: Floats) -> Run:
        self.runs.append(Run(len(self.runs) + 1, x, np.full(len(self.spec.targets), np.nan)))
        return self.runs[-1]

    def log(self, event: str) -> None:
        self.events.append((time.time(), event))

    def met(self, output: str) -> bool:
        if not self.history:
            return False
        last = self.history[-1]
        return meets(last.scores[output], self.spec.targets[output], last.points)

    def furthest_output(self) -> str:
        """The output whose error is the most times its target's, after at least one fit."""

        def shortfall(name: str) -> tuple[bool, bool, float]:
            lower, target = self.history[-1].scores[name].r2_lower, self.spec.targets[name]
            times = 0.0 if lower is None else (1 - lower) / (1 - (target or 0))
            return target is not None, not self.met(name), times

        return max(self.spec.targets, key=shortfall)

    @property
    def converged(self) -> bool:
        aimed = [name for name, target in self.spec.targets.items() if target is not None]
        return bool(aimed) and all(map(self.met, aimed))

    def settled_state(self) -> str | None:
        """Why there is nothing more to run, if that is so."""
        if self.having(PENDING):
            return None
        if self.converged:
            return "converged"
        if len(self.runs) < self.spec.plan.max_runs:
            return None
        return "budget" if self.having(OK) else "failed"
