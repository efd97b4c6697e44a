"""Telling a curve that a crash cut short from one that ended at its event.

Only the other runs can show that a curve with whole rows is not all there.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.formulas.curves import Curve, tidy_curve
from rpce_loop.surrogate.base_models import fit_base_model
from rpce_loop.surrogate.curves.axes import SAME_AXIS, is_logarithmic, outer_steps
from rpce_loop.surrogate.outliers import FEWEST_VALUES, confirmed_outliers, most_outliers
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings
from rpce_loop.threads import serial_blas

SHORT = 0.02  # of the usual length: a curve that lacks less is not cut short
MAJORITY, FEWEST_RUNS = 0.75, 3  # the share and the number that must agree on how a run ends
SUSPECT = 3.0  # times the median leave-one-out miss of an end, to be worth a closer look
FLAT = 1e-4  # of the values' range: a last step that moves less does not run into a threshold


def at_threshold(curves: Sequence[Curve]) -> Flags:
    """Which curves end by running into a value that no curve passes before its end, such as a
    cut-off voltage or the ground. One alone shows nothing, nor do several at the same place."""
    curves = [tidy_curve(*curve) for curve in curves]
    found = np.zeros(len(curves), bool)
    if not curves or curves[0].axis is None or any(len(c.values) < 3 for c in curves):
        return found
    ends, length = _ends(curves)
    early = ends < ends.max() - SAME_AXIS * length
    last, before = (np.array([curve.values[k] for curve in curves]) for k in (-1, -2))
    extremes = np.array([(c.values[1:-1].min(), c.values[1:-1].max()) for c in curves])
    low, high = extremes[:, 0].min(), extremes[:, 1].max()
    for side, furthest in ((-1, low), (1, high)):
        step = side * (last - before)
        # A solver may write its last row a step before the event.
        arrived = (step > FLAT * (high - low)) & (side * last + step > side * furthest)
        if (arrived & early).any() and np.ptp(ends[arrived & early]) > SAME_AXIS * length:
            found |= arrived
    return found


def cut_short(curves: Sequence[Curve], ends_vary: bool = False) -> dict[int, str]:
    """By its index, why a curve cannot stand beside the others: a field of another size, or a curve
    that stops before the place or the threshold at which most runs end.

    If it is known that the `ends_vary`, a common place proves nothing.
    """
    curves = [tidy_curve(*curve) for curve in curves]
    if not curves:
        return {}
    if curves[0].axis is None:
        usual = Counter(len(curve.values) for curve in curves).most_common(1)[0][0]
        return {
            i: f"it has {len(curve.values):,} values, and other runs have {usual:,}"
            for i, curve in enumerate(curves)
            if len(curve.values) != usual
        }
    before_the_end = {} if ends_vary else _before_the_usual_end(curves)
    return before_the_end or _before_the_threshold(curves)


def outlying_ends(design: Runs, curves: Sequence[Curve]) -> Integers:
    """Among runs with their own ends, those that end far earlier than the others' ends predict."""
    most = most_outliers(len(design))
    if curves[0].axis is None or not most:
        return np.zeros(0, int)
    curves = [tidy_curve(*curve) for curve in curves]
    ends, length = _ends(curves)
    if len(np.unique(ends)) <= FEWEST_VALUES or np.ptp(ends) <= SHORT * length:
        return np.zeros(0, int)
    runs, rng = design.of_output(ends), np.random.default_rng(0)
    with serial_blas():
        predicted = fit_base_model("dense", runs, np.arange(len(runs)), Settings(), rng).loo
        early = np.where(at_threshold(curves), 0, predicted[runs.point_of_run] - ends)
        early -= [outer_steps(np.asarray(curve.axis))[1] for curve in curves]
        least = max(SHORT * length, SUSPECT * np.median(np.abs(predicted - runs.responses)))
        for count in range(min(most, int(np.sum(early > least))), 0, -1):
            suspects = early >= np.sort(early)[-count]
            outliers = confirmed_outliers(runs, suspects, side=-1)
            if outliers.any():
                return np.flatnonzero(outliers)
    return np.zeros(0, int)


def _ends(curves: Sequence[Curve]) -> tuple[Floats, float]:
    """Each curve's last place, and their usual length."""
    axes = [np.asarray(curve.axis) for curve in curves]
    return np.array([axis[-1] for axis in axes]), float(np.median([*map(np.ptp, axes)]))


def _is_majority(agreeing: Flags) -> bool:
    return bool(agreeing.sum() >= max(FEWEST_RUNS, MAJORITY * len(agreeing)))


def _before_the_usual_end(curves: Sequence[Curve]) -> dict[int, str]:
    ends, length = _ends(curves)
    axes = [np.asarray(curve.axis) for curve in curves]
    usual_end = float(np.median(ends))
    if not _is_majority(np.abs(ends - usual_end) <= SAME_AXIS * length):
        return {}
    arrived = at_threshold(curves)
    in_logs = all(axis[0] > 0 for axis in axes) and is_logarithmic(axes[0])
    scale = np.log if in_logs else np.asarray
    return {
        i: f"it is cut short at {axis[-1]:g}, and other runs reach {usual_end:g}"
        for i, axis in enumerate(axes)
        if scale(usual_end) - scale(axis[-1]) > SHORT * (scale(usual_end) - scale(axis[0]))
        and not arrived[i]
    }


def _before_the_threshold(curves: Sequence[Curve]) -> dict[int, str]:
    """Curves that stop short of the threshold at which most end. The longest are excused, since
    they may have met a limit on time instead."""
    ends, length = _ends(curves)
    arrived = at_threshold(curves)
    at_limit = ends >= ends.max() - SAME_AXIS * length
    if arrived.sum() < FEWEST_RUNS or not _is_majority(arrived | at_limit):
        return {}
    last = np.array([curve.values[-1] for curve in curves])
    threshold = float(np.median(last[arrived]))
    shortfall = np.abs(last - threshold)
    clearly = shortfall > 2 * shortfall[arrived].max() + SHORT * np.ptp(curves[0].values)
    return {
        i: f"it is cut short at {ends[i]:g}, with the value {last[i]:.4g}, and other runs go on "
        f"until it is {threshold:.4g}"
        for i in np.flatnonzero(~arrived & ~at_limit & clearly).tolist()
    }
