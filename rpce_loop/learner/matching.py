"""Recognising points and results that come back rounded, as they do from a spreadsheet."""

import numpy as np
from scipy.spatial import KDTree

from rpce_loop.arrays import Floats, Integers
from rpce_loop.inputs.space import Inputs

DIGITS = 5.1e-3  # relative: three significant digits
DECIMALS = 0.01  # of an input's interquartile range: what a fixed number of decimals may cost
FURTHEST = 0.1  # of that range; further off it is another point, however few its digits
SAME_POINT = 1e-3  # of that range; strict, because a repeat is dropped
SAME_RESULT = 1e-3  # relative

NEW, REPEAT = -1, -2


def place_results(
    inputs: Inputs, waiting: Floats, known: tuple[Floats, Floats], told: tuple[Floats, Floats]
) -> Integers:
    """For each told row: the `waiting` point that it answers, REPEAT if it is known, or else NEW.

    `known` and `told` hold points and responses (n, outputs), with NaN for a failure.
    """
    spread = np.array([law.ppf(0.75) - law.ppf(0.25) for law in inputs.laws])
    x, places = told[0], np.full(len(told[0]), NEW)
    repeat_gaps = _repeat_gaps(spread, known, told)
    places[np.isfinite(repeat_gaps)] = REPEAT
    if len(waiting) and len(x):
        gaps, nearest = KDTree(waiting / spread).query(x / spread, p=np.inf)
        allowed = np.clip(DIGITS * np.abs(x), DECIMALS * spread, FURTHEST * spread)
        rounded = (np.abs(x - waiting[nearest]) <= allowed).all(axis=1)
        close = np.flatnonzero(rounded & (gaps < repeat_gaps))
        by_gap = close[np.argsort(gaps[close], kind="stable")]
        winners = by_gap[np.unique(nearest[by_gap], return_index=True)[1]]
        places[winners] = nearest[winners]
    return places


def _repeat_gaps(
    spread: Floats, known: tuple[Floats, Floats], told: tuple[Floats, Floats]
) -> Floats:
    """How far each told row is from a known result, or an earlier row, that says the same."""
    (known_x, known_y), (x, y) = known, told
    gaps = np.zeros(len(x))
    gaps[np.unique(np.nan_to_num(np.hstack([x, y])), axis=0, return_index=True)[1]] = np.inf
    if len(known_x) and len(x):
        near = KDTree(known_x / spread).query_ball_point(x / spread, SAME_POINT, p=np.inf)
        for row, places in enumerate(near):
            # A failure adds nothing to a point that is known.
            alike = np.isclose(known_y[places], y[row], rtol=SAME_RESULT, atol=0) | np.isnan(y[row])
            apart = np.abs(known_x[places][alike.all(axis=1)] - x[row]) / spread
            gaps[row] = apart.max(axis=1).min(initial=gaps[row])
    return gaps
