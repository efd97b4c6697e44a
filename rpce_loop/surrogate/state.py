"""A model as nested dictionaries of arrays, numbers and text, and back. Nothing here is code."""

from collections.abc import Sequence
from dataclasses import asdict, astuple
from typing import Any, TypeVar

import numpy as np

from rpce_loop.inputs.designs.coverage import Coverage
from rpce_loop.inputs.designs.input_tails import InputTails
from rpce_loop.inputs.distributions import Distribution
from rpce_loop.inputs.standard import Coordinate
from rpce_loop.surrogate.base_models import RAW, TABLE, kernel_for
from rpce_loop.surrogate.cross_validation import Validation
from rpce_loop.surrogate.fitted import Surrogate
from rpce_loop.surrogate.gp.classifier import Gate
from rpce_loop.surrogate.gp.cokriging import CoKriging
from rpce_loop.surrogate.gp.kernel import Covariance
from rpce_loop.surrogate.gp.lookup import Lookup
from rpce_loop.surrogate.gp.matern import Ridge
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.gp.regimes import ConstantExpert, Regimes, Side
from rpce_loop.surrogate.gp.warps import Warp
from rpce_loop.surrogate.pce.basis import Basis, Points
from rpce_loop.surrogate.pce.expansion import Expansion
from rpce_loop.surrogate.pce.polynomials import Recurrence
from rpce_loop.surrogate.pce.resampling import Ranking
from rpce_loop.surrogate.pce.selection import MAX_TERMS
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.stacking import BaseModel, Stack

State = dict[str, Any]
Restored = TypeVar("Restored", bound=Surrogate)

_PROCESS_NUMBERS = ("theta", "nugget", "variance", "mean", "weights", "span")
_GATE_NUMBERS = ("parameters", "precisions", "weights", "evidence")


def basis_state(basis: Basis) -> State:
    def plain(one: Basis) -> State:
        fields = ("kind", "shape", "centre", "spread")
        state = {key: np.array([getattr(c, key) for c in one.coordinates]) for key in fields}
        return state | {key: np.array([getattr(r, key) for r in one.recurrences]) for key in "ab"}

    raw = {} if basis.raw is basis else {"raw": plain(basis.raw)}
    mixes = {"mixes": {str(i): mix for i, mix in basis.mixes.items()}} if basis.mixes else {}
    return {"natural": plain(basis), "logarithmic": plain(basis.logarithmic), **raw, **mixes}


def restore_basis(state: State, distributions: Sequence[Distribution]) -> Basis:
    mixes = {int(i): mix for i, mix in state.get("mixes", {}).items()}

    def plain(one: State) -> Basis:
        columns = (one[key].tolist() for key in ("kind", "shape", "centre", "spread"))
        coordinates = [Coordinate(*fields) for fields in zip(distributions, *columns, strict=True)]
        return Basis(coordinates, list(map(Recurrence, one["a"], one["b"])), mixes)

    basis = plain(state["natural"])
    basis.logarithmic = plain(state["logarithmic"])
    basis.raw = plain(state["raw"]) if "raw" in state else basis
    return basis


def _part_state(part: BaseModel | ConstantExpert) -> State:
    if isinstance(part, ConstantExpert):
        return {"level": part.value}
    state: State = {"rows": part.rows.astype(np.int16)}
    if isinstance(part, Expansion):
        return state | {key: getattr(part, key) for key in ("terms", "coefficients", "error")}
    if isinstance(part, Regimes):
        if gate := part.gate:
            numbers = {key: getattr(gate, key) for key in _GATE_NUMBERS}
            state["gate"] = numbers | {"rows": gate.rows.astype(np.int16)}
        sides = {"first": _side_state(part.first), "second": _side_state(part.second)}
        return state | sides | {"kind": part.kind}
    state |= {key: getattr(part, key) for key in _PROCESS_NUMBERS}
    noise = {} if part.noise is None else {"noise": part.noise}
    if isinstance(kernel := part.kernel, CoKriging):
        own = {"z": kernel.lower.z, "part": kernel.kind, "source": kernel.source}
        state["lower"] = _part_state(kernel.lower) | own
    return state | noise | {"warp": np.array(astuple(part.warp))}


