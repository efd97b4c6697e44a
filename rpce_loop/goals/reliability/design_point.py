"""The design point of an event on the surrogates, which users see as its likeliest inputs."""

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.goals.reliability.importance_sampling import Sample
from rpce_loop.goals.reliability.limit_state import LimitState
from rpce_loop.inputs.nataf import from_normal
from rpce_loop.methods.form import find_design_point

SPREAD_STARTS = 3  # besides the sample's nearest point, as the event may have several regions


def design_point(event: LimitState, sample: Sample) -> Floats | None:
    """The inputs (M,), for the condition as it was written. None if the sample never meets it.

    Discrete inputs have no origin to be near, and take their likeliest values within the event.
    """
    inside = sample.select(event.sign * sample.margin > 0)
    if not inside.weights.any():
        return None
    inside = _with_likeliest_values(inside, list(event.inputs.discrete))
    continuous = event.inputs.continuous
    nearest = int(np.linalg.norm(inside.u[:, continuous], axis=1).argmin())
    if not continuous.any():
        return inside.x[nearest]

    marks = (np.arange(SPREAD_STARTS) + 0.5) / SPREAD_STARTS * inside.weights.sum()
    starts = [nearest, *np.searchsorted(np.cumsum(inside.weights), marks)]
    found = [inside.u[nearest], *(_searched_from(event, inside.u[row]) for row in starts)]
    best = min(found, key=lambda u: u[continuous] @ u[continuous])
    return from_normal(event.inputs, best[None])[0]


def _with_likeliest_values(sample: Sample, discrete: list[int]) -> Sample:
    """The points that have the likeliest combination of values in the `discrete` columns."""
    if not discrete:
        return sample
    combination = np.unique(sample.x[:, discrete], axis=0, return_inverse=True)[1].ravel()
    return sample.select(combination == np.bincount(combination, sample.weights).argmax())


def _searched_from(event: LimitState, start: Floats) -> Floats:
    """FORM's search along the continuous inputs. If it fails, the start itself."""
    continuous = event.inputs.continuous

    def with_discrete(coordinates: Floats) -> Floats:
        u = np.tile(start, (len(coordinates), 1))
        u[:, continuous] = coordinates
        return u

    def margin(coordinates: Floats) -> Floats:
        return event.sign * event.in_normal_space(with_discrete(coordinates))

    found = find_design_point(margin, start[continuous])
    return start if found is None else with_discrete(found[None])[0]
