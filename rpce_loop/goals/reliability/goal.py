"""The question of how likely an event is."""

from dataclasses import dataclass
from math import isnan
from numbers import Real
from statistics import NormalDist
from typing import TYPE_CHECKING, ClassVar

from rpce_loop.errors import InputError
from rpce_loop.formulas.events import parse_event
from rpce_loop.formulas.tokens import names_written
from rpce_loop.study.ledger import Answer, Setting
from rpce_loop.study.plan import Pace

if TYPE_CHECKING:
    from rpce_loop.acquisition.batch import Batch
    from rpce_loop.goals.reliability.estimate import Reliability
    from rpce_loop.goals.reliability.limit_state import LimitState
    from rpce_loop.loop.fits import Fit
    from rpce_loop.posterior.joint import JointPosterior
    from rpce_loop.posterior.statistics import Estimate

MORE_FIELDS = ("bound", "failures", "runs", "moved", "noisy")
NEAREST_RUNS = 3  # on each side of the limit
FEWEST_NEAR = 4  # runs beyond the first design's size, before error bars are believed


@dataclass(frozen=True)
class Chance:
    """The chance of an `event`, such as "y > 0.14". It is settled once its 90 % interval lies
    `within` this share of the estimate, and the last batch has moved it by no more."""

    event: str
    within: float = 0.1
    command: ClassVar[str] = "chance"
    pace: ClassVar[Pace] = Pace(lambda inputs: max(10, inputs + 6), 0.07, 1.5, least=3)

    def __post_init__(self) -> None:
        if not isinstance(self.event, str) or not self.event.strip():
            raise InputError(f'chance: give a condition such as "y > 3", not {self.event!r}')
        if not isinstance(self.within, Real) or not 0 < self.within < 1:
            raise InputError(
                f"within: give a share between 0 and 1, such as 0.1 for ±10 %, not {self.within!r}"
            )

    @property
    def written(self) -> Answer:
        return {"chance": " ".join(self.event.strip().splitlines()), "within": float(self.within)}

    @property
    def names(self) -> list[str]:
        return names_written(self.event)

    def check(self, setting: Setting) -> None:
        try:
            parse_event(self.event, setting.scope, setting.limits)
        except InputError as error:
            raise InputError(f"chance: {error}") from None

    def reliability(self, fit: "Fit") -> "Reliability | None":
        """None while an output that the event needs has no model."""
        from rpce_loop.goals.reliability.estimate import estimate_reliability

        event = parse_event(self.event, fit.study.scope, fit.study.limits)
        if self not in fit.worked_out and not fit.surrogates.lacking(event.names):
            fit.worked_out[self] = estimate_reliability(fit.surrogates, event, self.within)
        return fit.worked_out.get(self)

    def joint(self, fit: "Fit") -> "JointPosterior | None":
        return reliability.sampled.event.joint if (reliability := self.reliability(fit)) else None

    def answer(self, fit: "Fit | None", last: Answer | None = None) -> Answer:
        figures = ("probability", "interval", "reliability_index", "likeliest", *MORE_FIELDS)
        answer: Answer = {"event": self.written["chance"], **dict.fromkeys(figures)}
        answer["within"] = self.written["within"]
        if not (fit and (reliability := self.reliability(fit))):
            return answer | {"doubts": ["there is no model yet of all that the event needs"]}
        from rpce_loop.goals.reliability.design_point import design_point

        sampled, inputs = reliability.sampled, fit.runs.inputs
        answer |= _figures(reliability.estimate) | {"doubts": self._doubts(reliability, fit)}
        answer["runs"] = _runs_about(sampled.event, fit)
        if reliability.without_noise is not None:
            answer["noisy"] = {"without_noise": reliability.without_noise}
        elif not sampled.found:
            end = reliability.estimate.low if sampled.event.flipped else reliability.estimate.high
            side, blind = (
                "lower" if sampled.event.flipped else "upper",
                sampled.event.joint.blind,
            )
            basis = {"rests_on": "runs" if blind else "surrogate", "runs_alone": sampled.unseen}
            answer |= {"probability": end, "bound": {"side": side, **basis}}
        if 0 < answer["probability"] < 1:
            answer["reliability_index"] = -NormalDist().inv_cdf(answer["probability"]) + 0.0
        if sampled.found and (x := design_point(sampled.event, sampled.sample)) is not None:
            answer["likeliest"] = inputs.by_name(x)
        if own := reliability.readings:
            readings = {"counted": _figures(own.counted), "left_out": _figures(own.left_out)}
            answer["failures"] = {"near": own.near, "decisive": own.decisive, **readings}
        before = last["probability"] if last and sampled.found and not sampled.exact else None
        answer["moved"] = abs(before / answer["probability"] - 1) if before else None
        return answer

    def _doubts(self, reliability: "Reliability", fit: "Fit") -> list[str]:
        """What, besides the interval's width, keeps the answer from being settled."""
        sampled, doubts = reliability.sampled, []
        event, needed = sampled.event, self.pace.first(len(fit.runs.inputs.uncertain))
        if event.undefined:
            doubts += [f"the formula has no value for {100 * event.undefined:.2g} % of the inputs"]
        if reliability.readings and reliability.readings.decisive:
            doubts += [
                f"the solver fails along {100 * reliability.readings.hidden:.0f} % of the limit, "
                'so add "or failed" or "and not failed" to the event, to say what a failure means'
            ]
        if reliability.without_noise is not None:
            return [*doubts, "the output is noisy, and the chance depends on that noise"]
        if not sampled.found and sampled.sides[0]:
            where = "outside" if event.flipped else "in"
            doubts += [f"some runs lie {where} the event, where the surrogate shows no region"]
        if sampled.exact or not sampled.found:
            return doubts
        if event.joint.marginals:
            if not all(sampled.sides):
                words = "in" if sampled.sides[event.flipped] is False else "outside"
                doubts += [f"no run lies {words} the event yet, so this is an extrapolation"]
            elif len(event.joint.run_points) < needed + FEWEST_NEAR:
                doubts += ["there are too few runs to vouch for the error bars"]
            elif len((exploration := sampled.exploration(fit.surrogates.visited)).leads):
                doubts += ["a lone run lies in the event, where the others did not foresee it"]
            elif not exploration.done:
                doubts += ["in some directions no run lies as far out as the event does"]
        return doubts

    def settled(self, answer: Answer) -> bool:
        if answer["doubts"] or answer["bound"] or (answer["moved"] or 0) > self.within:
            return False
        value, (low, high) = answer["probability"], answer["interval"]
        return bool(value * (1 - self.within) <= low and high <= value * (1 + self.within))

    def next_points(self, fit: "Fit", batch: "Batch") -> None:
        from rpce_loop.goals.reliability.acquisition import add_limit_points

        # Where noise decides, the event happens far from its limit too, and plain points show that.
        if (reliability := self.reliability(fit)) and reliability.without_noise is None:
            add_limit_points(reliability.sampled, batch)


def _runs_about(event: "LimitState", fit: "Fit") -> Answer:
    margins = event.stored_margins()
    if event.joint.asks_failure:
        of_failed = event.run_margins[len(event.joint.run_points) :]
        margins |= dict(zip(fit.failed, -of_failed if event.flipped else of_failed, strict=True))
    ranked = sorted((margin, number) for number, margin in margins.items() if not isnan(margin))
    outside, inside = ([n for m, n in ranked if side * m > 0] for side in (-1, 1))
    nearest = [*outside[-NEAREST_RUNS:], *inside[:NEAREST_RUNS]]
    return {
        "inside": len(inside),
        "outside": len(outside),
        "nearest": [{"run": number, "inside": number in inside} for number in nearest],
    }


def _figures(estimate: "Estimate") -> Answer:
    return {"probability": estimate.value, "interval": [estimate.low, estimate.high]}
