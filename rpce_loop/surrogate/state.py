"""A model as nested dictionaries of arrays, numbers and text, and back. Nothing here is code."""

from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from rpce_loop.inputs.space import Inputs
from rpce_loop.inputs.standard import Coordinate
from rpce_loop.surrogate.basis import Basis
from rpce_loop.surrogate.blend import Blend, Part
from rpce_loop.surrogate.expansion import Expansion
from rpce_loop.surrogate.model import Model
from rpce_loop.surrogate.parts import RAW, Runs, Settings, kernel_for
from rpce_loop.surrogate.polynomials import Recurrence
from rpce_loop.surrogate.process import Process
from rpce_loop.surrogate.resampling import Ranking
from rpce_loop.surrogate.selection import MAX_TERMS
from rpce_loop.surrogate.validation import Validation
from rpce_loop.surrogate.warps import Warp

State = dict[str, Any]

_PROCESS_NUMBERS = ("theta", "nugget", "variance", "mean", "weights", "span")


def basis_state(basis: Basis) -> State:
    def plain(one: Basis) -> State:
        fields = ("kind", "shape", "centre", "spread")
        state = {key: np.array([getattr(c, key) for c in one.coordinates]) for key in fields}
        return state | {key: np.array([getattr(r, key) for r in one.recurrences]) for key in "ab"}

    raw = {} if basis.raw is basis else {"raw": plain(basis.raw)}
    return {"natural": plain(basis), "logarithmic": plain(basis.logarithmic), **raw}


def restore_basis(state: State, inputs: Inputs) -> Basis:
    def plain(one: State) -> Basis:
        columns = (one[key].tolist() for key in ("kind", "shape", "centre", "spread"))
        coordinates = [Coordinate(*fields) for fields in zip(inputs.laws, *columns, strict=True)]
        return Basis(
            coordinates, [Recurrence(a, b) for a, b in zip(one["a"], one["b"], strict=True)]
        )

    basis = plain(state["natural"])
    basis.logarithmic = plain(state["logarithmic"])
    basis.raw = plain(state["raw"]) if "raw" in state else basis
    return basis


def _part_state(part: Part, weight: float) -> State:
    shared = {"weight": weight, "rows": part.rows.astype(np.int16)}
    if isinstance(part, Expansion):
        return shared | {
            "terms": part.terms,
            "coefficients": part.coefficients,
            "error": part.error,
        }
    numbers = {key: getattr(part, key) for key in _PROCESS_NUMBERS}
    return shared | numbers | {"warp": np.array(astuple(part.warp))}


def _restore_part(name: str, state: State, runs: Runs) -> Part:
    rows = state["rows"].astype(int)
    if "terms" in state:
        basis = runs.basis.raw if name == RAW else runs.basis
        z = runs.points.standard(basis)[:, rows]
        return Expansion(basis, state["terms"], state["coefficients"], state["error"], rows, z)
    kernel = kernel_for(name, runs.basis)
    z = np.ascontiguousarray(runs.points.standard(kernel.basis)[:, rows])
    numbers = {key: state[key] for key in _PROCESS_NUMBERS}
    return Process(kernel, Warp(*state["warp"].tolist()), rows=rows, z=z, **numbers)


def blend_state(blend: Blend, idle_parts: bool = False) -> State:
    names = blend.parts if idle_parts else blend.weights
    return {name: _part_state(blend.parts[name], blend.weights.get(name, 0.0)) for name in names}


def restore_blend(state: State, runs: Runs) -> Blend:
    parts = {name: _restore_part(name, part, runs) for name, part in state.items()}
    return Blend(
        parts, {name: part["weight"] for name, part in state.items() if part["weight"] > 0}
    )


def model_state(model: Model) -> State:
    """All but the inputs, the basis and the runs, which several outputs share."""
    validation = model.validation
    state = {
        "settings": {
            key: value for key, value in asdict(model.settings).items() if value is not None
        },
        "parts": blend_state(model.blend, idle_parts=True),
        "loo": model.loo,
        "held_out": validation.held_out,
        "part_r2": dict(validation.part_r2),
        "spread_scale": validation.spread_scale,
        "folds": {str(i): blend_state(fold) for i, fold in enumerate(validation.folds)},
    }
    if ranking := model.ranking:
        leading = {"terms": ranking.terms[:MAX_TERMS], "frequency": ranking.frequency[:MAX_TERMS]}
        state["ranking"] = asdict(ranking) | leading
    return state


def restore_model(state: State, runs: Runs) -> Model:
    folds = [restore_blend(fold, runs) for fold in state["folds"].values()]
    validation = Validation(state["held_out"], state["part_r2"], state["spread_scale"], folds)
    ranking = Ranking(**state["ranking"]) if "ranking" in state else None
    settings, blend = Settings(**state["settings"]), restore_blend(state["parts"], runs)
    return Model(settings, runs, blend, state["loo"], ranking, validation)
