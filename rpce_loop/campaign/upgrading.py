"""A campaign of format version 1, whose last fit is judged again as it is read.

That format's figures took no account of what the runs had not seen, and its measured samples lost
their ties. A well-spread campaign has neither fault, and is left exactly as it was.
"""

import tomllib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from rpce_loop.campaign.definition.entries import read_input
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.record import Record
from rpce_loop.campaign.store.file import Store
from rpce_loop.campaign.store.fits import keep_fit, loop_of
from rpce_loop.inputs import laws
from rpce_loop.inputs.assumed import own_values
from rpce_loop.inputs.standard import has_power_tail


def open_store(path: Path) -> Store:
    """The campaign in today's terms. Nothing is written until a commit."""
    store = Store.open(path)
    if store.record.format_version == 1:
        _judge_again(store, _restore_ties(store.record, path))
    return store


def _judge_again(store: Store, laws_changed: bool) -> None:
    record, loop = store.record, loop_of(store)
    if not (fit := loop.fit):
        return
    coverage, heavy = fit.runs.coverage, any(map(has_power_tail, loop.inputs.laws))
    doubtful = any(m.constant or (m.tails and m.accuracy.unexplored) for m in fit.models.values())
    if coverage.even and not (laws_changed or heavy or doubtful):
        return
    crowded = coverage.groups.max() + 1 < len(fit.runs) or np.ptp(coverage.weights)
    if laws_changed or heavy or crowded:
        keep_fit(store, loop.refit(fit.good) or fit)
    else:
        scores = record.history[-1].scores
        for name, old in scores.items():
            scores[name] = replace(fit.score(name, None), r2_batch=old.r2_batch)
    record.log("the last fit, which an earlier release made, was judged again")
    if record.state in ("converged", "budget"):
        record.state = record.settled_state() or "waiting"


def _restore_ties(record: Record, path: Path) -> bool:
    """Whether any law changed. Samples whose file is gone, or was edited, stay as they are."""
    stored, changed = record.spec.inputs["laws"], False
    for i, name in enumerate(stored):
        law: laws.Law | None = None
        if "values" in stored[name] and name in record.spec.assumed:
            law = own_values(record.x()[:, i])
        elif "values" in stored[name]:
            with suppress(ValueError, LookupError):
                tables = {key.lower(): table for key, table in tomllib.loads(record.text).items()}
                folder = (path.parent / record.source).parent
                law = read_input(name, tables["inputs"][name], folder, Listener().note).law
        if law is not None:
            new = laws.describe(law)
            if laws.lost_its_ties(stored[name], new):
                stored[name], changed = new, True
    return changed
