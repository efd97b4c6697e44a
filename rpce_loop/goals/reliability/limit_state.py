"""An event on the surrogates: how near each point is to it, and how sure that is."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.formulas.formula import Formula
from rpce_loop.formulas.limit_states import FAR, Margin
from rpce_loop.inputs.nataf import from_normal, normal_points
from rpce_loop.posterior.joint import FittedModels, JointPosterior
from rpce_loop.posterior.quantities import PROBED, Quantities, bars_towards

PILOT = 4096
WELL_OUTSIDE = 0.5  # a margin
UNUSUAL = 3.0  # times the median miss, which noise does not explain


class Nearness(NamedTuple):
    """The `margin` is positive in the event, and `score` is the same in error bars."""

    margin: Floats
    score: Floats


class LimitState:
    """A likely event is `flipped`: all is then said of its opposite, which can be sampled well."""

    def __init__(self, surrogates: FittedModels, condition: Formula) -> None:
        self.surrogates, self.condition, self.inputs = surrogates, condition, surrogates.inputs
        self.joint = JointPosterior(surrogates, condition.names)
        self._margin, self.flipped = Margin(surrogates.scope, condition), False
        self._figures = Quantities(self.joint, lambda x, measured: [self._signed(x, measured)])
        self.pilot = normal_points(len(self.inputs), PILOT)
        x, none = from_normal(self.inputs, self.pilot), self.joint.probes[:, :1]
        self.margins(x[: self._figures.block(1)], none)  # measures the comparisons, on one thread
        plain = self.margins(x, none)[0]
        self.undefined = float(np.isnan(plain).mean())
        self.flipped = bool(np.mean(plain > 0) > np.mean(plain < 0))
        self._held_out = self._figures.calibrate(self.run_margins[None], np.abs(self.run_margins))

    def _signed(self, x: Floats, measured: dict[str, Floats]) -> Floats:
        return (-1 if self.flipped else 1) * self._margin(x, measured)

    def margins_of(self, x: Floats, measured: dict[str, Floats]) -> Floats:
        """Shape (n,), for one value of each output at each point."""
        return self._signed(x, measured).reshape(len(x))

    def margins(self, x: Floats, errors: Floats) -> Floats:
        """Shape (draws, n), with NaN where the event has no value."""
        return self._figures.drawn(x, errors)[0]

    def _probed(self, x: Floats) -> tuple[Floats, Floats]:
        """The margin, and its error bar towards the limit. Without a value, it could be either."""
        margins = self.margins(x, PROBED * self.joint.probes)
        margin = np.nan_to_num(margins[0], nan=1.0 if self.flipped else -1.0)
        bar = bars_towards(margins[None], -margin)[0] / PROBED
        return margin, np.where(np.isnan(margins[0]), FAR, bar)

    def nearness(self, x: Floats) -> Nearness:
        margin, bar = self._probed(x)
        return Nearness(margin, np.divide(margin, bar, out=np.sign(margin) * FAR, where=bar > 0))

    def height(self, u: Floats, bars: float = 0.0) -> Floats:
        """In normal space: positive where the event lies within so many error bars."""
        x = from_normal(self.inputs, u)
        if not bars:
            plain = self.margins(x, self.joint.probes[:, :1])[0]
            return np.nan_to_num(plain, nan=FAR if self.flipped else -FAR)
        margin, bar = self._probed(x)
        return margin + bars * bar

    @cached_property
    def run_margins(self) -> Floats:
        """What the runs gave."""
        return self._signed(*self.joint.results())

    def stored_margins(self) -> dict[int, float]:
        """By the number of each good run, from its own stored results. These are never flipped."""
        numbers, x, results = self.joint.each_run()
        return dict(zip(numbers, self._margin(x, results).tolist(), strict=True))

    @cached_property
    def unforeseen(self) -> Floats:
        """The runs in the event that the other runs put well outside it."""
        x = self.joint.run_points
        if self._held_out is None:
            return x[:0]
        held_out = self._held_out[0]
        misses = np.nan_to_num(np.abs(self.run_margins - held_out))
        far_off = (held_out < -WELL_OUTSIDE) & (misses > UNUSUAL * np.median(misses))
        return x[(self.run_margins > 0) & far_off]
