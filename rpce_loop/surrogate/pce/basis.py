"""The orthonormal functions ψ of every input, and their tensor products.

Most inputs have polynomials. An angle has sines and cosines, and the k-th pair counts as degree k.
A choice of L labels has L − 1 contrasts, all of degree one. Both are fixed mixes of plain features,
orthonormal under the input's distribution.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.inputs.space import Inputs
from rpce_loop.inputs.standard import (
    Coordinate,
    log_coordinate,
    natural_coordinate,
    quadrature,
    raw_coordinate,
)
from rpce_loop.surrogate.pce.polynomials import MAX_DEGREE, Recurrence, recurrence

Degrees = tuple[tuple[int, ...], ...]  # of ψ_1, ψ_2 and so on, for each input

HARMONICS = MAX_DEGREE // 2  # of an angle, which then has as many functions as other inputs
INDEPENDENT = 1e-4  # of a feature's size: with less left after the earlier ones, the list ends


def plain_features(coordinate: Coordinate, z: Floats, count: int) -> Floats:
    """Shape (count, n): 1, and then cos z, sin z, cos 2z...; or whether z is each later label."""
    k = np.arange(count)[:, None]
    if coordinate.kind == "label":
        return ((z == k) | (k == 0)).astype(float)
    is_sine = (k % 2 == 0) & (k > 0)
    return np.cos((k + 1) // 2 * z - np.where(is_sine, np.pi / 2, 0.0))


def orthonormal_mix(coordinate: Coordinate) -> Floats:
    """The lower triangle that turns the plain features into ψ_0 = 1, ψ_1 and so on."""
    x, weights = quadrature(coordinate.distribution)
    count = len(x) if coordinate.kind == "label" else 2 * HARMONICS + 1
    features = plain_features(coordinate, coordinate(x), count) * np.sqrt(weights)
    r = np.asarray(np.linalg.qr(features.T, mode="r"))
    independent = np.abs(r.diagonal()) > INDEPENDENT * np.linalg.norm(features, axis=1)
    count = int(np.logical_and.accumulate(independent).sum())
    return np.asarray(np.linalg.inv((r * np.sign(r.diagonal())[:, None])[:count, :count]).T)


class Basis:
    """Each input's coordinate z in standard space, and its orthonormal functions of z.

    Polynomials come from the `recurrences`. Angles and labels have `mixes` instead, by the index of
    their input. Both are worked out from the coordinates unless they are given.
    """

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
            k = np.arange(1, len(mix))
            degrees[i] = np.ones_like(k) if self.coordinates[i].kind == "label" else (k + 1) // 2
        self.degrees: Degrees = tuple(tuple(of_input.tolist()) for of_input in degrees)

    @classmethod
    def of(cls, inputs: Inputs) -> "Basis":
        return cls(list(map(natural_coordinate, inputs.fitted_over.distributions)))

    @property
    def labelled(self) -> dict[int, int]:
        """For each choice of text, by the index of its input, how many labels it has."""
        return {i: len(mix) for i, mix in self.mixes.items() if self.coordinates[i].kind == "label"}

    def up_to(self, degree: int) -> Degrees:
        return tuple(tuple(n for n in of_input if n <= degree) for of_input in self.degrees)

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
        degree = min(count, MAX_DEGREE)
        table = self._stacked.values(z, degree).transpose(1, 0, 2)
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
    values = np.ones((len(terms), table.shape[2]), like=table)
    for i in np.flatnonzero(terms.any(axis=0)):
        rows = np.flatnonzero(terms[:, i])
        values[rows] *= table[i, terms[rows, i]]
    return values