def _side_state(side: Side) -> State:
    if not isinstance(side, GaussianProcess):
        return _part_state(side)
    return _part_state(side) | {"part": "dense" if side.warp.linear else "log dense"}


def _restore_side(state: State, basis: Basis, points: Points) -> Any:
    if "level" in state:
        return ConstantExpert(state["level"])
    return _restore_part(state.get("part", ""), state, basis, points)


def _restore_part(name: str, state: State, basis: Basis, points: Points) -> BaseModel:
    rows = state["rows"].astype(int)
    if "terms" in state:
        basis = basis.raw if name == RAW else basis
        z = points.standard(basis)[:, rows]
        return Expansion(basis, state["terms"], state["coefficients"], state["error"], rows, z)
    if "kind" in state:
        first, second = (_restore_side(state[key], basis, points) for key in ("first", "second"))
        z, gate = points.standard(basis), None
        if own := state.get("gate"):
            used, numbers = own["rows"].astype(int), {key: own[key] for key in _GATE_NUMBERS}
            gate = Gate(Ridge(basis), rows=used, z=z[:, used], **numbers)
        return Regimes(state["kind"], first, second, gate, rows, z[:, rows])
    kernel: Covariance
    if lower := state.get("lower"):
        kernel = CoKriging(_restore_side(lower, basis, points), lower["part"], lower["source"])
    else:
        kernel = Lookup(basis) if name == TABLE else kernel_for(name, basis)
    z = np.ascontiguousarray(state["z"] if "z" in state else points.standard(kernel.basis)[:, rows])
    numbers = {key: state[key] for key in _PROCESS_NUMBERS} | {"noise": state.get("noise")}
    return GaussianProcess(kernel, Warp(*state["warp"].tolist()), rows=rows, z=z, **numbers)


def stack_state(stack: Stack, idle_parts: bool = False) -> State:
    names = stack.parts if idle_parts else stack.weights
    return {n: {"weight": stack.weights.get(n, 0.0)} | _part_state(stack.parts[n]) for n in names}


def restore_stack(state: State, basis: Basis, points: Points) -> Stack:
    parts = {name: _restore_part(name, part, basis, points) for name, part in state.items()}
    return Stack(parts, {name: part["weight"] for name, part in state.items() if part["weight"]})


def model_state(model: Surrogate) -> State:
    """All but the inputs, the basis and the runs, which several outputs share."""
    validation = model.validation
    state = {
        "settings": {key: v for key, v in asdict(model.settings).items() if v is not None},
        "parts": stack_state(model.stack, idle_parts=True),
        "loo": model.loo,
        "held_out": validation.held_out,
        "part_r2": dict(validation.part_r2),
        "spread_scale": validation.spread_scale,
        "folds": {str(i): stack_state(fold) for i, fold in enumerate(validation.folds)},
    }
    if validation.spreads is not None:
        state["spreads"] = validation.spreads
    if ranking := model.ranking:
        leading = {"terms": ranking.terms[:MAX_TERMS], "frequency": ranking.frequency[:MAX_TERMS]}
        state["ranking"] = asdict(ranking) | leading
    return state


def restore_model(kind: type[Restored], state: State, runs: Runs) -> Restored:
    if "spreads" not in state:  # format version 1, whose figures stay as they were stored
        plain = InputTails(runs.inputs)
        runs.coverage = Coverage(runs.inputs, runs.points.x, runs.failed, input_tails=plain)
    stack, *folds = (
        restore_stack(parts, runs.basis, runs.points)
        for parts in (state["parts"], *state["folds"].values())
    )
    validation = Validation(
        state["held_out"], state["part_r2"], state["spread_scale"], folds, state.get("spreads")
    )
    ranking = Ranking(**state["ranking"]) if "ranking" in state else None
    return kind(Settings(**state["settings"]), runs, stack, state["loo"], ranking, validation)
