"""The loop's fits in the store, and back."""

import numpy as np

from rpce_loop.analysis.model import Model
from rpce_loop.campaign.record import Record
from rpce_loop.campaign.store.file import Store
from rpce_loop.campaign.store.tree import Tree
from rpce_loop.inputs.space import Inputs
from rpce_loop.learner.fits import Fit, make_fit
from rpce_loop.learner.ledger import FAILED
from rpce_loop.learner.loop import Loop
from rpce_loop.surrogate.chaos.basis import Basis
from rpce_loop.surrogate.runs import Runs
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
    spec = store.record.spec
    shared = {"runs": np.array(fit.good, np.int16), "basis": basis_state(fit.runs.basis)}
    own = {
        str(j): fit.models[name]
        for j, name in enumerate(spec.output_names)
        if name in fit.models and name not in spec.derived
    }
    brief = {j: {"parts": blend_state(model.blend)} for j, model in own.items()}
    whole = {j: model_state(model) for j, model in own.items()}
    seen = {"failed": np.array(fit.failed, np.int16), "results": np.transpose([*fit.y.values()])}
    store.add_fit(shared | {"outputs": brief}, shared | seen | {"outputs": whole})


def restore_fit(record: Record, latest: Tree) -> Fit:
    inputs, good = record.spec.space(), latest["runs"].tolist()
    failures = [run.number for run in record.having(FAILED)]  # format version 1 did not list them
    failed = list(map(int, latest.get("failed", failures)))

    def basis_of(ordered: Inputs) -> Basis:
        return restore_basis(latest["basis"], ordered.fitted_over.laws)

    def model_of(name: str, runs: Runs) -> Model:
        return restore_model(Model, latest["outputs"][str(places[name])], runs)

    places = {name: j for j, name in enumerate(record.spec.output_names)}
    return make_fit(record, inputs, good, failed, model_of, basis_of, latest.get("results"))


def loop_of(store: Store) -> Loop:
    """The loop where the store left it."""
    record, spec = store.record, store.record.spec
    fit = restore_fit(record, store.latest) if store.latest else None
    return Loop(record, spec.space(), Settings(**spec.surrogate), fit)
