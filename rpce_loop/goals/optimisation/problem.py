"""What a point promises: its objective and its constraints' margins, each with an error bar."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rpce_loop.arrays import Floats
from rpce_loop.formulas.formula import Formula
from rpce_loop.formulas.limit_states import BARELY, FAR, Margin
from rpce_loop.goals.optimisation.box import Box
from rpce_loop.posterior.joint import FittedModels, JointPosterior
from rpce_loop.posterior.quantities import PROBED, Quantities, bars_towards
from rpce_loop.surrogate.runs import ROUNDING

PILOT = 2048
LEAST_BAR = 2e-4  # of a margin, so that rounding does not tip a point over its constraint
ROUNDED_BY = 1e-4  # of the box: how far the rounding of a point's digits may move it
BOLDEST = 1.0  # of the scale: a greater promise, or error bar, is a young model's wildness
SCATTER_REACH = 0.07  # of the box: what a model takes for scatter is alike over this distance
WIDEST = 1.5  # times the runs' own spread, that a young model's is believed
SCALE_QUANTILES = np.array([0.1, 0.25, 0.5])  # of the objective, on its better side


class Prospects(NamedTuple):
    """`cost` is the objective in units of its scale, and lower is better. `margin` is the
    least of the constraints', and `log_feasible` the log of the chance that a run gives a result
    and meets them all."""

    cost: Floats
    bar: Floats
    margin: Floats
    log_feasible: Floats

    def part(self, rows: Any) -> "Prospects":
        return Prospects(*(own[rows] for own in self))

    def merit(self, best: float, left: Floats | float = 1.0) -> Floats:
        """The log of the expected improvement, if the share `left` of the variance remains."""
        if np.isinf(best):
            return self.log_feasible + np.log(left)
        bar = self.bar * np.sqrt(left) + 1e-9
        z = np.clip(np.minimum(best - self.cost, BOLDEST) / bar, -1e4, 1e12)
        # z Φ(z) + φ(z), without underflow far below zero.
        tail = np.minimum(z, -1)
        scaled = 1 + tail * np.sqrt(np.pi / 2) * special.erfcx(-tail / np.sqrt(2))
        below = np.log(np.maximum(scaled, 1e-300)) - tail**2 / 2 - np.log(2 * np.pi) / 2
        near = np.maximum(z, -1)
        above = np.log(near * special.ndtr(near) + np.exp(-(near**2) / 2) / np.sqrt(2 * np.pi))
        gain = np.log(np.minimum(bar, BOLDEST)) + np.where(z < -1, below, above)
        return gain + self.log_feasible


class Problem:
    """The objective is multiplied by `sign` and divided by its `scale`, and then minimised.

    `runs` has that cost and each constraint's margin, as the runs gave them. The scale is the
    objective's `std`, unless very poor results have inflated that.
    """

    def __init__(
        self,
        surrogates: FittedModels,
        objective: Formula,
        sign: int,
        constraints: Sequence[Formula],
    ) -> None:
        self.surrogates, self._objective, self.sign, self.scale = surrogates, objective, sign, 1.0
        self.box = Box(surrogates.inputs)
        self._anchor: tuple[Floats, Floats, Floats] | None = None
        self._margins = [Margin(surrogates.scope, own) for own in constraints]
        self.least_bars = np.full((len(constraints), 1), LEAST_BAR)
        names = [name for formula in (objective, *constraints) for name in formula.names]
        self.joint = JointPosterior(surrogates, names)
        self.figures = Quantities(self.joint, self._work, 1 + len(constraints))
        x, none = surrogates.inputs.sample(PILOT), self.joint.probes[:, :1]
        self.figures.drawn(x[: self.figures.block(1)], none)  # measures the margins, on one thread
        predicted, results = self.figures.drawn(x, none)[0, 0], self._at_runs()
        spreads = _spread(predicted), _spread(results[0])
        self.varies = spreads[1] > 0 or not self.joint.outputs
        self.std = min(spreads[0], WIDEST * spreads[1]) or max(spreads) or 1.0
        self.scale = min(self.std, _robust_range(predicted, results))
        self.runs = self._at_runs()
        self.figures.calibrate(self.runs, self.runs[0] - np.minimum(self.runs[1:], 0).sum(axis=0))

    def _at_runs(self) -> Floats:
        return self.figures.of(*self.joint.results())[:, 0]

    def _work(self, x: Floats, measured: Mapping[str, Any]) -> list[Floats]:
        values = self.surrogates.scope.on_arrays(self._objective.names, x, measured)
        cost = self.sign * self._objective(values) / self.scale
        return [cost, *(margin(x, measured) for margin in self._margins)]

    def value(self, cost: float) -> float:
        return float(self.sign * cost * self.scale)

    def luck_of(self, run: int) -> tuple[float, float]:
        """By how much the run's cost is below the model's there, and by how much the model breaks
        a constraint there. A model of counts or plateaus can be a step off, and has no say."""
        if not self.joint.smooth:
            return 0.0, 0.0
        x, none = self.joint.run_points[[run]], self.joint.probes[:, :1]
        cost, *margins = self.figures.drawn(x, none)[:, 0, 0]
        return float(np.fmax(cost - self.runs[0, run], 0)), -float(np.fmin.reduce([0, *margins]))

    def anchor_at(self, run: int) -> None:
        """A model need not pass through its runs, but near this one the run is to be believed."""
        x = self.joint.run_points[[run]]
        probed = self.figures.drawn(x, PROBED * self.joint.probes)
        bars = _bars(probed)
        miss = np.nan_to_num(self.runs[:, [run]] - probed[:, 0]).clip(-3 * bars, 3 * bars)
        self._anchor = x, miss, bars
        self._lower_least_bars(self.box.places(x))

    def _lower_least_bars(self, place: Floats) -> None:
        """To what rounding does to each margin at this place. Huge results elsewhere inflate the
        unit of a margin, and LEAST_BAR of that would keep the search far from its constraint."""
        steps = ROUNDED_BY * np.eye(place.shape[1])[self.box.inputs.continuous]
        if not (len(steps) and self._margins):
            return
        places = np.vstack([place, place + np.where(place < 0.5, steps, -steps)])
        margins = self.figures.drawn(self.box.points(places), self.joint.probes[:, :1])[1:, 0]
        changes = np.linalg.norm(margins[:, 1:] - margins[:, :1], axis=1, keepdims=True)
        self.least_bars = np.where(changes > 0, np.minimum(changes, LEAST_BAR), LEAST_BAR)

    def drawn(self, x: Floats, errors: Floats | None = None) -> Floats:
        """The cost and the margins under these errors, or else at the probes."""
        probed = self.figures.drawn(x, PROBED * self.joint.probes)
        drawn, plain = probed if errors is None else self.figures.drawn(x, errors), probed[:, :1]
        if self._anchor is None:
            return drawn
        (run, miss, own), discrete = self._anchor, [*self.surrogates.inputs.discrete]
        apart = np.linalg.norm(self.box.places(x) - self.box.places(run), axis=1) / SCATTER_REACH
        near = np.exp(-(apart**2) / 2) * (x == run)[:, discrete].all(axis=1)
        left = np.sqrt(
            np.maximum(1 - (near * own / np.maximum(_bars(probed), own + 1e-30)) ** 2, 0)
        )
        return np.asarray(plain + (near * miss)[:, None] + left[:, None] * (drawn - plain))

    def prospects(self, x: Floats) -> Prospects:
        probed = self.drawn(x)
        margins = np.nan_to_num(probed[1:, 0], nan=-FAR)
        bars = bars_towards(probed[1:], -margins) / PROBED
        # A tie, as of n <= 3 at n = 3, is decided by the comparison's sign and not by rounding.
        is_tie = (np.abs(margins) <= BARELY) & (bars == 0)
        scores = np.where(
            is_tie, np.sign(margins) * FAR, margins / np.maximum(bars, self.least_bars)
        )
        log_feasible = special.log_ndtr(scores).sum(axis=0) - FAR * np.isnan(probed[0, 0])
        log_feasible += 2 * np.log(np.maximum(self.surrogates.success(x), 1e-12))
        bar = bars_towards(probed[:1], -1.0)[0] / PROBED
        cost = np.nan_to_num(probed[0, 0], nan=FAR)
        return Prospects(cost, bar, margins.min(axis=0, initial=FAR), log_feasible)


def _bars(probed: Floats) -> Floats:
    return (bars_towards(probed, -1.0) + bars_towards(probed, 1.0)) / (2 * PROBED)


def _spread(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.std()) if len(known) and np.ptp(known) > 1e-14 * np.abs(known).max() else 0.0


def _robust_range(predicted: Floats, results: Floats) -> float:
    """The range that the costs would have if all were as dense as the better ones: the least
    (Q(p) - Q(0)) / p, for their quantiles Q. No cost above the median can move it.

    That is 3.5 standard deviations for uniform costs, and about one for a bowl. `predicted` has the
    costs of a sample of the inputs, and `results` the runs' costs and margins. Constraints can keep
    the search far from the lowest cost, so the range reaches at least to the best feasible run.
    """
    known = np.isfinite(results[0])
    predicted, costs = predicted[np.isfinite(predicted)], results[0, known]
    if not (len(predicted) and len(costs)):
        return np.inf
    lowest = min(predicted.min(), costs.min())
    heights = np.quantile(predicted, SCALE_QUANTILES) - lowest
    # A floor that holds a quantile has no height, and says nothing of the scale.
    ranges = (heights / SCALE_QUANTILES)[heights > ROUNDING * abs(lowest)]
    feasible = costs[(results[1:, known] > 0).all(axis=0)]
    reach = feasible.min() - lowest if len(feasible) else np.inf
    return float(max(ranges.min(initial=np.inf), reach))
