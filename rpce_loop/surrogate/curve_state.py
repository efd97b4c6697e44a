"""Any surrogate as plain data, and back: `surrogate_state`, `brief_state` and `restore_surrogate`.

The rest is a curve's share of that. Its modes are not stored, since they follow from the runs'
curves and each reduction's `numbers`.
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TypeVar

import numpy as np

from rpce_loop.surrogate.curves.fitted import CurveSurrogate, CurveValidation
from rpce_loop.surrogate.curves.forms import Form
from rpce_loop.surrogate.curves.layout import Layout
from rpce_loop.surrogate.curves.predictor import CurveStack, Modes
from rpce_loop.surrogate.curves.reduction import Reduction
from rpce_loop.surrogate.curves.runs import CurveRuns
from rpce_loop.surrogate.fitted import BaseSurrogate, Surrogate
from rpce_loop.surrogate.pce.basis import Basis, Points
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.stacking import Stack
from rpce_loop.surrogate.state import (
    Restored,
    State,
    model_state,
    restore_model,
    restore_stack,
    settings_state,
    stack_state,
)

RestoredCurve = TypeVar("RestoredCurve", bound=CurveSurrogate)

_MODE_ARRAYS = ("mean", "components", "dropped", "u")
_VALIDATION_FIELDS = ("fold_of", "squares", "loo_squares", "spread_scale", "form_errors")


def surrogate_state(model: BaseSurrogate) -> State:
    """All but the inputs, the basis and the runs, which several outputs share."""
    if isinstance(model, CurveSurrogate):
        return curve_model_state(model)
    assert isinstance(model, Surrogate)
    return model_state(model)


def brief_state(model: BaseSurrogate) -> State:
    """Only what predicts, without the validation."""
    if isinstance(model, CurveSurrogate):
        return brief_curve_state(model)
    (stack,) = model.regressions
    return {"parts": stack_state(stack)}


def restore_surrogate(
    state: State, runs: Runs | CurveRuns, number: type[Restored], curve: type[RestoredCurve]
) -> Restored | RestoredCurve:
    """The inverse of `surrogate_state`, as an instance of the class `number` or `curve`."""
    if isinstance(runs, CurveRuns):
        return restore_curve_model(curve, state, runs)
    return restore_model(number, state, runs)


def _form_and_groups(form: Form, groups: Sequence[Stack]) -> State:
    state = asdict(form) | {"template": np.array(form.template, dtype=float)}
    return state | {"groups": {str(i): stack_state(group) for i, group in enumerate(groups)}}


def _restore_form(state: State) -> Form:
    return Form(bool(state["scaled"]), state["ceiling"], tuple(state["template"].tolist()))


def _restore_groups(state: State, basis: Basis, points: Points) -> list[Stack]:
    return [restore_stack(group, basis, points) for group in state["groups"].values()]


def _reduction_state(reduction: Reduction) -> State:
    arrays = {"rows": reduction.rows.astype(np.int16), "numbers": reduction.numbers}
    return _form_and_groups(reduction.form, reduction.groups) | arrays


def layout_state(layout: Layout) -> State:
    varying = layout.varying.astype(np.int8)
    return {"axis": layout.axis, "varying": varying, "scaled": int(layout.scaled)}


def restore_layout(state: State) -> Layout:
    return Layout(state["axis"], state["varying"].astype(bool), bool(state["scaled"]))


def brief_curve_state(model: CurveSurrogate) -> State:
    state = _reduction_state(model.reduction)
    if model.layout:
        ends = {str(k): brief_state(end) for k, end in enumerate(model.ends)}
        state |= {"layout": layout_state(model.layout), "ends": ends}
    return state


def curve_model_state(model: CurveSurrogate) -> State:
    reduction, validation = model.reduction, model.validation
    state = {
        "settings": settings_state(model.settings),
        **_reduction_state(reduction),
        "loo": reduction.loo,
        "shares": reduction.shares,
        "folds": {str(i): _reduction_state(fold) for i, fold in enumerate(validation.folds)},
        **{key: getattr(validation, key) for key in _VALIDATION_FIELDS},
    }
    if model.layout:
        ends = {str(k): model_state(end) for k, end in enumerate(model.ends)}
        state |= {"layout": layout_state(model.layout), "ends": ends}
    return state


def restore_curve_model(
    kind: type[RestoredCurve], state: State, curves: CurveRuns
) -> RestoredCurve:
    def reduction(stored: State) -> Reduction:
        groups = _restore_groups(stored, curves.runs.basis, curves.runs.points)
        rows = stored["rows"].astype(int)
        loo, shares = (stored.get(key, np.zeros(0)) for key in ("loo", "shares"))  # not of a fold
        return Reduction(_restore_form(stored), rows, stored["numbers"], loo, groups, shares)

    folds = [reduction(fold) for fold in state["folds"].values()]
    validation = CurveValidation(folds, **{key: state[key] for key in _VALIDATION_FIELDS})
    ends = [restore_model(Surrogate, state["ends"][str(k)], r) for k, r in enumerate(curves.ends)]
    return kind(Settings(**state["settings"]), curves, reduction(state), validation, ends)


def curve_stack_state(stack: CurveStack) -> State:
    """With its modes, for predicting where the runs' curves are not at hand."""
    arrays = {key: getattr(stack.modes, key) for key in _MODE_ARRAYS}
    return _form_and_groups(stack.modes.form, stack.groups) | arrays | {"ends": stack.modes.ends}


def restore_curve_stack(state: State, basis: Basis, points: Points) -> CurveStack:
    mean, components, dropped, u = (state[key] for key in _MODE_ARRAYS)
    components = components.reshape(-1, len(mean))
    modes = Modes(_restore_form(state), mean, components, dropped, u, state["ends"])
    return CurveStack(modes, _restore_groups(state, basis, points))
