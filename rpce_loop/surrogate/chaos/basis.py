"""The inputs' coordinates and polynomials, side by side."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.inputs.space import Inputs
from rpce_loop.inputs.standard import Coordinate, log_coordinate, natural_coordinate, raw_coordinate
from rpce_loop.surrogate.chaos.polynomials import MAX_DEGREE, Recurrence, recurrence


class Basis:
    def __init__(
        self, coordinates: Sequence[Coordinate], recurrences: Sequence[Recurrence] | None = None
    ) -> None:
        self.coordinates = tuple(coordinates)
        self.recurrences = tuple(recurrences or map(recurrence, coordinates))
        a, b = np.array([(r.a, r.b) for r in self.recurrences]).transpose(1, 2, 0)
        self._stacked = Recurrence(a[:, :, None], b[:, :, None])

    @classmethod
    def of(cls, inputs: Inputs) -> "Basis":
        return cls([natural_coordinate(law) for law in inputs.laws])

    @cached_property
    def logarithmic(self) -> "Basis":
        """This basis with log x in place of x wherever that exists; itself if nowhere."""
        coordinates = tuple(map(log_coordinate, self.coordinates))
        return self if coordinates == self.coordinates else Basis(coordinates)

    @cached_property
    def raw(self) -> "Basis":
        """This basis with x itself for each input that has a power-law tail; itself if none has."""
        coordinates = tuple(map(raw_coordinate, self.coordinates))
        return self if coordinates == self.coordinates else Basis(coordinates)

    @cached_property
    def powers(self) -> Floats:
        """[i, n] holds the coefficients of input i's ψ_n in 1, z, z², ..."""
        return np.array([r.powers(MAX_DEGREE) for r in self.recurrences])

    def standardise(self, x: Floats) -> Floats:
        """Points (n, M) in standard space, one input to a row: shape (M, n)."""
        return np.array([coordinate(x[:, i]) for i, coordinate in enumerate(self.coordinates)])

    def table(self, z: Floats, degree: int) -> Floats:
        """ψ_n(z_i) for every input and degree, shape (M, degree + 1, n)."""
        return self._stacked.values(z, degree).transpose(1, 0, 2)


class Points:
    """Points (n, M) that are mapped to each basis's standard space only once."""

    def __init__(self, x: Floats) -> None:
        self.x = x
        self._standard: dict[Basis, Floats] = {}

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Integers | Flags | slice) -> "Points":
        subset = Points(self.x[rows])
        subset._standard = {b: np.ascontiguousarray(z[:, rows]) for b, z in self._standard.items()}
        return subset

    def standard(self, basis: Basis) -> Floats:
        if basis not in self._standard:
            self._standard[basis] = basis.standardise(self.x)
        return self._standard[basis]


def tensor_terms(table: Floats, terms: Integers) -> Floats:
    """The products ∏_i ψ_{α_i} for multi-indices α (P, M), shape (P, n)."""
    values = np.ones((len(terms), table.shape[2]))
    for i in np.flatnonzero(terms.any(axis=0)):
        rows = np.flatnonzero(terms[:, i])
        values[rows] *= table[i, terms[rows, i]]
    return values
