"""What runs of each fidelity would gain: the share of the surrogates' error that they could remove.

Users call a fidelity a *level*. A co-kriging model's variance is split by leaving out that of the
cheaper model below it. What then remains needs runs of its own fidelity.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from rpce_loop.acquisition.integrated_variance import Success
from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.analysis.model import Model
from rpce_loop.arrays import Floats
from rpce_loop.posterior.derived import Derived
from rpce_loop.surrogate.fitted import Guide
from rpce_loop.surrogate.gp.cokriging import CoKriging, lower_fidelities_of
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.stacking import BaseModel
from rpce_loop.threads import serial_blas

Models = Iterable[Model | CurveModel]


def helpful_fidelities(models: Models) -> list[str]:
    """The names of the cheap fidelities that some model builds on."""
    leading = (base_model for _, base_model in _leading_base_models(models))
    return sorted(
        {kernel.source for base_model in leading for kernel in lower_fidelities_of(base_model)}
    )


def variance_by_fidelity(
    models: Models, last: str, x: Floats, success: Mapping[str, Success]
) -> tuple[dict[str, float], dict[str, dict[Guide, float]]]:
    """Each fidelity's share of the error at the points `x`; and for each cheap one, its models with
    their shares. `last` names the highest fidelity, and `success` is by fidelity."""
    shares: dict[str, float] = defaultdict(float, {last: 0.0})
    guides: dict[str, dict[Guide, float]] = defaultdict(dict)
    with serial_blas():
        for error, base_model in _leading_base_models(models):
            variances = _split_variance(base_model, last, Points(x), success)
            means = {fidelity: variance.mean() for fidelity, variance in variances.items()}
            total = sum(means.values())
            errors = {fidelity: float(error * mean / total) for fidelity, mean in means.items()}
            for fidelity, share in errors.items():
                shares[fidelity] += share
            for kernel in lower_fidelities_of(base_model):
                guides[kernel.source][kernel.lower] = errors[kernel.source]
    return dict(shares), guides


def _leading_base_models(models: Models) -> Iterator[tuple[float, BaseModel]]:
    """One base model for each stack, after the stack's error as a share of its output's variance.

    A co-kriging model speaks for its stack even without weight, since it may only be waiting for
    more cheap runs.
    """
    for model in models:
        if isinstance(model, Derived) or model.constant or model.exact:
            continue
        error = min(1 - (model.accuracy.r2_dcv or 0), 1)
        if isinstance(model, CurveModel):
            shares = model.reduction.shares / (model.reduction.shares.sum() or 1)
            for share, group in zip(shares, model.reduction.groups, strict=True):
                yield (
                    error * share,
                    max(group.base_models.values(), key=lambda m: len(lower_fidelities_of(m))),
                )
        else:
            by_name, r2 = model.stack.base_models, model.validation.base_model_r2
            best = max(
                by_name, key=lambda n: (bool(lower_fidelities_of(by_name[n])), r2.get(n, -np.inf))
            )
            yield error, by_name[best]


def _split_variance(
    model: BaseModel, fidelity: str, points: Points, success: Mapping[str, Success]
) -> dict[str, Floats]:
    """The variance (n,) of a model of this `fidelity`, by the fidelity whose runs would remove it.
    Where a cheap run would fail, its part falls to this one."""
    if not isinstance(model, GaussianProcess):
        return {fidelity: np.ones(len(points))}
    total = np.atleast_2d(model.spread(points) ** 2).sum(axis=0) + np.finfo(float).tiny
    kernel = model.kernel
    if not isinstance(kernel, CoKriging):
        return {fidelity: total}
    if_lower_were_known = (
        replace(model, theta=kernel.with_exact_lower(model.theta)).spread(points) ** 2
    )
    inherited = np.maximum(total - if_lower_were_known, 0) * success[kernel.source](points.x)
    lower = _split_variance(kernel.lower, kernel.source, points, success)
    lower_total = np.sum([*lower.values()], axis=0)
    cheaper = {name: inherited * variance / lower_total for name, variance in lower.items()}
    return {fidelity: total - inherited} | cheaper
