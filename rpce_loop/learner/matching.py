"""Recognising points that come back rounded, as they do from a spreadsheet."""

import numpy as np
from scipy.spatial import KDTree

from rpce_loop.arrays import Floats, Integers
from rpce_loop.inputs.space import Inputs

DIGITS = 5.1e-3  # relative: three significant digits
DECIMALS = 0.01  # of an input's interquartile range: what a fixed number of decimals may cost
FURTHEST = 0.1  # of that range; further off it is another point, however few its digits


def match_points(inputs: Inputs, known: Floats, told: Floats) -> Integers:
    """For each told point, the known one that it is a rounding of, or -1. None is used twice."""
    places = np.full(len(told), -1)
    if not len(known) or not len(told):
        return places
    spread = np.array([law.ppf(0.75) - law.ppf(0.25) for law in inputs.laws])
    gaps, nearest = KDTree(known / spread).query(told / spread, p=np.inf)
    allowed = np.clip(DIGITS * np.abs(told), DECIMALS * spread, FURTHEST * spread)
    close = (np.abs(told - known[nearest]) <= allowed).all(axis=1)
    for row in np.argsort(gaps, kind="stable"):
        if close[row] and nearest[row] not in places:
            places[row] = nearest[row]
    return places
