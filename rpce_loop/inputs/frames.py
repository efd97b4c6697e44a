"""A user's arrays, data frames and mappings as X and y: by name wherever they carry names."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.errors import MAX_RUNS, InputError
from rpce_loop.inputs.discrete import Label, is_word, label_codes

Names = tuple[str, ...]
Choices = Sequence[Sequence[Label]]  # each input's labels, or none

MOST_SHOWN_COLUMNS = 12  # in a message


class NotNumbers(InputError, TypeError):
    """A TypeError too, as numpy's is, and as scikit-learn expects."""


def numbered(count: int) -> Names:
    """The names of inputs that came as a list."""
    return tuple(f"x{i}" for i in range(1, count + 1))


def labels_of(points: Any) -> Names:
    """The names of the columns; none for a plain array."""
    return tuple(str(label) for label, _ in _columns(points[0] if _is_records(points) else points))


def as_matrix(points: Any, names: Names, fitted: Names = (), choices: Choices = ()) -> Floats:
    """Finite points (n, M), with a choice of text as its place among the `choices`.

    `fitted` holds the labels that stood for `names` in the fit.
    """
    parts = points if _is_records(points) else [points]
    x = np.vstack([_table(part, names, fitted, choices) for part in parts])
    if not np.isfinite(x).all():
        row, i = np.argwhere(~np.isfinite(x))[0]
        value = "NaN, masked or missing" if np.isnan(x[row, i]) else x[row, i]
        raise InputError(f"row {row}: {(fitted or names)[i]} is {value}; give a finite number")
    return x


def text_columns(points: Any) -> Choices:
    """The labels of each column that holds only words; nothing at all if there is no such one."""
    columns = [values for _, values in _columns(points)]
    may_hold_text = (
        isinstance(points, list) or getattr(points, "dtype", np.dtype(float)).kind in "OU"
    )
    if not columns and may_hold_text:
        cells = np.asarray(points, dtype=object)
        columns = [*cells.T] if cells.ndim == 2 else []
    listed = (np.asarray(column, dtype=object).ravel().tolist() for column in columns)
    found = [tuple(dict.fromkeys(cells)) if all(map(is_word, cells)) else () for cells in listed]
    return found if any(found) else []


def stand_ins(points: Any, names: Names, fitted: Names) -> Names:
    """The labels that stand, by position, for names that the user never chose. The first stay."""
    labels = labels_of(points)
    if _is_named(fitted) or _places(labels, fitted) or isinstance(points, Mapping):
        return fitted
    return labels if len(labels) == len(names) > 1 and _by_position(labels, names) else fitted


def responses(y: Any, count: int, points: Any, limit: float = MAX_RUNS) -> Floats:
    """One number for each of the `count` rows of `points`, with NaN for a failed run."""
    values = numbers(y, "y")
    if values.size != count or np.squeeze(values).ndim > 1:
        raise InputError(f"y has shape {values.shape}; give one value per row of X: ({count},)")
    check_rows(y, np.isinf(values).ravel(), points, limit)
    return values.flatten()


def check_rows(y: Any, infinite: Any, points: Any, limit: float = MAX_RUNS) -> None:
    """What holds for numbers and curves alike. `infinite` has a flag for each row."""
    if len(infinite) > limit:
        raise InputError(f"there are {len(infinite)} runs; the limit is {limit}")
    if np.any(infinite):
        raise InputError(f"row {np.argmax(infinite)}: y is infinite; mark a failed run with NaN")
    for rows in points.values() if isinstance(points, Mapping) else [points]:
        refuse_other_order("y", y, "X", rows)


def named_outputs(y: Any) -> dict[str, Any]:
    """Each output of a mapping or of a table with several columns; anything else is one, "y"."""
    columns = _columns(y) if isinstance(y, Mapping) or len(getattr(y, "shape", ())) == 2 else []
    if len(columns) < (1 if isinstance(y, Mapping) else 2):
        columns = [("y", y)]
    if len({str(name) for name, _ in columns}) < len(columns):
        raise InputError("y has two outputs of one name; rename one")
    return {str(name): values for name, values in columns}


