"""The runs of a curve or a field, with their values on one axis."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.formulas.curves import Curve, tidy_curve
from rpce_loop.surrogate.curves.axes import quantile_axis, share_an_axis, values_on
from rpce_loop.surrogate.curves.layout import Frame, Layout
from rpce_loop.surrogate.curves.multifidelity import LowFidelityCurves
from rpce_loop.surrogate.curves.pod import LONG, CurveSet, principal_scores
from rpce_loop.surrogate.curves.resampling import (
    FEWEST_PLACES,
    choose_layout,
    lost_variances,
    packed,
)
from rpce_loop.surrogate.gp.process import MAX_CENTRES
from rpce_loop.surrogate.multifidelity import LowFidelityRuns
from rpce_loop.surrogate.runs import Runs

# Runs that follow one curve until each ends have no variance at any place. They are judged by this
# share of their variance on the scaled axis.
LEAST_VARIANCE = 0.1
OUTER_STRETCH = 0.25  # of the axis, whose steepest slope says how fast a curve may stray beyond it


class CurveRuns:
    """Each run's curve as it was `given`, and its values `y` (runs, T) on the one `axis`.

    Runs with their own axes have a `layout`. `ends` then has the runs of each end that varies, and
    `packed` has those ends before y. `data` has the mean curve of each distinct point.

    `runs` holds the design, with the leading principal score `packed @ direction` as its result.
    So what is asked of a number (is it constant, do replicates agree) can be asked of a curve.
    """

    def __init__(self, design: Runs, given: Sequence[Curve], layout: Layout | None = None) -> None:
        self.given = given
        self._cheaper: list[tuple[str, Runs, Floats]] = []
        tidy = self.tidy()
        if layout is None and not share_an_axis(tidy):
            layout = choose_layout(design, tidy)
        self.layout = layout
        self.axis = layout.axis if layout else tidy[0].axis
        self.packed = self._packed(tidy)
        ends, self.y = np.split(self.packed, [layout.count if layout else 0], axis=1)
        self.ends = [design.of_output(end) for end in ends.T]
        reached = design.averaged(layout.reached(ends).astype(float)) == 1 if layout else None
        self.data = CurveSet(design.averaged(self.y), self.axis, reached)
        self.variances = self.y.var(axis=0, ddof=1)
        self.direction = np.r_[np.zeros(len(self.ends)), self._leading_component()]
        if self.ends and not self.direction.any():  # the curves differ only in their ends
            self.direction[len(self.ends) - 1] = 1
        self.runs = design.of_output(self.packed @ self.direction)

    def tidy(self) -> list[Curve]:
        """The given curves, each on a strictly rising axis."""
        return [tidy_curve(*curve) for curve in self.given]

    @property
    def frame(self) -> Frame:
        return self.layout or self.axis

    @property
    def responses(self) -> Floats:
        """The packed curve of each distinct point."""
        return self.runs.averaged(self.packed)

    def _packed(self, tidy: Sequence[Curve]) -> Floats:
        if self.layout:
            return packed(self.layout, tidy)
        return np.array([values_on(curve, self.axis) for curve in tidy])

    def _leading_component(self) -> Floats:
        """Of length 1/√T, so that a score has the size of the values. Zero if none varies."""
        score = principal_scores(self.data.compressed[:MAX_CENTRES], 1)
        leading = score @ self.data.curves[:MAX_CENTRES]
        size = np.linalg.norm(leading) * np.sqrt(self.y.shape[1])
        return np.asarray(leading.sum(axis=0) / (size or 1.0))

    @cached_property
    def lost(self) -> Floats:
        """The variance at each place that resampling has lost."""
        if not self.layout:
            return np.zeros(self.y.shape[1])
        return lost_variances(self.layout, self.tidy(), self.packed)

    @cached_property
    def variance(self) -> float:
        """The mean variance along the axis. Where ends vary, it is that among the runs which reach
        each place, averaged along each run."""
        scaled = float(self.variances.mean())
        if not (self.layout and self.ends):
            return scaled
        places = quantile_axis([np.asarray(c.axis) for c in self.tidy()], len(self.layout.axis))
        values = np.ma.masked_invalid(self.layout.placed(self.packed, places))
        among_runs = float(values.var(axis=0, ddof=1).filled(0).mean())
        rounding = (np.finfo(float).eps ** 0.5 * (np.abs(self.y).max() or 1)) ** 2
        return max(among_runs, LEAST_VARIANCE * scaled, rounding)

    def error_beyond(self, places: Floats) -> Floats:
        """How far a curve may stray at places that no run has reached, where a prediction only
        stays constant. On a scaled axis there are none."""
        if not self.layout or self.layout.scaled:
            return np.zeros(places.shape)
        axis = self.layout.axis
        slopes = np.abs(np.diff(self.y) / np.diff(axis)).max(axis=0)
        outer = OUTER_STRETCH * np.ptp(axis)
        before = slopes[axis[:-1] <= axis[0] + outer].max() * (axis[0] - places)
        after = slopes[axis[1:] >= axis[-1] - outer].max() * (places - axis[-1])
        return np.asarray(np.clip(np.maximum(before, after), 0, np.sqrt(2) * self.y.std()))

    def covering_axis(self, first: float, last: float) -> Floats:
        """Places for curves whose ends lie between these two, and between the runs'.

        Runs that stop at some step of one series keep those steps.
        """
        assert self.layout
        axes = [np.asarray(curve.axis) for curve in self.tidy()]
        first = min(first, *(axis[0] for axis in axes))
        last = max(last, *(axis[-1] for axis in axes))
        series = max(axes, key=len)[:-1]
        if 2 < len(series) <= LONG and all(np.isin(axis[:-1], series).all() for axis in axes):
            step = max(series[-1] - series[-2], (last - series[-1]) / len(series))
            return np.union1d(series, [first, *np.arange(series[-1], last - step / 2, step), last])
        # Half of the places go where the runs have steps, and half along the longest curve.
        longest = np.unique(self.layout.places(np.array([first, last])[self.layout.varying]))
        halves = quantile_axis(axes, LONG), longest
        places = np.union1d(*halves)
        shares = sum(np.interp(places, half, np.linspace(0, 0.5, len(half))) for half in halves)
        count = max(len(self.layout.axis), FEWEST_PLACES)
        return np.interp(np.linspace(0, 1, count), shares, places)

    def add_cheaper(self, fidelity: str, design: Runs, given: Sequence[Curve]) -> None:
        """Add a lower fidelity's curves, cheapest first. A field on another mesh is left out."""
        tidy = [tidy_curve(*curve) for curve in given]
        if self.axis is None and any(len(curve.values) != self.y.shape[1] for curve in tidy):
            return
        rows = self._packed(tidy)
        for end, column in zip(self.ends, rows.T, strict=False):
            end.cheaper += ((fidelity, design.of_output(column)),)
        leading = design.of_output(rows @ self.direction)
        self._cheaper.append((fidelity, leading, design.averaged(rows[:, len(self.ends) :])))

    def lower_fidelities(self, data: CurveSet, seed: int) -> LowFidelityCurves | None:
        """Those that were added, beside this fidelity's `data`."""
        lower = [(LowFidelityRuns.of(name, runs, seed), y) for name, runs, y in self._cheaper]
        return LowFidelityCurves(data, self.axis, lower) if lower else None
