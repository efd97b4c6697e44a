"""The loop for a Python program: ask for points, tell the results, repeat until done."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpce_loop.arrays import Floats
from rpce_loop.errors import MAX_RUNS, InputError, WildRunWarning, suggest
from rpce_loop.formulas.curves import Curve
from rpce_loop.formulas.events import FAILED, Limits
from rpce_loop.formulas.scope import Scope
from rpce_loop.goals import Question
from rpce_loop.goals.accuracy import DEFAULT_R2, R2
from rpce_loop.goals.asking import Asking
from rpce_loop.goals.calibration.goal import Match
from rpce_loop.inputs.distributions import is_integer_valued
from rpce_loop.inputs.frames import named_outputs, responses
from rpce_loop.inputs.space import Inputs, as_inputs
from rpce_loop.loop.fits import Fit
from rpce_loop.loop.loop import Loop
from rpce_loop.loop.matching import REPEAT
from rpce_loop.study.ledger import OK, PENDING, Ledger, Score, Setting
from rpce_loop.study.plan import DEFAULT_MAX_RUNS, POINTS, Plan
from rpce_loop.surrogate.cross_validation import FEWEST_POINTS
from rpce_loop.surrogate.curves.given import as_curves
from rpce_loop.surrogate.settings import Settings, is_whole


class _Unwritten(float):
    """The default target, which a goal sets aside."""


_DEFAULT_R2 = _Unwritten(DEFAULT_R2)


@dataclass
class _Study:
    inputs: Inputs
    output_names: list[str]
    plan: Plan
    target: float | None
    question: Question | None
    curves: dict[str, str] = field(default_factory=dict)
    limits: Limits = field(default_factory=dict)

    @property
    def input_names(self) -> list[str]:
        return list(self.inputs.names)

    @property
    def accuracy(self) -> R2:
        return R2(dict.fromkeys(self.output_names, self.target))

    @property
    def goal(self) -> R2 | Asking:
        return Asking(self.question, self.accuracy) if self.question else self.accuracy

    @property
    def scope(self) -> Scope:
        whole = {
            i: {"whole": True}
            for i, distribution in enumerate(self.inputs.distributions)
            if is_integer_valued(distribution)
        }
        listed = whole | {i: distribution.data for i, distribution in self.inputs.discrete.items()}
        distributions = {name: listed.get(i, {}) for i, name in enumerate(self.inputs.names)}
        return Scope(distributions, {}, {}, {}, {}, self.output_names, self.curves)

    def check(self) -> None:
        if self.question:
            try:
                self.question.check(Setting(self.scope, self.limits, {}))
            except InputError as error:
                raise InputError(f"goal.{error}") from None

    def check_early(self) -> None:
        """Before any run, unknown names may be numbers or curves. What is wrong either way is."""
        names, complaints = self.question.names if self.question else [], []
        outputs = [name for name in names if name not in self.inputs.names]
        others = [name for name in outputs if name != FAILED]  # which may be the solver's failure
        for own, curves in ((others, {}), (others, dict.fromkeys(others, "curve")), (outputs, {})):
            try:
                return replace(self, output_names=own, curves=curves).check()
            except InputError as error:
                complaints.append(str(error))
        if complaints[0] == complaints[1] or len(outputs) < 2:
            raise InputError(complaints[0])


class Learner:
    """Chooses runs until the lower bound on each output's R² reaches `target_r2`.

    With `target_r2=None` it goes on to `max_runs`. With a `goal`, such as a `Chance`, it stops once
    the `answer` is settled, and `target_r2` counts only if it is given. `history` holds, for each
    fit, the number of good runs and the figures of the output that is furthest from its target.
    """

    def __init__(
        self,
        inputs: Any,
        target_r2: float | None = _DEFAULT_R2,
        initial: int | None = None,
        batch: int | None = None,
        max_runs: int = DEFAULT_MAX_RUNS,
        seed: int = 0,
        *,
        method: str = "auto",
        points: str = "guided",
        parallel: int = 1,
        correlations: Iterable[Sequence[Any]] = (),
        goal: Question | None = None,
    ) -> None:
        counts = {"initial": initial, "batch": batch, "max_runs": max_runs, "parallel": parallel}
        for key, count in counts.items():
            if count is not None and not (is_whole(count, 1) and count <= MAX_RUNS):
                raise InputError(f"{key}: give a whole number from 1 to {MAX_RUNS}, not {count!r}")
        if points not in POINTS:
            raise InputError(f"points: '{points}' is unknown; {suggest(str(points), POINTS)}")
        if goal is not None and not hasattr(goal, "written"):
            raise InputError(f'goal: give one such as rpce_loop.Chance("y > 3"), not {goal!r}')
        target = None if target_r2 is False or (goal and target_r2 is _DEFAULT_R2) else target_r2
        if target is not None and not 0 < target < 1:
            raise InputError(f"target_r2: give a number between 0 and 1, or None, not {target!r}")
        space = as_inputs(inputs, correlations)
        plan = Plan(initial, batch, max_runs, parallel, points)
        self._study = _Study(space, ["y"], plan, target and float(target), goal)
        self._study.check_early()
        self._ledger = Ledger(self._study)
        self._loop = Loop(self._ledger, space, Settings(method, seed))
        self.history: list[tuple[int, Score]] = []

    def ask(self, n: int | None = None) -> NDArray[Any]:
        """Points (n, M) to run: those asked for and not yet told, or else the next batch.

        Once the learner is done there are none, unless `n` asks for more. If an input is a choice
        of text, the array holds objects.
        """
        if n is not None and not is_whole(n, 0):
            raise InputError(f"n: give a whole number of points, not {n!r}")
        if len(self._ledger.having(PENDING)) < (1 if n is None else n):
            self._fit()
        inputs, x = self._loop.inputs, self._ledger.x(self._loop.ask(n))
        return inputs.decoded(x) if any(inputs.choices) else x

    def tell(self, X: Any, y: Any, axis: Any = None) -> None:
        """Results for any points, asked for or not: one output, or a mapping of several by name.

        NaN marks a failed run. An output of shape (n, T) is a field, or a curve along `axis`; with
        several outputs, `axis` is a mapping by name.
        """
        inputs, study = self._loop.inputs.labelled_like(X), self._study
        x = inputs.matrix(X)
        outputs = {"y": y} if axis is not None and not isinstance(y, Mapping) else named_outputs(y)
        table, curves, kinds = _told(outputs, _axes(outputs, axis), len(x), X)
        x = inputs.admitted(x)
        if all(run.status == PENDING for run in self._ledger.runs):
            replace(study, output_names=list(outputs), curves=kinds).check()
            study.output_names, study.curves = list(outputs), kinds
        if set(outputs) != set(study.output_names):
            raise InputError(
                f"y has the outputs {', '.join(outputs)}; "
                f"give those that were told before: {', '.join(study.output_names)}"
            )
        for name in (name for name in outputs if kinds.get(name) != study.curves.get(name)):
            before, now = (known.get(name, "number") for known in (study.curves, kinds))
            raise InputError(
                f"{name} was a {before} and is now a {now}; give it, and its axis, as before"
            )
        self._loop.inputs = inputs
        columns = np.column_stack([table[name] for name in study.output_names])
        places = self._loop.tell(x, columns, [""] * len(x), curves, retelling=False)
        if len(rows := np.flatnonzero(places == REPEAT)):
            message = (
                f"{len(rows)} of the {len(x)} results are left out, the first in row {rows[0]}: "
                "each was told before, or is a failure at a point that has been run"
            )
            warnings.warn(message, stacklevel=2)

    def _fit(self) -> Fit | None:
        known = {wild.run for wild in self._ledger.wild}
        good = self._ledger.having(OK)
        if self._loop.stale and self._loop.refit():
            for run in (run for run in good if run.cut_curve):
                warnings.warn(f"run {run.number} counts as failed: {run.reason}", stacklevel=3)
            last = self._ledger.history[-1]
            for number, output, _ in (wild for wild in last.wild if wild.run not in known):
                point = self._loop.inputs.decoded(self._ledger.runs[number - 1].x[None])[0]
                message = (
                    f"run {number}, at {point.tolist()}, is wild, "
                    f"and is left out: nothing around it leads up to its {output}. It counts again "
                    "if a run next to it agrees"
                )
                warnings.warn(message, WildRunWarning, stacklevel=3)
            self.history.append((last.n, last.scores[self._study.accuracy.furthest(last)]))
        return self._loop.fit

    @property
    def models(self) -> dict[str, Any]:
        if not (fit := self._fit()):
            raise InputError(f"there is no model yet: tell at least {FEWEST_POINTS} results first")
        return dict(fit.models)

    @property
    def model(self) -> Any:
        first, *others = self.models.values()
        if others:
            raise InputError(
                f"there are several outputs; take one by name: models{self._study.output_names[:1]}"
            )
        return first

    @property
    def answer(self) -> Any:
        """The goal's answer so far, with the fields of its command's JSON as attributes."""
        if not isinstance(goal := self._study.goal, Asking):
            raise InputError('there is no goal; give one, as in goal=rpce_loop.Chance("y > 3")')
        fit = self._fit()
        answer = SimpleNamespace(**goal.shown(self._ledger.history[-1] if fit else None))
        if isinstance(goal.question, Match):
            inputs, posterior = self._loop.inputs, fit and goal.question.posterior(fit)
            answer.draws = posterior and (
                inputs.decoded(posterior.x) if any(inputs.choices) else posterior.x
            )
        return answer

    @property
    def converged(self) -> bool:
        return bool(self._fit()) and self._ledger.converged

    def _repr_html_(self) -> str:
        """Showing it starts no fit."""
        later = ["Results have been told since that fit."] * bool(
            self._loop.fit and self._loop.stale
        )
        return self._ledger.as_html("Learner", later)

    @property
    def done(self) -> bool:
        runs, waiting = len(self._ledger.runs), len(self._ledger.having(PENDING))
        spent = runs - waiting >= self._study.plan.max_runs
        return self.converged or spent or (self._ledger.exhausted and not waiting)


def _axes(outputs: dict[str, Any], axis: Any) -> Mapping[str, Any]:
    if not isinstance(axis, Mapping):
        if axis is not None and len(outputs) > 1:
            raise InputError('axis: with several outputs, give it by name, as in {"v": t}')
        return dict.fromkeys(outputs, axis)
    for name in axis.keys() - outputs.keys():
        raise InputError(f"axis: '{name}' is no output; {suggest(str(name), outputs)}")
    return axis


def _told(
    outputs: dict[str, Any], axes: Mapping[str, Any], count: int, points: Any
) -> tuple[dict[str, Floats], list[dict[str, Curve]], dict[str, str]]:
    """Each output's numbers, each row's curves, and the kind of each output that is no number."""
    table, rows, kinds = {}, [dict[str, Curve]() for _ in range(count)], {}
    for name, values in outputs.items():
        if (curves := as_curves(values, count, points, axes.get(name))) is None:
            table[name] = responses(values, count, points)
            continue
        table[name], kinds[name] = np.zeros(count), "field" if axes.get(name) is None else "curve"
        for row, curve in zip(rows, curves, strict=True):
            row.update({name: curve} if curve else {})
    return table, rows, kinds
