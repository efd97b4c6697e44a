"""The goal of calibration: the posterior of the inputs, given measurements of the outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from rpce_loop.errors import InputError, Unanswerable
from rpce_loop.goals.answers import (
    MAYBE_CONSTANT,
    OMIT_IF_NONE,
    TOO_FEW_RUNS_WARNING,
    Answer,
    AnswerWarning,
    Interval,
    Json,
    Unanswered,
    from_plain,
    to_plain,
)
from rpce_loop.goals.calibration.measurements import (
    MAX_MEASUREMENTS,
    Entry,
    check_entry,
    tidy_entry,
)
from rpce_loop.goals.protocol import Goal, Observed, Pace, lasting_move

if TYPE_CHECKING:
    from rpce_loop.acquisition.batch import Batch
    from rpce_loop.goals.calibration.likelihood import Measurements
    from rpce_loop.goals.calibration.outliers import Screened
    from rpce_loop.goals.calibration.posterior import ParameterPosterior
    from rpce_loop.loop.fits import Fit
    from rpce_loop.study import Study

MORE_RUNS = 4  # beyond the first design's size, before error bars are believed
MOST_MOVED = 0.5  # posterior standard deviations, by the last batch


@dataclass(frozen=True)
class Mode:
    median: float
    share: float


@dataclass(frozen=True)
class Marginal:
    """One unknown's posterior, with its 90 % `interval` and any separate `modes`. A choice of text
    has only the `shares` of its labels."""

    mean: float | None
    std: float | None
    interval: Interval | None
    modes: list[Mode] | None = field(default=None, metadata=OMIT_IF_NONE)
    shares: dict[str, float] | None = field(default=None, metadata=OMIT_IF_NONE)


@dataclass(frozen=True, kw_only=True)
class Miss:
    """A measurement beside its prediction. Users find it by its `file` and `line`, or by its
    `place` among the output's, from 1. They are so many of its standard `errors` apart."""

    output: str
    place: int | None = None
    file: str | None = None
    line: int | None = None
    at: float | None
    measured: float
    predicted: float
    errors: float | None = field(default=None, metadata=OMIT_IF_NONE)


@dataclass(frozen=True, kw_only=True)
class MatchAnswer(Answer):
    """The posterior of the `inputs`, and of the measurement `errors` that were not given.

    The model `fits` if it explains all the data, and `others_fit` leaves the `outliers` aside. The
    surrogate's errors could `shift` a mean or a spread by so many posterior standard deviations,
    and the last batch `moved` a mean by so many. `failing` is the posterior's share where runs
    fail.
    """

    marker = "worst_miss"
    within: float
    inputs: dict[str, Marginal]
    correlations: dict[str, dict[str, float]]
    fits: bool
    unidentified: list[str]
    tied: list[list[str]]
    errors: dict[str, Marginal]
    worst_miss: Miss
    shift: float
    moved: float | None
    failing: float
    outliers: list[Miss] = field(default_factory=list)
    others_fit: bool

    @property
    def key_figures(self) -> Json:
        return {"fits": self.fits}

    @property
    def refutes_simulator(self) -> bool:
        return not self.fits

    @classmethod
    def _completed(cls, data: Mapping[str, Any]) -> Mapping[str, Any]:
        return {"others_fit": data["fits"], **data}


