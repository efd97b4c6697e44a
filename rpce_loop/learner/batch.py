"""The next points, as a goal chooses them."""

from collections.abc import Mapping

import numpy as np

from rpce_loop.arrays import Flags, Floats
from rpce_loop.inputs.coverage import Coverage
from rpce_loop.inputs.hypercube import plain_points
from rpce_loop.inputs.space import Inputs
from rpce_loop.learner.balancing import balanced, distinct, with_every_label
from rpce_loop.learner.exploring import corner_points, gap_points
from rpce_loop.learner.guidance import guided_points
from rpce_loop.surrogate.curves.fitted import CurveSurrogate
from rpce_loop.surrogate.fitted import Surrogate
from rpce_loop.surrogate.kernels.process import MAX_CENTRES, Process

MAX_GUIDED = 400


class Batch:
    """`x` holds every point so far, pending and failed ones too, and then the new ones."""

    def __init__(self, inputs: Inputs, x: Floats, failed: Flags, size: int, seed: int) -> None:
        self.inputs, self.x, self.room = inputs, x, size
        self._failed, self._rng = failed, np.random.default_rng([seed, len(x)])

    def add(self, points: Floats) -> None:
        """Fewer are added if the inputs have no more."""
        new = distinct(
            self.inputs, self.x, with_every_label(self.inputs, self.x, points), self._rng
        )
        self.x, self.room = np.vstack([self.x, new]), self.room - len(points)

    def add_corners(self, most: int) -> None:
        self.add(corner_points(self.inputs, self.x, most, self._rng))

    def fill_gaps(self, coverage: Coverage) -> None:
        self.add(gap_points(coverage, self.x, self.room, self._rng))

    def fill_guided(self, needs: Mapping[Surrogate | CurveSurrogate, float]) -> None:
        """The models share the points by their needs. A very large design is left to be plain."""
        if not 0 < self.room <= MAX_GUIDED or len(self.x) > MAX_CENTRES:
            return
        parts = {part: need for model, need in needs.items() if (part := model.guide())}
        guides: list[Process] = []
        for _ in range(self.room if parts else 0):
            guides.append(max(parts, key=lambda p: parts[p] / (2 * guides.count(p) + 1)))
        if guides:
            failed = np.pad(self._failed, (0, len(self.x) - len(self._failed)))
            self.add(guided_points(self.inputs, self.x, failed, guides, self._rng))

    def fill_plain(self) -> None:
        if self.room:
            design = self.inputs.to_unit(self.inputs.today(self.x))
            unit = plain_points(design, self.room, self._rng)
            if not len(design):
                unit = balanced(self.inputs, unit)
            self.add(self.inputs.from_unit(unit))
