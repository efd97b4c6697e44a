"""A chance in words."""

import math

from rpce_loop.campaign.record import Record
from rpce_loop.formulas.events import parse_event
from rpce_loop.goals import Question
from rpce_loop.study.ledger import Answer
from rpce_loop.views.questions.told import (
    Listing,
    Mark,
    Told,
    spreads_of,
    value_words,
    verdict,
    with_unit,
)
from rpce_loop.views.text import counted
from rpce_loop.views.wording import calibration_lines

MOST_COLUMNS = 4


def chance_words(chance: float) -> str:
    """Three digits of the chance, or of what it lacks to 1."""
    if 0.9 < chance < 1:
        return f"{chance:.{min(2 - math.floor(math.log10(1 - chance)), 15)}f}"
    return f"{chance:.2e}".replace("e-0", "e-") if 0 < chance < 0.01 else f"{chance:.3g}"


def _interval(figures: Answer) -> str:
    low, high = figures["interval"]
    return "exact" if low == high else f"{chance_words(low)} to {chance_words(high)}"


def _estimate(answer: Answer) -> str:
    sides = {"upper": "below ", "lower": "above "}
    return (sides[bound["side"]] if (bound := answer["bound"]) else "") + chance_words(
        answer["probability"]
    )


def _width(answer: Answer) -> str:
    value, (low, high) = answer["probability"], answer["interval"]
    share = max(value - low, high - value) / (value or 1)
    return f"±{math.ceil(1000 * share) / 10:.3g} %" if share < 1 else "over 100 %"


class ChanceWords:
    figure, logarithmic = "chance", True
    caption = "The estimate after each batch of runs."

    def told(self, record: Record, question: Question, answer: Answer) -> Told:
        subject, within = f"The chance of {answer['event']}", question.written["within"]
        if answer["probability"] is None:
            return Told(f"{subject} is not known yet.", [], verdict(answer, answer["doubts"]), [])
        reasons, details = list(answer["doubts"]), list[str]()
        if answer["bound"]:
            headline, details = f"{subject} is {_estimate(answer)}.", _basis(answer["bound"])
            reasons.insert(0, "that is only a bound")
        else:
            span = _interval(answer)
            span = span if span == "exact" else f"90 % interval: {span}"
            headline = f"{subject} is {_estimate(answer)} ({span})."
            asked = f"±{100 * within:.3g} %"
            if answer["settled"]:
                details += [f"It is settled: the interval lies within {asked}."]
            elif answer.get("noisy"):
                pass  # the interval is as wide as the noise makes it, which the doubts say
            elif not question.settled(answer | {"doubts": [], "moved": None}):
                reasons.insert(0, f"the interval reaches {_width(answer)}, and the goal is {asked}")
            elif (answer["moved"] or 0) > within:
                reasons += [f"the last batch moved it by {100 * answer['moved']:.0f} %"]
            if (index := answer["reliability_index"]) is not None:
                one_in = float(f"{1 / answer['probability']:.2g}")
                reliability = f"That is 1 in {one_in:,.0f}. "
                details += [reliability * (index > 1.3) + f"The reliability index is {index:.2f}."]
        details += calibration_lines(record)
        warnings = (
            verdict(answer, reasons) + _noise(answer.get("noisy")) + _failures(answer["failures"])
        )
        return Told(
            headline, details, warnings, [*_likeliest(record, answer), *_near(record, answer)]
        )

    def brief(self, answer: Answer) -> str:
        if answer["probability"] is None:
            return "no chance yet: " + answer["doubts"][0]
        if answer["bound"]:
            return f"chance {_estimate(answer)}; no region found"
        # Doubts are shown where the width alone would mislead about what is left to do.
        value, (low, high) = answer["probability"], answer["interval"]
        is_narrow = max(value - low, high - value) <= answer["within"] * value
        is_held_up = is_narrow or answer.get("noisy") or (answer["failures"] or {}).get("decisive")
        runs, hidden = answer["runs"], answer["doubts"] if is_held_up else []
        return (
            f"chance {_estimate(answer):<8} {f'({_interval(answer)})':<22} {_width(answer):<11} "
            f"{counted(runs['inside'], 'run')} in the event" + "".join(f"; {w}" for w in hidden)
        )

    def mark(self, answer: Answer) -> Mark | None:
        if answer["probability"] is None:
            return None
        return Mark(None if answer["bound"] else answer["probability"], *answer["interval"])

    def row(self, answer: Answer) -> dict[str, str]:
        if answer["probability"] is None:
            return {}
        return {
            "chance": _estimate(answer),
            "90 % interval": "-" if answer["bound"] else _interval(answer),
            "runs in the event": str(answer["runs"]["inside"]),
        }


def _basis(bound: Answer) -> list[str]:
    where = "happens" if bound["side"] == "upper" else "does not happen"
    if bound["rests_on"] == "runs":
        return ["Every run gave the same outcome, so the bound rests on their number alone."]
    return [
        f"No region was found where it {where}. The bound rests on the surrogate, with three of "
        "its error bars, out to two standard deviations of the inputs beyond the runs.",
        f"A narrow peak that no run has touched could still have a chance of "
        f"{bound['runs_alone']:.2g}.",
    ]


def _noise(readings: Answer | None) -> list[str]:
    if not readings:
        return []
    plain = readings["without_noise"]
    figure = chance_words(plain) if 0 < plain < 1 else f"about {plain:g}"
    return [
        f"That chance includes noise like that of the runs. Without it the chance is {figure}, "
        "and the interval holds both. More runs will not settle it: remove the noise's cause, or "
        "make what the solver draws at random an input."
    ]


def _failures(failures: Answer | None) -> list[str]:
    if not failures:
        return []
    counted_in, left_out = (
        f"{chance_words(own['probability'])} ({_interval(own)})"
        for own in (failures["counted"], failures["left_out"])
    )
    runs = f"{counted(failures['near'], 'run')} failed" if failures["near"] else "Runs would fail"
    return [
        f"{runs} in the event or near its limit, where the estimate extrapolates. If a failure "
        f"counts as the event, the chance is {counted_in}. If it never does, it is {left_out}."
    ]


def _likeliest(record: Record, answer: Answer) -> list[Listing]:
    point, spreads = answer["likeliest"] or {}, spreads_of(record)
    rows = [(with_unit(record, n), value_words(v, spreads[n])) for n, v in point.items()]
    return [Listing("The likeliest inputs in the event", ("input", "value"), rows)] * bool(rows)


def _near(record: Record, answer: Answer) -> list[Listing]:
    spec, runs, spreads = record.spec, answer["runs"], spreads_of(record)
    used = parse_event(answer["event"], spec.scope, spec.limits).names
    named = [*used, *spec.scope.needs(*used)]
    names = [n for n in dict.fromkeys(named) if n in spec.targets and n not in spec.axes]
    rows = [
        (
            str(own["run"]),
            *(value_words(y[n], spreads[n]) for n in names[:MOST_COLUMNS]),
            "yes" if own["inside"] else "no",
        )
        for own in runs["nearest"]
        for y in [dict(zip(spec.targets, record.runs[own["run"] - 1].y, strict=True))]
    ]
    header = ("run", *(with_unit(record, n) for n in names[:MOST_COLUMNS]), "in the event")
    title = f"Of {counted(runs['inside'], 'run')} in the event and {runs['outside']} outside"
    return [Listing(f"{title}, the nearest to its limit", header, rows)] * bool(rows)
