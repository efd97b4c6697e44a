"""The question of which inputs explain some measurements."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from rpce_loop.errors import InputError, Unanswerable
from rpce_loop.goals.calibration.measurements import MAX_MEASUREMENTS, check_entry, tidy_entry
from rpce_loop.study.ledger import Answer, Setting
from rpce_loop.study.plan import Pace

if TYPE_CHECKING:
    from rpce_loop.acquisition.batch import Batch
    from rpce_loop.goals.calibration.outliers import Screened
    from rpce_loop.goals.calibration.posterior import ParameterPosterior
    from rpce_loop.loop.fits import Fit
    from rpce_loop.posterior.joint import JointPosterior

USUAL_WITHIN = 0.1
FIGURES = (
    *("inputs", "correlations", "fits", "unidentified", "tied", "errors", "worst_miss"),
    *("shift", "moved", "failing", "outliers", "others_fit"),
)
MORE_RUNS = 4  # beyond the first design's size, before error bars are believed
MOST_MOVED = 0.5  # posterior standard deviations, by the last batch


class Match:
    """The inputs' posterior, given `measurements` by output: a number, a list of repeats, or a
    mapping with "value", "error" and, on a curve, "at". `error` serves those that have none.

    It is settled once the surrogate's errors can move no mean or standard deviation by more than
    `within` posterior standard deviations.
    """

    measurements: dict[str, Answer]
    within: float
    command: ClassVar[str] = "calibrate"
    pace: ClassVar[Pace] = Pace(
        lambda inputs: max(10, min(2 * inputs + 4, inputs + 14)), 0.1, least=3
    )

    def __init__(
        self, measurements: Mapping[str, Any], error: Any = None, within: float = USUAL_WITHIN
    ) -> None:
        if not isinstance(measurements, Mapping) or not measurements:
            example = '{"y": {"value": 0.081, "error": 0.002}}'
            raise InputError(f"match: give measurements by output, as in {example}")
        if not isinstance(within, Real) or not 0 < within < 1:
            raise InputError(
                "within: give a share of a posterior standard deviation between 0 and 1, "
                f"such as 0.1, not {within!r}"
            )
        self.measurements = {str(n): tidy_entry(n, own, error) for n, own in measurements.items()}
        self.within = float(within)
        if sum(len(own["value"]) for own in self.measurements.values()) > MAX_MEASUREMENTS:
            raise InputError(f"match: the limit is {MAX_MEASUREMENTS:,} measurements; average some")

    def __repr__(self) -> str:
        return f"<Match of {', '.join(self.measurements)}, within {self.within}>"

    @property
    def written(self) -> Answer:
        return {"match": self.measurements, "within": self.within}

    @property
    def names(self) -> list[str]:
        return list(self.measurements)

    def check(self, setting: Setting) -> None:
        for name, entry in self.measurements.items():
            check_entry(name, entry, setting)

    def posterior(self, fit: "Fit") -> "ParameterPosterior | None":
        return screened.posterior if (screened := self._screened(fit)) else None

    def _screened(self, fit: "Fit") -> "Screened | None":
        """None while an output that was measured has no model."""
        from rpce_loop.goals.calibration.likelihood import Measurements
        from rpce_loop.goals.calibration.outliers import screened_posterior

        def measured(name: str, entry: Answer) -> Measurements:
            at = entry["at"]
            if name in fit.study.curves and not at:  # a value for every place
                axis = getattr(fit.models[name], "axis", None)
                at = range(len(entry["value"])) if axis is None else axis
            errors, places = (
                None if own is None else np.array(own) for own in (entry["error"], at)
            )
            return Measurements(np.array(entry["value"]), errors, places)

        key = repr(self.measurements)
        if key not in fit.worked_out and not fit.surrogates.lacking(self.measurements):
            try:
                self.check(fit.setting)
            except InputError as error:
                raise Unanswerable(f"goal.{error}") from None
            given = {name: measured(name, entry) for name, entry in self.measurements.items()}
            fit.worked_out[key] = screened_posterior(fit.surrogates, given)
        return fit.worked_out.get(key)

    def joint(self, fit: "Fit") -> "JointPosterior | None":
        return posterior.likelihood.joint if (posterior := self.posterior(fit)) else None

    def answer(self, fit: "Fit | None", last: Answer | None = None) -> Answer:
        answer: Answer = dict.fromkeys(FIGURES) | {"within": self.within}
        if not (fit and (screened := self._screened(fit))):
            return answer | {"doubts": ["there is no model yet of all that was measured"]}
        from rpce_loop.goals.calibration import summary as findings

        posterior, outliers = screened
        inputs, x, likelihood = fit.runs.inputs, posterior.x, posterior.likelihood
        sizes = {
            name: posterior.residuals.sizes[:, likelihood.rows[name].start]
            for name in likelihood.unknown
        }
        answer |= {
            "inputs": findings.input_figures(inputs, x),
            "correlations": findings.correlations(inputs, x),
            "fits": posterior.fits and not outliers,
            "outliers": [self._named(*outlier) for outlier in outliers],
            "others_fit": posterior.fits,
            "unidentified": findings.unidentified(inputs, x),
            "tied": findings.tied(inputs, x),
            "errors": {name: findings.figures_of(own) for name, own in sizes.items()},
            "worst_miss": self._worst_miss(screened),
            "shift": posterior.shift,
            "failing": float(np.mean(fit.surrogates.success(posterior.witnesses) < 0.5)),
            "doubts": self._doubts(posterior, fit),
        }
        if last and last["inputs"] and not fit.runs.complete:
            answer["moved"] = findings.moved(inputs, answer["inputs"], last["inputs"])
        return answer

    def _doubts(self, posterior: "ParameterPosterior", fit: "Fit") -> list[str]:
        if fit.runs.complete:
            return []
        if posterior.likelihood.joint.blind:
            return ["every run gave the same results, which does not prove them constant"]
        if len(fit.runs) < self.pace.first(len(fit.runs.inputs.uncertain)) + MORE_RUNS:
            return ["there are too few runs to vouch for the error bars"]
        return []

    def settled(self, answer: Answer) -> bool:
        steady = (answer["moved"] or 0) <= MOST_MOVED
        return not answer["doubts"] and steady and answer["shift"] <= self.within

    def next_points(self, fit: "Fit", batch: "Batch") -> None:
        from rpce_loop.goals.calibration.acquisition import add_matched_points

        if posterior := self.posterior(fit):
            add_matched_points(posterior, batch)

    def _named(
        self, output: str, place: int, at: float | None, measured: float, predicted: float
    ) -> Answer:
        """A measurement as users find it: by its file and line, or by its place from 1."""
        entry = self.measurements[output]
        return {
            "output": output,
            "place": place + 1,
            "file": entry["file"],
            "line": entry["lines"][place] if entry["lines"] else None,
            "at": at,
            "measured": measured,
            "predicted": predicted,
        }

    def _worst_miss(self, screened: "Screened") -> Answer:
        """The measurement, outliers apart, that the best draw misses by most of its errors."""
        posterior, outliers = screened
        likelihood, best = posterior.likelihood, posterior.worst[1]
        k = int(np.abs(misses := posterior.residuals.misses[best]).argmax())
        name = next(name for name, rows in likelihood.rows.items() if rows.start <= k < rows.stop)
        left_out = [outlier.place for outlier in outliers if outlier.output == name]
        places = np.delete(np.arange(len(self.measurements[name]["value"])), left_out)
        row, at = k - likelihood.rows[name].start, likelihood.measured[name].at
        measured, predicted = float(likelihood.values[k]), float(posterior.predictions[best, k])
        where = None if at is None else float(at[row])
        named = self._named(name, int(places[row]), where, measured, predicted)
        return named | {"errors": float(abs(misses[k]))}
