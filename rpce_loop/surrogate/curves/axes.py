"""The runs' curves on one axis, whatever axes they came with."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from rpce_loop.arrays import Floats
from rpce_loop.errors import InputError
from rpce_loop.formulas.curves import Curve, tidy_curve

SAME_AXIS = 1e-6  # of its length
FEWEST_POINTS_ON_AXIS, MOST_POINTS_ON_AXIS = 200, 2000  # that is made for runs with their own
SHORT = 0.02  # of the axis that the other runs agree on


def is_logarithmic(axis: Floats) -> bool:
    """Whether the steps are more even in the logarithm."""
    if axis[0] <= 0 or len(axis) < 3:
        return False
    plain, logs = (np.diff(t).std() / np.diff(t).mean() for t in (axis, np.log(axis)))
    return bool(logs < plain / 2)


def unit_axis(axis: Floats) -> Floats:
    """From 0 to 1, in the logarithm if the axis is logarithmic."""
    t = np.log(axis) if is_logarithmic(axis) else axis
    return (t - t[0]) / (t[-1] - t[0])


def resampled(axis: Floats, values: Floats, onto: Floats) -> Floats:
    """By cubics that do not ring beside a jump. The axis runs along the last dimension."""
    onto = np.clip(onto, axis[0], axis[-1])
    if len(axis) < 3:
        return values[..., :1] + np.diff(values) * (onto - axis[0]) / (axis[1] - axis[0])
    return np.asarray(Akima1DInterpolator(axis, values, axis=-1, method="makima")(onto))


def _same_axis(one: Floats, other: Floats) -> bool:
    return len(one) == len(other) and np.abs(one - other).max() <= SAME_AXIS * np.ptp(one)


def common_axis(curves: Sequence[Curve]) -> Floats | None:
    """The runs' own if they share one; else an even one, over the stretch that all of them have."""
    axes = [curve.axis for curve in curves if curve.axis is not None]
    if not axes or all(_same_axis(axes[0], axis) for axis in axes):
        return axes[0] if axes else None
    start, end = max(axis[0] for axis in axes), min(axis[-1] for axis in axes)
    if not start < end:
        raise InputError(
            f"the runs' axes share no stretch: one ends at {end:g}, and another starts at "
            f"{start:g}; write each on an axis that they have in common, such as a scaled one"
        )
    longest = max(axes, key=len)
    shared = longest[(start <= longest) & (longest <= end)]
    if len(shared) > 2 and all(np.isin(shared, axis).all() for axis in axes):
        return shared
    count = np.clip(2 * np.median([*map(len, axes)]), FEWEST_POINTS_ON_AXIS, MOST_POINTS_ON_AXIS)
    even = np.geomspace if start > 0 and is_logarithmic(longest) else np.linspace
    return np.asarray(even(start, end, int(count)))


def on_axis(curves: Sequence[Curve], axis: Floats | None) -> Floats:
    """Shape (runs, T)."""

    def values(curve: Curve) -> Floats:
        if axis is None or curve.axis is None or _same_axis(axis, curve.axis):
            return curve.values
        scale = np.log if curve.axis[0] > 0 and is_logarithmic(axis) else np.asarray
        return resampled(scale(curve.axis), curve.values, scale(axis))

    return np.array([values(curve) for curve in curves])


def cut_short(curves: Sequence[Curve]) -> dict[int, str]:
    """By place, why a curve cannot stand beside the others: a field of another size, or an axis
    that ends early where most runs end at the same value."""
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
    axes = [curve.axis for curve in curves if curve.axis is not None]
    ends, length = np.array([axis[-1] for axis in axes]), np.median([*map(np.ptp, axes)])
    usual_end = float(np.median(ends))
    agreeing = np.sum(np.abs(ends - usual_end) <= SAME_AXIS * length)
    if agreeing < max(3, 0.75 * len(axes)):
        return {}
    span = np.log if all(axis[0] > 0 for axis in axes) and is_logarithmic(axes[0]) else np.asarray
    return {
        i: f"it is cut short at {axis[-1]:g}, and other runs reach {usual_end:g}"
        for i, axis in enumerate(axes)
        if span(usual_end) - span(axis[-1]) > SHORT * (span(usual_end) - span(axis[0]))
    }
