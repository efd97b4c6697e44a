"""The runs so far and the figures of each fit, as plain data that is quick to load."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from rpce_loop.arrays import Flags, Floats
from rpce_loop.display import ACCURACY_HEADER, accuracy_row, brief, html_table
from rpce_loop.formulas.curves import Curve, tidy_curve
from rpce_loop.study.plan import Plan

if TYPE_CHECKING:
    from rpce_loop.formulas.scope import Scope
    from rpce_loop.goals import Goal

OK, FAILED, PENDING = "ok", "failed", "pending"
MAX_CAMPAIGN_VALUES = 100_000_000  # in the curves and fields of all runs, without their axes
RECENT_RUNS = 50  # that say how long one takes
NO_RESULT, EXCLUDED = "no result was given", "excluded by hand"
FIGURES = ("r2_dcv", "r2_lower", "r2_loo", "r2_batch", "mean", "std")
ANSWER_FIGURES = ("event", "probability", "interval", "value", "run", "fits", "settled", "caution")

Answer = dict[str, Any]  # to a question, as JSON


class Extent(NamedTuple):
    """What is modelled of a curve, or of a field, which has no ends. If runs have their `own_ends`,
    these are the furthest. It is `trimmed` if some reach beyond them, as only in old fits."""

    size: int
    start: float | None = None
    end: float | None = None
    trimmed: bool = False
    own_ends: bool = False


@dataclass(frozen=True)
class Score:
    """One output's figures after one fit. `r2_batch` is the previous model's, on the new runs.

    `mean` is None if there is none, and `std` may be infinite. `unexplored` is as in `Accuracy`.
    Where all results are equal, `other_chance` is how likely a different one can still be. It is 0
    once every possible point has been run. `points` counts the distinct points that have the
    output, if some lack it. A curve has an `extent`, and its `mean` and variance are averages
    along the axis. `unexplained` is the share of the variance that is noise.
    """

    r2_dcv: float | None
    r2_lower: float | None
    r2_loo: float | None
    r2_batch: float | None
    mean: float | None
    std: float
    other_chance: float | None = None
    unexplored: tuple[str, ...] = ()
    points: int | None = None
    extent: Extent | None = None
    unexplained: float = 0.0

    @property
    def exact(self) -> bool:
        return self.other_chance == 0


@dataclass(eq=False)
class Run:
    """Numbers count from 1. Times are seconds since the epoch, or NaN if unknown.

    A good run has NaN for an output that was added after it and could not be read. A run that only
    a formula failed keeps the values that were read. In a campaign, `recipe` numbers what it was
    made with, and `accepted` a later recipe that it is to count for. `curves` has each curve or
    field as it was read, and y has its mean. A run that was `aimed` at a question is no sample
    of the inputs. A `trusted` one is never taken to be wild. With levels, it has a `level`.
    """

    number: int
    x: Floats
    y: Floats
    status: str = PENDING
    reason: str = ""
    started: float = np.nan
    finished: float = np.nan
    attempts: int = 0
    recipe: int = 0
    accepted: int = -1
    aimed: bool = False
    trusted: bool = False
    level: str = ""
    curves: dict[str, Curve] = field(default_factory=dict)

    @property
    def cut_curve(self) -> str | None:
        """The curve that failed the run by being shorter than the others', if one did."""
        return next((name for name in self.curves if self.reason.startswith(f"{name}: ")), None)

    @property
    def worth_retrying(self) -> bool:
        """A run that only a formula failed has its values, and would give the same again."""
        failed = self.status == FAILED and self.reason != EXCLUDED
        return failed and bool(np.isnan(self.y).all() or self.cut_curve)


class Chosen(NamedTuple):
    """A point that is not yet a run."""

    level: str
    x: Floats
    aimed: bool


class OutlyingRun(NamedTuple):
    """A good run that a fit left aside, for its result of this output. It is `tested` once a run
    next to it has been made."""

    run: int
    output: str
    tested: bool


@dataclass(frozen=True)
class Iteration:
    """One fit: `n` good runs, `points` of them distinct, and the figures of each output that has
    a model. If there was a question, `asked` says which. `failing` is as in `analysis.failing`.

    With levels, the counts are the last one's. `levels` then has the `cost` of the runs so far,
    the cheap levels that were `helpful`, and a digest of their results as `seen`. With refill,
    `awaited` counts the runs that had no result yet.
    """

    n: int
    points: int
    scores: dict[str, Score]
    asked: str = ""
    answer: Answer = field(default_factory=dict)
    wild: tuple[OutlyingRun, ...] = ()
    failing: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, Any] = field(default_factory=dict)
    awaited: int = 0


