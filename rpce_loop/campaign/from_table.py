"""A campaign from a table of runs alone."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path

import numpy as np

from rpce_adapters.parsing.numbers import is_missing, is_number
from rpce_loop.arrays import Floats
from rpce_loop.campaign.by_hand import fit_and_settle
from rpce_loop.campaign.definition.campaign_file import RESERVED, naming, read_definition
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.record import Record, Spec
from rpce_loop.campaign.results import made_runs, read_results
from rpce_loop.campaign.store.failures import machine_failures
from rpce_loop.campaign.store.file import Store
from rpce_loop.campaign.store.fits import loop_of
from rpce_loop.campaign.store.lock import locked
from rpce_loop.campaign.store.paths import store_path
from rpce_loop.errors import MAX_INPUTS, MAX_OUTPUTS, MAX_RUNS, InputError
from rpce_loop.inputs.assumed import assume_law, bound_together, strong_correlations
from rpce_loop.inputs.space import as_inputs
from rpce_loop.learner.goals.r2 import DEFAULT_R2
from rpce_loop.learner.ledger import OK
from rpce_loop.learner.plan import DEFAULT_MAX_RUNS, Plan
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.validation import FEWEST_POINTS
from rpce_loop.tables.reader import Column, Table, open_table
from rpce_loop.tables.rows import Row

BOOKKEEPING = ("", "eval_id", "interface", "unnamed: 0", *RESERVED)
COUNTERS = ("id", "index", "idx", "no", "nr", "row", "case", "sample", "run_id")


def fit_table(
    path: Path,
    responses: Sequence[str],
    ignored: Sequence[str],
    listener: Listener,
    *,
    inputs: Path | None = None,
    output: Path | None = None,
    sheet: str = "",
) -> Path:
    """Fit the table, with the distributions of the campaign file `inputs` or with assumed ones."""
    target = store_path(path.with_suffix(".toml"), output)
    responses = list(dict.fromkeys(responses))
    if len(responses) > MAX_OUTPUTS:
        raise InputError(f"--response: the limit is {MAX_OUTPUTS:,} outputs; fit fewer at a time")
    if target.exists():
        raise InputError(
            f"{target}: this campaign exists already; add runs to it with `rpce-loop tell`, "
            "or choose another name with --output"
        )
    definition = read_definition(inputs, outputs=responses) if inputs else None
    wanted = dict.fromkeys([*responses, *ignored], "")
    wanted |= definition.spec.units if definition else {}
    with open_table(path, wanted, sheet, listener.note) as table:
        rows = made_runs(table)
        if definition:
            targets = {name: definition.spec.targets.get(name, DEFAULT_R2) for name in responses}
            spec = replace(definition.spec, targets=targets, units=wanted, simulator=None)
        else:
            spec = _assumed_spec(table, rows, responses, ignored, listener)
        results = read_results(table, rows, spec, listener)

    budget = min(MAX_RUNS, max(DEFAULT_MAX_RUNS, spec.plan.max_runs, 2 * len(rows)))
    spec = replace(spec, plan=replace(spec.plan, max_runs=budget))
    record = Record(spec, spec.written_goal, definition.text if definition else "")
    for x, y, reason in zip(results.x, results.y, results.reasons, strict=True):
        record.enter(record.add(x), y, reason)
    if (points := len(np.unique(record.x(record.having(OK)), axis=0))) < FEWEST_POINTS:
        raise _too_few(path, points)
    if not spec.inputs["correlations"]:
        _warn_of_dependence(results.x, spec.input_names, listener)
    with machine_failures(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        with locked(target):
            store = Store(target, record)
            fit_and_settle(loop_of(store), store, listener)
    return target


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


def _too_few(path: Path, points: int) -> InputError:
    return InputError(
        f"{path}: it has {points} distinct runs with a result; "
        f"cross-validation needs at least {FEWEST_POINTS}"
    )


def _assumed_spec(
    table: Table, rows: list[Row], responses: list[str], ignored: Sequence[str], listener: Listener
) -> Spec:
    if len(rows) < FEWEST_POINTS:
        raise _too_few(table.path, len(rows))
    if table.header is None:
        table.header = [*(f"x{i + 1}" for i in range(table.width - len(responses))), *responses]
        listener.note(
            f"{table.path} has no header, so its columns are taken as {', '.join(table.header)}"
        )
    taken = {column.place for column in table.columns([*responses, *ignored])}
    found = (
        Column(name, place)
        for place, name in enumerate(table.header)
        if place not in taken and _is_input(table, name, [cells[place] for _, cells in rows])
    )
    columns = list(islice(found, MAX_INPUTS + 1))
    if len(columns) > MAX_INPUTS:
        raise InputError(f"{table.path}: the limit is {MAX_INPUTS} inputs; drop some with --ignore")
    table.columns([column.name for column in columns])  # refuses a name that is there twice
    values = {c.name: table.values(rows, [c])[:, 0] for c in columns}
    fixed = {name: float(column[0]) for name, column in values.items() if np.ptp(column) == 0}
    guesses = {name: assume_law(column) for name, column in values.items() if name not in fixed}
    if not guesses:
        raise InputError(f"{table.path}: no column besides the response varies; add the inputs")
    assumed = {name: words for name, (_, words) in guesses.items()}
    listener.note(
        "No distributions were given (--inputs FILE.toml), so these are assumed, all independent:"
    )
    for name in values:
        listener.note(f"  {name}: {assumed.get(name) or f'constant, so fixed at {fixed[name]:g}'}")
    with naming(table.path):
        described = as_inputs({name: law for name, (law, _) in guesses.items()}).describe()
    units, targets = dict.fromkeys([*values, *responses], ""), dict.fromkeys(responses, DEFAULT_R2)
    spec = Spec(described, dict(fixed), [*values], units, {**targets}, Plan(), asdict(Settings()))
    return replace(spec, assumed=assumed)


def _is_input(table: Table, name: str, cells: list[str]) -> bool:
    """False for what only numbers or labels the runs. Text and nameless data are refused."""
    counts = all(cell.strip().isdecimal() for cell in cells) and len(set(cells)) == len(cells)
    if not name and not counts and any(map(is_number, cells)):
        raise InputError(f"{table.path}: a column of numbers has no name; name it in the header")
    labels = name.lower() in BOOKKEEPING or (name.lower() in COUNTERS and counts)
    if labels or all(map(is_missing, cells)):
        return False
    if not any(map(is_number, cells)):
        raise InputError(
            f"{table.path}: column '{name}' holds text. Drop it with --ignore '{name}'"
        )
    return True