class Match(Goal[MatchAnswer]):
    """The goal of Bayesian calibration: which inputs explain some measurements.

    Parameters
    ----------
    measurements
        By output: a number, a list of repeats, or a mapping with "value", "error" and, on a curve,
        the places "at". A lone output is named y.
    error
        One standard deviation, or a share such as "2%", for the measurements that have none. With
        neither, one error for each output is estimated with the inputs.
    within
        The answer is settled once the surrogate's errors can move no mean or standard deviation by
        more than this many posterior standard deviations.

    Examples
    --------
    >>> import rpce_loop
    >>> from scipy import stats
    >>> goal = rpce_loop.Match({"y": 1.2}, error=0.02)
    >>> learner = rpce_loop.Learner({"k": stats.uniform(0, 1)}, goal=goal, method="lars")
    >>> while not learner.done:
    ...     x = learner.ask()
    ...     learner.tell(x, 2 * x[:, 0])
    >>> k = learner.answer.inputs["k"]
    >>> round(k["mean"], 2), round(k["std"], 2), learner.answer.draws.shape
    (0.6, 0.01, (7680, 1))
    """

    measurements: dict[str, Entry]
    within: float
    answer_type = MatchAnswer
    command = "calibrate"
    pace = Pace(lambda inputs: max(10, min(2 * inputs + 4, inputs + 14)), growth=0.1, least=3)

    def __init__(
        self, measurements: Mapping[str, Any], error: Any = None, within: float = 0.1
    ) -> None:
        if not isinstance(measurements, Mapping) or not measurements:
            example = '{"y": {"value": 0.081, "error": 0.002}}'
            raise InputError(f"match: give measurements by output, as in {example}")
        if not isinstance(within, Real) or not 0 < within < 1:
            raise InputError(
                "within: give a share of a posterior standard deviation between 0 and 1, "
                f"such as 0.1, not {within!r}"
            )
        self.measurements = {
            str(name): tidy_entry(name, given, error) for name, given in measurements.items()
        }
        self.within = float(within)
        if sum(len(entry["value"]) for entry in self.measurements.values()) > MAX_MEASUREMENTS:
            raise InputError(f"match: the limit is {MAX_MEASUREMENTS:,} measurements; average some")

    def __repr__(self) -> str:
        return f"<Match of {', '.join(self.measurements)}, within {self.within}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Match) and self.written == other.written

    def __hash__(self) -> int:
        return hash(frozenset(self.measurements))

    @property
    def written(self) -> Json:
        return {"match": self.measurements, "within": self.within}

    @property
    def names(self) -> list[str]:
        return list(self.measurements)

    @property
    def files(self) -> dict[str, str]:
        return {name: entry["file"] for name, entry in self.measurements.items() if entry["file"]}

    def check(self, study: "Study", observed: Observed) -> None:
        for name, entry in self.measurements.items():
            check_entry(name, entry, study.scope, observed.extents.get(name))

    def unanswered(self) -> Unanswered:
        return self._lacking("was measured", {})

    def posterior(self, fit: "Fit") -> "ParameterPosterior | None":
        screened = self._screened(fit)
        return screened.posterior if screened else None

    def samples(self, fit: "Fit | None") -> dict[str, Any]:
        posterior = self.posterior(fit) if fit else None
        if posterior is None:
            return {"draws": None}
        inputs = posterior.likelihood.inputs
        return {"draws": inputs.decoded(posterior.x) if any(inputs.choices) else posterior.x}

    def _screened(self, fit: "Fit") -> "Screened | None":
        """None while an output that was measured has no model."""
        from rpce_loop.goals.calibration.outliers import screened_posterior

        key = repr(self.measurements)  # the posterior does not depend on the tolerance
        if key not in fit.cache and not fit.surrogates.lacking(self.measurements):
            try:
                self.check(fit.study, fit.observed)
            except InputError as error:
                raise Unanswerable(f"goal.{error}") from None
            measured = {name: self._measured(name, fit) for name in self.measurements}
            fit.cache[key] = screened_posterior(fit.surrogates, measured)
        return fit.cache.get(key)

    def _measured(self, name: str, fit: "Fit") -> "Measurements":
        from rpce_loop.goals.calibration.likelihood import Measurements

        entry = self.measurements[name]
        at = entry["at"]
        if name in fit.study.curves and not at:  # a value for every place
            axis = getattr(fit.models[name], "axis", None)
            at = range(len(entry["value"])) if axis is None else axis
        errors = None if entry["error"] is None else np.array(entry["error"])
        return Measurements(np.array(entry["value"]), errors, None if at is None else np.array(at))

    def estimate(
        self, fit: "Fit", previous: "Fit | None", last: MatchAnswer | None
    ) -> MatchAnswer | None:
        from rpce_loop.goals.calibration import summary

        screened = self._screened(fit)
        if screened is None:
            return None
        posterior, outliers = screened
        inputs, x, likelihood = fit.runs.inputs, posterior.x, posterior.likelihood
        marginals = summary.input_figures(inputs, x)
        errors = {
            name: summary.figures_of(posterior.residuals.sizes[:, likelihood.rows[name].start])
            for name in likelihood.unknown
        }
        moved = None
        if last and not fit.runs.complete:
            moved = summary.moved(inputs, marginals, to_plain(last.inputs))
        answer = MatchAnswer(
            inputs=from_plain(dict[str, Marginal], marginals),
            correlations=summary.correlations(inputs, x),
            fits=posterior.fits and not outliers,
            outliers=[self._miss(*outlier) for outlier in outliers],
            others_fit=posterior.fits,
            unidentified=summary.unidentified(inputs, x),
            tied=summary.tied(inputs, x),
            errors=from_plain(dict[str, Marginal], errors),
            worst_miss=self._worst_miss(screened),
            shift=posterior.shift,
            moved=moved,
            failing=float(np.mean(fit.surrogates.success(posterior.thinned) < 0.5)),
            within=self.within,
            warnings=self._warnings(posterior, fit),
        )
        answer = self._held_against_runs(answer, likelihood.joint)
        if last:
            return replace(answer, moved=lasting_move(moved, last.moved, fit, previous))
        return answer

    def _warnings(self, posterior: "ParameterPosterior", fit: "Fit") -> tuple[AnswerWarning, ...]:
        if fit.runs.complete:
            return ()
        if posterior.likelihood.joint.blind:
            message = "every run gave the same results, which does not prove them constant"
            return (AnswerWarning(MAYBE_CONSTANT, message),)
        if len(fit.runs) < self.pace.first(len(fit.runs.inputs.uncertain)) + MORE_RUNS:
            return (TOO_FEW_RUNS_WARNING,)
        return ()

    def is_precise(self, answer: MatchAnswer) -> bool:
        return (answer.moved or 0) <= MOST_MOVED and answer.shift <= self.within

    def next_points(self, fit: "Fit", batch: "Batch") -> None:
        from rpce_loop.goals.calibration.acquisition import add_posterior_points

        if posterior := self.posterior(fit):
            add_posterior_points(posterior, batch)

    def _miss(
        self, output: str, index: int, at: float | None, measured: float, predicted: float
    ) -> Miss:
        entry = self.measurements[output]
        return Miss(
            output=output,
            place=index + 1,
            file=entry["file"],
            line=entry["lines"][index] if entry["lines"] else None,
            at=at,
            measured=measured,
            predicted=predicted,
        )

    def _worst_miss(self, screened: "Screened") -> Miss:
        """The measurement, outliers apart, that the best draw misses by most of its errors."""
        posterior, outliers = screened
        likelihood, best = posterior.likelihood, posterior.worst[1]
        misses = np.abs(posterior.residuals.misses[best])
        k = int(misses.argmax())  # among the measurements of all outputs
        name = next(name for name, rows in likelihood.rows.items() if rows.start <= k < rows.stop)
        row = k - likelihood.rows[name].start
        left_out = [outlier.place for outlier in outliers if outlier.output == name]
        indices = np.delete(np.arange(len(self.measurements[name]["value"])), left_out)
        at = likelihood.measured[name].at
        miss = self._miss(
            name,
            int(indices[row]),
            at=None if at is None else float(at[row]),
            measured=float(likelihood.values[k]),
            predicted=float(posterior.predictions[best, k]),
        )
        return replace(miss, errors=float(misses[k]))
