"""Where a second region could hide, behind a surrogate that is sure of itself: in directions in
which no run lies as far out as the event does, and around a lone run that it takes for a spike."""

import numpy as np
from scipy.spatial.distance import cdist

from rpce_loop.arrays import Flags, Floats
from rpce_loop.goals.reliability.limit_state import LimitState
from rpce_loop.inputs.nataf import FURTHEST_SCORE, from_normal, normal_points, to_normal

DIRECTIONS, TRIED_POINTS = 512, 64
MATTERS = 0.1  # of the strongest input's effect on the margin
ALWAYS = 3  # inputs are swept even if they do not seem to matter
LEFT = 0.05  # of the directions
ENOUGH_RUNS = 8  # far out; with many inputs, no number of runs would cover the directions
FAR_OUT, PROBE = 1.25, 1.35  # times the event's distance
INWARD, BESIDE = 0.2, 0.15  # of a lone run's distance: to its probe, and from that to any run
SAME_WAY = 0.6  # a cosine
FURTHEST = (FURTHEST_SCORE - 0.1) / PROBE


class DirectionalExploration:
    """`distance` is the event's from the middle of normal space, if it has been found. `x` has the
    points so far, and `reach` is how far out they lie in a typical direction. `leads` are the
    points of normal space that would follow up the lone runs."""

    def __init__(self, event: LimitState, distance: float | None, x: Floats) -> None:
        self._active, self.leads = _active(event), _leads(event, x)
        ways = normal_points(len(event.inputs), DIRECTIONS) * self._active
        ways /= np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-9)
        runs = to_normal(event.inputs, x) * self._active
        reaches = (ways @ runs.T).max(axis=1)
        self.reach = float(np.median(reaches))
        self._distance = min(self.reach + 1 if distance is None else distance, FURTHEST)
        self._open = ways[reaches < self._distance]
        far = np.linalg.norm(runs, axis=1) > FAR_OUT * self._distance
        self._allowed = (ENOUGH_RUNS - _distinct(runs[far])) * bool(self._active.any())

    @property
    def done(self) -> bool:
        return self._allowed <= 0 or len(self._open) <= LEFT * DIRECTIONS

    def probes(self, most: int, rng: np.random.Generator) -> Floats:
        """The leads, and then points of which each closes as many directions as one can."""
        chosen, radius = [*self.leads[:most]], PROBE * self._distance + 0.1
        while len(chosen) < most and not self.done:
            closed = radius * self._open @ self._open.T >= self._distance
            best = closed.sum(axis=1).argmax()
            others = rng.normal(size=len(self._active))
            chosen.append(np.where(self._active, radius * self._open[best], others))
            self._open, self._allowed = self._open[~closed[best]], self._allowed - 1
        return np.reshape(chosen, (-1, len(self._active)))


def _leads(event: LimitState, x: Floats) -> Floats:
    """A step towards the middle from each unforeseen run that is the only one in the event in its
    direction, unless a point is there already."""
    inputs, free = event.inputs, event.inputs.continuous
    if not (len(event.unforeseen) and free.any()):
        return x[:0]
    lone = to_normal(inputs, event.unforeseen)
    leads, sizes = lone * (1 - INWARD * free), np.linalg.norm(lone * free, axis=1)
    points = from_normal(inputs, leads)  # ties and discrete values move them
    alike = (points[:, None, ~free] == x[:, ~free]).all(axis=2)
    apart = np.where(alike, cdist(to_normal(inputs, points), to_normal(inputs, x)), np.inf)
    inside = to_normal(inputs, event.joint.run_points[event.run_margins > 0])
    alone = (cdist(lone, inside, "cosine") < 1 - SAME_WAY).sum(axis=1) == 1
    return leads[alone & (apart.min(axis=1) > BESIDE * sizes) & (sizes > 1)]


def _active(event: LimitState) -> Flags:
    """The continuous inputs that move the margin."""
    dimension = len(event.inputs)
    base, other = np.split(1.5 * normal_points(dimension, 2 * TRIED_POINTS), 2)
    moved = np.where(np.eye(dimension + 1, dimension, -1, bool)[:, None], other[::-1], base)
    heights = np.clip(event.height(moved.reshape(-1, dimension)), -20, 20).reshape(len(moved), -1)
    effects = np.abs(heights[1:] - heights[0]).mean(axis=1)
    free = event.inputs.continuous
    effects = np.where(free, effects, -1)
    always = np.argsort(np.argsort(-effects, kind="stable")) < ALWAYS
    return free & (always | (effects >= MATTERS * effects.max()))


def _distinct(runs: Floats) -> int:
    """How many of them lie in directions of their own, up to enough."""
    ways, count = runs / np.linalg.norm(runs, axis=1, keepdims=True), 0
    while len(ways) and count < ENOUGH_RUNS:
        ways, count = ways[ways @ ways[0] < 1 / PROBE], count + 1
    return count
