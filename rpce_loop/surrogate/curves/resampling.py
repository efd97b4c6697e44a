"""Choosing a layout for runs that have their own axes, and putting their curves on it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.formulas.curves import Curve, interpolated
from rpce_loop.surrogate.curves.axes import SAME_AXIS, quantile_axis, values_on
from rpce_loop.surrogate.curves.choosing import first_error
from rpce_loop.surrogate.curves.layout import Layout
from rpce_loop.surrogate.curves.reduction import LONG, CurveSet
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.validation import FEWEST_POINTS

FEWEST_PLACES, USUAL_MOST_PLACES = 200, 2000  # more than the second only if the runs have more
LITTLE_LOST = 1e-5  # of the variance: an axis that loses more gets twice the places, if that helps
SAME_STEP = 0.01  # of a step: scaled axes that agree so closely differ by their printing alone
HINGE_SHARE = 0.05  # of the steps that all runs cover, that lie beyond a hinge
CLEARLY_BETTER = 0.5  # of the error with the whole axis scaled, for hinges to be used
JUDGED_RUNS = 100  # that choose a layout


def choose_layout(design: Runs, curves: Sequence[Curve]) -> Layout:
    """For tidy curves, one for each run of the design."""
    ends = _both_ends(curves)
    varying = np.ptp(ends, axis=0) > SAME_AXIS * np.median(np.diff(ends))
    usual = np.median(ends, axis=0)
    rows = np.unique(design.point_of_run, return_index=True)[1][:JUDGED_RUNS]
    judged = [curves[row] for row in rows]
    scaled = _with_steps(Layout(usual, varying, np.zeros(0)), judged)
    hinges = _hinges(curves)[varying]
    if not len(hinges) or np.isnan(hinges).any() or len(rows) < FEWEST_POINTS:
        return scaled
    hinged = _with_steps(Layout(usual, varying, hinges), judged)

    def error(layout: Layout) -> float:
        values = packed(layout, judged)[:, layout.count :]
        return first_error(design, CurveSet(values, layout.axis))

    return hinged if error(hinged) < CLEARLY_BETTER * error(scaled) else scaled


def packed(layout: Layout, curves: Sequence[Curve]) -> Floats:
    """Shape (runs, count + T)."""
    ends = _both_ends(curves)[:, layout.varying]
    axes = np.broadcast_to(layout.places(ends), (len(curves), len(layout.axis)))
    return np.c_[ends, [values_on(curve, axis) for curve, axis in zip(curves, axes, strict=True)]]


def misses_at_steps(predicted: Curve, run: Curve) -> Floats:
    """One prediction less the run, at the run's own steps. Past its end it keeps its last value."""
    if run.axis is None:
        return predicted.values - run.values
    return np.ravel(interpolated(predicted, run.axis)) - run.values


def lost_variances(layout: Layout, curves: Sequence[Curve], rows: Floats) -> Floats:
    """At each place of the layout, the mean square by which the packed `rows` miss their curves at
    the runs' own steps nearby: the detail that resampling loses."""
    size = len(layout.axis)
    sums, counts = np.zeros(size), np.zeros(size)
    for curve, row in zip(curves, rows, strict=True):
        resampled = layout.unpacked(row)
        places = np.asarray(resampled.axis).ravel()
        nearest = np.interp(np.asarray(curve.axis), places, np.arange(size))
        columns = np.rint(nearest).astype(int)
        sums += np.bincount(columns, misses_at_steps(resampled, curve) ** 2, size)
        counts += np.bincount(columns, minlength=size)
    return sums / np.maximum(counts, 1)


def _both_ends(curves: Sequence[Curve]) -> Floats:
    return np.array([np.asarray(curve.axis)[[0, -1]] for curve in curves])


def _hinges(curves: Sequence[Curve]) -> Floats:
    """One near each end of the stretch that all runs cover. NaN if there is no such stretch."""
    ends, steps = _both_ends(curves), np.concatenate([np.asarray(c.axis) for c in curves])
    shared = np.unique(steps[(steps > ends[:, 0].max()) & (steps < ends[:, 1].min())])
    if len(shared) < 2:
        return np.full(2, np.nan)
    return np.quantile(shared, [HINGE_SHARE, 1 - HINGE_SHARE])


def _with_steps(bare: Layout, curves: Sequence[Curve]) -> Layout:
    """From a layout whose axis has only its two ends: with places where the runs have steps."""
    usual = bare.usual_nodes
    nodes = bare.nodes(_both_ends(curves)[:, bare.varying])
    steps = [
        np.interp(np.asarray(curve.axis), run_nodes, usual)
        for curve, run_nodes in zip(curves, nodes, strict=True)
    ]
    if len({*map(len, steps)}) == 1 and not len(bare.hinges):
        middle = np.median(steps, axis=0)
        if (np.abs(steps - middle) < SAME_STEP * np.gradient(middle)).all():
            return replace(bare, axis=middle)
    typical = int(np.median([*map(len, steps)]))
    most = int(np.clip(typical, USUAL_MOST_PLACES, LONG))

    def tried(count: int) -> tuple[Layout, float]:
        layout = replace(bare, axis=np.union1d(quantile_axis([usual, *steps], count), usual))
        rows = packed(layout, curves)
        variance = rows[:, layout.count :].var(axis=0).mean()
        return layout, float(lost_variances(layout, curves, rows).mean() / (variance or np.inf))

    count = int(np.clip(2 * typical, FEWEST_PLACES, most))
    layout, lost = tried(count)
    while lost > LITTLE_LOST and count < most:
        count = min(2 * count, most)
        finer, less = tried(count)
        if less > CLEARLY_BETTER * lost:
            break
        layout, lost = finer, less
    return layout
