"""How a learner or a campaign shows itself in a notebook."""

from collections.abc import Iterable

from rpce_loop.display import ACCURACY_HEADER, accuracy_row, brief, html_table
from rpce_loop.study.ledger import Ledger
from rpce_loop.study.runs import FAILED, OK, PENDING


def ledger_html(ledger: Ledger, title: str, notices: Iterable[str] = ()) -> str:
    """The counts of the runs, and the last fit's figures."""
    counts = ", ".join(f"{len(ledger.having(word))} {word}" for word in (OK, FAILED, PENDING))
    state = "The goal is met" if ledger.converged else "The goal is not met"
    lines = [f"{title}: runs {counts}. {state}."]
    if ledger.scores and (verdict := ledger.verdict):
        figures = verdict.answer.key_figures | {"settled": verdict.settled}
        lines += [f"{key}: {brief(value)}" for key, value in figures.items() if value is not None]
    rows = [
        accuracy_row(name, score.mean, score.std, score.r2_dcv, score.r2_lower)
        for name, score in ledger.scores.items()
    ]
    return html_table([*lines, *notices], ACCURACY_HEADER, rows)
