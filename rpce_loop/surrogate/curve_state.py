"""A curve's model as nested dictionaries of arrays, numbers and text, and back.

The components are not stored: they follow from the runs' curves and each reduction's `numbers`.
"""

from dataclasses import asdict
from typing import TypeVar

import numpy as np

from rpce_loop.surrogate.blend import Blend
from rpce_loop.surrogate.chaos.basis import Basis, Points
from rpce_loop.surrogate.curves.fitted import CurveRuns, CurveSurrogate, CurveValidation
from rpce_loop.surrogate.curves.forms import Form
from rpce_loop.surrogate.curves.predictor import CurveBlend, Modes
from rpce_loop.surrogate.curves.reduction import Reduction
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.state import State, blend_state, restore_blend

RestoredCurve = TypeVar("RestoredCurve", bound=CurveSurrogate)

_MODE_ARRAYS = ("mean", "components", "dropped", "u")
_JUDGED = ("fold_of", "squares", "loo_squares", "spread_scale", "form_errors")


def _form_and_groups(form: Form, groups: list[Blend]) -> State:
    own = asdict(form) | {"template": np.array(form.template, dtype=float)}
    return own | {"groups": {str(i): blend_state(group) for i, group in enumerate(groups)}}


def _restore_form(state: State) -> Form:
    return Form(bool(state["scaled"]), state["ceiling"], tuple(state["template"].tolist()))


def _restore_groups(state: State, basis: Basis, points: Points) -> list[Blend]:
    return [restore_blend(parts, basis, points) for parts in state["groups"].values()]


def reduction_state(reduction: Reduction) -> State:
    arrays = {"rows": reduction.rows.astype(np.int16), "numbers": reduction.numbers}
    return _form_and_groups(reduction.form, reduction.groups) | arrays


def curve_model_state(model: CurveSurrogate) -> State:
    reduction, validation = model.reduction, model.validation
    return {
        "settings": {key: v for key, v in asdict(model.settings).items() if v is not None},
        **reduction_state(reduction),
        "loo": reduction.loo,
        "shares": reduction.shares,
        "folds": {str(i): reduction_state(fold) for i, fold in enumerate(validation.folds)},
        **{key: getattr(validation, key) for key in _JUDGED},
    }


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
    return kind(Settings(**state["settings"]), curves, reduction(state), validation)


def curve_blend_state(blend: CurveBlend) -> State:
    """With its components, for predicting where the runs' curves are not at hand."""
    arrays = {key: getattr(blend.modes, key) for key in _MODE_ARRAYS}
    return _form_and_groups(blend.modes.form, list(blend.groups)) | arrays


def restore_curve_blend(state: State, basis: Basis, points: Points) -> CurveBlend:
    mean, components, dropped, u = (state[key] for key in _MODE_ARRAYS)
    modes = Modes(_restore_form(state), mean, components.reshape(-1, len(mean)), dropped, u)
    return CurveBlend(modes, _restore_groups(state, basis, points))
