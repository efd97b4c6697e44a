"""What to assume of a table's columns, where no campaign file describes them."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path

import numpy as np

from rpce_adapters.parsing.numbers import is_missing, is_number
from rpce_loop.arrays import Floats
from rpce_loop.campaign.definition.campaign_file import RESERVED
from rpce_loop.campaign.definition.fields import naming
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.results import labels_of
from rpce_loop.errors import MAX_INPUTS, InputError
from rpce_loop.goals.accuracy import DEFAULT_R2
from rpce_loop.inputs.assumed import (
    assume_distribution,
    bound_together,
    confounded,
    strong_correlations,
)
from rpce_loop.inputs.discrete import Choice, label_text
from rpce_loop.inputs.distributions import Distribution
from rpce_loop.inputs.space import as_inputs
from rpce_loop.study import Study, Value
from rpce_loop.study.plan import Plan
from rpce_loop.surrogate.cross_validation import FEWEST_POINTS
from rpce_loop.surrogate.settings import Settings
from rpce_loop.tables.curve_forms import wide_columns
from rpce_loop.tables.labels import Labels, holds_text, likely_slips, observed_choice, why_no_choice
from rpce_loop.tables.reader import SUMMARY, Column, Table, summing_up
from rpce_loop.tables.rows import Row
from rpce_loop.tables.runs import TableRuns

BOOKKEEPING = ("", "eval_id", "interface", "unnamed: 0", *RESERVED)
COUNTERS = ("id", "index", "idx", "no", "nr", "row", "case", "sample", "run_id")


def too_few(path: Path, points: int) -> InputError:
    return InputError(
        f"{path}: it has {points} distinct runs with a result; "
        f"cross-validation needs at least {FEWEST_POINTS}"
    )


def likely_inputs(table: Table, taken: set[int]) -> list[int]:
    """By the first rows, for telling which rows of a long table make one run."""
    rows = table.first_rows()
    return [
        place
        for place, name in enumerate(table.header or [])
        if place not in taken and not _only_labels(name, [cells[place] for cells in rows])
    ]


def assumed_study(
    table: Table,
    runs: TableRuns,
    responses: list[str],
    ignored: Sequence[str],
    taken: set[int],
    listener: Listener,
) -> Study:
    """`taken` are the places of the curves' columns."""
    rows = runs.rows
    if len(rows) < FEWEST_POINTS:
        raise too_few(table.path, len(rows))
    if table.header is None:
        table.header = [*(f"x{i + 1}" for i in range(table.width - len(responses))), *responses]
        listener.note(
            f"{table.path} has no header, so its columns are taken as {', '.join(table.header)}"
        )
    plain = [name for name in (*responses, *ignored) if not wide_columns(table, name)]
    taken = taken | {column.place for column in table.columns(plain)}
    found = (
        Column(name, place)
        for place, name in enumerate(table.header)
        if place not in taken and _is_input(table, name, [cells[place] for _, cells in rows])
    )
    columns = list(islice(found, MAX_INPUTS + 1))
    if len(columns) > MAX_INPUTS:
        raise InputError(f"{table.path}: the limit is {MAX_INPUTS} inputs; drop some with --ignore")
    table.columns([column.name for column in columns])  # refuses a name that is there twice
    runs.refuse_changes(table, columns, "name it with --response, or drop it with --ignore")
    values = {column.name: _assumption(table, rows, column, listener) for column in columns}
    fixed = {name: guess for name, guess in values.items() if not isinstance(guess, tuple)}
    guesses = {name: guess for name, guess in values.items() if isinstance(guess, tuple)}
    if not guesses:
        raise InputError(f"{table.path}: no column besides the response varies; add the inputs")
    assumed = {name: words for name, (_, words) in guesses.items()}
    listener.note(
        "No distributions were given (--inputs FILE.toml), so these are assumed, all independent:"
    )
    for name in values:
        shown = f"{value:g}" if isinstance(value := fixed.get(name), float) else label_text(value)
        listener.note(f"  {name}: {assumed.get(name) or f'constant, so fixed at {shown}'}")
    with naming(table.path):
        described = as_inputs(
            {name: distribution for name, (distribution, _) in guesses.items()}
        ).describe()
    units, targets = dict.fromkeys([*values, *responses], ""), dict.fromkeys(responses, DEFAULT_R2)
    study = Study(
        inputs=described,
        fixed=dict(fixed),
        order=[*values],
        units=units,
        targets={**targets},
        plan=Plan(),
        surrogate=asdict(Settings()),
    )
    return replace(study, assumed=assumed)


