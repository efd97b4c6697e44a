"""How finely the numbers of a table were written, judged from their values."""

import numpy as np

from rpce_loop.arrays import Floats

NOISE = 1e-14  # relative: what arithmetic, or a spreadsheet's fifteen digits, leave of a number
SINGLE = float(np.finfo(np.float32).eps)
MOST_DIGITS = 15
WRITTEN_DIGITS = 9  # a number with more was not rounded with the rest of its column


def last_places(table: Floats) -> Floats:
    """What one step in the last digit of each value (n, M) is worth: 0.01 for 3.14.

    A column is rounded to some decimals or to some digits, so its other values show the zeros
    that 2.50 has lost.
    """
    size = np.abs(table)
    with np.errstate(all="ignore"):
        single = size.astype(np.float32) == size
        leading = 10 ** np.floor(np.log10(size) + NOISE)
        slack = np.where(single, SINGLE / 2, NOISE / 10)
        digits = np.full(size.shape, MOST_DIGITS)
        for count in range(MOST_DIGITS - 1, 0, -1):
            steps = size / leading * 10.0 ** (count - 1)
            digits[np.abs(steps - steps.round()) <= slack * steps] = count
    own, written = leading * 10.0 ** (1 - digits), digits <= WRITTEN_DIGITS
    decimals = own.min(axis=0, where=written, initial=np.inf)
    longest = digits.max(axis=0, where=written, initial=1)
    shared = np.maximum(np.nan_to_num(decimals, posinf=0), leading * 10.0 ** (1 - longest))
    places = np.where(written | (size == 0), shared, own)
    return np.maximum(places, np.where(single, SINGLE, NOISE) * size)
