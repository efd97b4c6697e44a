"""The loop's fits in the store, and back."""

import numpy as np

from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.analysis.model import Model
from rpce_loop.campaign.record import Record
from rpce_loop.campaign.store.file import Store
from rpce_loop.campaign.store.tree import Tree
from rpce_loop.inputs.space import Inputs
from rpce_loop.loop.fits import AnyModel, Fit, make_fit
from rpce_loop.loop.loop import Loop
from rpce_loop.posterior.derived import Derived
from rpce_loop.study.runs import FAILED
from rpce_loop.surrogate.curve_state import (
    brief_curve_state,
    curve_model_state,
    restore_curve_model,
    restore_layout,
)
from rpce_loop.surrogate.curves.runs import CurveRuns
from rpce_loop.surrogate.pce.basis import Basis
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.state import (
    basis_state,
    model_state,
    restore_basis,
    restore_model,
    stack_state,
)


def keep_fit(store: Store, fit: Fit) -> None:
    """Store the fit that gave the record's newest iteration."""
    study = store.record.study
    shared = {"runs": np.array(fit.good, np.int16), "basis": basis_state(fit.runs.basis)}
    fitted = {
        str(j): fit.models[name]
        for j, name in enumerate(study.output_names)
        if name in fit.models and not isinstance(fit.models[name], Derived)
    }
    brief = {j: _brief(model) for j, model in fitted.items()}
    whole = {j: _whole(model) for j, model in fitted.items()}
    curves = {j: model.curves.given for j, model in fitted.items() if isinstance(model, CurveModel)}
    seen = {"failed": np.array(fit.failed, np.int16), "results": np.transpose([*fit.y.values()])}
    store.add_fit(shared | {"outputs": brief}, shared | seen | {"outputs": whole, "curves": curves})


def _brief(model: AnyModel) -> Tree:
    if isinstance(model, CurveModel):
        return brief_curve_state(model)
    return {"parts": stack_state(model.stack)}


def _whole(model: AnyModel) -> Tree:
    return curve_model_state(model) if isinstance(model, CurveModel) else model_state(model)


def restore_fit(record: Record, latest: Tree) -> Fit:
    inputs, good = record.study.space(), latest["runs"].tolist()
    failures = [run.number for run in record.having(FAILED)]  # format version 1 did not list them
    failed = list(map(int, latest.get("failed", failures)))

    def basis_of(ordered: Inputs) -> Basis:
        return restore_basis(latest["basis"], ordered.fitted_over.distributions)

    def model_of(name: str, runs: Runs | CurveRuns) -> AnyModel:
        state = states[name]
        if isinstance(runs, CurveRuns):
            return restore_curve_model(CurveModel, state, runs)
        return restore_model(Model, state, runs)

    places = {name: str(j) for j, name in enumerate(record.study.output_names)}
    curves = {name: latest["curves"][j] for name, j in places.items() if j in latest["curves"]}
    states = {name: latest["outputs"][j] for name, j in places.items() if j in latest["outputs"]}
    layouts = {
        name: restore_layout(state["layout"]) if "layout" in state else None
        for name, state in states.items()
    }
    results = latest.get("results")
    return make_fit(record, inputs, good, failed, model_of, basis_of, results, curves, (), layouts)


def loop_of(store: Store) -> Loop:
    """The loop where the store left it."""
    record, study = store.record, store.record.study
    fit = restore_fit(record, store.latest) if store.latest else None
    return Loop(record, study.space(), Settings(**study.surrogate), fit)
