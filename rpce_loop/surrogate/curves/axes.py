"""Axes: comparing them, and moving a curve from one to another.

Interpolation is SciPy's modified form of Akima (1970), "A new method of interpolation and smooth
curve fitting based on local procedures", Journal of the ACM 17(4).
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from rpce_loop.arrays import Floats
from rpce_loop.formulas.curves import Curve

SAME_AXIS = 1e-6  # of its length: axes that are closer differ only by how they were printed
SAME_VALUE = 1e-13  # relative: places that are closer than this are one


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


def share_an_axis(curves: Sequence[Curve]) -> bool:
    """Whether all have the same axis, or none, as fields do."""
    axes = [curve.axis for curve in curves if curve.axis is not None]
    return all(_same_axis(axes[0], axis) for axis in axes)


def values_on(curve: Curve, axis: Floats | None) -> Floats:
    """A tidy curve's values at the places of another axis."""
    if axis is None or curve.axis is None or _same_axis(axis, curve.axis):
        return curve.values
    scale = np.log if min(curve.axis[0], axis[0]) > 0 and is_logarithmic(axis) else np.asarray
    return resampled(scale(curve.axis), curve.values, scale(axis))


def outer_steps(axis: Floats) -> Floats:
    """The step at the start and at the end: the larger of two, as the outermost may be clipped."""
    return np.array([np.diff(axis[:3]).max(), np.diff(axis[-3:]).max()])


def quantile_axis(axes: Sequence[Floats], count: int) -> Floats:
    """Up to `count` places, as close together in each stretch as those of these axes are."""
    places = np.quantile(np.concatenate(axes), np.linspace(0, 1, count), method="nearest")
    distinct = np.diff(places) > SAME_VALUE * np.abs(places[1:])
    return np.asarray(places[np.r_[distinct, True]])