def numbers(values: Any, place: str) -> Floats:
    """Floats, with NaN for whatever is masked or missing."""
    if hasattr(values, "toarray"):
        raise InputError(f"{place} is a sparse matrix; give {place}.toarray()")
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        values = [numbers(value, place) for value in values]
    try:
        if not np.ma.isMaskedArray(values):
            return _real(np.asarray(values))
        floats = np.full(values.shape, np.nan)
        given = ~np.ma.getmaskarray(values).astype(bool)
        floats[given] = _real(np.asarray(values)[given])
        return floats
    except (TypeError, ValueError, OverflowError) as error:
        raise NotNumbers(f"{place} must hold real numbers: {error}") from None


def _real(array: Any) -> Floats:
    if array.dtype.kind in "mM":
        raise TypeError("give dates and durations in a unit of your choice, such as seconds")
    if array.dtype.kind == "c":
        if np.nan_to_num(array.imag).any():
            raise TypeError("Complex data not supported; give the modulus or the real part")
        array = array.real
    if array.dtype.kind == "O":
        return np.array([_cell(cell) for cell in array.flat]).reshape(array.shape)
    return np.asarray(array, dtype=float)


def _cell(cell: Any) -> float:
    if cell is None or cell is np.ma.masked or type(cell).__name__ == "NAType":
        return np.nan
    return float(_real(np.asarray(cell)) if isinstance(cell, np.generic | complex) else cell)


def _table(points: Any, names: Names, fitted: Names, choices: Choices) -> Floats:
    """`as_matrix` for one table, array or point."""
    columns = _columns(points)
    labels = tuple(str(label) for label, _ in columns)
    series = getattr(points, "ndim", 0) == 1 and hasattr(points, "keys")
    if series and len(names) == 1 and not _places(labels, fitted or names):
        columns = []  # the only input's values, under row labels
    if columns:
        places = _choose(labels, names, fitted, ordered=not isinstance(points, Mapping))
        named = [(f"column '{labels[i]}'", columns[i][1]) for i in places]
        return _shaped(_stack(named, choices), names)
    if not any(choices):
        return _shaped(numbers(points, "X"), names)
    cells = _shaped(np.ma.asarray(points, dtype=object), names)
    return _stack([(f"column '{name}'", cells[:, i]) for i, name in enumerate(names)], choices)


def _shaped(x: Any, names: Names) -> Any:
    if x.ndim == 1 and len(names) in (1, x.size):
        x = x.reshape(-1, len(names))
    if x.ndim != 2 or x.shape[1] != len(names):
        raise InputError(f"X has shape {x.shape}; give one column per input: (n, {len(names)})")
    return x


def _coded(values: Any, labels: Sequence[Label], place: str) -> Floats:
    if not labels:
        return np.atleast_1d(numbers(values, place))
    cells: Any = np.ma.atleast_1d(np.ma.asarray(values, dtype=object))
    codes = label_codes(cells.ravel().tolist(), labels, lambda row: f"{place}, row {row}")
    return codes.reshape(cells.shape)


def _is_records(points: Any) -> bool:
    """Whether these are points in a list, each with names of its own."""
    return isinstance(points, list | tuple) and any(
        _columns(point) for point in points if not isinstance(point, list | float)
    )


def _columns(points: Any) -> list[tuple[Any, Any]]:
    """Labels and their values, or none for a plain array. No table library is imported."""
    if hasattr(points, "column_names"):  # Arrow
        return list(zip(points.column_names, points.columns, strict=True))
    if hasattr(points, "items") and not hasattr(points, "toarray"):  # a mapping, or pandas
        return list(points.items())
    if hasattr(points, "_fields"):
        return list(zip(points._fields, points, strict=True))
    labels = getattr(getattr(points, "dtype", None), "names", None)
    return [(label, points[label]) for label in labels or getattr(points, "columns", ())]


