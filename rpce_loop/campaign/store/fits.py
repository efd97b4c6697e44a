"""The loop's fits in the store, and back."""

import numpy as np

from rpce_loop.analysis.model import Model
from rpce_loop.campaign.record import Record
from rpce_loop.campaign.store.file import Store
from rpce_loop.campaign.store.tree import Tree
from rpce_loop.inputs.space import Inputs
from rpce_loop.learner.fits import Fit, runs_by_output
from rpce_loop.learner.ledger import FAILED
from rpce_loop.learner.loop import Loop
from rpce_loop.surrogate.chaos.basis import Basis
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.state import (
    basis_state,
    blend_state,
    model_state,
    restore_basis,
    restore_model,
)


def keep_fit(store: Store, fit: Fit) -> None:
    """Store the fit that gave the record's newest iteration."""
    shared = {"runs": np.array(fit.good, np.int16), "basis": basis_state(fit.runs.basis)}
    brief = {str(j): {"parts": blend_state(m.blend)} for j, m in enumerate(fit.models.values())}
    whole = {str(j): model_state(model) for j, model in enumerate(fit.models.values())}
    failed = np.array(fit.failed, np.int16)
    store.add_fit(shared | {"outputs": brief}, shared | {"failed": failed, "outputs": whole})


def restore_fit(record: Record, latest: Tree) -> Fit:
    inputs, good = record.spec.space(), latest["runs"].tolist()
    failures = [run.number for run in record.having(FAILED)]  # format version 1 did not list them
    failed = list(map(int, latest.get("failed", failures)))

    def basis_of(ordered: Inputs) -> Basis:
        return restore_basis(latest["basis"], ordered.fitted_over.laws)

    each = enumerate(runs_by_output(record, inputs, good, failed, basis_of))
    models = [restore_model(Model, latest["outputs"][str(j)], runs) for j, runs in each]
    return Fit(good, failed, dict(zip(record.spec.output_names, models, strict=True)))


def loop_of(store: Store) -> Loop:
    """The loop where the store left it."""
    record, spec = store.record, store.record.spec
    fit = restore_fit(record, store.latest) if store.latest else None
    return Loop(record, spec.space(), Settings(**spec.surrogate), fit)
