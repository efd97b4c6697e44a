"""A curve's model as nested dictionaries of arrays, numbers and text, and back.

The components are not stored: they follow from the runs' curves and each reduction's `numbers`.
"""

from dataclasses import asdict
from typing import TypeVar

import numpy as np

from rpce_loop.surrogate.curves.fitted import CurveSurrogate, CurveValidation
from rpce_loop.surrogate.curves.forms import Form
from rpce_loop.surrogate.curves.layout import Layout
from rpce_loop.surrogate.curves.predictor import CurveStack, Modes
from rpce_loop.surrogate.curves.reduction import Reduction
from rpce_loop.surrogate.curves.runs import CurveRuns
from rpce_loop.surrogate.fitted import Surrogate
from rpce_loop.surrogate.pce.basis import Basis, Points
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.stacking import Stack
from rpce_loop.surrogate.state import State, model_state, restore_model, restore_stack, stack_state

RestoredCurve = TypeVar("RestoredCurve", bound=CurveSurrogate)

_MODE_ARRAYS = ("mean", "components", "dropped", "u")
_JUDGED = ("fold_of", "squares", "loo_squares", "spread_scale", "form_errors")


def _form_and_groups(form: Form, groups: list[Stack]) -> State:
    own = asdict(form) | {"template": np.array(form.template, dtype=float)}
    return own | {"groups": {str(i): stack_state(group) for i, group in enumerate(groups)}}


def _restore_form(state: State) -> Form:
    return Form(bool(state["scaled"]), state["ceiling"], tuple(state["template"].tolist()))


def _restore_groups(state: State, basis: Basis, points: Points) -> list[Stack]:
    return [restore_stack(parts, basis, points) for parts in state["groups"].values()]


def reduction_state(reduction: Reduction) -> State:
    arrays = {"rows": reduction.rows.astype(np.int16), "numbers": reduction.numbers}
    return _form_and_groups(reduction.form, reduction.groups) | arrays


def layout_state(layout: Layout) -> State:
    varying = layout.varying.astype(np.int8)
    return {"axis": layout.axis, "varying": varying, "scaled": int(layout.scaled)}


def restore_layout(state: State) -> Layout:
    return Layout(state["axis"], state["varying"].astype(bool), bool(state["scaled"]))


def brief_curve_state(model: CurveSurrogate) -> State:
    """What predicts, without the validation."""
    state = reduction_state(model.reduction)
    if model.layout:
        ends = {str(k): {"parts": stack_state(end.stack)} for k, end in enumerate(model.ends)}
        state |= {"layout": layout_state(model.layout), "ends": ends}
    return state


def curve_model_state(model: CurveSurrogate) -> State:
    reduction, validation = model.reduction, model.validation
    state = {
        "settings": {key: v for key, v in asdict(model.settings).items() if v is not None},
        **reduction_state(reduction),
        "loo": reduction.loo,
        "shares": reduction.shares,
        "folds": {str(i): reduction_state(fold) for i, fold in enumerate(validation.folds)},
        **{key: getattr(validation, key) for key in _JUDGED},
    }
    if model.layout:
        ends = {str(k): model_state(end) for k, end in enumerate(model.ends)}
        state |= {"layout": layout_state(model.layout), "ends": ends}
    return state


def restore_curve_model(
    kind: type[RestoredCurve], state: State, curves: CurveRuns
) -> RestoredCurve:
    def reduction(own: State) -> Reduction:
        groups = _restore_groups(own, curves.runs.basis, curves.runs.points)
        loo, shares = (own.get(key, np.zeros(0)) for key in ("loo", "shares"))
        return Reduction(
            _restore_form(own), own["rows"].astype(int), own["numbers"], loo, groups, shares
        )

    validation = CurveValidation(
        [*map(reduction, state["folds"].values())], *map(state.__getitem__, _JUDGED)
    )
    ends = [restore_model(Surrogate, state["ends"][str(k)], r) for k, r in enumerate(curves.ends)]
    return kind(Settings(**state["settings"]), curves, reduction(state), validation, ends)


def curve_stack_state(stack: CurveStack) -> State:
    """With its components, for predicting where the runs' curves are not at hand."""
    arrays = {key: getattr(stack.modes, key) for key in _MODE_ARRAYS}
    return (
        _form_and_groups(stack.modes.form, list(stack.groups)) | arrays | {"ends": stack.modes.ends}
    )


def restore_curve_stack(state: State, basis: Basis, points: Points) -> CurveStack:
    mean, components, dropped, u = (state[key] for key in _MODE_ARRAYS)
    components = components.reshape(-1, len(mean))
    modes = Modes(_restore_form(state), mean, components, dropped, u, state["ends"])
    return CurveStack(modes, _restore_groups(state, basis, points))
