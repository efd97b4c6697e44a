"""The question of the best or the worst case."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from rpce_loop.errors import InputError, Unanswerable
from rpce_loop.formulas.events import parse_constraint, parse_objective, refuse_equality
from rpce_loop.formulas.formula import Formula
from rpce_loop.formulas.tokens import names_written
from rpce_loop.goals.accuracy import OTHER_CHANCE
from rpce_loop.study.ledger import Answer, Setting
from rpce_loop.study.plan import Pace

if TYPE_CHECKING:
    from rpce_loop.acquisition.batch import Batch
    from rpce_loop.goals.optimisation.search import Search
    from rpce_loop.loop.fits import Fit
    from rpce_loop.posterior.joint import JointPosterior

FIGURES = (
    *("value", "inputs", "outputs", "run", "gain", "std", "scale"),
    *("best_run", "nearest_miss", "ranges", "caution"),
)
FEWEST_RUNS, MORE_RUNS = 16, 6  # before the error bars are believed; beyond the first design
ONE_OBJECTIVE = (
    "a best case has one objective; keep one and limit the others in constraints, "
    'or weigh them in one formula, as in "cost + 20 * sag"'
)


@dataclass(frozen=True)
class _Best:
    objective: str
    subject_to: Sequence[str] = ()
    within: float = 0.01
    word: ClassVar[str]
    command: ClassVar[str] = "best"
    pace: ClassVar[Pace] = Pace(
        lambda inputs: max(6, min(2 * inputs + 2, inputs + 12)), 0.06, least=2
    )

    def __post_init__(self) -> None:
        given: Any = self.objective
        if isinstance(given, list | tuple):
            raise InputError(f"{self.word}: is a list, but {ONE_OBJECTIVE}")
        if not isinstance(self.objective, str) or not self.objective.strip():
            raise InputError(f'{self.word}: give a formula such as "mass", not {self.objective!r}')
        given = [self.subject_to] if isinstance(self.subject_to, str) else self.subject_to
        if not isinstance(given, Sequence) or not all(isinstance(text, str) for text in given):
            raise InputError(f'subject_to: give conditions such as ["y < 3"], not {given!r}')
        object.__setattr__(self, "subject_to", tuple(given))
        if not isinstance(self.within, Real) or not 0 < self.within < 1:
            raise InputError(
                "within: give a share of the objective's standard deviation between 0 and 1, "
                f"such as 0.01, not {self.within!r}"
            )

    @property
    def written(self) -> Answer:
        own = {"subject_to": list(self.subject_to), "within": float(self.within)}
        return {self.word: self.objective, **own}

    @property
    def names(self) -> list[str]:
        return names_written(" , ".join([self.objective, *self.subject_to]))

    def _formulas(self, setting: Setting) -> list[Formula]:
        key = self.word
        try:
            formulas = [parse_objective(self.objective, setting.scope)]
            for text in self.subject_to:
                key = f"subject_to: {text[:60]!r}"
                formulas.append(parse_constraint(text, setting.scope, setting.limits))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        return formulas

    def check(self, setting: Setting) -> None:
        if refusal := self._refusal(setting):
            raise InputError(refusal)

    def _refusal(self, setting: Setting) -> str:
        """Of an equality. It is apart from parsing, since a stored goal that has one must still be
        shown, and since only the runs can tell that an output is continuous."""
        for text, constraint in zip(self.subject_to, self._formulas(setting)[1:], strict=True):
            try:
                refuse_equality(constraint, setting.scope, setting.continuous)
            except InputError as error:
                return f"subject_to: {text[:60]!r}: {error}"
        return ""

    def search(self, fit: "Fit") -> "Search | None":
        """None while an output that it needs has no model."""
        from rpce_loop.goals.optimisation.problem import Problem
        from rpce_loop.goals.optimisation.search import Search

        formulas = self._formulas(fit.setting)
        names = [name for formula in formulas for name in formula.names]
        if self not in fit.worked_out and not fit.surrogates.lacking(names):
            sign = 1 if isinstance(self, Minimise) else -1
            surrogates, (objective, *constraints) = fit.surrogates.about(*formulas)
            fit.worked_out[self] = Search(Problem(surrogates, objective, sign, constraints))
        return fit.worked_out.get(self)

    def joint(self, fit: "Fit") -> "JointPosterior | None":
        return search.problem.joint if (search := self.search(fit)) else None

    def answer(self, fit: "Fit | None", last: Answer | None = None) -> Answer:
        answer = self.written | dict.fromkeys(FIGURES)
        if not (fit and (search := self.search(fit))):
            return answer | {"doubts": ["there is no model yet of all that the question needs"]}
        problem, box = search.problem, search.box
        answer |= {"std": problem.std * problem.varies, "scale": problem.scale * problem.varies}
        answer["doubts"] = self._doubts(search, fit) or self._doubts_of_gain(search, fit, last)
        ranges = zip(box.inputs.uncertain, box.ends.tolist(), box.cut, strict=False)
        answer["ranges"] = {name: ends for name, ends, cut in ranges if cut}
        answer["caution"] = caution_about(answer)
        if search.run is not None and isfinite(search.best):
            answer["best_run"] = made = _made(search, search.run, fit)
            answer |= made | {"gain": search.gain * problem.scale}
        elif search.run is not None:
            broken = zip(self.subject_to, problem.runs[1:, search.run], strict=True)
            unmet = [text for text, margin in broken if margin <= 0]
            answer["nearest_miss"] = _made(search, search.run, fit) | {"unmet": unmet}
        row = search.predicted
        if row is not None and search.prospects.cost[row] < search.best - self.within:
            x = search.x[[row]]
            numbers = {n: m for n, m in fit.models.items() if n not in fit.study.curves}
            answer |= {
                "value": problem.value(search.prospects.cost[row]),
                "inputs": box.inputs.by_name(x[0]),
                "outputs": {name: float(model.values(x)[0]) for name, model in numbers.items()},
                "run": None,
            }
        return answer

    def _doubts(self, search: "Search", fit: "Fit") -> list[str]:
        runs, problem = fit.runs, search.problem
        if refusal := self._refusal(fit.setting):
            return [refusal]
        if runs.inputs.exhausted_by(fit.surrogates.visited):
            return []
        if not problem.varies and runs.coverage.missed_chance > OTHER_CHANCE:
            return ["every run gave the same objective, which does not prove it constant"]
        inputs = len(runs.inputs.uncertain)
        fewest = max(FEWEST_RUNS, self.pace.first(inputs) + inputs + MORE_RUNS)
        if problem.joint.outputs and len(runs) < fewest:
            return ["there are too few runs to vouch for the error bars"]
        return []

    def _doubts_of_gain(self, search: "Search", fit: "Fit", last: Answer | None) -> list[str]:
        """What the runs themselves say against the gain that the surrogate leaves."""
        from rpce_loop.goals.optimisation.polling import needed_polls

        problem, inputs = search.problem, fit.runs.inputs
        if not (problem.varies and isfinite(search.best)):
            return []
        if inputs.exhausted_by(fit.surrogates.visited):
            return []
        if search.breach > self.within or search.luck > max(self.within, search.gain / 2):
            return [
                "the best run is better than the surrogate can explain; "
                "if the simulator is noisy, it is a lucky one"
            ]
        if search.gain > self.within:
            cramped = "the constraints hold only on an edge, as an equality does; allow a band"
            return [cramped] if search.cramped else []
        if last and last["best_run"]:
            gained = problem.sign * last["best_run"]["value"] - search.best * problem.scale
            if gained > last["gain"] + self.within * problem.scale:
                return ["the last batch gained more than was thought to be left"]
        if polls := needed_polls(search, self.within, fit.surrogates.visited):
            names = ", ".join(
                inputs.names[column] for column in sorted(poll.column for poll in polls)
            )
            return [f"no run near the best has tried a change of {names}"]
        return []

    def settled(self, answer: Answer) -> bool:
        if answer["doubts"] or answer["run"] is None:
            return False
        return bool(answer["gain"] <= self.within * scale_of(answer) or not answer["std"])

    def next_points(self, fit: "Fit", batch: "Batch") -> None:
        from rpce_loop.goals.optimisation.acquisition import add_promising_points

        if refusal := self._refusal(fit.setting):
            raise Unanswerable(f"goal.{refusal}")
        if search := self.search(fit):
            add_promising_points(search, batch, self.within)


class Minimise(_Best):
    """The inputs that make the `objective` lowest, `subject_to` some conditions. It is settled once
    a run is `within` so many of the objective's standard deviations of the lowest possible; or of
    a smaller scale, if very poor results inflate the standard deviation."""

    word = "minimise"


class Maximise(_Best):
    """As `Minimise`, for the highest."""

    word = "maximise"


def scale_of(answer: Answer) -> float:
    """What `within` is a share of. Answers that an earlier release stored have only the std."""
    return float(answer["scale" if "scale" in answer else "std"])


def caution_about(answer: Answer) -> str | None:
    """An input without bounds is nearly always a random one, such as a load."""
    if not (unbounded := answer["ranges"]):
        return None
    return (
        f"The search also chose the values of unbounded inputs ({', '.join(unbounded)}), between "
        "their 0.1 and 99.9 % quantiles, and the answer holds only at those values. If an input "
        "is random, as a load is, fix it, or check the design with `chance`."
    )


def _made(search: "Search", place: int, fit: "Fit") -> Answer:
    x = search.problem.joint.run_points[place]
    row = fit.good.index(number := fit.numbers_at(x[None])[0])
    outputs = {n: float(y[row]) for n, y in fit.y.items() if n not in fit.study.curves}
    value = search.problem.value(search.problem.runs[0, place])
    # Scaling to a cost and back must not change the last digit of an output that is the objective.
    value = next((y for y in outputs.values() if np.isclose(y, value, 1e-14, 0)), value)
    return {
        "value": value,
        "inputs": search.box.inputs.by_name(x),
        "outputs": {name: y if isfinite(y) else None for name, y in outputs.items()},
        "run": number,
    }
