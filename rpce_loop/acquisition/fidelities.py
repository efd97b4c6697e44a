"""What each level's runs would gain: how much of the models' doubt is that level's."""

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
from rpce_loop.surrogate.gp.cokriging import CoKriging, sources_of
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.stacking import BaseModel
from rpce_loop.threads import serial_blas

Models = Iterable[Model | CurveModel]


def _leading_parts(models: Models) -> Iterator[tuple[float, BaseModel]]:
    """Parts with their shares of the error. One that leans on a level speaks for its blend even
    without weight, since it may only be waiting for more cheap runs."""
    for model in (m for m in models if not (isinstance(m, Derived) or m.constant or m.exact)):
        error = min(1 - (model.accuracy.r2_dcv or 0), 1)
        if isinstance(model, CurveModel):
            shares, groups = model.reduction.shares, model.reduction.groups
            for share, group in zip(shares / (shares.sum() or 1), groups, strict=True):
                yield error * share, max(group.parts.values(), key=lambda p: len(sources_of(p)))
        else:
            parts, r2 = model.stack.parts, model.validation.part_r2
            best = max(parts, key=lambda n: (bool(sources_of(parts[n])), r2.get(n, -np.inf)))
            yield error, parts[best]


def helpful_levels(models: Models) -> list[str]:
    return sorted({own.source for _, part in _leading_parts(models) for own in sources_of(part)})


def _variances(
    part: BaseModel, level: str, points: Points, success: Mapping[str, Success]
) -> dict[str, Floats]:
    """A part's variance at the points, by the level whose runs would remove it."""
    whole = part.spread(points) ** 2 if isinstance(part, GaussianProcess) else np.ones(len(points))
    whole = np.atleast_2d(whole).sum(axis=0) + np.finfo(float).tiny
    if not (isinstance(part, GaussianProcess) and isinstance(kernel := part.kernel, CoKriging)):
        return {level: whole}
    own = replace(part, theta=kernel.undoubting(part.theta)).spread(points) ** 2
    cheap = np.maximum(whole - own, 0) * success[kernel.source](points.x)
    below = _variances(kernel.lower, kernel.source, points, success)
    total = np.sum([*below.values()], axis=0)
    return {level: whole - cheap} | {name: cheap * v / total for name, v in below.items()}


def variance_by_level(
    models: Models, last: str, x: Floats, success: Mapping[str, Success]
) -> tuple[dict[str, float], dict[str, dict[Guide, float]]]:
    """Each level's share of the error at x; and each cheap one's own parts, by their needs."""
    shares: dict[str, float] = defaultdict(float, {last: 0.0})
    guides: dict[str, dict[Guide, float]] = defaultdict(dict)
    with serial_blas():
        for error, part in _leading_parts(models):
            means = {n: v.mean() for n, v in _variances(part, last, Points(x), success).items()}
            own = {name: float(error * mean / sum(means.values())) for name, mean in means.items()}
            for name, share in own.items():
                shares[name] += share
            for kernel in sources_of(part):
                guides[kernel.source][kernel.lower] = own[kernel.source]
    return dict(shares), guides
