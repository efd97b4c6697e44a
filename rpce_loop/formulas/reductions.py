"""The parts of a formula that make one number of curves, such as max(v), under names of their own.

Each run has its own value of such a part, so it can be modelled and validated as an output is.
"""

from dataclasses import replace

from rpce_loop.formulas.formula import Formula, FormulaStep
from rpce_loop.formulas.operations import makes_one_number


def split_reductions(formula: Formula) -> tuple[Formula, dict[str, Formula]]:
    """The formula with a name in place of each outermost reduction, and those by their names."""
    spans: dict[int, int] = {}  # of the steps, from a reduction's first to its last
    starts: list[int] = []  # of each value on the stack
    for place, (symbol, taken, _) in enumerate(formula.steps):
        if not taken:
            starts.append(place)
            continue
        del starts[len(starts) - taken + 1 :]
        if makes_one_number(symbol, taken):
            spans = {first: last for first, last in spans.items() if first < starts[-1]}
            spans[starts[-1]] = place
    steps, parts = list(formula.steps), {}
    for first, last in reversed(spans.items()):
        part = _with_steps(formula, steps[first : last + 1])
        # A line break keeps it apart from every name that a user can write.
        name = f"\n{part.steps}{part.texts}"
        parts[name] = replace(part, kind="number")
        steps[first : last + 1] = [FormulaStep(name)]
    named = replace(formula, used={**formula.used, **dict.fromkeys(parts, "number")})
    return _with_steps(named, steps), parts


def _with_steps(formula: Formula, steps: list[FormulaStep]) -> Formula:
    names = {step.symbol for step in steps if not step.taken}
    used = {name: kind for name, kind in formula.used.items() if name in names}
    return replace(formula, steps=tuple(steps), used=used)
