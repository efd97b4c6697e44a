"""Choosing a layout for runs that have their own axes, and putting their curves on it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.formulas.curves import Curve, interpolated
from rpce_loop.surrogate.cross_validation import FEWEST_POINTS
from rpce_loop.surrogate.curves.axes import SAME_AXIS, outer_steps, quantile_axis, values_on
from rpce_loop.surrogate.curves.layout import Layout
from rpce_loop.surrogate.curves.pod import LONG, CurveSet, gappy_pod
from rpce_loop.surrogate.curves.selection import screening_error
from rpce_loop.surrogate.runs import Runs

FEWEST_PLACES, USUAL_MOST_PLACES = 200, 2000  # more than the second only if the runs have more
LITTLE_LOST = 1e-5  # of the variance: an axis that loses more gets twice the places, if that helps
SAME_STEP = 0.01  # of a step: places that agree so closely differ by their printing alone
CLEARLY_BETTER = 0.5  # of an error, for a plain axis or a finer one to be used
# Of the variance: a scaled axis with so little error is kept, as no curve can outlast it.
GOOD_ENOUGH = 1e-4
JUDGED_RUNS = 100  # that choose a layout, for speed


def choose_layout(design: Runs, curves: Sequence[Curve]) -> Layout:
    """For tidy curves, one for each run. It is scaled, unless a plain axis is clearly better."""
    ends = _both_ends(curves)
    steps = np.median([outer_steps(np.asarray(curve.axis)) for curve in curves], axis=0)
    tolerance = np.maximum(SAME_AXIS * np.median(np.diff(ends)), SAME_STEP * steps)
    varying = np.ptp(ends, axis=0) > tolerance
    judged = [curves[run] for run in design.first_run[:JUDGED_RUNS]]
    usual = np.median(ends, axis=0)
    scaled = _with_steps(Layout(usual, varying, True), judged)
    overlapping = ends[:, 0].max() < ends[:, 1].min()
    if not varying.any() or len(judged) < FEWEST_POINTS or not overlapping:
        return scaled
    widest = np.where(varying, [ends.min(), ends.max()], usual)
    outermost = [curves[int(ends[:, 0].argmin())], curves[int(ends[:, 1].argmax())]]
    plain = _with_steps(Layout(widest, varying, False), judged, [*compress(outermost, varying)])

    def error(layout: Layout) -> float:
        rows = packed(layout, judged)
        data = CurveSet(rows[:, layout.count :], layout.axis, layout.reached(rows))
        return screening_error(design, data) + float(lost_variances(layout, judged, rows).mean())

    enough = GOOD_ENOUGH * packed(scaled, judged)[:, scaled.count :].var(axis=0).mean()
    return plain if error(plain) + enough < CLEARLY_BETTER * error(scaled) else scaled


def packed(layout: Layout, curves: Sequence[Curve]) -> Floats:
    """Shape (runs, count + T). On a plain axis, the runs continue each other past their ends."""
    ends = _both_ends(curves)[:, layout.varying]
    axes = np.broadcast_to(layout.places(ends), (len(curves), len(layout.axis)))
    values = np.array([values_on(curve, axis) for curve, axis in zip(curves, axes, strict=True)])
    if layout.scaled:
        return np.c_[ends, values]
    return np.c_[ends, gappy_pod(values, layout.reached(ends))]


def misses_at_steps(predicted: Curve, run: Curve) -> Floats:
    """Prediction − run, at the run's steps. Past its end the prediction keeps its last value."""
    if run.axis is None:
        return predicted.values - run.values
    return np.ravel(interpolated(predicted, run.axis)) - run.values


def lost_variances(layout: Layout, curves: Sequence[Curve], rows: Floats) -> Floats:
    """At each place of the layout, the mean square by which the packed `rows` miss their curves at
    the runs' own steps nearby: the detail that resampling loses."""
    size = len(layout.axis)
    sums, counts = np.zeros(size), np.zeros(size)
    for curve, row in zip(curves, rows, strict=True):
        on_axis = layout.on_axis(row, np.asarray(curve.axis))
        columns = np.rint(np.interp(on_axis, layout.axis, np.arange(size))).astype(int)
        sums += np.bincount(columns, misses_at_steps(layout.unpacked(row), curve) ** 2, size)
        counts += np.bincount(columns, minlength=size)
    return sums / np.maximum(counts, 1)


def _both_ends(curves: Sequence[Curve]) -> Floats:
    return np.array([np.asarray(curve.axis)[[0, -1]] for curve in curves])


def _with_steps(bare: Layout, curves: Sequence[Curve], outermost: Sequence[Curve] = ()) -> Layout:
    """From a layout whose axis has only its two ends: with places where the runs have steps.

    Few runs reach as far as the `outermost` do, so each of those counts as much as all the rest.
    """
    counted = list(curves) + list(outermost) * len(curves)
    ends = _both_ends(counted)[:, bare.varying]
    steps = [bare.on_axis(e, np.asarray(c.axis)) for e, c in zip(ends, counted, strict=True)]
    if bare.scaled and len({*map(len, steps)}) == 1 and len(steps[0]) <= LONG:
        middle = np.median(steps, axis=0)
        if (np.abs(steps - middle) < SAME_STEP * np.gradient(middle)).all():
            return replace(bare, axis=middle)
    inner = [bare.axis, *(places[1:-1] for places in steps)]
    typical = max([int(np.median([*map(len, steps)])), *(len(c.values) for c in outermost)])
    most = int(np.clip(typical, USUAL_MOST_PLACES, LONG))

    def tried(count: int) -> tuple[Layout, float]:
        """The layout with so many places, and the share of the variance that it loses."""
        layout = replace(bare, axis=quantile_axis(inner, count))
        rows = packed(layout, curves)
        variance = rows[:, layout.count :].var(axis=0).mean()
        return layout, float(lost_variances(layout, curves, rows).mean() / (variance or np.inf))

    count = int(np.clip((2 + len(outermost)) * typical, FEWEST_PLACES, most))
    layout, lost = tried(count)
    while lost > LITTLE_LOST and count < most:
        count = min(2 * count, most)
        finer, lost_by_finer = tried(count)
        if lost_by_finer > CLEARLY_BETTER * lost:
            break
        layout, lost = finer, lost_by_finer
    return layout
