"""A match to measurements in words."""

from itertools import combinations

from rpce_loop.campaign.record import Record
from rpce_loop.goals import Question
from rpce_loop.goals.calibration.goal import MOST_MOVED
from rpce_loop.study.ledger import Answer
from rpce_loop.views.questions.told import Listing, Mark, Told, verdict, with_unit
from rpce_loop.views.text import counted, listed, quantity

STRONG, MOST_PAIRS, MOST_LABELS = 0.3, 8, 3
MOST_OUTLIERS = 10  # that are listed; the JSON has them all
FAILING = 0.05  # of the posterior


class MatchWords:
    figure, logarithmic = "surrogate's effect", True
    caption = "How far the surrogate's errors could move the answer, in its standard deviations."

    def told(self, record: Record, question: Question, answer: Answer) -> Told:
        measured = question.written["match"]
        count = counted(sum(len(entry["value"]) for entry in measured.values()), "measurement")
        data, reasons = f"{count} of {listed([*measured])}", list(answer["doubts"])
        if answer["inputs"] is None:
            return Told(f"The match to {data} is not known yet.", [], verdict(answer, reasons), [])
        effect = (
            f"the surrogate's errors could move a mean or a spread by {answer['shift']:.2g} "
            "posterior standard deviations"
        )
        if answer["shift"] > (within := question.written["within"]):
            reasons.insert(0, f"{effect}, and the goal is {within:g}")
        elif (answer["moved"] or 0) > MOST_MOVED:
            reasons.append(
                f"the last batch moved a mean by {answer['moved']:.2g} standard deviations"
            )
        details = [f"It is settled: {effect.replace(' by ', ' by only ')}."] * answer["settled"]
        warnings = _misfit(record, answer) + verdict(answer, reasons) + _open(answer)
        verb = "explains" if answer["fits"] else "cannot explain"
        listings = [_inputs(record, answer), *_correlations(answer)]
        if outliers := answer.get("outliers"):
            warnings.insert(0, _outlier_warning(outliers))
            listings.insert(0, _outlier_listing(record, outliers))
            if answer["others_fit"]:
                verb += f" {len(outliers):,} of"
        return Told(f"The model {verb} the {data}.", details, warnings, listings)

    def brief(self, answer: Answer) -> str:
        if answer["inputs"] is None:
            return str(answer["doubts"][0])
        words = f"the surrogate could move the answer by {answer['shift']:.2g} standard deviations"
        if outliers := answer.get("outliers"):
            words += f"; {counted(len(outliers), 'outlier')} left out"
        return words if _others_fit(answer) else f"{words}; the model does not fit the data"

    def mark(self, answer: Answer) -> Mark | None:
        return None if answer["inputs"] is None else Mark(*[max(answer["shift"], 1e-3)] * 3)

    def row(self, answer: Answer) -> dict[str, str]:
        if answer["inputs"] is None:
            return {}
        return {self.figure: f"{answer['shift']:.2f}", "fits": "yes" if answer["fits"] else "no"}


def _others_fit(answer: Answer) -> bool:
    """Whether the model fits the measurements that are no outliers."""
    return bool(answer["fits"] or answer.get("others_fit"))


def _source(measurement: Answer) -> str:
    if measurement["line"] is None:
        return f"value {measurement['place']}"
    line = f"line {measurement['line']}"
    return f"{measurement['file']}: {line}" if measurement["file"] else line


def _where(measurement: Answer) -> str:
    name, at = measurement["output"], measurement["at"]
    return str(name) if at is None else f"{name} at {at:.6g}"


def _outlier_warning(outliers: list[Answer]) -> str:
    return (
        f"The figures leave out {counted(len(outliers), 'outlier')}, far from both the model and "
        "the other measurements. Remove any that is a faulty reading or a mark for a missing one; "
        "if it is real, the model lacks something."
    )


def _outlier_listing(record: Record, outliers: list[Answer]) -> Listing:
    rows = []
    for outlier in outliers[:MOST_OUTLIERS]:
        unit, measured = record.spec.units[outlier["output"]], outlier["measured"]
        predicted = outlier["predicted"]
        apart = min(abs(measured - predicted), abs(predicted))
        values = f"{measured:.10g} {unit}".rstrip(), quantity(predicted, unit, apart)
        rows.append((_source(outlier), _where(outlier), *values))
    title = "The outliers" if len(rows) == len(outliers) else f"The first {len(rows)} outliers"
    return Listing(title, ("where", "output", "measured", "the model gives"), rows)


def _misfit(record: Record, answer: Answer) -> list[str]:
    if _others_fit(answer):
        return []
    worst = answer["worst_miss"]
    unit, apart = record.spec.units[worst["output"]], abs(worst["measured"] - worst["predicted"])
    where, source = _where(worst), f" ({_source(worst)})" if worst.get("line") else ""
    measured, predicted = (quantity(worst[key], unit, apart) for key in ("measured", "predicted"))
    return [
        f"The best match misses by more than chance allows. It gives {predicted} for {where}, "
        f"which was measured as {measured}{source}. Check the units, the errors, the inputs' "
        "ranges and the model itself; the figures below do not hold."
    ]


def _open(answer: Answer) -> list[str]:
    """What the data leave open."""
    tied = {name for group in answer["tied"] for name in group}
    lines = []
    if alone := [name for name in answer["unidentified"] if name not in tied]:
        each = "its posterior is" if len(alone) == 1 else "their posteriors are"
        lines += [f"The data cannot identify {listed(alone)}: {each} much like the prior."]
    lines += [
        f"The data cannot identify {listed(group)} separately: they fix only a combination."
        for group in answer["tied"]
    ]
    for name, own in answer["inputs"].items():
        if modes := own.get("modes"):
            each = ", ".join(
                f"{quantity(m['median'], '', own['std'])} ({100 * m['share']:.0f} %)" for m in modes
            )
            lines += [f"{name} has separate solutions, near {each}; its mean may be none of them."]
    if answer["failing"] > FAILING:
        share = f"{100 * answer['failing']:.0f} %"
        lines += [f"{share} of the posterior lies where runs fail, and rests on an extrapolation."]
    return lines


def _inputs(record: Record, answer: Answer) -> Listing:
    errors = {f"error of {with_unit(record, n)}": own for n, own in answer["errors"].items()}
    rows = []
    for name, own in (
        {with_unit(record, n): o for n, o in answer["inputs"].items()} | errors
    ).items():
        if "shares" in own:
            ranked = sorted(own["shares"].items(), key=lambda pair: -pair[1])[:MOST_LABELS]
            words = ", ".join(f"{label} {100 * share:.0f} %" for label, share in ranked if share)
            rows.append((name, ranked[0][0], "-", words))
        else:
            mean, low, high = (
                quantity(v, "", 10 * own["std"]) for v in (own["mean"], *own["interval"])
            )
            rows.append((name, mean, f"{own['std']:.2g}", f"{low} to {high}"))
    return Listing("The posterior", ("input", "mean", "std", "90 % interval"), rows)


def _correlations(answer: Answer) -> list[Listing]:
    matrix = answer["correlations"]
    pairs = sorted(combinations(matrix, 2), key=lambda pair: -abs(matrix[pair[0]][pair[1]]))
    rows = [
        (f"{a} and {b}", f"{matrix[a][b]:+.2f}") for a, b in pairs if abs(matrix[a][b]) > STRONG
    ]
    return [
        Listing("Its strongest correlations", ("inputs", "correlation"), rows[:MOST_PAIRS])
    ] * bool(rows)
