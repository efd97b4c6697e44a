"""A curve's mean, spread and quantiles along its axis, by sampling the surrogate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.curves.fitted import CurveSurrogate

SAMPLED_VALUES, HELD_VALUES = 2**24, 2**22  # points times places: in all, and at once
FEWEST_SAMPLES, MOST_SAMPLES = 2**11, 2**14


@dataclass(frozen=True, eq=False)
class Bands:
    """Arrays along the axis. `quantiles` has a row for each level that was asked for."""

    mean: Floats
    std: Floats
    quantiles: Floats
    samples: int


def _stretches(model: CurveSurrogate, count: int) -> Iterator[Floats]:
    """The same sample of curves, a stretch of the axis at a time."""
    numbers, modes = model.blend.numbers_at(model.inputs.sample(count)), model.blend.modes
    for start in range(0, len(modes.u), width := HELD_VALUES // count):
        yield modes.at_columns(slice(start, start + width)).curves(numbers)


def sampled_bands(model: CurveSurrogate, levels: Sequence[float] = ()) -> Bands:
    wanted = 2 ** int(np.log2(SAMPLED_VALUES / model.curves.y.shape[1]))
    count = int(np.clip(wanted, FEWEST_SAMPLES, MOST_SAMPLES))
    pieces = [
        np.vstack(
            [y.mean(axis=0), y.std(axis=0), *(np.quantile(y, levels, axis=0) if levels else ())]
        )
        for y in _stretches(model, count)
    ]
    mean, std, *quantiles = np.hstack(pieces)
    return Bands(mean, std, np.array(quantiles), count)
