"""The likeliest inputs at which an event happens: its point nearest the middle of normal space."""

from functools import lru_cache

import numpy as np
from scipy import optimize

from rpce_loop.arrays import Flags, Floats
from rpce_loop.goals.reliability.importance_sampling import Sample
from rpce_loop.goals.reliability.limit_state import LimitState
from rpce_loop.inputs.nataf import from_normal

STARTS, STEP, INSIDE = 3, 1e-4, 1e-4


def design_point(event: LimitState, sample: Sample) -> Floats | None:
    """Discrete inputs have no middle, and take their commonest values within the event."""
    side, discrete = -1 if event.flipped else 1, list(event.inputs.discrete)
    inside = sample.part(side * sample.margin > 0)
    if not inside.weights.any():
        return None
    kinds = np.unique(np.c_[inside.x[:, discrete], 0 * inside.weights], axis=0, return_inverse=True)
    kind = kinds[1].ravel()
    inside = inside.part(kind == np.bincount(kind, inside.weights).argmax())
    free = event.inputs.continuous
    starts = [int(np.linalg.norm(inside.u[:, free], axis=1).argmin())]
    if not free.any():
        return inside.x[starts[0]]
    starts += np.searchsorted(
        np.cumsum(inside.weights), (np.arange(STARTS) + 0.5) / STARTS * inside.weights.sum()
    ).tolist()
    found = [inside.u[starts[0]], *(_descend(event, side, inside.u[k], free) for k in starts)]
    return from_normal(event.inputs, min(found, key=lambda u: u[free] @ u[free])[None])[0]


def _descend(event: LimitState, side: int, start: Floats, free: Flags) -> Floats:
    """The start itself, if the search ends outside the event."""

    def whole(own: Floats) -> Floats:
        u = np.tile(start, (len(own), 1))
        u[:, free] = own
        return u

    @lru_cache(maxsize=1)
    def margin(at: tuple[float, ...]) -> tuple[float, Floats]:
        heights = side * event.height(whole(at + STEP * np.eye(len(at) + 1, len(at), -1)))
        return heights[0] - INSIDE, (heights[1:] - heights[0]) / STEP

    limit = {"fun": lambda v: margin(tuple(v))[0], "jac": lambda v: margin(tuple(v))[1]}
    best = optimize.minimize(
        lambda v: (v @ v / 2, v),
        start[free],
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", **limit},
        options={"maxiter": 25, "ftol": 1e-5},
    ).x
    return (
        whole(best[None])[0]
        if np.isfinite(best).all() and margin(tuple(best))[0] > -INSIDE
        else start
    )
