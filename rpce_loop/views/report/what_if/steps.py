"""The page's instruction set, and its listing. programs.js runs it.

A step makes one flat array of doubles out of those of earlier steps:

    constant                       these numbers
    point                          the stop that each slider is at
    grid                           positions: a start, plus one offset from each axis
    take (values, positions)       values[positions]
    put (values, positions, new)   a copy of the values, with new ones at the positions
    matmul (A, B)                  A Bᵀ, for a stack of matrices
    cholesky (K)                   the lower factor of K + nugget · I
    solve (L, B)                   L⁻¹ b for each row b of B
    reduce (values)                a ufunc folded over each row
    where, or a ufunc's name       element by element; an operand of one element serves for all
"""

import json
from base64 import b64encode
from dataclasses import dataclass, field
from functools import reduce
from itertools import count, islice
from typing import Any

import numpy as np

from rpce_loop.arrays import Integers

Data = dict[str, Any]

_serials = count()


def packed(array: Any) -> Data:
    """An array as JSON that keeps every bit, for `unpacked` in numbers.js."""
    values = np.asarray(array, "<f8")
    return {"doubles": b64encode(values.tobytes()).decode(), "shape": values.shape}


@dataclass(eq=False, repr=False)
class Step:
    """`argument` is what the operation needs beside its operands, such as their sizes."""

    operation: str
    operands: tuple["Step", ...] = ()
    argument: Any = None
    serial: int = field(default_factory=lambda: next(_serials), init=False)
    follows_sliders: bool = field(init=False)

    def __post_init__(self) -> None:
        inherited = any(operand.follows_sliders for operand in self.operands)
        self.follows_sliders = inherited or self.operation == "point"


def grid(positions: Integers) -> Step:
    """The step that gives these positions. Those of a slice or a transpose take a few numbers."""
    positions = np.squeeze(positions)
    start = int(positions.flat[0])
    axes = [
        np.moveaxis(positions, axis, -1)[(0,) * (positions.ndim - 1)] - start
        for axis in range(positions.ndim)
    ]
    if len(axes) > 1 and not np.array_equal(start + reduce(np.add.outer, axes), positions):
        axes = [positions.ravel() - start]
    return Step("grid", argument=[start, [_axis(offsets) for offsets in axes]])


def _axis(offsets: Integers) -> list[Any]:
    """The number of offsets, and their stride; or all of them, if they are uneven."""
    stride = int(offsets[1])
    is_even = np.array_equal(offsets, stride * np.arange(len(offsets)))
    return [len(offsets), stride if is_even else offsets.tolist()]


class Listing:
    """All the steps of a page, each as [operation, its operands' indices, argument].

    Equal steps are listed once. So a prediction and its error bar share their covariances, and
    outputs share their runs.
    """

    def __init__(self) -> None:
        self._indices: dict[str, int] = {}  # by the step's JSON

    def __len__(self) -> int:
        return len(self._indices)

    def add(self, result: Step) -> int:
        """Lists a step after all that it needs, and returns its index."""
        needed, waiting = {result}, [result]
        while waiting:
            operands = set(waiting.pop().operands) - needed
            needed |= operands
            waiting += operands
        indices: dict[Step, int] = {}
        # In the order of the Python code, which holds few large arrays at a time.
        for step in sorted(needed, key=lambda step: step.serial):
            entry = [step.operation, [indices[operand] for operand in step.operands], step.argument]
            text = json.dumps(entry, default=packed)
            indices[step] = self._indices.setdefault(text, len(self))
        return indices[result]

    def characters_from(self, index: int) -> int:
        return sum(map(len, islice(self._indices, index, None)))

    def drop_from(self, index: int) -> None:
        self._indices = dict(islice(self._indices.items(), index))

    def data(self) -> list[Any]:
        return [json.loads(text) for text in self._indices]
