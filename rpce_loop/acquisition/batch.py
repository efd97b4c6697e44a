"""The next points, as a goal chooses them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from scipy import special

from rpce_loop.acquisition.balancing import balanced, distinct, with_every_label
from rpce_loop.acquisition.boundaries import doubtful_points
from rpce_loop.acquisition.exploration import corner_points, gap_points
from rpce_loop.acquisition.integrated_variance import Success, guided_points
from rpce_loop.arrays import Flags, Floats
from rpce_loop.inputs.designs.coverage import Coverage, with_ends
from rpce_loop.inputs.latin_hypercube import plain_points
from rpce_loop.inputs.nataf import FURTHEST_SCORE
from rpce_loop.inputs.space import Inputs
from rpce_loop.surrogate.curves.fitted import CurveSurrogate
from rpce_loop.surrogate.fitted import Guide, Surrogate
from rpce_loop.surrogate.gp.process import MAX_CENTRES, GaussianProcess
from rpce_loop.surrogate.gp.regimes import Regimes

MAX_GUIDED = 400
AT_BOUNDARIES = 0.75  # of the points of a model with regimes; plain ones may find another regime
WORTH_A_RUN = 0.25  # of a curve's held-out error
TRIES, HOPELESS = 5, 0.3  # for plain points whose chance of a result is above this


class Batch:
    """`x` holds every point so far, and then the new ones. `pending` and `failed` mark some of the
    old ones. A batch is `aimed` once it is no sample of the inputs. `success` is the chance that a
    run gives a result."""

    def __init__(
        self,
        inputs: Inputs,
        x: Floats,
        failed: Flags,
        pending: Flags,
        size: int,
        seed: int,
        success: Success,
    ) -> None:
        self.success = success
        self.inputs, self.x, self.room, self.aimed = inputs, x, size, False
        self._failed, self._pending = failed, pending
        self.rng = np.random.default_rng([seed, len(x)])

    @property
    def without_results(self) -> Floats:
        old = self._failed | self._pending
        return self.x[np.pad(old, (0, len(self.x) - len(old)), constant_values=True)]

    @contextmanager
    def sparing(self, count: int) -> Iterator[None]:
        self.room -= count
        yield
        self.room += count

    def aim(self, points: Floats) -> None:
        self.aimed |= bool(len(points))
        self.add(points)

    def add(self, points: Floats) -> None:
        """Fewer are added if the inputs have no more."""
        new = distinct(self.inputs, self.x, with_every_label(self.inputs, self.x, points), self.rng)
        self.x, self.room = np.vstack([self.x, new]), self.room - len(points)

    def add_corners(self, most: int) -> None:
        self.add(corner_points(self.inputs, self.x, most, self.rng))

    def fill_gaps(self, coverage: Coverage) -> None:
        self.add(gap_points(coverage, self.x, self.room, self.rng))

    def fill_guided(self, needs: Mapping[Surrogate | CurveSurrogate, float]) -> None:
        """The models share the points by their needs. A very large design is left to be plain."""
        for model in needs:
            if self.room and isinstance(model, CurveSurrogate):
                self._add_longest(model)
        if self._may_be_guided:
            self.fill_by({part: need for model, need in needs.items() if (part := model.guide())})

    def _add_longest(self, model: CurveSurrogate) -> None:
        """Only a longer run can show how a curve goes on beyond all the runs so far."""
        x = model.runs.coverage.fresh.x
        if model.outlasting.mean() > WORTH_A_RUN * model.validation.squares.mean():
            worth = model.outlasting * (self.success(x) > HOPELESS)
            self.add(x[[worth.argmax()]])

    @property
    def _may_be_guided(self) -> bool:
        return 0 < self.room <= MAX_GUIDED and len(self.x) <= MAX_CENTRES

    def fill_by(self, parts: Mapping[Guide, float]) -> None:
        guides: list[Guide] = []
        for _ in range(self.room if parts and self._may_be_guided else 0):
            guides.append(max(parts, key=lambda p: parts[p] / (2 * guides.count(p) + 1)))
        for regimes in (guide for guide in parts if isinstance(guide, Regimes)):
            count = round(AT_BOUNDARIES * guides.count(regimes))
            self.add(
                doubtful_points(
                    self.inputs, regimes, self.without_results, count, self.success, self.rng
                )
            )
        if smooth := [guide for guide in guides if isinstance(guide, GaussianProcess)]:
            self.add(guided_points(self.inputs, self.x, self.success, smooth, self.rng))
        if guides:
            self._fill_where_runs_succeed()

    def _fill_where_runs_succeed(self) -> None:
        for _ in range(TRIES):
            if self.room:
                design = self.inputs.to_unit(self.inputs.today(self.x))
                x = self.inputs.from_unit(plain_points(design, self.room, self.rng))
                self.add(x[self.success(x) > HOPELESS])

    def fill_plain(self, width: float = 1.0) -> None:
        """With a `width`, the continuous inputs spread that many times wider in normal space."""
        if self.room:
            design = self.inputs.to_unit(self.inputs.today(self.x))
            unit = plain_points(self._widened(design, 1 / width), self.room, self.rng)
            if not len(design):
                unit = balanced(self.inputs, unit)
            self.aimed |= width != 1 and bool(with_ends(self.inputs).any())
            self.add(self.inputs.from_unit(self._widened(unit, width)))

    def _widened(self, unit: Floats, width: float) -> Floats:
        scores = np.clip(width * special.ndtri(unit), -FURTHEST_SCORE, FURTHEST_SCORE)
        return np.where(with_ends(self.inputs) & (width != 1), special.ndtr(scores), unit)
