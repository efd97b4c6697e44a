"""The dense kernel, with each label of a choice also placed in a plane.

Twelve materials seldom differ in twelve ways: the solver sees a stiffness and a density. With a
learned place v for each label, runs of one label inform its neighbours:

    1 + K = (1 + K_dense) ∏_i (1 + t_i),   t_i = s_i (exp(v · v′) − 1)

θ = (the dense kernel's, and for each choice log s and its places).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.gp.dense import Dense
from rpce_loop.surrogate.gp.kernel import Pullback
from rpce_loop.surrogate.gp.search import Search
from rpce_loop.surrogate.pce.basis import Basis

FEWEST_LABELS = 4
PLANE = 2
SPREAD = 0.5  # of the places, under the prior


def placed_inputs(basis: Basis) -> dict[int, int]:
    """The choices that have enough labels to be worth placing, and how many each has."""
    return {i: count for i, count in basis.labelled.items() if count >= FEWEST_LABELS}


class Latent:
    def __init__(self, basis: Basis) -> None:
        self.basis, self.dense, self._counts = basis, Dense(basis), placed_inputs(basis)
        self._split = 3 * self.dense.dimension + 1

    def _places(self, theta: Floats) -> Iterator[tuple[int, float, Floats]]:
        """Each choice's row, s, and places (L, 2)."""
        start = self._split
        for i, count in self._counts.items():
            own = theta[start : (start := start + 1 + PLANE * count)]
            yield i, float(np.exp(own[0])), own[1:].reshape(count, PLANE)

    def factors(self, theta: Floats) -> tuple[Floats, dict[int, Floats]]:
        """The dense kernel's θ, and each choice's t between its labels."""
        return theta[: self._split], {i: s * np.expm1(v @ v.T) for i, s, v in self._places(theta)}

    def search(self, z: Floats, t: Floats) -> Search:
        dense, t = self.dense.search(z, t), np.atleast_2d(t)[0]
        k = self.dense.cross(dense.start, z, z)
        weights = np.linalg.solve(k + 1 + 1e-3 * k.diagonal().mean() * np.eye(len(t)), t - t.mean())
        searches, start = [], dense.start.copy()
        for i, count in self._counts.items():
            places = Search.alike(PLANE * count, 0.0, (-2, 2), SPREAD, SPREAD, step=0.2)
            guess = self._first_places(dense.start, z, weights, i)
            searches += [Search.single(0.0, (-12, 6), 2.0), replace(places, start=guess.ravel())]
            start[i] -= 2
        return Search.join(replace(dense, start=start), *searches)

    def _first_places(self, theta: Floats, z: Floats, weights: Floats, i: int) -> Floats:
        """The principal components of the labels' responses, in a rough fit that places none."""
        responses, moved = [], z[:, :64].copy()
        for label in range(self._counts[i]):
            moved[i] = label
            responses.append(weights @ self.dense.cross(theta, z, moved))
        left, sizes, _ = np.linalg.svd(responses - np.mean(responses, axis=0), full_matrices=False)
        scale = SPREAD * np.sqrt(len(left)) * sizes[:PLANE] / (sizes[0] or 1.0)
        return np.asarray(left[:, :PLANE] * scale)

    def cross(self, theta: Floats, rows: Floats, columns: Floats) -> Floats:
        own, tables = self.factors(theta)
        k = self.dense.cross(own, rows, columns)
        for i, table in tables.items():
            k += _between(table, rows[i].astype(int), columns[i].astype(int)) * (1 + k)
        return k

    def diagonal(self, theta: Floats, z: Floats) -> Floats:
        k = self.dense.diagonal(theta[: self._split], z)
        for i, s, v in self._places(theta):
            k += s * np.expm1((v * v).sum(axis=1))[z[i].astype(int)] * (1 + k)
        return k

    def gram(self, z: Floats) -> Callable[[Floats], tuple[Floats, Pullback]]:
        dense, labels = self.dense.gram(z), {i: z[i].astype(int) for i in self._counts}
        members = {i: np.eye(count)[labels[i]] for i, count in self._counts.items()}

        def at(theta: Floats) -> tuple[Floats, Pullback]:
            inner, pull_inner = dense(theta[: self._split])
            tables = [(i, s, v, s * np.expm1(v @ v.T)) for i, s, v in self._places(theta)]
            outer = np.zeros(inner.shape)
            for i, _, _, table in tables:
                outer += _between(table, labels[i], labels[i]) * (1 + outer)
            k = inner + outer * (1 + inner)

            def pullback(by_k: Floats) -> Floats:
                gradients, by_log = [pull_inner(by_k * (1 + outer))], by_k * (1 + k)
                for i, s, v, table in tables:
                    by_table = members[i].T @ by_log @ members[i] / (1 + table)
                    by_dot = by_table * (table + s)
                    gradients += [np.sum(by_table * table)[None], ((by_dot + by_dot.T) @ v).ravel()]
                return np.concatenate(gradients)

            return k, pullback

        return at


def _between(table: Floats, rows: Integers, columns: Integers) -> Floats:
    return np.asarray(table[rows].take(columns, axis=1))