def _assumption(
    table: Table, rows: list[Row], column: Column, listener: Listener
) -> Value | tuple[Distribution | Choice, str]:
    """A column's one value; or its distribution, with that in words."""
    cells, place = [row[column.place] for _, row in rows], f"{table.path}: column '{column.name}'"
    if not holds_text(cells):
        values = table.values(rows, [column])[:, 0]
        return assume_distribution(values) if np.ptp(values) else float(values[0])
    if problem := why_no_choice(cells):
        raise InputError(
            f"{place} holds text that {problem}. Drop it with --ignore '{column.name}'"
        )
    try:
        choice, words = observed_choice(cells)
    except InputError as error:
        raise InputError(f"{place}: {error}; drop it with --ignore '{column.name}'") from None
    if column.place == 0:
        _check_row_labels(table, rows, listener)
    for slip, meant in likely_slips(cells)[:5]:
        listener.warn(f"{place} has '{slip}' beside '{meant}'; they count as two choices")
    table.labels[column.name] = choice.values
    return (choice, words) if len(choice.values) > 1 else choice.values[0]


def _check_row_labels(table: Table, rows: list[Row], listener: Listener) -> None:
    """In the first column, a label can be mistaken for a comment, and a total for a label."""
    (line, (last, *_)), others = rows[-1], [cells[0] for _, cells in rows[:-1]]
    if SUMMARY.fullmatch(last.strip()) and last not in others:
        raise summing_up(table.path, line, last.strip())
    for line, cells in table.commented_rows()[:1]:
        listener.warn(
            f"{table.path}: line {line} and any like it are left out as comments; "
            f"if '{cells[0][:40]}' is a choice, put another column first"
        )


def _is_input(table: Table, name: str, cells: list[str]) -> bool:
    """False for what only numbers or labels the runs. Nameless data are refused."""
    if not name and not _counts(cells) and any(map(is_number, cells)):
        raise InputError(f"{table.path}: a column of numbers has no name; name it in the header")
    return not (_only_labels(name, cells) or all(map(is_missing, cells)))


def _only_labels(name: str, cells: list[str]) -> bool:
    return name.lower() in BOOKKEEPING or (name.lower() in COUNTERS and _counts(cells))


def _counts(cells: list[str]) -> bool:
    return all(cell.strip().isdecimal() for cell in cells) and len(set(cells)) == len(cells)


def warn_of_bonds(x: Floats, study: Study, listener: Listener) -> None:
    """Where the runs deny the independence that is assumed."""
    labels, names = labels_of(study), study.input_names
    _warn_of_confounding(x, names, labels, listener)
    if not study.inputs["correlations"]:
        numeric = [i for i, name in enumerate(names) if name not in labels]
        _warn_of_dependence(x[:, numeric], [names[i] for i in numeric], listener)


def _warn_of_confounding(x: Floats, names: list[str], labels: Labels, listener: Listener) -> None:
    if pairs := confounded(x, names, labels):
        listener.warn(
            f"these columns go together: {', '.join(map(' and '.join, pairs[:5]))}. The runs "
            "cannot tell their effects apart, and the indices and statistics treat inputs as "
            "independent; drop one of each pair with --ignore, or add runs that mix them"
        )


def _warn_of_dependence(x: Floats, names: list[str], listener: Listener) -> None:
    if pairs := strong_correlations(x, names):
        listed = ", ".join(f"{a} and {b} ({rho:+.2f})" for a, b, rho in pairs[:5])
        listener.warn(
            f"these columns are strongly dependent (rank correlation): {listed}. The indices and "
            "statistics treat inputs as independent, so they mislead here; state the correlations "
            "in a campaign file, and pass it with --inputs"
        )
    elif bound := bound_together(x, names):
        listener.warn(
            f"the columns {', '.join(bound)} are dependent: each all but follows from the others, "
            "as fractions that sum to 1 do. The indices and statistics treat inputs as "
            "independent, so they mislead here; drop one of them with --ignore"
        )
