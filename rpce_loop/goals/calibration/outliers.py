"""Measurements far from both the model and the other measurements, such as a logger's -9999.

A normal likelihood follows them, or takes them for a large error. So suspects are left out, the
posterior is drawn again, and those that are still far from it are the outliers. A residual is far
if it fails Grubbs's test, or the same test with the median absolute residual as the scale, which
several outliers cannot mask. Both are corrected for the number of measurements (Bonferroni).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats

from rpce_loop.arrays import Flags, Floats
from rpce_loop.goals.calibration.likelihood import Likelihood, Measurements
from rpce_loop.goals.calibration.posterior import BY_CHANCE, ParameterPosterior
from rpce_loop.posterior.joint import FittedModels

FEWEST = 3  # measurements of an output, among which one can stand out
MOST_ROUNDS = 3  # of leaving out: the largest outliers can hide the next
MAD_TO_STD = 1.4826  # for normal errors
MAD_EFFICIENCY = 0.37  # the degrees of freedom that it has, for each of a standard deviation's
NEIGHBOURS = np.array([1, 1, 1, 0, 1, 1, 1], bool)  # along a curve, whose median is the trend
# Scatter may vary along a curve. It is measured over a share of the points, and believed up to so
# many times the whole curve's: beyond that, the stretch is itself outlying.
LOCAL_SHARE, FEWEST_LOCAL, MOST_LOCAL = 0.15, 15, 10.0


class Outlier(NamedTuple):
    """`place` counts from 0 among the output's measurements."""

    output: str
    place: int
    at: float | None
    measured: float
    predicted: float


class Screened(NamedTuple):
    """The posterior, given all measurements but the outliers."""

    posterior: ParameterPosterior
    outliers: list[Outlier]


def screened_posterior(surrogates: FittedModels, measured: Mapping[str, Measurements]) -> Screened:
    likelihood = Likelihood(surrogates, measured)
    posterior = of_all = ParameterPosterior(likelihood)
    left_out = np.zeros(len(likelihood.values), bool)
    for round_ in range(MOST_ROUNDS + 1):
        misses, doubts = _misses(likelihood, posterior, left_out)
        far = _far_in_each(likelihood, misses, doubts, or_off_trend=round_ == 0)
        if round_ == MOST_ROUNDS or np.array_equal(far, left_out):
            break
        left_out = far
        posterior = ParameterPosterior(_without(likelihood, far)) if far.any() else of_all
    outliers = []
    for name, rows in likelihood.rows.items():
        values, _, at = measured[name]
        for k in np.flatnonzero(left_out[rows]).tolist():
            where, value = None if at is None else float(at[k]), float(values[k])
            outliers.append(Outlier(name, k, where, value, value - float(misses[rows][k])))
    return Screened(posterior, outliers)


def _without(likelihood: Likelihood, left_out: Flags) -> Likelihood:
    kept = {}
    for name, rows in likelihood.rows.items():
        (values, errors, at), keep = likelihood.measured[name], ~left_out[rows]
        kept[name] = Measurements(
            values[keep], None if errors is None else errors[keep], None if at is None else at[keep]
        )
    return Likelihood(likelihood.surrogates, kept)


def _misses(
    likelihood: Likelihood, posterior: ParameterPosterior, left_out: Flags
) -> tuple[Floats, Floats]:
    """Every measurement's residual at the best draw, and the variance of that prediction: the
    surrogate's, and the posterior's too where the measurement had no part in it."""
    misses, slopes, sizes = likelihood.residuals(posterior.few)
    misses, best = misses * sizes, posterior.worst[1]
    doubts = np.sum((slopes[best] * sizes[best]) ** 2, axis=0)
    return misses[best], doubts + np.where(left_out, misses.var(axis=0), 0)


def _far_in_each(
    likelihood: Likelihood, misses: Floats, doubts: Floats, or_off_trend: bool
) -> Flags:
    far = np.zeros(len(misses), bool)
    for name, rows in likelihood.rows.items():
        measured = likelihood.measured[name]
        level = BY_CHANCE * len(measured.values) / len(misses)
        arguments = doubts[rows], len(likelihood.inputs.uncertain), level
        far[rows] = outlying(measured, misses[rows], *arguments)
        if measured.at is None:  # if most repeats are faulty, the few good ones are no outliers
            far[rows] &= np.abs(misses[rows]) > abs(np.median(misses[rows]))
        elif or_off_trend and len(measured.at) > len(NEIGHBOURS):
            # Outliers drag the first fit, and all residuals with it, but smoothly.
            far[rows] |= outlying(measured, _off_trend(measured.at, misses[rows]), *arguments)
        if 2 * far[rows].sum() >= len(measured.values):  # then it is the model that is far
            far[rows] = False
    return far


def _off_trend(at: Floats, misses: Floats) -> Floats:
    order, trend = np.argsort(at, kind="stable"), np.empty(len(at))
    trend[order] = ndimage.median_filter(misses[order], footprint=NEIGHBOURS, mode="mirror")
    return misses - trend


def outlying(
    measured: Measurements, misses: Floats, doubts: Floats, parameters: int, level: float
) -> Flags:
    """Which of one output's residuals are far. Normal errors give any with the chance `level`.

    `doubts` are the predictions' variances, and so many `parameters` were fitted. Repeats need
    neither, as they are compared with each other.
    """
    count = len(misses)
    if count < FEWEST:
        return np.zeros(count, bool)
    errors = np.ones(count) if measured.errors is None else measured.errors
    if measured.at is None:
        misses, doubts = measured.values - np.median(measured.values), np.zeros(count)
        parameters = 1
        errors = np.sqrt(errors**2 + np.pi / 2 * np.mean(errors**2) / count)  # with the median's
    freedom, tail = max(count - parameters, 2), level / count / 2
    sizes = np.abs(misses) / errors
    robust = MAD_TO_STD * np.median(sizes) * np.sqrt(count / freedom)
    local = _local_scatter(measured.at, sizes, robust)
    if measured.errors is not None:
        scale = np.maximum(local, max(robust, 1))
        return np.asarray(sizes > stats.norm.isf(tail) * np.sqrt(scale**2 + doubts / errors**2))
    least = np.maximum(local, _resolution(measured.values)) ** 2
    others = np.maximum(sizes @ sizes - sizes**2, 0) / (freedom - 1)
    far = np.zeros(count, bool)
    for variance, degrees in ((others, freedom - 1), (robust**2, MAD_EFFICIENCY * freedom)):
        limit = stats.t.isf(tail / 2, degrees)
        far |= sizes > limit * np.sqrt(np.maximum(variance, least) + doubts)
    return far


def _local_scatter(at: Floats | None, sizes: Floats, overall: float) -> Floats:
    local = np.zeros(len(sizes))
    if at is not None and len(at) > FEWEST_LOCAL:
        order = np.argsort(at, kind="stable")
        window = max(FEWEST_LOCAL, int(LOCAL_SHARE * len(at)))
        local[order] = MAD_TO_STD * ndimage.median_filter(sizes[order], window, mode="mirror")
    return np.minimum(local, MOST_LOCAL * overall)


def _resolution(values: Floats) -> float:
    """Readings that tie were rounded, and one step from the rest is no outlier. A step is no larger
    than the readings themselves."""
    distinct = np.unique(values)
    if len(distinct) in (1, len(values)):
        return 0.0
    return float(min(np.diff(distinct).min(), abs(np.median(values)) or np.inf))
