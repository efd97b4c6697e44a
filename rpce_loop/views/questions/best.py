"""A best case in words."""

from rpce_loop.campaign.record import Record, Value
from rpce_loop.goals import Question
from rpce_loop.goals.optimisation.goal import caution_about, scale_of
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
from rpce_loop.views.text import listed, quantity

MOST_OUTPUTS = 24


def _objective(answer: Answer) -> tuple[str, str]:
    return (
        ("lowest", answer["minimise"]) if "minimise" in answer else ("highest", answer["maximise"])
    )


def _value(answer: Answer, value: float, unit: str = "") -> str:
    return quantity(value, unit, scale_of(answer))


def _gain(answer: Answer, unit: str = "") -> str:
    wild = answer["gain"] > 10 * scale_of(answer)
    return "much" if wild else f"{answer['gain']:.2g} {unit}".rstrip()


def _share(answer: Answer) -> str:
    if scale_of(answer) < answer["std"]:
        return f"{answer['within']:g} of the spread of the better results"
    return f"{answer['within']:g} standard deviations"


class BestWords:
    figure, logarithmic = "best run", False
    caption = "The best run after each batch. Its bar reaches as far as a better one may lie."

    def told(self, record: Record, question: Question, answer: Answer) -> Told:
        (extreme, objective), conditions = _objective(answer), " and ".join(answer["subject_to"])
        subject = f"The {extreme} {objective}" + f" with {conditions}" * bool(conditions)
        unit, reasons = record.spec.units.get(objective.strip(" `"), ""), list(answer["doubts"])
        if answer["std"] is None:
            return Told(f"{subject} is not known yet.", [], verdict(answer, reasons), [])
        details, shown, title = list[str](), answer, "Its"
        if answer["value"] is None:
            headline = f"Nothing feasible was found: no run has {conditions or 'a value'}."
            reasons.insert(0, "more runs may still find something")
            if shown := answer["nearest_miss"]:
                title, unmet = "The nearest miss's", listed(shown["unmet"])
                details += [f"The nearest miss is run {shown['run']}, which fails {unmet}."]
        elif answer["run"] is None:
            headline = f"{subject} is predicted to be {_value(answer, answer['value'], unit)}."
            reasons.insert(0, "no run confirms it yet")
            if made := answer["best_run"]:
                value = _value(answer, made["value"], unit)
                details += [f"The best so far is {value}, in run {made['run']}."]
        else:
            value, left = _value(answer, answer["value"], unit), _gain(answer, unit)
            headline = f"{subject} is {value}, in run {answer['run']}."
            allowed = f"{answer['within'] * scale_of(answer):.2g} {unit}".rstrip()
            goal = f"the goal is {allowed} ({_share(answer)})"
            if answer["settled"]:
                details += [f"It is settled: at 90 %, at most {left} is left to gain, and {goal}."]
            elif not question.settled(answer | {"doubts": []}):
                reasons.insert(0, f"{left} may be left to gain, and {goal}")
        listings = _listings(record, shown, title, answer["ranges"]) if shown else []
        if record.spec.inputs["correlations"]:
            details += ["Each input is searched over its own range, whatever the correlations."]
        warnings = verdict(answer, reasons)
        if caution := caution_about(answer):
            warnings.append(caution)
        return Told(headline, details, warnings, listings)

    def brief(self, answer: Answer) -> str:
        if not (made := answer["best_run"]):
            return "no feasible run yet" if answer["std"] is not None else answer["doubts"][0]
        words = (
            f"{_objective(answer)[0]} {_value(answer, made['value']):<11} in run {made['run']:<4}"
        )
        return f"{words} {_gain(answer)} may be left to gain"

    def mark(self, answer: Answer) -> Mark | None:
        if not (made := answer["best_run"]):
            return None
        value, gain = made["value"], min(answer["gain"], 2 * scale_of(answer))
        return Mark(
            value, *((value - gain, value) if "minimise" in answer else (value, value + gain))
        )

    def row(self, answer: Answer) -> dict[str, str]:
        if not (made := answer["best_run"]):
            return {}
        value = _value(answer, made["value"])
        return {
            _objective(answer)[0]: value,
            "in run": str(made["run"]),
            "left to gain": _gain(answer),
        }


def _listings(record: Record, point: Answer, title: str, ranges: Answer) -> list[Listing]:
    spreads = spreads_of(record)

    def row(name: str, value: Value) -> list[str]:
        return [with_unit(record, name), value_words(value, spreads[name])]

    def span(name: str) -> list[str]:
        ends = (quantity(end, "", spreads[name]) for end in ranges.get(name, ()))
        return [" to ".join(ends) or "all"] * bool(ranges)

    inputs = [row(name, value) + span(name) for name, value in point["inputs"].items()]
    outputs = [row(name, value) for name, value in point["outputs"].items() if value is not None]
    kind = "value" if point["run"] else "predicted"
    listings = [
        Listing(f"{title} inputs", ("input", "value", *["searched"] * bool(ranges)), inputs),
        Listing(f"{title} outputs", ("output", kind), outputs[:MOST_OUTPUTS]),
    ]
    return [listing for listing in listings if listing.rows]
