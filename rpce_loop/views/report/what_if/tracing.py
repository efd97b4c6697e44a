"""An array that records what numpy does with it, as steps that the page can run again.

It carries its values along, so numpy itself settles every shape. Indexing, transposing and
broadcasting are applied to an array of positions, and reach the page only as `take` and `put`.

Where code needs a plain array or a branch, an array that does not depend on the sliders gives its
values, and the page gets the outcome as a constant. One that does raises `Untraceable`. So an array
that is to be filled in with traced values must be made with numpy's `like=`.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.lib.mixins import NDArrayOperatorsMixin

from rpce_loop.arrays import Integers
from rpce_loop.methods import linear_algebra
from rpce_loop.views.report.what_if.steps import Step, grid


class Untraceable(Exception):
    """Code did something with the sliders' values that the page has no step for."""


class _Memory:
    """The flat result of a step. Views share it, so that a write through one shows in all."""

    def __init__(self, step: Step, values: np.ndarray) -> None:
        self.step = step
        self.values = values.ravel()
        self.positions = np.arange(values.size)


class Traced(NDArrayOperatorsMixin):
    """A view of a memory: element [i, j] is the one at `positions[i, j]`."""

    def __init__(self, memory: _Memory, positions: Integers) -> None:
        self._memory, self._positions = memory, positions
        self.shape, self.ndim, self.size = positions.shape, positions.ndim, positions.size
        self.dtype = memory.values.dtype

    @classmethod
    def of(cls, step: Step, values: Any) -> "Traced":
        """The result of a step, which has these values while it is traced."""
        memory = _Memory(step, np.asarray(values))
        return cls(memory, memory.positions.reshape(np.shape(values)))

    @property
    def _is_whole(self) -> bool:
        return self.size == self._memory.values.size and self._positions.flags.c_contiguous

    @property
    def values(self) -> np.ndarray:
        if self._is_whole:
            return self._memory.values.reshape(self.shape)
        return self._memory.values[self._positions]

    def step(self) -> Step:
        """The step that gives the elements, flat and in C order."""
        if self._is_whole:
            return self._memory.step
        return Step("take", (self._memory.step, grid(self._positions)))

    def rearranged(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """For a function that only moves elements. It gives a view or a copy, as numpy does."""
        positions = np.asarray(function(self._positions, *arguments, **options))
        if not positions.size:
            return np.empty(positions.shape, self.dtype)
        if np.may_share_memory(positions, self._memory.positions):
            return Traced(self._memory, positions)
        step = Step("take", (self._memory.step, grid(positions)))
        return Traced.of(step, self._memory.values[positions])

    def __len__(self) -> int:
        return len(self._positions)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        return self.rearranged(np.ndarray.__getitem__, key)

    def __setitem__(self, key: Any, new: Any) -> None:
        memory, positions = self._memory, np.asarray(self._positions[key])
        if not positions.size:
            return
        new = _broadcast(traced(new).astype(self.dtype), positions.shape)
        if key is ... and self._is_whole:
            memory.step, memory.values = new.step(), new.values.ravel()
        else:
            values = memory.values.copy()  # earlier results may share the old ones
            values[positions] = new.values
            memory.step = Step("put", (memory.step, grid(positions), new.step()))
            memory.values = values

    @property
    def T(self) -> Any:
        return self.transpose()

    def transpose(self, *axes: Any) -> Any:
        return self.rearranged(np.ndarray.transpose, *axes)

    def reshape(self, *shape: Any) -> Any:
        return self.rearranged(np.ndarray.reshape, *shape)

    def copy(self) -> "Traced":
        return Traced.of(self.step(), self.values)

    def astype(self, dtype: Any) -> "Traced":
        """The page has only doubles, so a cast is at most a rounding."""
        step = self.step()
        if np.dtype(dtype).kind == "b" and self.dtype.kind != "b":
            step = Step("not_equal", (step, traced(0).step()))
        elif np.dtype(dtype).kind in "iu" and self.dtype.kind == "f":
            step = Step("trunc", (step,))
        return Traced.of(step, self.values.astype(dtype))

    def __getattr__(self, name: str) -> Any:
        """The other methods of an array, such as `sum`, are numpy's functions of the same name."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        if hasattr(np, name):
            return partial(getattr(np, name), self)
        return getattr(np.asarray(self), name)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if self._memory.step.follows_sliders:
            raise Untraceable("the sliders' values were needed as plain numbers")
        return np.array(self.values, dtype)

    def __bool__(self) -> bool:
        return bool(np.asarray(self))

    def __float__(self) -> float:
        return float(np.asarray(self))

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        (out,) = options.pop("out", [None])
        if method != "__call__" or options:
            result = _folded(getattr(ufunc, method), *operands, **options)
        elif ufunc is np.matmul:
            result = _matmul(*operands)
        else:
            result = _elementwise(ufunc, *operands)
        if not isinstance(out, Traced):
            return result  # a plain array cannot hold it, but `plain += traced` rebinds the name
        out[...] = result
        return out

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _FUNCTIONS.get(function, partial(_folded, function))(*arguments, **options)


def traced(array: Any) -> Traced:
    """A traced array as it is, and any other as a constant."""
    if isinstance(array, Traced):
        return array
    if isinstance(array, list | tuple) and any(isinstance(item, Traced) for item in array):
        return _stack(array)
    array = np.array(array)
    if array.size == 1:
        return Traced.of(Step("constant", argument=[float(array.flat[0])]), array)
    if array.size and (array == array.flat[0]).all():
        return _broadcast(traced(array.flat[0]), array.shape).copy()
    return Traced.of(Step("constant", argument=array.ravel()), array)


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return np.asarray(value) if isinstance(value, Traced) else value


def _folded(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """A function that the page lacks is worked out here, unless it depends on the sliders."""
    try:
        return function(*_plain(arguments), **{name: _plain(v) for name, v in options.items()})
    except Untraceable as error:
        raise Untraceable(f"the page has no step for {function.__name__}") from error


def _broadcast(array: Traced, shape: tuple[int, ...]) -> Traced:
    return array.rearranged(np.broadcast_to, shape)


def _elementwise(function: Callable[..., Any], *given: Any) -> Any:
    operands = [traced(operand) for operand in given]
    values = np.asarray(function(*(operand.values for operand in operands)))
    if not values.size:
        return values
    steps = (a.step() if a.size == 1 else _broadcast(a, values.shape).step() for a in operands)
    return Traced.of(Step(function.__name__, tuple(steps)), values)


def _reduce(ufunc: np.ufunc, array: Traced, axis: Any = None, keepdims: bool = False) -> Traced:
    values = ufunc.reduce(array.values, axis, keepdims=keepdims)
    axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    rows = array.rearranged(np.moveaxis, axes, range(-len(axes), 0))
    width = array.size // np.size(values)
    return Traced.of(Step("reduce", (rows.step(),), [ufunc.__name__, width]), values)


def _mean(array: Traced, axis: Any = None, keepdims: bool = False) -> Any:
    total = _reduce(np.add, array, axis, keepdims)
    return total * (total.size / array.size)


def _matmul(first: Any, second: Any) -> Any:
    a, b = traced(first), traced(second)
    values = a.values @ b.values
    if not (a.size and b.size):
        return values
    rows = a[None] if a.ndim == 1 else a
    columns = b[None] if b.ndim == 1 else b.rearranged(np.swapaxes, -1, -2)
    stack = np.broadcast_shapes(rows.shape[:-2], columns.shape[:-2])
    steps = tuple(_broadcast(side, stack + side.shape[-2:]).step() for side in (rows, columns))
    return Traced.of(Step("matmul", steps, [rows.shape[-2], *columns.shape[-2:]]), values)


def _take(array: Any, indices: Any, axis: int | None = None) -> Any:
    """The indices may be traced too, which is how a slider's stop or a label is looked up."""
    array = traced(array)
    if not isinstance(indices, Traced):
        return array.rearranged(np.take, indices, axis)
    if axis is None:
        array, axis = array.reshape(-1), 0
    length = array.shape[axis]
    # The positions of the elements at index 0, and how far one index moves them.
    firsts = np.take(np.arange(array.size).reshape(array.shape), 0 * indices.values, axis)
    later_axes = array.shape[axis:][1:]
    moves = (indices % length).reshape(indices.shape + (1,) * len(later_axes))
    positions = firsts + moves * np.prod(later_axes, dtype=int)
    step = Step("take", (array.step(), positions.step()))
    return Traced.of(step, array.values.take(indices.values, axis))


def _concatenate(arrays: Sequence[Any], axis: int = 0, dtype: Any = None) -> Traced:
    pieces = [traced(array) for array in arrays]
    joined = traced(np.zeros_like(np.concatenate([p.values for p in pieces], axis), dtype))
    along = joined.rearranged(np.moveaxis, axis, 0)
    start = 0
    for piece in pieces:
        along[start : start + piece.shape[axis]] = piece.rearranged(np.moveaxis, axis, 0)
        start += piece.shape[axis]
    return joined


def _stack(arrays: Sequence[Any], axis: int = 0) -> Traced:
    return _concatenate([traced(a).rearranged(np.expand_dims, axis) for a in arrays], axis)


def _pad(array: Traced, widths: Any) -> Traced:
    """With zeros."""
    inside = np.pad(np.ones(array.shape, bool), widths)
    padded = traced(np.zeros(inside.shape, array.dtype))
    padded[tuple(slice(min(k), max(k) + 1) for k in np.nonzero(inside))] = array
    return padded


def _vander(x: Traced, count: int, increasing: bool = False) -> Any:
    powers = np.arange(count)
    return x[:, None] ** (powers if increasing else powers[::-1])


def _factorise(k: Traced, nugget: float) -> tuple[Traced, float]:
    root, nugget = linear_algebra.factorise(k.values, nugget)
    return Traced.of(Step("cholesky", (k.step(),), float(nugget)), root), nugget


def _solve_lower(root: Any, sides: Any) -> Traced:
    root, sides = traced(root), traced(sides)
    values = linear_algebra.solve_lower(root.values, sides.values)
    return Traced.of(Step("solve", (root.step(), sides.T.step())), values.T).T


def _solve_factorised(root: Any, sides: Any) -> Traced:
    """With its rows and its columns reversed, Lᵀ is a lower triangle too."""
    return _solve_lower(root.T[::-1, ::-1], _solve_lower(root, sides)[::-1])[::-1]


def _rearranging(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda array, *arguments, **options: array.rearranged(function, *arguments, **options)


def _creating(function: Callable[..., Any]) -> Callable[..., Traced]:
    """For a function that was given `like=` a traced array."""
    return lambda *arguments, **options: traced(function(*arguments, **options))


def _shaped_like(function: Callable[..., Any]) -> Callable[..., Traced]:
    return lambda array, *arguments: traced(function(array.values, *arguments))


_REARRANGING = (
    *(np.atleast_2d, np.broadcast_to, np.diagonal, np.expand_dims, np.moveaxis, np.ravel),
    *(np.repeat, np.reshape, np.squeeze, np.swapaxes, np.tile, np.transpose),
)
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{function: _rearranging(function) for function in _REARRANGING},
    **{function: _creating(function) for function in (np.zeros, np.ones, np.full)},
    **{
        function: _shaped_like(function) for function in (np.zeros_like, np.ones_like, np.full_like)
    },
    np.asarray: traced,
    np.sum: partial(_reduce, np.add),
    np.prod: partial(_reduce, np.multiply),
    np.max: partial(_reduce, np.maximum),
    np.min: partial(_reduce, np.minimum),
    np.any: partial(_reduce, np.logical_or),
    np.all: partial(_reduce, np.logical_and),
    np.mean: _mean,
    np.where: partial(_elementwise, np.where),
    np.clip: lambda array, low, high: np.minimum(np.maximum(array, low), high),
    np.take: _take,
    np.concatenate: _concatenate,
    np.stack: _stack,
    np.pad: _pad,
    np.vander: _vander,
    linear_algebra.factorise: _factorise,
    linear_algebra.solve_lower: _solve_lower,
    linear_algebra.solve_factorised: _solve_factorised,
    linear_algebra.at_least_where: lambda flags: np.arange(len(flags)),
}
