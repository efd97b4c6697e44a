"""The inputs' coordinates and polynomials, side by side."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.inputs.space import Inputs
from rpce_loop.inputs.standard import Coordinate, log_coordinate, natural_coordinate, raw_coordinate
from rpce_loop.surrogate.pce.contrasts import mix_degrees, orthonormal_mix, plain_features
from rpce_loop.surrogate.pce.polynomials import MAX_DEGREE, Recurrence, recurrence

Degrees = tuple[tuple[int, ...], ...]  # of ψ_1, ψ_2 and so on, for each input


class Basis:
    """An angle or a label has a mix of plain features, by its input's place, for a recurrence."""

    def __init__(
        self,
        coordinates: Sequence[Coordinate],
        recurrences: Sequence[Recurrence] | None = None,
        mixes: Mapping[int, Floats] | None = None,
    ) -> None:
        self.coordinates = tuple(coordinates)
        self.recurrences = tuple(recurrences or map(recurrence, coordinates))
        unordered = {i: c for i, c in enumerate(coordinates) if c.kind in ("angle", "label")}
        self.mixes = mixes or {i: orthonormal_mix(c) for i, c in unordered.items()}
        a, b = np.array([(r.a, r.b) for r in self.recurrences]).transpose(1, 2, 0)
        self._stacked = Recurrence(a[:, :, None], b[:, :, None])
        self._ended = np.isnan(b).T
        degrees: list[Integers] = [np.flatnonzero(~ended) + 1 for ended in self._ended]
        for i, mix in self.mixes.items():
            degrees[i] = mix_degrees(self.coordinates[i], mix)
        self.degrees: Degrees = tuple(tuple(own.tolist()) for own in degrees)

    @classmethod
    def of(cls, inputs: Inputs) -> "Basis":
        return cls(
            [natural_coordinate(distribution) for distribution in inputs.fitted_over.distributions]
        )

    @property
    def labelled(self) -> dict[int, int]:
        """The places of the choices of text, and how many labels each has."""
        return {i: len(mix) for i, mix in self.mixes.items() if self.coordinates[i].kind == "label"}

    def up_to(self, degree: int) -> Degrees:
        return tuple(tuple(n for n in own if n <= degree) for own in self.degrees)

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

    def table(self, z: Floats, count: int) -> Floats:
        """ψ_0 to ψ_count of every input, shape (M, count + 1, n); 0 where an input has no more."""
        table = self._stacked.values(z, degree := min(count, MAX_DEGREE)).transpose(1, 0, 2)
        table[:, 1:][self._ended[:, :degree]] = 0
        if count > degree:
            table = np.pad(table, ((0, 0), (0, count - degree), (0, 0)))
        for i, mix in self.mixes.items():
            size = min(len(mix), count + 1)
            table[i, 1:size] = mix[1:size, :size] @ plain_features(self.coordinates[i], z[i], size)
        return table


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
