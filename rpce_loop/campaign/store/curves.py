"""Every curve in one flat dataset, with tables of where each lies. See docs/hdf5.md.

An array that several places hold, such as a common axis, is stored once and read back as one.
"""

from collections.abc import Iterable
from functools import cache

import h5py
import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.campaign.record import Record
from rpce_loop.campaign.store.tree import Tree, read_tree
from rpce_loop.formulas.curves import Curve

NUMBERS = "curve_numbers"
PLACES = "curves"
DOUBLE = np.dtype("<f8")


class Packing:
    """`arrays`, end to end, are the dataset, and `tree` has the places in it. Nothing is copied."""

    def __init__(self, record: Record, fitted: dict[str, list[Curve]]) -> None:
        self.arrays: list[Floats] = []
        self.size = 0
        self._spans: dict[int, tuple[int, int]] = {}
        places = {
            "runs": {
                str(j): self._table(run.curves.get(name) for run in record.runs)
                for j, name in enumerate(record.study.output_names)
                if name in record.study.axes
            },
            "superseded": self._table(row.curve for row in record.superseded),
            "latest": {j: self._table(curves) for j, curves in fitted.items()},
        }
        self.tree: Tree = {PLACES: places} if self.size else {}

    def _table(self, curves: Iterable[Curve | None]) -> Integers:
        spans = [[self._span(array) for array in curve or (None, None)] for curve in curves]
        return np.array(spans, dtype=np.int64).reshape(-1, 4)

    def _span(self, array: Floats | None) -> tuple[int, int]:
        if array is None:
            return 0, 0
        if id(array) not in self._spans:
            self._spans[id(array)] = self.size, self.size + len(array)
            self.arrays.append(array)
            self.size += len(array)
        return self._spans[id(array)]

    def reserve(self, file: h5py.File) -> int:
        """Make room for the numbers, last of all and unwritten, and say at which byte."""
        plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        numbers = file.create_dataset(NUMBERS, (self.size,), DOUBLE, dcpl=plan)
        numbers[0] = 0  # HDF5 allots the room at the first write
        return int(numbers.id.get_offset())


def read_curves(file: h5py.File, record: Record) -> dict[str, list[Curve]]:
    """Give the record its curves, and return those of the latest fit by their output's column."""
    if PLACES not in file:
        return {}
    places, numbers = read_tree(file[PLACES]), file[NUMBERS]

    @cache
    def array(start: int, stop: int) -> Floats:
        return np.asarray(numbers[start:stop], float)

    def curves(table: Integers) -> dict[int, Curve]:
        return {
            row: Curve(array(*span[:2]) if span[1] else None, array(*span[2:]))
            for row, span in enumerate(table.tolist())
            if span[3]
        }

    for j, table in places["runs"].items():
        for row, curve in curves(table).items():
            record.runs[row].curves[record.study.output_names[int(j)]] = curve
    for row, curve in curves(places["superseded"]).items():
        record.superseded[row] = record.superseded[row]._replace(curve=curve)
    return {j: [*curves(table).values()] for j, table in places["latest"].items()}