def _choose(labels: Names, names: Names, fitted: Names, ordered: bool) -> Sequence[int]:
    """The place of each input among the labels."""
    # After a fit to x2 and x3, the label x2 no longer means the second input.
    unambiguous = () if set(fitted) & set(names) else names
    if places := _places(labels, fitted) or _places(labels, unambiguous):
        return places
    if ordered and not _is_named(labels):
        return range(len(labels))
    if ordered and not _is_named(fitted) and _by_position(labels, names):
        if len(labels) == len(names) > 1:
            message = (
                f"X's columns {_listed(labels)} are taken by position as {_listed(names)}; "
                "name the inputs with a dict, or give a plain array"
            )
            warnings.warn(message, stacklevel=2)
        return range(len(labels))
    wanted = fitted or names
    lacking = tuple(name for name in wanted if not _places(labels, (name,))) or wanted
    raise InputError(
        f"X needs exactly one column for each of {_listed(lacking)}, and has {_listed(labels)}; "
        f"rename them, or give a plain array in the order {_listed(wanted)}"
    )


def _places(labels: Names, names: Names) -> list[int]:
    """Each name's one label, as spelt or else in another case; empty unless all have one."""
    if labels == names:
        return list(range(len(names)))
    loose = [None if label in names else label.strip().casefold() for label in labels]
    found = [
        [i for i, label in enumerate(labels) if label == name]
        or [i for i, label in enumerate(loose) if label == name.strip().casefold()]
        for name in names
    ]
    places = [options[0] for options in found if len(options) == 1]
    return places if len(set(places)) == len(names) else []


def _by_position(labels: Names, names: Names) -> bool:
    """Whether the names are only numbers, and no label claims another place than its own."""
    if names != numbered(len(names)) or _places(labels, names):
        return False
    lower = tuple(label.strip().casefold() for label in labels)
    misplaced = any(label in names and names.index(label) != i for i, label in enumerate(lower))
    return not misplaced or _ascending(lower, r"x(\d+)")


def _is_named(labels: Names) -> bool:
    """A frame that was given no names counts its columns."""
    return not _ascending(labels, r"(\d+)")


def _ascending(labels: Names, pattern: str) -> bool:
    """Whether every label matches, and the numbers in them rise."""
    counts = [int(match[1]) for label in labels if (match := re.fullmatch(pattern, label))]
    return len(counts) == len(labels) and all(a < b for a, b in pairwise(counts))


def _stack(columns: list[tuple[str, Any]], choices: Choices) -> Floats:
    arrays = [
        _coded(values, labels, f"X: {place}")
        for (place, values), labels in zip(columns, chain(choices, repeat(())), strict=False)
    ]
    for (place, values), array in zip(columns, arrays, strict=True):
        if array.shape != (len(arrays[0]),):
            raise InputError(
                f"X: {place} has shape {array.shape}; give one value per row: ({len(arrays[0])},)"
            )
        refuse_other_order(f"X: {place}", values, *columns[0])
    return np.column_stack(arrays)


def refuse_other_order(place: str, values: Any, other_place: str, other: Any) -> None:
    """Either pairing may be meant: an index that was reset looks like one that was sorted."""
    index: Any = getattr(values, "index", ())
    other_index = getattr(other, "index", ())
    indexed = hasattr(index, "equals") and hasattr(other_index, "equals")
    if indexed and not index.equals(other_index) and Counter(index) == Counter(other_index):
        raise InputError(
            f"{place} has the index of {other_place} in another order; "
            "pair them by label with .loc, or by position with .to_numpy()"
        )


def _listed(names: Names) -> str:
    shown = ", ".join(f"'{name}'" for name in names[:MOST_SHOWN_COLUMNS])
    return f"{shown}, ..." if len(names) > MOST_SHOWN_COLUMNS else shown