class Setting(NamedTuple):
    """What a question's words may refer to. `extents` has the curves that have a model, and
    `continuous` the outputs that some run has shown to be no count or flag."""

    scope: "Scope"
    limits: Mapping[str, Mapping[str, float]]
    extents: Mapping[str, Extent]
    continuous: Collection[str] = ()


def continuous_outputs(results: Mapping[str, Any]) -> list[str]:
    """Those with a value that is not whole. Each has a number or an array, with NaN for none."""
    return [name for name, values in results.items() if np.any(np.mod(values, 1) > 0)]


class Study(Protocol):
    """What the runs are of, and what they are for."""

    @property
    def input_names(self) -> list[str]: ...
    @property
    def output_names(self) -> list[str]: ...
    @property
    def curves(self) -> Mapping[str, str]:
        """The outputs that are a "curve" or a "field"."""

    @property
    def plan(self) -> Plan: ...
    @property
    def goal(self) -> "Goal": ...
    @property
    def scope(self) -> "Scope": ...
    @property
    def limits(self) -> Mapping[str, Mapping[str, float]]: ...


@dataclass(eq=False)
class Ledger:
    """The loop says when the inputs are `exhausted`: every possible point is among the runs."""

    spec: Study
    runs: list[Run] = field(default_factory=list, kw_only=True)
    history: list[Iteration] = field(default_factory=list, kw_only=True)
    exhausted: bool = field(default=False, kw_only=True)

    def having(self, status: str) -> list[Run]:
        return [run for run in self.runs if run.status == status]

    def at(self, level: str, status: str | None = None) -> list[Run]:
        return [run for run in self.runs if run.level == level and status in (None, run.status)]

    def final(self, status: str | None = None) -> list[Run]:
        """The runs of the last level, which the answers are about. Without levels, all are."""
        return self.at(self.spec.plan.last, status)

    def cost_of(self, runs: Iterable[Run | Chosen]) -> float:
        """In runs of the last level."""
        return round(sum(self.spec.plan.costs.get(run.level, 1) for run in runs), 9)

    @property
    def cost(self) -> float:
        return self.cost_of(self.runs)

    @property
    def finished_cost(self) -> float:
        return self.cost_of([run for run in self.runs if run.status != PENDING])

    @property
    def room(self) -> int:
        return self.spec.plan.room(self.cost)

    @property
    def run_seconds(self) -> float:
        """What a run of the last level takes, going by the latest runs; 0 if none tells."""
        timed = [run for run in self.runs if run.finished > run.started][-RECENT_RUNS:]
        return sum(run.finished - run.started for run in timed) / (self.cost_of(timed) or 1)

    @property
    def helpful(self) -> list[str]:
        """The cheap levels that the last fit leans on."""
        return self.history[-1].levels.get("helpful", []) if self.history else []

    def x(self, runs: list[Run] | None = None) -> Floats:
        listed = self.runs if runs is None else runs
        return np.array([run.x for run in listed]).reshape(-1, len(self.spec.input_names))

    def y(self, runs: list[Run] | None = None) -> Floats:
        listed = self.runs if runs is None else runs
        return np.array([run.y for run in listed]).reshape(-1, len(self.spec.output_names))

    def curves_of(self, output: str, runs: list[Run]) -> list[Curve]:
        return [run.curves[output] for run in runs if output in run.curves]

    @property
    def curve_values(self) -> int:
        return sum(len(curve.values) for run in self.runs for curve in run.curves.values())

    def add(self, x: Floats, level: str = "") -> Run:
        """At the last level, unless one is given."""
        y = np.full(len(self.spec.output_names), np.nan)
        self.runs.append(Run(len(self.runs) + 1, x, y, level=level or self.spec.plan.last))
        return self.runs[-1]

    @property
    def scope(self) -> "Scope | None":
        """The formulas, if any output is derived."""
        return None

    def scope_at(self, level: str) -> "Scope | None":
        return self.scope

    @property
    def derived(self) -> Collection[str]:
        return ()

    @property
    def formulas(self) -> list[str]:
        """As they were written: the goal's, and any derived outputs'."""
        return self.spec.goal.formulas

    @property
    def measured(self) -> Flags:
        """Which outputs come from the simulator, and not from a formula."""
        return np.array([name not in self.derived for name in self.spec.output_names])

    def lacking(self) -> Flags:
        """Which outputs some good run lacks."""
        return np.isnan(self.y(self.having(OK))).sum(axis=0) > 0

    def enter(
        self,
        run: Run,
        y: Floats,
        reason: str = "",
        optional: Flags | bool = False,
        curves: Mapping[str, Curve] | None = None,
    ) -> None:
        """A result, in which NaN is a failure unless the output is derived or `optional`."""
        missing = np.isnan(y := self.with_means(y, curves or {}))
        if (missing & self.measured & ~np.array(optional)).any() or missing.all():
            run.y, run.status, run.reason = np.full(len(y), np.nan), FAILED, reason or NO_RESULT
            run.curves = {}
        else:
            run.curves = dict(curves or {})
            self.derive(run, y)

    def with_means(self, y: Floats, curves: Mapping[str, Curve]) -> Floats:
        """y with each curve's mean in its place, or NaN where there is none."""
        y = y.copy()
        for j, name in enumerate(self.spec.output_names):
            if name in self.spec.curves:
                y[j] = curves[name].values.mean() if name in curves else np.nan
        return y

    def derive(self, run: Run, y: Floats) -> None:
        """Give the run these values, and the outputs that follow from them and from its curves."""
        run.y, run.reason = y.copy(), ""
        run.curves = {name: self._sharing_axis(name, curve) for name, curve in run.curves.items()}
        if scope := self.scope_at(run.level):
            tidy = {name: tidy_curve(*curve) for name, curve in run.curves.items()}
            run.y, run.reason = scope.completed(run.x, y, tidy)
        run.status = FAILED if run.reason else OK

    def _sharing_axis(self, output: str, curve: Curve) -> Curve:
        """Equal axes become one array, which is held and stored once."""
        if (own := curve.axis) is not None:
            middle = len(own) // 2
            for axis, _ in self.curves_of(output, self.runs):
                if axis is None or axis is own or len(axis) != len(own):
                    continue
                if axis[middle] == own[middle] and np.array_equal(axis, own):
                    return Curve(axis, curve.values)
        return curve

    def withdraw_fit(self) -> None:
        """The last figures no longer hold. An entry without any stands in until the next fit."""
        if self.scores:
            self.history.append(Iteration(0, 0, {}))

    @property
    def withdrawn(self) -> bool:
        return bool(self.history) and not self.scores

    @property
    def scores(self) -> dict[str, Score]:
        """The figures that hold now."""
        return self.history[-1].scores if self.history else {}

    @property
    def setting(self) -> Setting:
        extents = {name: score.extent for name, score in self.scores.items() if score.extent}
        good = self.having(OK)
        results = dict(zip(self.spec.output_names, self.y(good).T, strict=True))
        for name in self.spec.curves:
            results[name] = np.concatenate(
                [[], *(c.values for c in self.curves_of(name, good[:1]))]
            )
        return Setting(self.spec.scope, self.spec.limits, extents, continuous_outputs(results))

    @property
    def fit_before(self) -> Iteration | None:
        """The one before the last."""
        return self.history[-2] if len(self.history) > 1 else None

    @property
    def wild(self) -> list[OutlyingRun]:
        """The runs that the last fit left aside, and on which the user has not ruled since."""
        wild = self.history[-1].wild if self.history else ()
        return [w for w in wild if (run := self.runs[w.run - 1]).status == OK and not run.trusted]

    @property
    def broken(self) -> list[Run]:
        """The last level's runs that failed, and were not excluded by hand."""
        return [run for run in self.final(FAILED) if run.reason != EXCLUDED]

    @property
    def goal_met(self) -> bool:
        """By the runs that the last fit saw."""
        return bool(self.history) and self.spec.goal.settled(self.history[-1])

    @property
    def converged(self) -> bool:
        return self.goal_met and all(w.tested for w in self.wild) and not self.history[-1].awaited

    def as_html(self, title: str, notices: Iterable[str] = ()) -> str:
        """The runs and the last fit's figures, for a notebook."""
        counts = ", ".join(f"{len(self.having(word))} {word}" for word in (OK, FAILED, PENDING))
        verdict = "The goal is met" if self.converged else "The goal is not met"
        rows = [
            accuracy_row(name, s.mean, s.std, s.r2_dcv, s.r2_lower)
            for name, s in self.scores.items()
        ]
        answer = self.spec.goal.shown(self.history[-1]) if self.scores else {}
        figures = [
            f"{key}{' (only a bound)' * (key == 'probability' and bool(answer['bound']))}: "
            f"{brief(answer[key])}"
            for key in ANSWER_FIGURES
            if answer.get(key) is not None
        ]
        lines = [f"{title}: runs {counts}. {verdict}.", *figures, *notices]
        return html_table(lines, ACCURACY_HEADER, rows)

    def settled_state(self) -> str | None:
        """Why there is nothing more to run, if that is so."""
        if self.having(PENDING):
            return None
        if self.converged:
            return "converged"
        if self.room and not self.exhausted:
            return None
        return "budget" if self.final(OK) else "failed"
